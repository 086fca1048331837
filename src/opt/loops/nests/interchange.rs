//! Loop interchange: two loops change places, so that the inner one takes the short steps.
//!
//! The outer loop may do nothing of its own but arithmetic, and every variable must be a counter or
//! a sum of integers. Each pair of trip numbers then fixes all that a trip does, and the new nest
//! makes the same trips. Two of them change order only if one is later in the outer loop and earlier
//! in the inner, so no dependence may join such a pair. Both orders end with the same trip, which
//! leaves the same values for the code after them.

use super::conditions::Conditions;
use super::survey::{Survey, plans};
use crate::analysis::{Condition, Distance, LoopTest, Meeting, Nest, SimpleLoop};
use crate::ir::{Block, BlockData, Builder, Cond, Edge, Exit, Function, Inst, Op, Reg, Value};
use crate::opt::Context;
use crate::opt::shared::loop_edits::{GUARD_FAILS, add_guards, with_simple_loops};

const ACTION: &str = "interchanged";
const CACHE_LINE: u32 = 64;
/// The lines that so few trips touch stay in any cache.
const FEW_TRIPS: u64 = 8;

struct Plan {
    outer: Side,
    inner: Side,
    blocks: Vec<Block>,
    inner_blocks: Vec<Block>,
    /// The outer loop's instructions ahead of the inner loop, and after it.
    before: Vec<Inst>,
    after: Vec<Inst>,
    /// For each sum, its place among the parameters of the outer loop and of the inner.
    sums: Vec<(usize, usize)>,
    conditions: Conditions,
}

/// One of the two loops.
struct Side {
    cycle: SimpleLoop,
    test: LoopTest,
    /// For each parameter: its step, unless it is a sum.
    steps: Vec<Option<i32>>,
}

pub fn run(f: &mut Function, cx: &mut Context) {
    with_simple_loops(f, cx, |f, loops, cx| {
        for plan in plans(f, loops, 1..=1, ACTION, cx, plan) {
            interchange(f, &plan);
            let line = f[plan.outer.cycle.latch()].exit.line;
            cx.applied(line, format_args!("this loop now runs inside the one that it held"));
        }
    });
}

fn plan(survey: &Survey, nest: &Nest, cx: &Context) -> Result<(Plan, usize), String> {
    let f = nest.f;
    if nest.levels.len() != 2 {
        return Err("it holds more than one loop".into());
    } else if 2 * travel(nest, 0) > travel(nest, 1) || travel(nest, 1) < CACHE_LINE {
        return Err("its inner loop already takes short enough steps".into());
    } else if nest.levels[1].test.constant_trips().is_some_and(|trips| trips <= FEW_TRIPS) {
        return Err("its inner loop is too short to matter".into());
    }
    let [outer, inner] = [0, 1].map(|level| Side::new(nest, level));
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
    let sums = sums(survey, nest, &outer, &inner).ok_or("a value passes from trip to trip")?;
    let conditions = Conditions::new(nest, conditions_for(nest)?, 0, cx.machine)?;
    let (blocks, inner_blocks) = (nest.blocks.clone(), nest.loops.blocks(inner.cycle.id).to_vec());
    let growth = f.size_of(&blocks) + conditions.size();
    Ok((Plan { outer, inner, blocks, inner_blocks, before, after, sums, conditions }, growth))
}

