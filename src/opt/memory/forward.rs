//! Load forwarding: a load takes its value from the store or load that last touched its cell.
//!
//! ```text
//! store x => p;  ...;  y = load p    =>    store x => p;  ...;  y = x
//! ```
//!
//! The search runs back through the graph, translating the address through phis. So around a back
//! edge `a[i]` finds last trip's `a[i + 1]`, and the value is carried in a register. If only some
//! paths have the value, the others get a load of their own, when those are colder.
//!
//! **Why it is sound.** A path supplies a value only from an access of the same address and width,
//! or from the program's initial memory, with no store or call since that may write the cell.
//! Translation keeps the address naming the same cell, and the search stops at an instruction that
//! defines part of it. A stored value is narrowed as the load would have narrowed it. A new load
//! adds no fault: either its address is valid on its edge, or the old load was sure to follow
//! before any output.
//!
//! **Why it ends.** Each search has a fixed budget of blocks and stores, and the rounds are
//! bounded.

use std::cell::OnceCell;

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

use crate::analysis::{
    Frequencies, Interval, Linear, Location, LoopPressure, Point, Terms, Touch, Values,
};
use crate::ir::{
    Block, Builder, Datum, EdgeId, Function, Inst, Op, Reg, Substitution, Value, Width, ssa,
};
use crate::opt::{Context, Effort};
use crate::threshold::Threshold;

const MAX_BLOCKS: Threshold = Threshold::new(40);
const MAX_WRITES: Threshold = Threshold::new(300);
const MAX_NEW_LOADS: usize = 2;
/// The new loads together may run this often, for each run of the one that they replace.
const MAX_RELOAD_SHARE: f64 = 0.3;
/// A forwarded pointer can show that more addresses are equal, which takes another round.
const MAX_ROUNDS: usize = 3;

/// Whether the search may go on to a neighbouring cell's access on the trip before.
#[derive(Clone, Copy, PartialEq)]
enum Reach {
    WithinTrips,
    AcrossTrips,
}

pub fn run(f: &mut Function, cx: &mut Context) {
    forward(f, Reach::AcrossTrips, cx);
}

/// For use ahead of the passes on nests, which cannot reorder trips that hand on a register.
pub fn run_near(f: &mut Function, cx: &mut Context) {
    forward(f, Reach::WithinTrips, cx);
}

fn forward(f: &mut Function, reach: Reach, cx: &mut Context) {
    for _ in 0..MAX_ROUNDS {
        if !f.insts().any(|inst| inst.access().is_some_and(|access| !access.writes))
            || !round(f, reach, cx)
        {
            break;
        }
    }
}

/// Runs one round, and returns whether a value that some address depends on was forwarded.
fn round(f: &mut Function, reach: Reach, cx: &mut Context) -> bool {
    let values = Values::new(f, cx.machine);
    let (histories, frequencies) = (histories(f, &values), OnceCell::new());
    let mut plans = Vec::new();
    let mut carried: SecondaryMap<Block, usize> = SecondaryMap::new();
    for &block in &f.cfg().rpo {
        for (index, inst) in f[block].insts.iter().enumerate() {
            let wanted = matches!(inst.op, Op::Load(..))
                || matches!(inst.op, Op::Output(..)) && cx.machine.offer.write;
            let Some(location) = histories[block].locations.get(&index).filter(|_| wanted) else {
                continue;
            };
            let search = Search {
                f,
                cx,
                values: &values,
                histories: &histories,
                frequencies: &frequencies,
                reach,
                fuel: MAX_WRITES.get(),
                obstacle: None,
            };
            match search.plan(index, location) {
                Ok(plan) if plan.new_loads() == 0 => plans.push((block, index, plan)),
                // Such a value takes a register and phis of its own, all the way to the load. A
                // third of the registers are taken to hold invariants.
                Ok(plan) => {
                    let is_full = |at: Block| {
                        let carried = f[at].params.len() + carried[at] + 1;
                        let pressure =
                            LoopPressure { carried, invariant: cx.machine.registers().div_ceil(3) };
                        pressure.room_in(cx.machine.registers()).is_none()
                    };
                    if plan.new_loads() > MAX_NEW_LOADS || plan.passes_through().any(is_full) {
                        let reason =
                            "not forwarded: carrying the value would cost more than the load";
                        cx.declined(inst.line, reason);
                    } else {
                        plan.passes_through().for_each(|at| carried[at] += 1);
                        plans.push((block, index, plan));
                    }
                }
                Err(Refusal::MayAlias { op, line }) => cx.declined(
                    inst.line,
                    format_args!("not forwarded: the `{op}` on line {line} may alias"),
                ),
                Err(Refusal::Unavailable) => {}
            }
        }
    }
    let mut edits = Edits::default();
    plans.into_iter().for_each(|(block, index, plan)| edits.apply(f, block, index, plan, cx));
    let locations = histories.values().flat_map(|history| history.locations.values());
    let reveals_more = locations
        .flat_map(|location| location.address().regs())
        .any(|reg| edits.substitution.replaces(reg));
    edits.finish(f);
    reveals_more
}

