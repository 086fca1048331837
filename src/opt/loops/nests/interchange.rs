//! Loop interchange: two loops change places, so that the inner one takes the short steps.
//!
//! It is sound under the conditions of [`permute`].

use super::permute::{self, Order, Plan};
use super::planning::{Analyses, plans};
use crate::analysis::Nest;
use crate::ir::Function;
use crate::opt::Context;
use crate::opt::shared::loop_edits::with_simple_loops;

const ACTION: &str = "interchanged";
const CACHE_LINE: u32 = 64;
/// An inner loop with no more trips than this touches few enough lines to fit in any cache.
const FEW_TRIPS: u64 = 8;

pub fn run(f: &mut Function, cx: &mut Context) {
    with_simple_loops(f, cx, |f, loops, cx| {
        for plan in plans(f, loops, |id| loops.height(id) == 1, ACTION, cx, plan) {
            plan.carry_out(f, Order::Exchanged);
            cx.applied(plan.line(f), "this loop now runs inside the one that it held");
        }
    });
}

fn plan(analyses: &Analyses, nest: &Nest, cx: &Context) -> Result<(Plan, usize), String> {
    if 2 * cache_traffic(nest, 0) > cache_traffic(nest, 1) || cache_traffic(nest, 1) < CACHE_LINE {
        return Err("its inner loop already takes short enough steps".into());
    } else if nest.levels[1].test.constant_trips().is_some_and(|trips| trips <= FEW_TRIPS) {
        return Err("its inner loop is too short to matter".into());
    }
    permute::plan(analyses, nest, cx)
}

/// How many new bytes of cache the references need, on each trip of a level.
fn cache_traffic(nest: &Nest, level: usize) -> u32 {
    let addresses = nest.references.iter().filter_map(|it| it.address.as_ref());
    let steps = addresses.map(|it| it.steps[level].as_constant());
    steps.map(|step| step.map_or(CACHE_LINE, |step| step.unsigned_abs().min(CACHE_LINE))).sum()
}