impl Side {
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

/// How many new bytes of cache the references need, on each trip of a level.
fn travel(nest: &Nest, level: usize) -> u32 {
    let addresses = nest.references.iter().filter_map(|it| it.address.as_ref());
    addresses
        .map(|it| {
            it.steps[level]
                .as_constant()
                .map_or(CACHE_LINE, |step| step.unsigned_abs().min(CACHE_LINE))
        })
        .sum()
}

/// `None` unless each parameter with no step only runs through both loops, being added to.
fn sums(survey: &Survey, nest: &Nest, outer: &Side, inner: &Side) -> Option<Vec<(usize, usize)>> {
    let (f, mut found) = (nest.f, Vec::new());
    let insts = || nest.blocks.iter().flat_map(|&block| &f[block].insts);
    for inside in (0..inner.steps.len()).filter(|&index| inner.steps[index].is_none()) {
        let (start, next) = (
            f.edge(inner.cycle.entry_edge()).args[inside],
            f.edge(inner.cycle.back_edge).args[inside],
        );
        let outside =
            f[outer.cycle.header].params.iter().position(|&param| start == param.into())?;
        let mut link = f[inner.cycle.header].params[inside];
        while next != link.into() {
            let user = insts()
                .find(|inst| inst.args.contains(&link.into()))
                .filter(|_| survey.uses[link] == 1)?;
            link = user.dst.filter(|_| {
                user.op == Op::Add || user.op == Op::Sub && user.args[0] == link.into()
            })?;
        }
        let reads = |block: Block| {
            f[block]
                .insts
                .iter()
                .flat_map(Inst::uses)
                .chain(f[block].exit.args.iter().filter_map(|arg| arg.reg()))
        };
        let is_read = nest.blocks.iter().any(|&block| reads(block).any(|reg| reg == link));
        let passings = nest
            .blocks
            .iter()
            .flat_map(|&block| &f[block].exit.edges)
            .filter(|edge| nest.is_inside(0, edge.to));
        let is_only_passed = !is_read
            && passings.flat_map(|edge| &edge.args).filter(|&&arg| arg == next).count() == 2;
        if !is_only_passed
            || survey.uses[start.reg()?] != 1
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

/// The new nest writes the old one's names, and SSA form is mended later. Only a sum's parameter
/// in the outer loop is never written, and nothing but the inner loop read that.
fn interchange(f: &mut Function, plan: &Plan) {
    let (outer, inner) = (&plan.outer, &plan.inner);
    let (old_entry, line) =
        (f.edge(outer.cycle.entry_edge()).clone(), f[outer.cycle.latch()].exit.line);
    let tests = plan.conditions.build(&mut f.append_to(outer.cycle.preheader));
    let preheader = add_guards(f, outer.cycle.preheader, &tests, &old_entry, GUARD_FAILS);
    let out = &mut f.append_to(preheader);
    let [outer_trips, inner_trips] = [outer, inner].map(|side| {
        let trips = side.test.trips(out);
        out.sum(&trips)
    });

    let new_block = |f: &mut Function| {
        f.add_block_before(outer.cycle.header, BlockData::new(Exit::jump(old_entry.clone(), line)))
    };
    let (new_outer, new_inner) = (new_block(f), new_block(f));
    let body = f.copy_blocks(&plan.inner_blocks, new_inner);
    let (outer_latch, done) = (new_block(f), new_block(f));
    let (outer_trip, inner_trip) = (f.new_reg(), f.new_reg());
    let totals: Vec<Reg> =
        plan.sums.iter().map(|&(_, inside)| f[inner.cycle.header].params[inside]).collect();
    let out = &mut f.append_to(preheader);
    out.assign(inner_trip, Value::ZERO);
    for (&total, &(outside, _)) in totals.iter().zip(&plan.sums) {
        out.assign(total, old_entry.args[outside]);
    }
    f[preheader].exit = Exit::jump(Edge::new(new_outer, &[]), line);
    f.append_to(new_outer).assign(outer_trip, Value::ZERO);
    f[new_outer].exit = Exit::jump(Edge::new(new_inner, &[]), line);

    let inner_starts = f.edge(inner.cycle.entry_edge()).args.clone();
    outer.set_counters(&mut f.append_to(new_inner), &old_entry.args, outer_trip.into());
    f[new_inner].insts.extend(plan.before.iter().cloned());
    inner.set_counters(&mut f.append_to(new_inner), &inner_starts, inner_trip.into());
    f[body.of(inner.cycle.header)].params.clear();
    f[new_inner].exit = Exit::jump(Edge::new(body.of(inner.cycle.header), &[]), line);

    // The sums go round in a block of their own, so that after the last trip every name is as it was.
    let (latch, nexts) = (body.of(inner.cycle.latch()), f.edge(inner.cycle.back_edge).args.clone());
    for (from, trip, trips, again, leave) in [
        (latch, outer_trip, outer_trips, new_inner, outer_latch),
        (outer_latch, inner_trip, inner_trips, new_outer, done),
    ] {
        let round =
            f.add_block_after(from, BlockData::new(Exit::jump(Edge::new(again, &[]), line)));
        let next = f.append_to(from).binary(Op::Add, trip, 1);
        f[from].exit = Exit::branch(
            (Cond::LT, next, trips),
            Edge::new(round, &[]),
            Edge::new(leave, &[]),
            line,
        );
        let out = &mut f.append_to(round);
        out.assign(trip, next);
        for (&total, &(_, inside)) in totals.iter().zip(&plan.sums) {
            out.assign(total, nexts[inside]);
        }
    }
    f[done].insts = plan.after.clone();
    f[done].exit = Exit::jump(f[outer.cycle.latch()].exit.edges[1 - outer.test.stay].clone(), line);
    plan.blocks.iter().for_each(|&block| f[block].spare = true);
}
