//! Linear-function test replacement (§10.3.3): a loop's test moves from a counter that nothing
//! else needs to a variable that the loop keeps anyway. `dead` then removes the counter.
//!
//! ```text
//! do { ...; a += 4; i += 1 } while i < n    =>    end = a + 4 * (n - i)
//!                                                 do { ...; a += 4; i += 1 } while a != end
//! ```
//!
//! The book scales the bound, which fails if that overflows or the factor is negative. Here the
//! new test is `variable != its final value`, which suits either sign.
//!
//! **Why it is sound.** The variable moves by one constant on every trip, so on the last trip it
//! has the final value, modulo 2^32. It cannot have it sooner, since its step is not 0 and it
//! covers less than 2^32. That, and the count of trips, rest on [`LoopTest::guards`]. Those that
//! ranges cannot prove are tested at run time, with the old loop as the fallback. A counter that
//! steps by 1 or -1 to its bound makes at most 2^32 trips, and an odd step takes that many to come
//! round, so those two need no limits.
//!
//! **Why it ends.** Each loop is planned once, before any is changed.

use cranelift_entity::SecondaryMap;

use crate::analysis::{Frequencies, Inductions, Linear, LoopTest, Loops, SimpleLoop, Values};
use crate::ir::{Cond, ExitKind, Function, Reg, Value};
use crate::opt::shared::loop_edits::{fork_loop, simple_loops, with_simple_loops};
use crate::opt::shared::trips::Guard;
use crate::opt::{Context, Limit};

/// With fewer trips than this, working out the final value costs more than it saves.
const MIN_TRIPS: f64 = 6.0;
/// The most operations in a loop that is copied as a fallback.
const MAX_FALLBACK: Limit = Limit { balanced: 40, speed: 80 };

struct CountedLoop<'a> {
    inductions: Inductions<'a>,
    test: LoopTest,
}

/// What the new test reads.
struct Target {
    value: Value,
    /// What it is on the first trip.
    first: Linear,
    step: i32,
}

struct Plan {
    cycle: SimpleLoop,
    test: LoopTest,
    guards: Vec<Guard>,
    target: Target,
}

pub fn run(f: &mut Function, cx: &mut Context) {
    with_simple_loops(f, cx, |f, loops, cx| {
        let values = Values::new(f, cx.machine);
        let counted = counted_loops(f, loops, &values);
        let needed = needed_apart_from_tests(f, &values, &counted);
        let planner = Planner { f, loops, values: &values, needed };
        let plans: Vec<Plan> =
            counted.into_iter().filter_map(|counted| planner.plan(counted, cx)).collect();
        // Inner loops come first, and only they are copied.
        for plan in plans {
            replace_test(f, loops, plan, cx);
        }
    });
}

/// The counted loops that are worth changing, inner loops first.
fn counted_loops<'a>(f: &Function, loops: &'a Loops, values: &'a Values) -> Vec<CountedLoop<'a>> {
    let frequencies = Frequencies::new(f, loops);
    let mut counted = Vec::new();
    for cycle in simple_loops(f, loops, loops.inner_first()) {
        if f[cycle.header].is_fallback || frequencies.trips(cycle.id) < MIN_TRIPS {
            continue;
        }
        let inductions = Inductions::new(f, values, loops, cycle);
        if let Some(test) = inductions.test(f) {
            counted.push(CountedLoop { inductions, test });
        }
    }
    counted
}

/// The registers that effects and branches depend on, if the counting tests read no counters.
/// This decides only what pays.
fn needed_apart_from_tests(
    f: &Function,
    values: &Values,
    counted: &[CountedLoop],
) -> SecondaryMap<Reg, bool> {
    let mut exempt = SecondaryMap::new();
    for CountedLoop { test, .. } in counted {
        exempt[test.block] = Some(test.tested);
    }
    let mut work: Vec<Value> = Vec::new();
    for block in f.blocks() {
        for inst in f[block].insts.iter().filter(|inst| inst.op.has_effect()) {
            work.extend(&inst.args);
        }
        work.extend(f[block].exit.args.iter().filter(|&&arg| Some(arg) != exempt[block]));
    }
    let mut needed: SecondaryMap<Reg, bool> = SecondaryMap::new();
    while let Some(value) = work.pop() {
        if let Value::Reg(reg) = value
            && !needed[reg]
        {
            needed[reg] = true;
            work.extend(values.defs.operands(f, reg));
        }
    }
    needed
}

