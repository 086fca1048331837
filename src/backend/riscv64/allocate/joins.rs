//! Decides what each block starts with in its registers, and adds moves to make each edge agree.
//!
//! Where paths join, each variable gets the cheapest of three states, by the edges' frequencies:
//!
//! | state | the edges pay | what follows pays |
//! |---|---|---|
//! | in its slot | a store where it is dirty | a load, if it is needed |
//! | clean | that, and a load where it is in no register | nothing |
//! | dirty | only that load | a store, if it meets a barrier |

use rustc_hash::FxHashMap;

use super::allocator::{Allocator, Registers};
use super::moves::{Move, Source, sequence};
use super::slots::Slots;
use crate::backend::riscv64::procedure::{Block, ENTRY, Edge, Place, Step};
use crate::backend::riscv64::registers::{RA, Reg, RegSet};

/// Loops make fewer trips than they are estimated to, so their entries count for more.
const LOOP_ENTRY_WEIGHT: f64 = 2.5;
/// How much more a register counts if the variable must end up there anyway.
const HINT_WEIGHT: f64 = 3.0;

/// How a variable arrives at a join. Each figure sums the frequencies of some edges.
#[derive(Clone, Copy, Default)]
struct Arrival {
    in_register: f64,
    /// The edges on which its slot lacks the value.
    dirty: f64,
    /// The register that it comes in on the heaviest forward edge, and that edge's weight.
    usual: Option<(Reg, f64)>,
}

struct Claim {
    variable: Reg,
    /// What a register saves, against its slot.
    gain: f64,
    is_dirty: bool,
    usual: Option<Reg>,
}

