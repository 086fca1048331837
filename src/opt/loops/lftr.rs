//! Linear-function test replacement (§10.3.3): a loop's test moves from a counter that nothing
//! else needs to a variable that the loop keeps anyway.
//!
//! The text scales the bound, which fails if that overflows or the factor is negative. Here the
//! new test is `variable != its final value`, which holds for either sign and is exact while the
//! variable covers less than 2^32. If ranges cannot show that, a guard does, with the old loop as
//! the fallback.

use cranelift_entity::SecondaryMap;

use crate::analysis::{Def, Frequencies, Inductions, Linear, LoopTest, Loops, SimpleLoop, Values};
use crate::ir::{Builder, Cond, ExitKind, Function, Reg, Value};
use crate::opt::Context;
use crate::opt::shared::loop_edits::{fork_loop, simple_loops, with_simple_loops};
use crate::opt::shared::trips::Guard;

/// With fewer trips than this, working out the final value costs more than it saves.
const MIN_TRIPS: f64 = 6.0;

struct Plan {
    cycle: SimpleLoop,
    test: LoopTest,
    guards: Vec<Guard>,
    /// The value to test, what it is on the first trip, and its step.
    target: (Value, Linear, i32),
}

pub fn run(f: &mut Function, cx: &mut Context) {
    with_simple_loops(f, cx, |f, loops, cx| {
        let (values, frequencies) = (Values::new(f, cx.machine), Frequencies::new(f, loops));
        let worthwhile = loops
            .inner_first()
            .filter(|&id| !f[loops.header(id)].spare && frequencies.trips(id) >= MIN_TRIPS);
        let counted = simple_loops(f, loops, worthwhile)
            .into_iter()
            .map(|cycle| Inductions::new(f, &values, loops, cycle));
        let counted: Vec<_> =
            counted.filter_map(|inductions| Some((inductions.test(f)?, inductions))).collect();
        let needed = needed_apart_from_tests(f, &values, counted.iter().map(|(test, _)| test));
        let plans: Vec<Plan> = counted
            .into_iter()
            .filter_map(|(test, inductions)| {
                plan(f, loops, &values, &inductions, test, &needed, cx)
            })
            .collect();
        // Inner loops come first, and only they are copied.
        for Plan { mut cycle, test, guards, target: (tested, first, step) } in plans {
            if !guards.is_empty() {
                let tests =
                    |out: &mut Builder| guards.iter().map(|guard| guard.build(out)).collect();
                cycle = fork_loop(f, loops, cycle, None, tests);
            }
            let out = &mut f.append_to(cycle.preheader);
            let later_trips = test.trips(out).offset(-1);
            let last = out.sum(&first.plus(step, &later_trips));
            let exit = &mut f.contents_mut(test.block).exit;
            (exit.kind, exit.args) =
                (ExitKind::Branch(Cond::NE.negated_if(test.stay == 1)), [tested, last].into());
            let (line, how) = (
                exit.line,
                if guards.is_empty() { "" } else { ", behind a guard against overflow" },
            );
            cx.applied(
                line,
                format_args!("this test no longer needs {}{how}", f.show(test.counter)),
            );
        }
    });
}

/// The registers that effects and branches depend on, if the counting tests read no counters.
fn needed_apart_from_tests<'a>(
    f: &Function,
    values: &Values,
    tests: impl Iterator<Item = &'a LoopTest>,
) -> SecondaryMap<Reg, bool> {
    let mut exempt = SecondaryMap::new();
    tests.for_each(|test| exempt[test.block] = Some(test.tested));
    let mut work: Vec<Value> =
        f.insts().filter(|inst| inst.op.has_effect()).flat_map(|inst| inst.args.clone()).collect();
    work.extend(
        f.blocks()
            .flat_map(|block| {
                f[block].exit.args.iter().copied().zip(std::iter::repeat(exempt[block]))
            })
            .filter_map(|(arg, exempt)| (Some(arg) != exempt).then_some(arg)),
    );
    let (cfg, mut needed) = (f.cfg(), SecondaryMap::new());
    while let Some(value) = work.pop() {
        let Some(reg) = value.reg().filter(|&reg| !std::mem::replace(&mut needed[reg], true))
        else {
            continue;
        };
        match values.defs.get(reg) {
            Def::Param(index) => work.extend(
                cfg.preds(values.defs.block(reg)).iter().map(|&edge| f.edge(edge).args[index]),
            ),
            Def::Inst(_, a, b) => work.extend([a, b]),
            Def::Unknown => {}
        }
    }
    needed
}

fn plan(
    f: &Function,
    loops: &Loops,
    values: &Values,
    inductions: &Inductions,
    test: LoopTest,
    needed: &SecondaryMap<Reg, bool>,
    cx: &mut Context,
) -> Option<Plan> {
    let (cycle, line) = (inductions.cycle, f[test.block].exit.line);
    let others =
        inductions.variables.iter().filter(|(reg, _)| *reg != test.counter && needed[*reg]);
    let steady = others.filter_map(|(reg, variable)| {
        Some((*reg, variable, variable.step.as_constant().filter(|&step| step != 0)?))
    });
    let (reg, variable, step) = steady.min_by_key(|&(.., step)| step.unsigned_abs())?;
    if needed[test.counter] {
        cx.declined(
            line,
            format_args!(
                "not replaced: {} is needed for more than this test",
                f.show(test.counter)
            ),
        );
        return None;
    }
    // Testing the stepped value, where it is ready, lets the old one die.
    let index = f[cycle.header].params.iter().position(|&param| param == reg)?;
    let next = f.edge(cycle.back_edge).args[index];
    let is_ready = next
        .reg()
        .is_some_and(|next| f.dominators().dominates(values.defs.block(next), test.block));
    let target = if is_ready {
        (next, variable.start.clone().offset(step), step)
    } else {
        (reg.into(), variable.start.clone(), step)
    };

    let guards = test.guards(values, cycle.preheader, step.unsigned_abs());
    let size = f.size_of(loops.blocks(cycle.id));
    let Some(guards) = guards.filter(|guards| {
        guards.is_empty() || loops.height(cycle.id) == 0 && size <= cx.limit(40, 80)
    }) else {
        cx.declined(line, format_args!("not replaced: the new bound may overflow"));
        return None;
    };
    (guards.is_empty() || cx.afford(size, line, "replaced")).then_some(Plan {
        cycle,
        test,
        guards,
        target,
    })
}
