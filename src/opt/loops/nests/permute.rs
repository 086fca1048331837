//! Runs the trips of two nested loops in another order, for `interchange` and `tile`.
//!
//! The outer loop may do nothing of its own but arithmetic, and every variable must be a counter or
//! a sum of integers. Each pair of trip numbers then fixes all that a trip does, and the new nest
//! makes the same trips. Two of them change order only if one is later in the outer loop and
//! earlier in the inner, so no dependence may join such a pair. Every order ends with the same
//! trip, which leaves the same values for the code after it.

use super::conditions::Conditions;
use super::planning::Analyses;
use crate::analysis::{Condition, Distance, LoopTest, Meeting, Nest, SimpleLoop};
use crate::ir::{Block, BlockData, Builder, Cond, Edge, Exit, Function, Inst, Op, Reg, Value};
use crate::opt::Context;
use crate::opt::shared::loop_edits::{GUARD_FAILS, add_guards};

#[derive(Clone, Copy)]
pub enum Order {
    Exchanged,
    /// The outer loop runs once for each strip of this many inner trips.
    Strips(i32),
}

pub struct Plan {
    outer: CountedLoop,
    inner: CountedLoop,
    blocks: Vec<Block>,
    inner_blocks: Vec<Block>,
    /// The outer loop's instructions ahead of the inner loop, and after it.
    before: Vec<Inst>,
    after: Vec<Inst>,
    /// For each sum, its index among the parameters of the outer loop and of the inner.
    sums: Vec<(usize, usize)>,
    conditions: Conditions,
}

/// One of the two loops.
struct CountedLoop {
    cycle: SimpleLoop,
    test: LoopTest,
    /// The step of each parameter, or `None` for a sum.
    steps: Vec<Option<i32>>,
}

/// A new counted loop, which still lacks its test and its back edge.
struct OpenLoop {
    top: Block,
    trip: Reg,
    step: i32,
    end: Value,
}

/// Returns the plan, and how much it adds to the code.
pub fn plan(analyses: &Analyses, nest: &Nest, cx: &Context) -> Result<(Plan, usize), String> {
    let f = nest.f;
    if nest.levels.len() != 2 {
        return Err("it holds more than one loop".into());
    }
    let [outer, inner] = [0, 1].map(|level| CountedLoop::new(nest, level));
    let (mut before, mut after) = (Vec::new(), Vec::new());
    for &block in nest.loops.own_blocks(outer.cycle.id) {
        let is_straight = (block == outer.cycle.latch() || f[block].exit.edges.len() == 1)
            && (block == outer.cycle.header || f[block].params.is_empty());
        if !is_straight || !f[block].insts.iter().all(Inst::is_speculable) {
            return Err("it does work of its own around its inner loop".into());
        }
        let is_before = f.dominators().dominates(block, inner.cycle.header);
        if is_before { &mut before } else { &mut after }.extend(f[block].insts.iter().cloned());
    }
    let sums = sums(analyses, nest, &outer, &inner).ok_or("a value passes from trip to trip")?;
    let conditions = Conditions::new(nest, conditions_for(nest)?, 0, cx.machine)?;
    let (blocks, inner_blocks) = (nest.blocks.clone(), nest.loops.blocks(inner.cycle.id).to_vec());
    let growth = f.size_of(&blocks) + conditions.size();
    Ok((Plan { outer, inner, blocks, inner_blocks, before, after, sums, conditions }, growth))
}

impl CountedLoop {
    fn new(nest: &Nest, level: usize) -> Self {
        let (cycle, test) = (nest.levels[level].cycle, nest.levels[level].test.clone());
        let step = |&param: &Reg| nest.course(param)?.steps[level].as_constant();
        Self { cycle, test, steps: nest.f[cycle.header].params.iter().map(step).collect() }
    }

    /// Gives each counter its value on the trip with this number.
    fn set_counters(&self, out: &mut Builder, starts: &[Value], trip: Value) {
        for (index, step) in self.steps.iter().enumerate() {
            if let Some(step) = *step {
                let moved = out.binary(Op::Mul, trip, step);
                let value = out.binary(Op::Add, starts[index], moved);
                out.assign(out.f[self.cycle.header].params[index], value);
            }
        }
    }
}

/// Pairs the parameters of the two loops that carry each sum. Returns `None` if some parameter is
/// neither a counter nor a sum that the nest only adds to.
fn sums(
    analyses: &Analyses,
    nest: &Nest,
    outer: &CountedLoop,
    inner: &CountedLoop,
) -> Option<Vec<(usize, usize)>> {
    let (f, mut found) = (nest.f, Vec::new());
    let insts = || nest.blocks.iter().flat_map(|&block| &f[block].insts);
    for inside in (0..inner.steps.len()).filter(|&index| inner.steps[index].is_none()) {
        let start = f.edge(inner.cycle.entry_edge()).args[inside];
        let next = f.edge(inner.cycle.back_edge).args[inside];
        let outside =
            f[outer.cycle.header].params.iter().position(|&param| start == param.into())?;
        let mut link = f[inner.cycle.header].params[inside];
        while next != link.into() {
            let user = insts()
                .find(|inst| inst.args.contains(&link.into()))
                .filter(|_| analyses.uses[link] == 1)?;
            link = user.dst.filter(|_| {
                user.op == Op::Add || user.op == Op::Sub && user.args[0] == link.into()
            })?;
        }
        let reads = |block: Block| {
            let tested = f[block].exit.args.iter().filter_map(|arg| arg.reg());
            f[block].insts.iter().flat_map(Inst::uses).chain(tested)
        };
        let is_read = nest.blocks.iter().any(|&block| reads(block).any(|reg| reg == link));
        let edges = nest.blocks.iter().flat_map(|&block| &f[block].exit.edges);
        let passings = edges.filter(|edge| nest.is_inside(0, edge.to));
        let is_only_passed = !is_read
            && passings.flat_map(|edge| &edge.args).filter(|&&arg| arg == next).count() == 2;
        if !is_only_passed
            || analyses.uses[start.reg()?] != 1
            || f.edge(outer.cycle.back_edge).args[outside] != next
        {
            return None;
        }
        found.push((outside, inside));
    }
    (found.len() == outer.steps.iter().filter(|step| step.is_none()).count()).then_some(found)
}