/// A block's memory accesses, by instruction index.
#[derive(Clone, Default)]
struct History {
    locations: FxHashMap<usize, Location>,
    /// The loads and stores of each address.
    by_address: FxHashMap<(Linear, Width), Vec<usize>>,
    writes: Vec<usize>,
    /// The first instruction that a new load may not move ahead of, if it may fault.
    first_barrier: Option<usize>,
}

fn histories(f: &Function, values: &Values) -> SecondaryMap<Block, History> {
    let mut histories: SecondaryMap<Block, History> = SecondaryMap::new();
    histories.resize(f.block_bound());
    for block in f.blocks() {
        let history = &mut histories[block];
        for (index, inst) in f[block].insts.iter().enumerate() {
            if let Some(location) = inst.access().map(|access| values.location(access, block)) {
                if matches!(inst.op, Op::Load(..) | Op::Store(..)) {
                    let key = (location.address().clone(), location.width());
                    history.by_address.entry(key).or_default().push(index);
                }
                history.locations.insert(index, location);
            }
            history.writes.extend(inst.may_write_memory().then_some(index));
            history.first_barrier =
                history.first_barrier.or(inst.op.holds_back_faults().then_some(index));
        }
    }
    histories
}

/// Where the cell's value comes from at some point.
#[derive(Clone)]
enum Source {
    Known(Value),
    /// Whatever it is at the start of the block with this index in the plan.
    Start(usize),
    /// Nowhere: it would have to be loaded from this address.
    Missing(Linear),
}

struct Plan {
    source: Source,
    /// The blocks that the search passed through, with a source for each edge into them.
    blocks: Vec<(Block, Vec<(EdgeId, Source)>)>,
    /// Whether a stored value may have more bits than are loaded.
    must_narrow: bool,
}

impl Plan {
    fn passes_through(&self) -> impl Iterator<Item = Block> {
        self.blocks.iter().filter(|(_, sources)| !sources.is_empty()).map(|&(block, _)| block)
    }

    fn new_loads(&self) -> usize {
        let arriving = self.blocks.iter().flat_map(|(_, sources)| sources);
        arriving.filter(|(_, source)| matches!(source, Source::Missing(_))).count()
    }
}

/// Why a load is not forwarded.
#[derive(Clone, Copy)]
enum Refusal {
    /// An earlier access had the value, but this instruction may have written the cell since.
    MayAlias { op: Op, line: u32 },
    /// The value is not in a register, or cannot be supplied safely and cheaply.
    Unavailable,
}

struct Search<'a> {
    f: &'a Function,
    cx: &'a Context<'a>,
    values: &'a Values<'a>,
    histories: &'a SecondaryMap<Block, History>,
    /// These are computed on demand, since only a plan with new loads needs them.
    frequencies: &'a OnceCell<Frequencies>,
    reach: Reach,
    fuel: usize,
    /// The first write found between the load and an access that had its value.
    obstacle: Option<Refusal>,
}

