//! Loop unrolling (§10.3.4, Figure 10.18), of innermost loops. [`plan`] chooses how; this file
//! does it.
//!
//! ```text
//! do { B; i += 1 } while i < n    =>    if i < n and n - i >= 2 {
//!                                           end = i + (n - i) / 2 * 2
//!                                           do { B; i += 1; B; i += 1 } while i != end
//!                                           if not i < n { goto done }
//!                                       }
//!                                       do { B; i += 1 } while i < n
//! ```
//!
//! A short loop with a constant count becomes straight code. Any other counted loop gets a main
//! loop of several bodies with one test, and stays behind for the leftover trips. A loop that is
//! not counted is unrolled only to remove a cycle of copies, and keeps its tests.
//!
//! **Why it is sound.** A chain of copies of the body, each with all its tests, runs as the loop
//! did. Only a counting test whose outcome is known is then dropped; other exits stay in each copy.
//! With a constant count all outcomes are known. Otherwise the book's `i + 3 < n` could overflow,
//! so guards first show that the span from the counter to its bound is positive and has not
//! wrapped. The main loop covers a whole number of strides within that span. So each test that it
//! drops would have passed, and the one after its last trip is really made.
//!
//! **Why it ends.** Each loop is planned once, before any is changed.

mod plan;

use crate::analysis::{Frequencies, Inductions, LoopTest, Loops, SimpleLoop, Values};
use crate::ir::{Block, BlockData, Cond, Copies, Edge, Exit, Function, Op, Value};
use crate::opt::Context;
use crate::opt::shared::loop_edits::{
    add_guards, copy_loop, hot_leaves, rotatable, rotate_loop, round_down, with_simple_loops,
};
use plan::{Kinds, MainLoop, Plan, Planner};

/// How likely a run is taken to be too short for the main loop.
const SKIPS_MAIN_LOOP: f32 = 0.05;
/// The main loop is taken to end no more often than this, however few the trips seem.
const MAX_LEAVING: f64 = 0.25;

pub fn run(f: &mut Function, cx: &mut Context) {
    move_tests_to_bottom(f, cx);
    unroll(f, cx, Kinds::All);
}

/// Only the complete unrolling, which is best done before other passes reshape the loop.
pub fn run_full(f: &mut Function, cx: &mut Context) {
    unroll(f, cx, Kinds::OnlyFull);
}

/// A counted loop that tests at the top is rotated first.
fn move_tests_to_bottom(f: &mut Function, cx: &mut Context) {
    with_simple_loops(f, cx, |f, loops, cx| {
        let mut plans = Vec::new();
        for cycle in hot_leaves(f, loops) {
            if let Some(stay) = rotatable(f, loops, cycle) {
                plans.push((cycle, stay));
            }
        }
        if plans.is_empty() {
            return;
        }
        let values = Values::linear_only(f);
        plans.retain(|&(cycle, _)| {
            Inductions::new(f, &values, loops, cycle).test_at(f, cycle.header).is_some()
        });
        for (cycle, stay) in plans {
            let line = f[cycle.header].exit.line;
            if cx.afford(f.size_of(&[cycle.header]), line, "unrolled") {
                rotate_loop(f, cycle, stay);
                cx.applied(line, "moved this test to the bottom, to unroll its loop");
            }
        }
    });
}

fn unroll(f: &mut Function, cx: &mut Context, kinds: Kinds) {
    with_simple_loops(f, cx, |f, loops, cx| {
        let values = match kinds {
            Kinds::All => Values::new(f, cx.machine),
            Kinds::OnlyFull => Values::linear_only(f),
        };
        let frequencies = Frequencies::new(f, loops);
        // The hottest loops have the first call on the budget.
        let mut cycles = hot_leaves(f, loops);
        cycles.sort_by(|a, b| frequencies.block(b.header).total_cmp(&frequencies.block(a.header)));
        let planner = Planner { f, loops, values: &values, frequencies: &frequencies, kinds };
        let mut plans = Vec::new();
        for cycle in cycles {
            if let Some(plan) = planner.plan(cycle, cx) {
                plans.push((cycle, plan));
            }
        }

        for (cycle, plan) in plans {
            let line = f[cycle.latch()].exit.line;
            match plan {
                Plan::Full { test, trips } => {
                    unroll_fully(f, loops, cycle, &test, trips);
                    cx.applied(line, format_args!("unrolled all {trips} trips of this loop"));
                }
                Plan::ByFactor(main) => {
                    unroll_by_factor(f, loops, cycle, &main, cx);
                    cx.applied(line, format_args!("unrolled this loop {} times", main.factor));
                }
                Plan::KeepingTests { factor } => {
                    unroll_keeping_tests(f, loops, cycle, factor);
                    cx.applied(
                        line,
                        format_args!("unrolled this loop {factor} times, to remove its copies"),
                    );
                }
            }
        }
    });
}

