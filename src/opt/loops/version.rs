//! Hoists index checks out of a counted loop, by versioning it.
//!
//! ```text
//! for i in a..b {                    if 0 <= a and b <= n { for i in a..b { ... } }
//!     check 0 <= i < n; ...    =>    else { the old loop }
//! }
//! ```
//!
//! **Why it is sound.** A check is hoisted only if it is invariant, or orders an invariant against
//! a value that moves by a constant step. The guards make the count of trips exact, keep the
//! value's whole travel below 2^30, and compare its two ends, which shows that it does not wrap. It
//! is then monotonic, so the check passes on every trip if it passes at the worse end. An unsigned
//! check also needs the lower end not to be negative. If any guard fails, a copy with all the
//! checks runs, so a check that fails still does so after the same output.

use itertools::Itertools;

use crate::analysis::{
    Frequencies, Inductions, Linear, LoopTest, Loops, Recurrence, SimpleLoop, Values,
};
use crate::ir::{Block, Builder, Cond, Domain, EdgeId, Function, Relation, Value};
use crate::opt::Context;
use crate::opt::shared::loop_edits::{fork_loop, hot_leaves, with_simple_loops};
use crate::opt::shared::trips::{Guard, Test};

/// An exit likelier than this is a way to end the loop, not a check.
const MAX_FAILURE: f64 = 0.01;
const MIN_TRIPS: f64 = 6.0;

/// The loop goes on while `value cond limit`.
struct Check {
    edge: EdgeId,
    value: Recurrence,
    cond: Cond,
    limit: Linear,
}

struct Plan {
    cycle: SimpleLoop,
    checks: Vec<Check>,
    count: Option<(LoopTest, Vec<Guard>)>,
}

pub fn run(f: &mut Function, cx: &mut Context) {
    with_simple_loops(f, cx, |f, loops, cx| {
        let frequencies = Frequencies::new(f, loops);
        let is_check = |cycle: SimpleLoop, from: Block| {
            let index = loops.staying_edge(f, cycle.id, from)?;
            let fails = frequencies.probability(EdgeId { from, index: 1 - index });
            (from != cycle.latch() && fails < MAX_FAILURE).then_some(EdgeId { from, index })
        };
        let candidates = hot_leaves(f, loops).into_iter().map(|cycle| {
            let checks = loops.blocks(cycle.id).iter().filter_map(|&block| is_check(cycle, block));
            (cycle, checks.collect_vec())
        });
        let candidates: Vec<_> = candidates
            .filter(|(cycle, edges)| !edges.is_empty() && frequencies.trips(cycle.id) >= MIN_TRIPS)
            .collect();
        if candidates.is_empty() {
            return;
        }
        let values = Values::new(f, cx.machine);
        let plans: Vec<Plan> = candidates
            .into_iter()
            .filter_map(|(cycle, edges)| plan(f, loops, &values, cycle, &edges, cx))
            .collect();
        for plan in plans {
            commit(f, loops, plan, cx);
        }
    });
}

fn plan(
    f: &Function,
    loops: &Loops,
    values: &Values,
    cycle: SimpleLoop,
    edges: &[EdgeId],
    cx: &mut Context,
) -> Option<Plan> {
    let inductions = Inductions::new(f, values, loops, cycle);
    let test = inductions.test(f);
    let mut checks = Vec::new();
    for &edge in
        edges.iter().filter(|edge| test.as_ref().is_none_or(|test| test.block != edge.from))
    {
        let (cond, a, b) = f[edge.from].exit.condition(edge.index)?;
        let (cond, value, limit) =
            if inductions.is_invariant(b) { (cond, a, b) } else { (cond.swapped(), b, a) };
        let is_ordering = cond.domain == Domain::Signed && !cond.is_equality()
            || cond.domain == Domain::Unsigned
                && matches!(cond.relation, Relation::Lt | Relation::Le);
        match inductions
            .of(value)
            .filter(|value| inductions.is_invariant(limit) && value.step.terms.is_empty())
        {
            Some(value) if is_ordering || value.step.constant == 0 => {
                checks.push(Check { edge, value, cond, limit: limit.into() })
            }
            _ => cx.declined(
                f[edge.from].exit.line,
                "not hoisted: this check does not follow the loop's counter",
            ),
        }
    }
    let stride = checks.iter().map(|check| check.value.step.constant.unsigned_abs()).max()?;
    let count = test
        .filter(|_| stride > 0)
        .and_then(|test| Some((test.guards(values, cycle.preheader, stride)?, test)));
    checks.retain(|check| count.is_some() || check.value.step.constant == 0);
    let (size, line) = (f.size_of(loops.blocks(cycle.id)), f[checks.first()?.edge.from].exit.line);
    cx.afford(size, line, "hoisted").then(|| Plan {
        cycle,
        checks,
        count: count.map(|(guards, test)| (test, guards)),
    })
}

fn commit(f: &mut Function, loops: &Loops, Plan { cycle, checks, count }: Plan, cx: &mut Context) {
    fork_loop(f, loops, cycle, None, |out| guard_tests(out, &checks, count));
    for Check { edge, .. } in checks {
        cx.applied(f[edge.from].exit.line, "this check is now made once, ahead of its loop");
        f[edge.from].exit.commit_to(edge.index);
    }
}

fn guard_tests(
    out: &mut Builder,
    checks: &[Check],
    count: Option<(LoopTest, Vec<Guard>)>,
) -> Vec<Test> {
    let (later_trips, mut guards) =
        count.map_or_else(Default::default, |(test, guards)| (test.trips(out).offset(-1), guards));
    for Check { value, cond, limit, .. } in checks {
        let stride = value.step.constant;
        let [low, high] =
            [stride.min(0), stride.max(0)].map(|part| value.start.clone().plus(part, &later_trips));
        let is_upper_bound = matches!(cond.relation, Relation::Lt | Relation::Le);
        let worst = if is_upper_bound { high.clone() } else { low.clone() };
        if cond.domain == Domain::Unsigned && stride != 0 {
            guards.push(Guard(Cond::GE, low.clone(), Value::ZERO.into()));
        }
        guards.extend((stride != 0).then_some(Guard(Cond::LE, low, high)));
        guards.push(Guard(*cond, worst, limit.clone()));
    }
    guards.iter().map(|guard| guard.build(out)).collect()
}