impl Search<'_> {
    fn plan(mut self, index: usize, load: &Location) -> Result<Plan, Refusal> {
        let cfg = self.f.cfg();
        let mut plan =
            Plan { source: self.scan(load, index), blocks: Vec::new(), must_narrow: false };
        // The address that each of the plan's blocks stands for. A block may appear twice, for the
        // addresses of two trips.
        let mut addresses = vec![load.address().clone()];
        plan.blocks
            .extend(matches!(plan.source, Source::Start(_)).then(|| (load.block(), Vec::new())));
        let mut next = 0;
        while let Some(&(block, _)) = plan.blocks.get(next) {
            for &edge in cfg.preds(block) {
                let address = self.translate(&addresses[next], edge);
                let there = load.foreseen_as(address.clone(), edge.from);
                let is_other_trip = cfg.retreats(edge.from, block) && address != addresses[next];
                let source = match self.scan(&there, usize::MAX) {
                    _ if is_other_trip && self.reach == Reach::WithinTrips => {
                        Source::Missing(address)
                    }
                    Source::Start(_) => {
                        let mut visits =
                            (0..addresses.len()).filter(|&at| plan.blocks[at].0 == edge.from);
                        if let Some(seen) = visits.clone().find(|&at| addresses[at] == address) {
                            Source::Start(seen)
                        } else if visits.nth(1).is_none() && addresses.len() < MAX_BLOCKS.get() {
                            addresses.push(address);
                            plan.blocks.push((edge.from, Vec::new()));
                            Source::Start(addresses.len() - 1)
                        } else {
                            Source::Missing(address)
                        }
                    }
                    source => source,
                };
                plan.blocks[next].1.push((edge, source));
            }
            next += 1;
        }
        if !self.settle(&mut plan, &addresses, index, load) {
            return Err(self.obstacle.unwrap_or(Refusal::Unavailable));
        }
        let (low, high) = self.cx.machine.loaded_values(load.width());
        let loadable = Interval::new(low, high);
        let is_wide = |source: &Source, at| match source {
            Source::Known(value) => !self.values.range(*value, at).within(loadable),
            _ => false,
        };
        let mut arriving = plan.blocks.iter().flat_map(|(_, sources)| sources);
        plan.must_narrow = load.width().is_narrow()
            && (is_wide(&plan.source, load.block())
                || arriving.any(|(edge, source)| is_wide(source, edge.from)));
        // An `output` has no register in which to narrow the value.
        let has_result = self.f[load.block()].insts[index].dst.is_some();
        let can_narrow = has_result && self.cx.machine.can_narrow(load.width());
        if plan.must_narrow && !can_narrow { Err(Refusal::Unavailable) } else { Ok(plan) }
    }

    fn translate(&self, address: &Linear, id: EdgeId) -> Linear {
        let edge = self.f.edge(id);
        let params = &self.f[edge.to].params;
        address.substitute(|reg| {
            let at = params.iter().position(|&param| param == reg)?;
            Some(self.values.linear(edge.args[at]))
        })
    }

    /// Looks back from instruction `end` of the location's block.
    fn scan(&mut self, location: &Location, end: usize) -> Source {
        let (block, machine) = (location.block(), self.cx.machine);
        let (history, insts) = (&self.histories[block], &self.f[block].insts);
        let same = history.by_address.get(&(location.address().clone(), location.width()));
        let found =
            same.and_then(|all| all[..all.partition_point(|&index| index < end)].last().copied());
        let writes = &history.writes[..history.writes.partition_point(|&index| index < end)];
        let missing = || Source::Missing(location.address().clone());
        let made_here =
            |reg: Reg| self.values.defs.block(reg) == block && self.values.defs.inst(reg).is_some();
        if found.is_none() && location.address().regs().any(made_here) {
            return missing();
        }
        for &index in writes.iter().rev().take_while(|&&index| Some(index) > found) {
            let clobbers = match history.locations.get(&index) {
                Some(written) => self.values.may_overlap(location, written, Terms::Unchanged),
                None => {
                    let (calls, inst) = (self.cx.summaries(), &insts[index]);
                    calls.may(Touch::Write, self.values, inst, block, location, Terms::Unchanged)
                }
            };
            if clobbers || self.fuel == 0 {
                let Inst { op, line, .. } = insts[index];
                self.obstacle = self.obstacle.or(found.map(|_| Refusal::MayAlias { op, line }));
                return missing();
            }
            self.fuel -= 1;
        }
        match found.map(|index| &insts[index]) {
            Some(inst) => Source::Known(inst.dst.map_or_else(|| inst.args[1], Value::Reg)),
            None if block != self.f.entry() => Source::Start(0),
            None => {
                let address = location.address().as_constant().filter(|_| self.f.starts_program);
                let initial =
                    address.and_then(|address| machine.initial_value(address, location.width()));
                initial.map_or_else(missing, |value| Source::Known(value.into()))
            }
        }
    }

    /// Cuts the plan back to the blocks that some known value reaches, and says whether the loads
    /// that it still needs are safe and cheaper than the one that they replace.
    fn settle(&self, plan: &mut Plan, addresses: &[Linear], index: usize, load: &Location) -> bool {
        let Source::Start(_) = plan.source else { return matches!(plan.source, Source::Known(_)) };
        let mut supplied = vec![false; plan.blocks.len()];
        let supplies = |source: &Source, supplied: &[bool]| match source {
            Source::Start(from) => supplied[*from],
            other => matches!(other, Source::Known(_)),
        };
        while let Some(at) = (0..supplied.len()).rfind(|&at| {
            !supplied[at] && plan.blocks[at].1.iter().any(|(_, s)| supplies(s, &supplied))
        }) {
            supplied[at] = true;
        }
        if !supplied[0] {
            return false;
        }
        // Whether the load is sure to follow the start of each block, with no barrier in between.
        let mut imminent = vec![false; supplied.len()];
        imminent[0] =
            self.histories[load.block()].first_barrier.is_none_or(|barrier| barrier > index);
        let frequencies = || self.frequencies.get_or_init(|| Frequencies::of(self.f));
        let mut cost = 0.0;
        for (at, (_, sources)) in plan.blocks.iter_mut().enumerate() {
            sources.retain(|_| supplied[at]);
            for (edge, source) in sources {
                match *source {
                    Source::Start(from) if !supplied[from] => {
                        *source = Source::Missing(addresses[from].clone())
                    }
                    Source::Start(from) if from > at => {
                        let is_straight = self.f[edge.from].exit.edges.len() == 1;
                        imminent[from] = imminent[at]
                            && is_straight
                            && self.histories[edge.from].first_barrier.is_none();
                    }
                    _ => {}
                }
                let Source::Missing(address) = source else { continue };
                let on_edge = Point::on(self.f, *edge);
                let new_load = self.values.location_at(address.clone(), load.width(), on_edge);
                let is_safe = imminent[at] || new_load.is_valid(self.cx.machine);
                let may_add = self.cx.effort != Effort::Size
                    && matches!(self.f[load.block()].insts[index].op, Op::Load(..));
                if !is_safe || !may_add {
                    return false;
                }
                cost += frequencies().edge(*edge);
            }
        }
        cost == 0.0 || cost <= MAX_RELOAD_SHARE * frequencies().block(load.block())
    }
}