/// `count` copies of the loop. Each one's back edge leads to the next, and the last's to the
/// original.
fn chain(f: &mut Function, loops: &Loops, cycle: SimpleLoop, count: usize) -> Vec<Copies> {
    let bodies: Vec<Copies> = (0..count).map(|_| copy_loop(f, loops, cycle)).collect();
    for (index, body) in bodies.iter().enumerate() {
        let next = bodies.get(index + 1).map_or(cycle.header, |next| next.of(cycle.header));
        f.redirect(body.of(cycle.latch()), body.of(cycle.header), next);
    }
    bodies
}

/// Makes each of these bodies go on to the next without its counting test.
fn drop_tests(f: &mut Function, bodies: &[Copies], test: &LoopTest) {
    for body in bodies {
        f[body.of(test.block)].exit.commit_to(test.stay);
    }
}

/// The original makes the last trip.
fn unroll_fully(f: &mut Function, loops: &Loops, cycle: SimpleLoop, test: &LoopTest, trips: usize) {
    let bodies = chain(f, loops, cycle, trips - 1);
    drop_tests(f, &bodies, test);
    if let Some(first) = bodies.first() {
        f.redirect(cycle.preheader, cycle.header, first.of(cycle.header));
    }
    f[test.block].exit.commit_to(1 - test.stay);
}

/// The original is the last body of the new loop.
fn unroll_keeping_tests(f: &mut Function, loops: &Loops, cycle: SimpleLoop, factor: usize) {
    let first = chain(f, loops, cycle, factor - 1)[0].of(cycle.header);
    f.redirect(cycle.latch(), cycle.header, first);
    f.redirect(cycle.preheader, cycle.header, first);
}

/// The original makes the leftover trips.
fn unroll_by_factor(
    f: &mut Function,
    loops: &Loops,
    cycle: SimpleLoop,
    main: &MainLoop,
    cx: &Context,
) {
    let (test, factor) = (&main.test, main.factor);
    let bodies = chain(f, loops, cycle, factor);
    drop_tests(f, &bodies[..factor - 1], test);
    let (first, last) = (bodies[0].of(cycle.header), bodies[factor - 1].of(test.block));
    let end = enter_main_loop(f, cycle, main, first, cx);
    close_main_loop(f, main, first, last, end);

    // The leftover trips are fewer than `factor`.
    f[test.block].exit.expect(test.stay, 1.0 - 2.0 / (factor as f32 + 1.0));
    for &block in loops.blocks(cycle.id) {
        f[block].is_fallback = true;
    }
}

/// Leads the preheader to `first` if a whole stride is sure to be left, and otherwise to the
/// original. Returns the value that the counter has when the main loop is done.
fn enter_main_loop(
    f: &mut Function,
    cycle: SimpleLoop,
    main: &MainLoop,
    first: Block,
    cx: &Context,
) -> Value {
    let test = &main.test;
    let stride = main.factor as i32 * test.step.abs();
    let to_original = f.edge(cycle.entry_edge()).clone();

    let out = &mut f.append_to(cycle.preheader);
    let mut guards = Vec::new();
    // An equality test is exact however the span wraps, so it needs no entry guard.
    if !main.is_entry_proven && test.cond != Cond::NE {
        guards.push(test.entry_guard().build(out));
    }
    let span = out.sum(&test.span());
    guards.push((Cond::GE, span, stride.into()));
    let preheader = add_guards(f, cycle.preheader, &guards, &to_original, SKIPS_MAIN_LOOP);
    f.redirect(preheader, cycle.header, first);

    let out = &mut f.append_to(preheader);
    let covered = round_down(out, span, stride, cx);
    let base = test.base_value.unwrap_or_else(|| out.sum(&test.base));
    out.binary(if test.step > 0 { Op::Add } else { Op::Sub }, base, covered)
}

/// Makes `last` go back to `first` until the counter is at `end`. After that, the original test
/// says whether any trips are left over.
fn close_main_loop(f: &mut Function, main: &MainLoop, first: Block, last: Block, end: Value) {
    let (test, line) = (&main.test, f[last].exit.line);
    let again = Edge { to: first, ..f[last].exit.edges[test.stay].clone() };

    let mut leftover_test = f[last].exit.clone();
    for arg in &mut leftover_test.args {
        if *arg == test.tested {
            *arg = end;
        }
    }
    leftover_test.expect(test.stay, 1.0 - 1.0 / main.factor as f32);
    let after = f.add_block_after(last, BlockData::new(leftover_test));

    let mut exit = Exit::branch((Cond::NE, test.tested, end), again, Edge::new(after, &[]), line);
    exit.expect(1, (main.factor as f64 / main.estimated_trips).min(MAX_LEAVING) as f32);
    f[last].exit = exit;
}