impl Allocator<'_> {
    pub fn start_block(&mut self) {
        let block = self.block;
        self.registers = Registers::EMPTY;
        match self.predecessors[block][..] {
            _ if block == ENTRY => self.receive_parameters(),
            [] => panic!("{block} is unreachable"),
            [only] if self.next_uses.copies[only.to].is_empty() => {
                self.registers = self.at_end[only.to].clone().expect("it has been walked");
            }
            _ => self.join(),
        }
        for reg in self.registers.occupied.iter() {
            if !self.next_uses.is_live(self.registers.holder(reg)) {
                self.registers.release(reg);
            }
        }
        self.at_start[block] = Some(self.registers.clone());
    }

    /// Places the parameters. A procedure that is allocated before all of its callers chooses the
    /// register for each.
    fn receive_parameters(&mut self) {
        self.hold(RA, self.procedure.link, true);
        let params = &self.procedure.blocks[ENTRY].params;
        let mut arrivals = self.procedure.arrivals.clone().unwrap_or(vec![None; params.len()]);
        let mut order: Vec<usize> = (0..params.len()).collect();
        order.sort_by_key(|&index| self.preferences[params[index]].hint.is_none());
        for index in order {
            let param = params[index];
            if self.procedure.arrivals.is_none() && self.next_uses.is_live(param) {
                arrivals[index] = Some(self.take_register(param, RegSet::EMPTY, &[]));
            }
            if let Some(reg) = arrivals[index] {
                self.hold(reg, param, true);
            }
        }
        self.out.arrivals = Some(arrivals);
    }

    fn join(&mut self) {
        let is_cycle_entry = self.predecessors[self.block].iter().any(|edge| edge.to >= self.block);
        let mut claims = self.claims(is_cycle_entry);
        claims.sort_by(|a, b| b.gain.total_cmp(&a.gain));
        let mut room = RegSet::ALLOCATABLE;
        claims.retain(|claim| {
            let seat = (room & self.class_of(claim.variable)).iter().next();
            room = seat.map_or(room, |seat| room - seat);
            seat.is_some()
        });
        // Variables that can stay where they are go first. Before a loop, it pays to leave the
        // registers that its calls destroy.
        let mut displaced = Vec::new();
        for claim in claims {
            let avoid = self.preferences[claim.variable].avoid & self.destroyed_in_loop[self.block];
            let can_stay =
                |&reg: &Reg| !(self.registers.occupied.contains(reg) || avoid.contains(reg));
            match claim.usual.filter(can_stay) {
                Some(reg) => self.hold(reg, claim.variable, claim.is_dirty),
                None => displaced.push(claim),
            }
        }
        for Claim { variable, is_dirty, usual, .. } in displaced {
            let free = self.class_of(variable) - self.registers.occupied;
            let is_harm_certain = (free - self.preferences[variable].avoid).is_empty();
            let stay = usual.filter(|&reg| is_harm_certain && free.contains(reg));
            let reg =
                stay.or(self.choose(variable, free, &[])).expect("there is room for each claim");
            self.hold(reg, variable, is_dirty);
        }
    }

    /// The variables for which a register is no worse than their slot.
    fn claims(&self, is_cycle_entry: bool) -> Vec<Claim> {
        let weight = |edge: &Edge| {
            let is_entry = is_cycle_entry && edge.to < self.block;
            edge.frequency.max(1e-30) * if is_entry { LOOP_ENTRY_WEIGHT } else { 1.0 }
        };
        let params = &self.procedure.blocks[self.block].params;
        let mut arrivals: FxHashMap<Reg, Arrival> = FxHashMap::default();
        let (mut walked, mut total) = (0.0, 0.0);
        for edge in &self.predecessors[self.block] {
            total += edge.frequency.max(1e-30);
            if let Some(registers) = &self.at_end[edge.to] {
                walked += weight(edge);
                self.note_arrivals(edge.to, registers, weight(edge), &mut arrivals);
            } else {
                // The dry run has not reached this back edge, so assume that it needs no loads.
                for &param in params {
                    arrivals.entry(param).or_default().dirty += weight(edge);
                }
            }
        }
        let mut claims = Vec::new();
        for (index, &variable) in self.next_uses.live_in[self.block].iter().enumerate() {
            let arrival = arrivals.get(&variable).copied().unwrap_or_default();
            let estimate = self.next_uses.estimate(variable, self.now);
            // Sums in different orders may differ by a rounding.
            let loads = (walked - arrival.in_register - 1e-9 * walked).max(0.0);
            let mut later_stores = f64::from(estimate.risk) * total;
            // What a loop does not change starts the dry run clean, and so is clean at the back
            // edge.
            if is_cycle_entry && index >= params.len() {
                later_stores +=
                    if self.is_dry_run { f64::INFINITY } else { self.evictions[variable] };
            }
            let is_dirty = arrival.dirty > 0.0 && later_stores <= arrival.dirty * (1.0 + 1e-6);
            let in_slot = arrival.dirty + f64::from(estimate.need) * total;
            let gain = in_slot - loads - later_stores.min(arrival.dirty);
            if gain >= 0.0 && self.next_uses.is_live(variable) {
                claims.push(Claim {
                    variable,
                    gain,
                    is_dirty,
                    usual: arrival.usual.map(|usual| usual.0),
                });
            }
        }
        claims
    }

    fn note_arrivals(
        &self,
        from: Block,
        registers: &Registers,
        weight: f64,
        arrivals: &mut FxHashMap<Reg, Arrival>,
    ) {
        let mut note = |variable: Reg, reg: Option<Reg>, is_dirty: bool, may_stay: bool| {
            let arrival = arrivals.entry(variable).or_default();
            arrival.dirty += if is_dirty { weight } else { 0.0 };
            let Some(reg) = reg else { return };
            arrival.in_register += weight;
            let is_hint = self.preferences[variable].hint == Some(reg);
            let vote = if is_hint { HINT_WEIGHT * weight } else { weight };
            if may_stay && from < self.block && arrival.usual.is_none_or(|usual| usual.1 < vote) {
                arrival.usual = Some((reg, vote));
            }
        };
        let copies = &self.next_uses.copies[from];
        for reg in registers.occupied.iter() {
            if copies.iter().all(|copy| copy.to != registers.holder(reg)) {
                note(registers.holder(reg), Some(reg), registers.dirty.contains(reg), true);
            }
        }
        for copy in copies {
            // A source that lives on keeps its register.
            let is_shared = self.next_uses.is_live(copy.from)
                && copies.iter().all(|other| other.to != copy.from);
            note(copy.to, registers.find(copy.from), true, !is_shared);
        }
    }

    pub fn resolve_edges(&mut self) {
        for (to, edges) in self.predecessors {
            for edge in edges {
                let from = edge.to;
                (self.block, self.registers) =
                    (from, self.at_end[from].clone().expect("it has been walked"));
                let line = self.procedure.blocks[from].exit_line;
                let mut steps = Vec::new();
                for each in sequence(self.edge_moves(from, to)) {
                    self.note_traffic(each, edge.frequency);
                    steps.push(Step::new(each.operation(), line));
                }
                if !steps.is_empty() {
                    self.out.add_to_edge(from, to, steps);
                }
            }
        }
    }

    fn edge_moves(&self, from: Block, to: Block) -> Vec<Move> {
        let (wanted, copies) =
            (self.at_start[to].as_ref().expect("it has been walked"), &self.next_uses.copies[from]);
        let copied = |variable: Reg| copies.iter().find(|copy| copy.to == variable);
        let mut moves = Vec::new();
        for reg in wanted.occupied.iter() {
            let variable = wanted.holder(reg);
            let from = self.source(copied(variable).map_or(variable, |copy| copy.from));
            moves.push(Move { to: Place::Reg(reg), from });
        }
        let must_be_stored =
            |variable| wanted.find(variable).is_none_or(|reg| !wanted.dirty.contains(reg));
        for copy in copies.iter().filter(|copy| must_be_stored(copy.to)) {
            moves.push(Move { to: Slots::of(copy.to), from: self.source(copy.from) });
        }
        for reg in self.registers.dirty.iter() {
            let variable = self.registers.holder(reg);
            if copied(variable).is_none()
                && must_be_stored(variable)
                && self.next_uses.live_in[to].contains(&variable)
            {
                moves.push(Move { to: Slots::of(variable), from: Source::Place(Place::Reg(reg)) });
            }
        }
        moves
    }
}