#[derive(Default)]
struct Edits {
    substitution: Substitution,
    /// Made last, since they may split edges: an edge, the register to set, and what to load.
    loads: Vec<(EdgeId, Reg, Linear, Width, u32)>,
    count: usize,
}

impl Edits {
    fn apply(
        &mut self,
        f: &mut Function,
        block: Block,
        index: usize,
        plan: Plan,
        cx: &mut Context,
    ) {
        let load = f[block].insts[index].clone();
        let width = load.access().map_or(Width::Word, |access| access.width);
        let params: Vec<Reg> =
            plan.blocks.iter().map(|_| f.new_reg_of_kind(width == Width::Vector)).collect();
        let loads_before = self.loads.len();
        for ((through, sources), &param) in plan.blocks.into_iter().zip(&params) {
            f.contents_mut(through).params.extend((!sources.is_empty()).then_some(param));
            for (edge, source) in sources {
                let arg = match source {
                    Source::Known(value) => value,
                    Source::Start(from) => params[from].into(),
                    Source::Missing(address) => {
                        let loaded = f.new_reg_of_kind(width == Width::Vector);
                        self.loads.push((edge, loaded, address, width, load.line));
                        loaded.into()
                    }
                };
                f.contents_mut(edge.from).exit.edges[edge.index].args.push(arg);
            }
        }
        let value = if let Source::Known(value) = plan.source { value } else { params[0].into() };
        f.insts_mut(block)[index] = match load.dst {
            None => Inst::new(Op::Write(Datum::Int), None, &[value], load.line),
            Some(dst) if plan.must_narrow => cx.machine.as_loaded(width, dst, value, load.line),
            Some(dst) => {
                self.substitution.replace(dst, value);
                Inst::copy(dst, value, load.line)
            }
        };
        self.count += 1;
        let change = match self.loads.len() - loads_before {
            0 => "takes a value that is already in a register",
            _ => "now runs only on the colder paths that lack its value",
        };
        cx.applied(load.line, format_args!("this `{}` {change}", load.op));
    }

    fn finish(mut self, f: &mut Function) {
        if self.count == 0 {
            return;
        }
        let mut homes: FxHashMap<EdgeId, Block> = FxHashMap::default();
        for (edge, dst, address, width, line) in self.loads {
            let is_jump = f[edge.from].exit.edges.len() == 1;
            let block = *homes
                .entry(edge)
                .or_insert_with(|| if is_jump { edge.from } else { f.split_edge(edge) });
            let offset = if address.terms.is_empty() { 0 } else { address.constant };
            let base = Builder { f, block, line }.sum(&address.offset(offset.wrapping_neg()));
            f.insts_mut(block).push(Inst::new(Op::Load(width, offset), Some(dst), &[base], line));
        }
        self.substitution.apply_and_remove(f);
        ssa::remove_trivial_params(f);
    }
}
