//! The two reasons for which the driver undoes a pass that has kept the program's meaning.
//!
//! - The passes reason modulo 2^32. For a machine that does not wrap, one is undone unless ranges
//!   show that this made no difference.
//! - Almost any pass can make more values live at once. Each takes room in every activation of a
//!   recursion, which could then overflow a stack that was large enough for the source.

use super::table::Pass;
use crate::analysis::{CallGraph, invented_overflow, peak_pressure};
use crate::ir::{Function, Program};
use crate::opt::{Context, MAX_RECURSIVE_PRESSURE};

const MAY_OVERFLOW: &str = "a new operation may overflow, and would not wrap";
const TOO_CROWDED: &str = "each activation of this recursion would hold too many values";

pub fn run_on_function(
    pass: &Pass,
    run: fn(&mut Function, &mut Context),
    f: &mut Function,
    cx: &mut Context,
) {
    let must_not_overflow = !cx.machine.offer.wrapping && pass.may_invent_overflow();
    let before = (must_not_overflow || cx.restrains(f)).then(|| f.clone());
    run(f, cx);
    let Some(before) = before.filter(|_| cx.changes > 0) else { return };
    if must_not_overflow && let Some(line) = invented_overflow(f, before.reg_bound(), cx.machine) {
        *f = before;
        say_undone(line, MAY_OVERFLOW, cx);
    } else if cx.restrains(f) && has_grown_crowded(&before, f) {
        *f = before;
        say_undone(f.line, TOO_CROWDED, cx);
    }
}

pub fn run_on_program(
    run: fn(&mut Program, &mut Context),
    program: &mut Program,
    cx: &mut Context,
) {
    let before = cx.restrains_recursion.then(|| program.clone());
    run(program, cx);
    let Some(before) = before.filter(|_| cx.changes > 0) else { return };
    // A new procedure is a copy of an old one, or of a part.
    let crowded = program.live_functions().find(|&(id, f)| {
        cx.restrains(f) && before.functions.get(id).is_some_and(|old| has_grown_crowded(old, f))
    });
    if let Some((_, f)) = crowded {
        say_undone(f.line, TOO_CROWDED, cx);
        *program = before;
    }
}

fn say_undone(line: u32, reason: &str, cx: &mut Context) {
    cx.forget_changes();
    cx.declined(line, format_args!("undone: {reason}"));
}

fn has_grown_crowded(before: &Function, after: &Function) -> bool {
    is_crowded(after) && peak_pressure(after) > peak_pressure(before)
}

fn is_crowded(f: &Function) -> bool {
    f.reg_bound() > MAX_RECURSIVE_PRESSURE.get() && peak_pressure(f) > MAX_RECURSIVE_PRESSURE.get()
}

pub fn has_crowded_recursion(program: &Program) -> bool {
    let calls = CallGraph::new(program);
    let found = program.map(|id, f| calls.is_recursive(id) && is_crowded(f));
    found.iter().any(|&(_, is_crowded)| is_crowded)
}
