//! Computes what a counted loop leaves behind without running it.
//!
//! ```text
//! i = 0;  p = a                              i = 0;  p = a
//! do { i += 1; p += 4 } while i < n    =>    do { i += 1; p += 4 } while i < n
//! use p                                      use a + 4 * n
//! ```
//!
//! Once the code after the loop uses the formula instead, a loop kept only for its last values is
//! useless, and `dead` removes it.
//!
//! **Why it is sound.** A [`Recurrence`] is `start + step * n` on trip n, modulo 2^32. The loop
//! must have one exit, whose test runs on every trip, so the count of trips says on which trip it
//! leaves. That count must be provably exact, for this pass adds no guards. A counter that moves by
//! 1 cannot jump its bound, so it is enough that it starts on the near side, or is tested for
//! equality. With a longer step, ranges must also show that it does not wrap. The formula stands on
//! the exit edge, so a loop that never ends never reaches it.

use cranelift_entity::SecondaryMap;
use itertools::Itertools;
use rustc_hash::FxHashSet;

use crate::analysis::{
    Inductions, Interval, Loop, LoopTest, Loops, Recurrence, SimpleLoop, Values,
};
use crate::ir::{EdgeId, Function, Reg, Value};
use crate::opt::Context;
use crate::opt::shared::loop_edits::{simple_loops, with_simple_loops};

pub fn run(f: &mut Function, cx: &mut Context) {
    with_simple_loops(f, cx, |f, loops, cx| {
        let escaping = escaping(f, loops);
        let cycles = simple_loops(f, loops, loops.leaves().filter(|&id| !escaping[id].is_empty()));
        if cycles.is_empty() {
            return;
        }
        let values = Values::new(f, cx.machine);
        let plan = |cycle: SimpleLoop| plan(f, loops, &values, cycle, &escaping[cycle.id], cx);
        let plans = cycles.into_iter().filter_map(plan).collect_vec();
        for (test, finals) in plans {
            let landing = f.split_edge(EdgeId { from: test.block, index: 1 - test.stay });
            let out = &mut f.append_to(landing);
            let later_trips = test.trips(out).offset(-1);
            for (reg, Recurrence { start, step }) in finals {
                let moved = out.product(&step, &later_trips);
                let last = out.sum(&start.plus(1, &moved));
                out.assign(reg, last);
                cx.applied(
                    out.line,
                    format_args!("{} gets its last value without the loop", out.f.show(reg)),
                );
            }
        }
    });
}

/// For each loop, the registers that it defines and that are read outside it.
fn escaping(f: &Function, loops: &Loops) -> SecondaryMap<Loop, Vec<Reg>> {
    let mut homes: SecondaryMap<Reg, Option<Loop>> = SecondaryMap::new();
    f.blocks()
        .for_each(|block| f[block].defs().for_each(|reg| homes[reg] = loops.innermost(block)));
    let mut escaping: SecondaryMap<Loop, Vec<Reg>> = SecondaryMap::new();
    let mut seen = FxHashSet::default();
    for block in f.blocks() {
        let exit = &f[block].exit;
        let on_edges = exit
            .edges
            .iter()
            .flat_map(|edge| edge.args.iter().filter_map(|arg| Some((arg.reg()?, edge.to))));
        for (reg, at) in f[block].uses().map(|reg| (reg, block)).chain(on_edges) {
            if let Some(home) =
                homes[reg].filter(|&home| !loops.contains(home, at) && seen.insert(reg))
            {
                escaping[home].push(reg);
            }
        }
    }
    escaping
}

type Plan = (LoopTest, Vec<(Reg, Recurrence)>);

fn plan(
    f: &Function,
    loops: &Loops,
    values: &Values,
    cycle: SimpleLoop,
    escaping: &[Reg],
    cx: &mut Context,
) -> Option<Plan> {
    let inductions = Inductions::new(f, values, loops, cycle);
    let test = inductions.test(f).filter(|_| loops.exits(f, cycle.id).len() == 1)?;
    let mut finals: Vec<_> =
        escaping.iter().filter_map(|&reg| Some((reg, inductions.of(reg.into())?))).collect();
    let has_effects = f.insts_in(loops.blocks(cycle.id)).any(|inst| inst.op.has_effect());
    if has_effects || finals.len() < escaping.len() {
        // The loop stays, so only free the counter, whose last value costs nothing.
        finals.retain(|(reg, _)| {
            test.step.abs() == 1 && Value::Reg(*reg) == test.tested && cx.machine.offer.immediates
        });
    }
    if finals.is_empty() {
        return None;
    }
    // With a step of 1 the counter cannot jump its bound: the loop ends on time, or never.
    let is_exact = match test.step.abs() {
        1 => test.cond.is_equality() || test.entry_guard().is_proven(values, cycle.preheader),
        _ => test.guards(values, cycle.preheader, 1).is_some_and(|guards| guards.is_empty()),
    };
    if !is_exact {
        let Interval { low, high } = values.range(test.bound, cycle.preheader);
        let reason = format_args!("with a bound from {low} to {high}, the count is not certain");
        cx.declined(f[test.block].exit.line, format_args!("no exit values: {reason}"));
    }
    is_exact.then_some((test, finals))
}