struct Planner<'a> {
    f: &'a Function,
    loops: &'a Loops,
    values: &'a Values<'a>,
    needed: SecondaryMap<Reg, bool>,
}

impl Planner<'_> {
    fn plan(
        &self,
        CountedLoop { inductions, test }: CountedLoop,
        cx: &mut Context,
    ) -> Option<Plan> {
        let (f, cycle) = (self.f, inductions.cycle);
        let line = f[test.block].exit.line;
        let target = self.choose_target(&inductions, &test)?;
        if self.needed[test.counter] {
            let counter = f.show(test.counter);
            let reason = format_args!("not replaced: {counter} is needed for more than this test");
            cx.declined(line, reason);
            return None;
        }
        let size = f.size_of(self.loops.blocks(cycle.id));
        let may_copy = self.loops.height(cycle.id) == 0 && size <= cx.limit(MAX_FALLBACK);
        let guards = match self.guards(&test, cycle, target.step) {
            Some(guards) if guards.is_empty() || may_copy => guards,
            _ => {
                cx.declined(line, "not replaced: the new bound may overflow");
                return None;
            }
        };
        if !guards.is_empty() && !cx.afford(size, line, "replaced") {
            return None;
        }
        Some(Plan { cycle, test, guards, target })
    }

    /// The guards that ranges do not prove, or `None` if no guards would make the new test exact.
    fn guards(&self, test: &LoopTest, cycle: SimpleLoop, step: i32) -> Option<Vec<Guard>> {
        if test.step.abs() != 1 || test.is_inclusive() || step % 2 == 0 {
            return test.guards(self.values, cycle.preheader, step.unsigned_abs());
        }
        let entry = test.entry_guard();
        let is_needless = test.cond == Cond::NE || entry.is_proven(self.values, cycle.preheader);
        Some(if is_needless { Vec::new() } else { vec![entry] })
    }

    /// Of the other variables that are needed, the one with the shortest constant step, which is
    /// the slowest to overflow.
    fn choose_target(&self, inductions: &Inductions, test: &LoopTest) -> Option<Target> {
        let (f, cycle) = (self.f, inductions.cycle);
        let choices = inductions.variables.iter().filter_map(|(reg, recurrence)| {
            let step = recurrence.step.as_constant()?;
            let is_usable = step != 0 && *reg != test.counter && self.needed[*reg];
            is_usable.then_some((*reg, &recurrence.start, step))
        });
        let (reg, start, step) = choices.min_by_key(|&(.., step)| step.unsigned_abs())?;

        // Testing the stepped value, where it is ready, lets the old one die.
        let next = f.value_before(f.edge(cycle.back_edge), reg.into());
        let is_ready = |next| f.dominators().dominates(self.values.defs.block(next), test.block);
        if next.reg().is_some_and(is_ready) {
            Some(Target { value: next, first: start.clone().offset(step), step })
        } else {
            Some(Target { value: reg.into(), first: start.clone(), step })
        }
    }
}

fn replace_test(f: &mut Function, loops: &Loops, plan: Plan, cx: &mut Context) {
    let Plan { mut cycle, test, guards, target } = plan;
    if !guards.is_empty() {
        cycle = fork_loop(f, loops, cycle, None, |out| {
            guards.iter().map(|guard| guard.build(out)).collect()
        });
    }
    let out = &mut f.append_to(cycle.preheader);
    let later_trips = test.trips(out).offset(-1);
    let last = out.sum(&target.first.plus(target.step, &later_trips));

    let exit = &mut f.contents_mut(test.block).exit;
    exit.kind = ExitKind::Branch(Cond::NE.negated_if(test.stay == 1));
    exit.args = [target.value, last].into();
    let line = exit.line;
    let how = if guards.is_empty() { "" } else { ", behind a guard against overflow" };
    cx.applied(line, format_args!("this test no longer needs {}{how}", f.show(test.counter)));
}
