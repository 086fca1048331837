//! Splits a branch on `a or b`, or on `a and b`, into a branch on each.
//!
//! Front ends compute both comparisons and combine them. Two branches skip the second comparison
//! when the first decides, need no register for either, and tell later passes which one held.

use crate::analysis::Defs;
use crate::ir::{BlockData, Cond, Edge, Exit, ExitKind, Function, Op, Value, ssa};
use crate::opt::Context;

pub fn run(f: &mut Function, cx: &mut Context) {
    let (defs, uses) = (Defs::new(f), f.use_counts());
    let is_private = |value: Value| value.reg().is_some_and(|reg| uses[reg] == 1);
    let changes = cx.changes;
    let mut work = f.block_list();
    while let Some(block) = work.pop() {
        let exit = &f[block].exit;
        let (&ExitKind::Branch(cond), &[tested, Value::ZERO]) = (&exit.kind, &exit.args[..]) else {
            continue;
        };
        let Some((op, a, b)) =
            defs.inst(tested).filter(|_| cond.is_equality() && is_private(tested))
        else {
            continue;
        };
        let is_either = match op {
            Op::Or | Op::Either => true,
            Op::Both => false,
            Op::And if is_truth(&defs, a, 3) && is_truth(&defs, b, 3) => false,
            _ => continue,
        };
        if ![a, b].into_iter().any(|part| is_truth(&defs, part, 3) && is_private(part)) {
            continue;
        }
        let (line, nonzero) = (exit.line, usize::from(cond == Cond::EQ));
        let [yes, no] = [nonzero, 1 - nonzero].map(|index| exit.edges[index].clone());
        let second = f.add_block_after(
            block,
            BlockData::new(Exit::branch((Cond::NE, b, Value::ZERO), yes.clone(), no.clone(), line)),
        );
        let onward = |like: &Edge| Edge { probability: like.probability, ..Edge::new(second, &[]) };
        let (yes, no) = if is_either { (yes, onward(&no)) } else { (onward(&yes), no) };
        f[block].exit = Exit::branch((Cond::NE, a, Value::ZERO), yes, no, line);
        work.extend([block, second]);
        cx.applied(line, format_args!("split this branch into one for each condition"));
    }
    if cx.changes > changes {
        ssa::fuse_branches(f);
        f.sweep_unused();
    }
}

/// Whether a value is 0 or the machine's one true value.
fn is_truth(defs: &Defs, value: Value, depth: u32) -> bool {
    match defs.inst(value) {
        Some((Op::And | Op::Or, a, b)) => {
            depth > 0 && is_truth(defs, a, depth - 1) && is_truth(defs, b, depth - 1)
        }
        found => matches!(found, Some((Op::Compare(..) | Op::Both | Op::Either, ..))),
    }
}
