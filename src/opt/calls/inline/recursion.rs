//! Inlines a small recursive procedure into itself, so that fewer of its activations are calls.

use crate::analysis::{Defs, Loops};
use crate::ir::{Block, FuncId, Function, Inst, Op, Value};
use crate::opt::shared::inlining::{inline_call, must_stay_a_call, with_late_checks};
use crate::opt::{Context, Effort};

/// The largest procedure that is inlined into itself, once a run, and the most calls of itself that
/// it may have.
const MAX_SIZE: usize = 48;
const MAX_CALLS: usize = 2;
/// A processor predicts only the last few dozen returns. So one that is this small, and calls
/// itself in one place in a loop, takes in up to this many levels at once.
const MAX_DEEP_SIZE: usize = 20;
const DEEP_LEVELS: usize = 15;
/// One in this many of them checks the stack, so that an overflow is only a few calls late.
const CHECKED_LEVEL: usize = 4;

pub fn inline_into_itself(f: &mut Function, id: FuncId, cx: &mut Context) {
    let Some(levels) = levels_to_inline(f, id, cx) else { return };
    let (checked, unchecked) = (f.clone(), with_late_checks(f, cx.machine));
    for level in 1..=levels {
        let body = if level % CHECKED_LEVEL == 0 { &checked } else { &unchecked };
        // The list is of the blocks as they are now, so it leaves out this level's copies.
        for block in f.block_list() {
            for at in (0..f[block].insts.len()).rev() {
                let Inst { op, line, .. } = f[block].insts[at];
                if op == Op::Call(id) {
                    cx.applied(line, format_args!("inlined `{}` into itself", body.name));
                    inline_call(f, block, at, body);
                }
            }
        }
    }
}

fn levels_to_inline(f: &Function, id: FuncId, cx: &mut Context) -> Option<usize> {
    let calls = f.callees().filter(|&callee| callee == id).count();
    if calls == 0 || must_stay_a_call(f, f, id, cx.machine) {
        return None;
    }
    let (name, size) = (&f.name, f.size());
    let pays =
        cx.effort == Effort::Speed || cx.effort == Effort::Balanced && cx.machine.target.is_native;
    if !pays || calls > MAX_CALLS || size > MAX_SIZE {
        let reason = format_args!("not inlined: `{name}` is recursive, and has {size} operations");
        cx.declined(f.line, reason);
        return None;
    }
    if cx.machine.reorders() && counts_through_pointer(f) {
        let reason = "is recursive, and counts through a pointer";
        cx.declined(f.line, format_args!("not inlined: `{name}` {reason}"));
        return None;
    }
    let is_deep = calls == 1
        && size <= MAX_DEEP_SIZE
        && cx.machine.target.fears_branches
        && branches_out(f, id);
    let levels = if is_deep { (cx.budget() / size).clamp(1, DEEP_LEVELS) } else { 1 };
    let is_afforded = cx.afford(levels * calls * size, f.line, "inlined");
    is_afforded.then_some(levels)
}

/// Each activation then waits for the one before it. A processor hides that only while it can guess
/// which store a load will meet, and copies of the two defeat its guesses.
fn counts_through_pointer(f: &Function) -> bool {
    let defs = Defs::new(f);
    f.insts().any(|inst| match (inst.op, &inst.args[..]) {
        (Op::Store(width, offset), &[base @ Value::Reg(_), value]) => {
            let (old, step) = defs.offset_form(value);
            step != 0 && defs.inst(old) == Some((Op::Load(width, offset), base, Value::ZERO))
        }
        _ => false,
    })
}

/// A recursion that is no tree is often shallow, and would not repay a larger frame.
fn branches_out(f: &Function, id: FuncId) -> bool {
    let loops = Loops::new(f);
    let recurses = |block: &Block| f[*block].insts.iter().any(|inst| inst.op == Op::Call(id));
    f.blocks().filter(recurses).all(|block| loops.depth(block) > 0)
}
