//! Gives the versions of each source register its one name again, wherever they can share it.
//!
//! This is register allocation with a colour for each name. Two registers share one only if neither
//! is written while the other is live, unless with a copy of that other (Chaitin et al., 1981).
//! A version that cannot have the name keeps one of its own.

use cranelift_entity::SecondaryMap;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::ssa::{Interference, find_conflicts};
use super::{Boundary, EdgeId, ExitKind, Function, Inst, Reg};
use crate::iloc::Register;
use crate::threshold::Threshold;

/// The most versions of a name that compete at one point. Conflicts grow with the square of this.
const MAX_RIVALS: Threshold = Threshold::new(16);

/// The name that each register would like.
type Wishes = SecondaryMap<Reg, Option<Register>>;
type Conflicts = SecondaryMap<Reg, SmallVec<[Reg; 2]>>;

impl Function {
    /// For the named form. Afterwards, one register at most is the namesake of each source
    /// register, and a fragment's inputs and outputs are in theirs. A register that `is_fixed` stays
    /// as it is.
    pub fn restore_names(&mut self, is_fixed: impl Fn(Reg) -> bool) {
        let mut wishes = Wishes::new();
        for reg in self.origins.keys() {
            wishes[reg] = self.origin(reg).filter(|_| !is_fixed(reg));
        }
        let first_pin = self.origins.next_key();
        let mut claimants = match self.boundary.clone() {
            Some(boundary) => self.pin_boundary(&boundary, &mut wishes),
            None => Vec::new(),
        };
        let conflicts = self.conflicts(&mut wishes, first_pin);
        let pinned = claimants.len();
        for block in self.blocks() {
            claimants.extend(self[block].defs().chain(self[block].uses()));
        }
        // It is better to rename one version that lives long than the many that it outlives.
        claimants[pinned..].sort_by_key(|&reg| conflicts[reg].len());

        let mut owners: FxHashMap<Register, Reg> = FxHashMap::default();
        let mut renamed: SecondaryMap<Reg, Option<Reg>> = SecondaryMap::new();
        for reg in claimants {
            let Some(name) = wishes[reg].take() else { continue };
            let owner = *owners.entry(name).or_insert(reg);
            if conflicts[reg].iter().all(|&other| renamed[other] != Some(owner)) {
                renamed[reg] = Some(owner);
            }
        }
        for (_, is_namesake) in self.origins.values_mut().flatten() {
            *is_namesake = false;
        }
        for (name, owner) in owners {
            self.origins[owner] = Some((name, true));
        }
        self.rename_regs(|reg| renamed[reg].unwrap_or(reg));
        for block in self.block_list() {
            self.insts_mut(block).retain(|inst| inst.dst.is_none() || inst.copied() != inst.dst);
        }
        self.bypass_empty_landings();
    }

    /// Drops the blocks that were put on edges for code which has come to nothing.
    fn bypass_empty_landings(&mut self) {
        let cfg = self.cfg();
        for &block in &cfg.rpo[1..] {
            let (data, edges) = (&self[block], cfg.preds(block));
            let is_empty = data.insts.is_empty() && data.exit.kind == ExitKind::Jump;
            // A jump that the source wrote has a line of its own.
            let is_invented = |edge: &EdgeId| self[edge.from].exit.line == data.exit.line;
            if is_empty && data.label.is_none() && edges.iter().any(is_invented) {
                let target = data.exit.edges[0].to;
                for &edge in edges {
                    self.edge_mut(edge).to = target;
                }
            }
        }
        self.remove_unreachable();
    }

    /// Passes each input and output through a new register, which has first claim on its name. A
    /// pin is read only at the entry and written only at a halt, so the copies may go in any order.
    fn pin_boundary(&mut self, boundary: &Boundary, wishes: &mut Wishes) -> Vec<Reg> {
        let mut pin_of: FxHashMap<Register, Reg> = FxHashMap::default();
        let mut pins = Vec::new();
        for &name in boundary.inputs.iter().chain(&boundary.outputs) {
            let pin = *pin_of.entry(name).or_insert_with(|| self.new_reg());
            wishes[pin] = Some(name);
            pins.push(pin);
        }
        let (input_pins, output_pins) = pins.split_at(boundary.inputs.len());

        // The code after a fragment may still need what it only reads.
        let written: FxHashSet<Reg> = self.insts().filter_map(|inst| inst.dst).collect();
        for &reg in &written {
            wishes[reg] = wishes[reg].filter(|name| !boundary.read_only.contains(name));
        }
        let (entry, line) = (self.entry(), self.line);
        let params = std::mem::replace(&mut self.contents_mut(entry).params, input_pins.to_vec());
        let mut placed: FxHashSet<Reg> = params.iter().copied().collect();
        let mut copies = Vec::new();
        for ((&param, &pin), name) in params.iter().zip(input_pins).zip(&boundary.inputs) {
            if !(written.contains(&param) && boundary.read_only.contains(name)) {
                wishes[param] = Some(*name);
            }
            copies.push(Inst::copy(param, pin.into(), line));
        }
        self.insts_mut(entry).splice(0..0, copies);

        let mut results = Vec::new();
        for block in self.block_list() {
            if self[block].exit.kind != ExitKind::Halt {
                continue;
            }
            for (index, &pin) in output_pins.iter().enumerate() {
                let value =
                    std::mem::replace(&mut self.contents_mut(block).exit.args[index], pin.into());
                self.append_to(block).assign(pin, value);
                results.extend(value.reg().map(|reg| (reg, boundary.outputs[index])));
            }
        }
        // A result is best computed where it must end up, unless it is wanted under its own name too.
        placed.extend(
            results.iter().filter(|&&(reg, name)| wishes[reg] == Some(name)).map(|it| it.0),
        );
        for &(reg, name) in &results {
            if placed.insert(reg) {
                wishes[reg] = Some(name);
            }
        }
        pins.extend(params);
        pins.extend(results.into_iter().map(|(reg, _)| reg));
        pins
    }

    /// For each register, those that would like its name and cannot share it. One with too many
    /// rivals gives up its wish, unless it is a pin.
    fn conflicts(&self, wishes: &mut Wishes, first_pin: Reg) -> Conflicts {
        let (mut graph, mut leaders) = (Interference::default(), FxHashMap::default());
        for (reg, wish) in wishes.iter() {
            graph.groups[reg] = wish.map(|name| *leaders.entry(name).or_insert(reg));
        }
        let read = |graph: &mut Interference<Reg>, reg| {
            let rivals = graph.live_in_group(reg);
            if rivals.len() >= MAX_RIVALS.get() && reg < first_pin && !rivals.contains(&reg) {
                graph.groups[reg] = None;
            }
            graph.read(reg);
        };
        find_conflicts(self, &mut graph, read, true);
        for (reg, wish) in wishes.iter_mut() {
            wish.take_if(|_| graph.groups[reg].is_none());
        }
        graph.conflicts
    }
}
