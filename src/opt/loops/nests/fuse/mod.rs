//! Loop fusion: two consecutive loops with the same number of trips become one. Each cell that they
//! share is then used twice while it is in a register or in the cache.
//!
//! ```text
//! for i in 0..n { a[i] = ... }     =>    for i in 0..n { a[i] = ...;  ... = a[i] }
//! for i in 0..n { ... = a[i] }
//! ```
//!
//! **Why it is sound.** Neither loop has an effect but its stores, and the second needs no register
//! that the first computes. The code between them cannot fault, and its branches do not depend on
//! the first loop, so they are tested ahead of both. Guards make both counts of trips exact. The
//! only change of order is then that a trip of the second loop comes ahead of the later trips of
//! the first, and [`Order`] proves or tests that no dependence joins such a pair. The old loops
//! stay for when a test fails.
//!
//! **Why it ends.** There is a fixed number of rounds, and a loop is fused at most once in each.

mod order;
mod path;
mod profit;

use super::conditions::Conditions;
use super::planning::{Analyses, check_reorderable, is_worth_changing, plans};
use crate::analysis::{LoopTest, Nest, SimpleLoop};
use crate::ir::{Block, BlockData, Edge, Exit, Function};
use crate::opt::Context;
use crate::opt::shared::loop_edits::{GUARD_FAILS, add_guards, with_simple_loops};
use order::Order;
use path::{Path, PathCode};

const ACTION: &str = "fused";
/// Each round can fuse a loop with one more neighbour.
const MAX_ROUNDS: usize = 3;

struct Plan {
    first: Part,
    second: Part,
    between: PathCode,
    order: Order,
}

/// One of the two loops.
struct Part {
    cycle: SimpleLoop,
    test: LoopTest,
    blocks: Vec<Block>,
    /// The tests that the loop ends, and that none of its addresses wraps.
    bounds: Conditions,
}

pub fn run(f: &mut Function, cx: &mut Context) {
    let mut replaced = Vec::new();
    for _ in 0..MAX_ROUNDS {
        let changes = cx.changes;
        round(f, &mut replaced, cx);
        if cx.changes == changes {
            break;
        }
    }
}

/// `replaced` collects the blocks of the loops that have been fused, and now are only fallbacks.
fn round(f: &mut Function, replaced: &mut Vec<Block>, cx: &mut Context) {
    with_simple_loops(f, cx, |f, loops, cx| {
        let is_new = |id| !replaced.contains(&loops.header(id));
        let has_partner = |id| {
            let is_alike = |to| {
                loops.height(to) == loops.height(id)
                    && is_new(to)
                    && is_worth_changing(f, loops, to)
            };
            loops.height(id) <= 1
                && is_new(id)
                && Path::after(f, loops, id).is_some_and(|path| is_alike(path.to))
        };
        for plan in plans(f, loops, has_partner, ACTION, cx, plan) {
            let blocks = || plan.first.blocks.iter().chain(&plan.second.blocks);
            if blocks().any(|block| replaced.contains(block)) {
                continue;
            }
            replaced.extend(blocks());
            let [line, next] = [&plan.first, &plan.second].map(|part| f[part.test.block].exit.line);
            fuse(f, &plan);
            cx.applied(
                line,
                format_args!("this loop now does the work of the one that ends on line {next}"),
            );
        }
    });
}

fn plan(analyses: &Analyses, first: &Nest, cx: &Context) -> Result<(Plan, usize), String> {
    let (f, loops) = (first.f, first.loops);
    let path = Path::after(f, loops, first.outer().cycle.id).expect("it has a partner");
    let second = check_reorderable(f, loops, path.to)
        .and_then(|()| Nest::new(f, first.values, loops, path.to));
    let second = &second.map_err(|reason| format!("as for the next loop, {reason}"))?;
    if !profit::share_cells(first, second) {
        return Err("it shares no array with the next loop".into());
    } else if !have_equal_trips(&first.outer().test, &second.outer().test) {
        return Err("the next loop may make another number of trips".into());
    }
    let (between, order) = (path.code(first, second)?, Order::new(first, second)?);
    profit::check_losses(analyses, [first, second], &between.tests, cx)?;
    let size = f.size_of(&first.blocks) + f.size_of(&second.blocks);
    let (first, second) = (Part::new(first, cx)?, Part::new(second, cx)?);
    let growth = size + first.bounds.size() + second.bounds.size() + order.size();
    Ok((Plan { first, second, between, order }, growth))
}

impl Part {
    fn new(nest: &Nest, cx: &Context) -> Result<Self, String> {
        let (cycle, test) = (nest.outer().cycle, nest.outer().test.clone());
        let bounds = Conditions::new(nest, Vec::new(), 0, cx.machine)?;
        Ok(Self { cycle, test, blocks: nest.blocks.clone(), bounds })
    }
}

/// Whether two loops make the same number of trips, given the guards that make each count exact.
fn have_equal_trips(a: &LoopTest, b: &LoopTest) -> bool {
    a.span() == b.span() && a.step.abs() == b.step.abs()
        || a.constant_trips().is_some_and(|trips| b.constant_trips() == Some(trips))
}

/// The new loop defines the registers of both old ones, and SSA form is repaired later.
fn fuse(f: &mut Function, plan: &Plan) {
    let Plan { first, second, between, order } = plan;
    let [entries, backs] = [SimpleLoop::entry_edge, |cycle: &SimpleLoop| cycle.back_edge]
        .map(|edge| [first, second].map(|part| f.edge(edge(&part.cycle)).args.to_vec()).concat());
    let (old_entry, line) =
        (f.edge(first.cycle.entry_edge()).clone(), f[second.test.block].exit.line);
    let mut block = first.cycle.preheader;
    f[block].insts.extend(between.early.iter().cloned());
    block = add_guards(f, block, &between.tests, &old_entry, GUARD_FAILS);
    let out = &mut f.append_to(block);
    let mut tests = [first.bounds.build(out), second.bounds.build(out)].concat();
    tests.extend(order.build(out, &first.bounds, &second.bounds));
    block = add_guards(f, block, &tests, &old_entry, GUARD_FAILS);

    let upper = f.copy_blocks(&first.blocks, block);
    let lower = f.copy_blocks(&second.blocks, upper.last);
    let (header, middle) = (upper.of(first.cycle.header), lower.of(second.cycle.header));
    let more_params = std::mem::take(&mut f[middle].params);
    f[header].params.extend(more_params);
    f[block].exit = Exit::jump(Edge::new(header, &entries), line);
    f[upper.of(first.test.block)].exit = Exit::jump(Edge::new(middle, &[]), line);

    let (latch, stay) = (lower.of(second.test.block), second.test.stay);
    let leaving = Exit::jump(f[latch].exit.edges[1 - stay].clone(), line);
    let data = BlockData { insts: between.late.clone(), ..BlockData::new(leaving) };
    let done = f.add_block_after(lower.last, data);
    for (index, to, args) in [(stay, header, &backs[..]), (1 - stay, done, &[])] {
        let edge = &mut f[latch].exit.edges[index];
        (edge.to, edge.args) = (to, args.into());
    }
    // Arrays may really overlap, and the old loops must then be as fast as they would have been.
    for (part, stays_in_use) in [(first, false), (second, between.is_shared)] {
        for &block in &part.blocks {
            f[block].is_fallback = order.size() == 0 && !stays_in_use;
        }
    }
}