fn conditions_for(nest: &Nest) -> Result<Vec<Condition>, String> {
    let mut conditions = Vec::new();
    for mut dependence in nest.dependences() {
        if let Meeting::Shifted { .. } = dependence.meeting {
            dependence.keep_apart();
        }
        let is_kept = match &dependence.meeting {
            Meeting::Never => true,
            Meeting::At(distances) => match distances[..] {
                [Distance::Exactly(outer), Distance::Exactly(inner)] => outer * inner >= 0,
                _ => distances.contains(&Distance::Exactly(0)),
            },
            _ => false,
        };
        if !is_kept {
            return Err(format!("{dependence} in the other order"));
        }
        conditions.extend(dependence.conditions);
    }
    Ok(conditions)
}

impl Plan {
    pub fn line(&self, f: &Function) -> u32 {
        f[self.outer.cycle.latch()].exit.line
    }

    /// The new nest defines the old one's registers, and SSA form is repaired later. Only a sum's
    /// parameter in the outer loop is never written, and nothing but the inner loop read that.
    pub fn carry_out(&self, f: &mut Function, order: Order) {
        let (outer, inner, line) = (&self.outer, &self.inner, self.line(f));
        let old_entry = f.edge(outer.cycle.entry_edge()).clone();
        let tests = self.conditions.build(&mut f.append_to(outer.cycle.preheader));
        let preheader = add_guards(f, outer.cycle.preheader, &tests, &old_entry, GUARD_FAILS);
        let out = &mut f.append_to(preheader);
        let [outer_trips, inner_trips] = [outer, inner].map(|counted| {
            let trips = counted.test.trips(out);
            out.sum(&trips)
        });
        for &(outside, inside) in &self.sums {
            out.assign(out.f[inner.cycle.header].params[inside], old_entry.args[outside]);
        }

        let width = if let Order::Strips(width) = order { width } else { 1 };
        let strips = open_loop(out, Value::ZERO, width, inner_trips);
        let strip_end = (width > 1).then(|| {
            let whole = out.binary(Op::Add, strips.trip, width);
            out.binary(Op::Min, whole, inner_trips)
        });
        let rows = open_loop(out, Value::ZERO, 1, outer_trips);
        outer.set_counters(out, &old_entry.args, rows.trip.into());
        out.f[rows.top].insts.extend(self.before.iter().cloned());
        let cells = strip_end.map(|end| open_loop(out, strips.trip.into(), 1, end));
        let inner_starts = out.f.edge(inner.cycle.entry_edge()).args.clone();
        inner.set_counters(out, &inner_starts, cells.as_ref().unwrap_or(&strips).trip.into());

        let top = out.block;
        let body = f.copy_blocks(&self.inner_blocks, top);
        f[body.of(inner.cycle.header)].params.clear();
        f[top].exit = Exit::jump(Edge::new(body.of(inner.cycle.header), &[]), line);
        let mut block = body.of(inner.cycle.latch());
        for open in cells.into_iter().chain([rows, strips]) {
            block = self.close_loop(f, &open, block);
        }
        f[block].insts = self.after.clone();
        f[block].exit =
            Exit::jump(f[outer.cycle.latch()].exit.edges[1 - outer.test.stay].clone(), line);
        self.blocks.iter().for_each(|&block| f[block].is_fallback = true);
    }

    /// Ends `latch` with the loop's test, and returns the block after the loop. The sums go round
    /// in a block of their own, so that after the last trip every name is as it was.
    fn close_loop(&self, f: &mut Function, open: &OpenLoop, latch: Block) -> Block {
        let (inner, line) = (self.inner.cycle, self.line(f));
        let again = BlockData::new(Exit::jump(Edge::new(open.top, &[]), line));
        let round = f.add_block_after(latch, again.clone());
        let after = f.add_block_before(self.outer.cycle.header, again);
        let next = f.append_to(latch).binary(Op::Add, open.trip, open.step);
        let [stay, leave] = [round, after].map(|to| Edge::new(to, &[]));
        f[latch].exit = Exit::branch((Cond::LT, next, open.end), stay, leave, line);
        let out = &mut f.append_to(round);
        out.assign(open.trip, next);
        for &(_, inside) in &self.sums {
            let next = out.f.edge(inner.back_edge).args[inside];
            out.assign(out.f[inner.header].params[inside], next);
        }
        after
    }
}

/// Starts a new loop, and leaves the builder at its top.
fn open_loop(out: &mut Builder, start: Value, step: i32, end: Value) -> OpenLoop {
    let trip = out.f.new_reg();
    out.assign(trip, start);
    let top = out.f.split_block(out.block, out.f[out.block].insts.len());
    out.block = top;
    OpenLoop { top, trip, step, end }
}
