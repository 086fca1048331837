//! Replaces a loop that counts the bits of a word by the instruction for that.
//!
//! ```text
//! do { x = x >> 1;      n++ } while (x != 0)    =>    n += 32 - clz(x | 1);     x = 0
//! do { x = x & (x - 1); n++ } while (x != 0)    =>    n += max(popcount(x), 1); x = 0
//! ```
//!
//! Such a loop is short, but it seldom makes as many trips twice, so its end is mispredicted.
//!
//! **Why it is sound.** Each trip drops one of the bits that are counted, and the first trip runs
//! even on 0. The loop has no effect and cannot fault, so only its last trip matters, and that one
//! is kept. Its counters start as they would have by then. Its word starts as 0, which gives the
//! same next word, and nothing else reads it. A signed shift, division or test agrees with the
//! unsigned one only on a word that is not negative, so a copy of the loop stays for the others.

use cranelift_entity::SecondaryMap;

use crate::analysis::{Defs, Inductions, Loops, Recurrence, SimpleLoop, Values};
use crate::ir::{Builder, Cond, Exit, ExitKind, Function, Inst, Op, Reg, Value};
use crate::opt::Context;
use crate::opt::shared::loop_edits::{fork_loop, hot_leaves, with_simple_loops};

/// How a trip makes the next word.
#[derive(Clone, Copy, PartialEq)]
enum Step {
    Shift,
    SignedShift,
    ClearLowestOne,
}

struct Plan {
    cycle: SimpleLoop,
    /// The word before the first trip.
    first: Value,
    step: Step,
    /// The recurrence of each parameter of the loop. Only the word has none.
    counters: Vec<Option<Recurrence>>,
    /// Whether the count would be wrong for a negative word, and the first may be one.
    needs_guard: bool,
}

pub fn run(f: &mut Function, cx: &mut Context) {
    if !cx.machine.offers(Op::CountOnes) {
        return;
    }
    with_simple_loops(f, cx, |f, loops, cx| {
        let mut cycles = hot_leaves(f, loops);
        cycles.retain(|cycle| {
            cycle.latch() == cycle.header && f[cycle.header].insts.iter().all(Inst::is_speculable)
        });
        if cycles.is_empty() {
            return;
        }
        let (values, uses) = (Values::new(f, cx.machine), f.use_counts());
        let plans: Vec<Plan> =
            cycles.into_iter().filter_map(|cycle| plan(f, loops, &values, &uses, cycle)).collect();
        for plan in plans {
            let line = f[plan.cycle.header].exit.line;
            skip_to_last_trip(f, loops, plan);
            cx.applied(line, "one instruction now counts this loop's trips");
        }
    });
}

fn plan(
    f: &Function,
    loops: &Loops,
    values: &Values,
    uses: &SecondaryMap<Reg, u32>,
    cycle: SimpleLoop,
) -> Option<Plan> {
    let (params, exit) = (&f[cycle.header].params, &f[cycle.header].exit);
    let (&ExitKind::Branch(cond), &[next, Value::ZERO]) = (&exit.kind, &exit.args[..]) else {
        return None;
    };
    let staying = if cycle.back_edge.index == 0 { cond } else { cond.negated() };
    let (word, step) = step_to(next, &values.defs, uses)?;
    let place = params.iter().position(|&param| param == word)?;
    if f.edge(cycle.back_edge).args[place] != next || ![Cond::NE, Cond::GT].contains(&staying) {
        return None;
    }

    let inductions = Inductions::new(f, values, loops, cycle);
    let mut counters = Vec::new();
    for &param in params {
        counters.push(if param == word { None } else { Some(inductions.variable(param)?.clone()) });
    }
    let first = f.edge(cycle.entry_edge()).args[place];
    let is_signed = step == Step::SignedShift || staying == Cond::GT;
    let needs_guard = is_signed && values.range(first, cycle.preheader).low < 0;
    Some(Plan { cycle, first, step, counters, needs_guard })
}

/// The word that `next` is made from, if nothing else is.
fn step_to(next: Value, defs: &Defs, uses: &SecondaryMap<Reg, u32>) -> Option<(Reg, Step)> {
    let is_predecessor = |value: Value, word: Value| {
        defs.offset_form(value) == (word, -1) && value.reg().is_some_and(|reg| uses[reg] == 1)
    };
    let (word, step, reads) = match defs.inst(next)? {
        (Op::Shr, word, Value::Const(1)) => (word, Step::Shift, 1),
        (Op::Sar, word, Value::Const(1)) | (Op::Div | Op::FloorDiv, word, Value::Const(2)) => {
            (word, Step::SignedShift, 1)
        }
        (Op::And, word, less) if is_predecessor(less, word) => (word, Step::ClearLowestOne, 2),
        (Op::And, less, word) if is_predecessor(less, word) => (word, Step::ClearLowestOne, 2),
        _ => return None,
    };
    word.reg().filter(|&word| uses[word] == reads).map(|word| (word, step))
}

fn skip_to_last_trip(f: &mut Function, loops: &Loops, plan: Plan) {
    let Plan { mut cycle, first, step, counters, needs_guard } = plan;
    if needs_guard {
        cycle = fork_loop(f, loops, cycle, None, |_| vec![(Cond::GE, first, Value::ZERO)]);
    }
    let out = &mut f.append_to(cycle.preheader);
    let earlier_trips = earlier_trips(out, first, step).into();
    for (place, counter) in counters.into_iter().enumerate() {
        let last = counter.map_or(Value::ZERO, |Recurrence { start, step }| {
            let moved = out.product(&step, &earlier_trips);
            out.sum(&start.plus(1, &moved))
        });
        out.f.edge_mut(cycle.entry_edge()).args[place] = last;
    }
    let exit = &mut f[cycle.header].exit;
    *exit = Exit::jump(exit.edges[1 - cycle.back_edge.index].clone(), exit.line);
}

/// How many trips come before the last.
fn earlier_trips(out: &mut Builder, word: Value, step: Step) -> Value {
    if step == Step::ClearLowestOne {
        let one_less = out.binary(Op::Add, word, -1);
        let others = out.binary(Op::And, word, one_less);
        return out.op(Op::CountOnes, &[others]);
    }
    let never_zero = out.binary(Op::Or, word, 1);
    let zeros = out.op(Op::LeadingZeros, &[never_zero]);
    out.binary(Op::Sub, 31, zeros)
}
