//! Vectorization: the trips of a loop go through its body in lockstep, each in a lane of a vector.
//!
//! An outer loop can be vectorized too. Its inner loops then run once for all the lanes, so a sum
//! of floats in one keeps its order. Only sums and extremes of integers are regrouped.
//!
//! It is sound under the conditions of [`Lockstep`]. The loop prints nothing and cannot leave
//! early, so each lane makes only the accesses that its trip would, apart from those that `flatten`
//! speculates.

mod flatten;
mod lanes;
mod operations;
mod reductions;
mod widen;

use super::conditions::Conditions;
use super::groups::Groups;
use super::lockstep::{Lockstep, conditions_for};
use super::planning::{Analyses, plans};
use crate::analysis::{Condition, Nest, Sweep};
use crate::ir::{ByteOrder, Function, Op, VectorOp, Width};
use crate::opt::shared::loop_edits::with_simple_loops;
use crate::opt::shared::short_loops::mops_up;
use crate::opt::{Context, Effort};
use flatten::Body;
use reductions::Reduction;

const ACTION: &str = "vectorized";
/// An outer loop takes several vectors at a time, so that its inner sums do not wait on each other.
const OUTER_LANES: usize = 16;
/// Where growth must be modest, vectors may still take this many times the budget: they gain more.
const WORTH: usize = 3;

struct Plan {
    groups: Groups,
    body: Body,
    /// How each parameter of the loop changes from trip to trip.
    params: Vec<Carried>,
    lane_counts: Vec<usize>,
}

#[derive(Clone, Copy)]
enum Carried {
    Stepping(i32),
    Reduced(Reduction),
}

pub fn run(f: &mut Function, cx: &mut Context) {
    if !cx.machine.offers(Op::Vector(VectorOp::Add, Width::Word)) {
        return cx.declined(f.line, format_args!("not {ACTION}: only x86-64 code has vectors"));
    }
    with_simple_loops(f, cx, |f, loops, cx| {
        for plan in plans(f, loops, |id| loops.height(id) <= 1, ACTION, cx, plan) {
            let line = f[plan.groups.cycle.latch()].exit.line;
            plan.groups.build(f, &plan.lane_counts, cx, |f, lanes, from, values| {
                widen::build(f, &plan, lanes, from, values)
            });
            let remark = format_args!("this loop now does {} trips at a time", plan.lane_counts[0]);
            cx.applied(line, remark);
        }
    });
}

pub fn would_vectorize(analyses: &Analyses, nest: &Nest, cx: &Context) -> bool {
    cx.machine.offers(Op::Vector(VectorOp::Add, Width::Word)) && plan(analyses, nest, cx).is_ok()
}

fn plan(analyses: &Analyses, nest: &Nest, cx: &Context) -> Result<(Plan, usize), String> {
    let lockstep = Lockstep::new(nest, &analyses.postdominators)?;
    if cx.machine.byte_order == ByteOrder::Big && nest.references.iter().any(|it| it.bytes() == 1) {
        return Err("its bytes lie in big-endian order".into());
    }
    let body = Body::new(nest, &lockstep, cx.machine)?;
    let mut params = Vec::new();
    for (index, step) in lockstep.steps.iter().enumerate() {
        params.push(match *step {
            Some(step) => Carried::Stepping(step),
            None => Carried::Reduced(reductions::recognize(nest, &body, index)?),
        });
    }
    let least = (Width::Vector.bytes() / body.narrowest.bytes()) as usize;
    let trips = nest.outer().test.most_trips(nest.values, nest.outer().cycle.preheader);
    if trips < least as u64 {
        return Err(format!("it has only {trips} trips"));
    } else if mops_up(nest) {
        return Err("it seems to do only what the loop before it left over".into());
    }
    let (mut lane_counts, mut conditions) = (vec![least], conditions_for(nest, least)?);
    if nest.levels.len() > 1
        && least < OUTER_LANES
        && trips >= OUTER_LANES as u64
        && let Ok(stricter) = conditions_for(nest, OUTER_LANES)
    {
        (lane_counts, conditions) = (vec![OUTER_LANES, least], stricter);
    }
    if nest.levels.len() == 1 && conditions.iter().any(is_for_promote) {
        return Err("it loads from a fixed address that it may also store to".into());
    }
    conditions.extend(body.conditions.iter().cloned());
    let conditions = Conditions::new(nest, conditions, 1, cx.machine)?;
    let vectors: usize = lane_counts.iter().map(|lanes| lanes / 4).sum::<usize>().max(2);
    let growth = vectors * nest.f.size_of(&nest.blocks) + conditions.size();
    let charge = if cx.effort == Effort::Balanced { growth / WORTH } else { growth };
    Ok((Plan { groups: analyses.groups(nest, conditions), body, params, lane_counts }, charge))
}

/// Whether the condition tests a fixed cell against a sweep that may well cover it. `promote` makes
/// that test too, and making it twice would cost a second guard and a second fallback loop.
fn is_for_promote(condition: &Condition) -> bool {
    let Condition::Apart(a, b) = condition else { return false };
    let is_fixed = |sweep: &Sweep| sweep.address.levels().next().is_none();
    (is_fixed(a) || is_fixed(b)) && a.address.start.distance_from(&b.address.start).is_none()
}
