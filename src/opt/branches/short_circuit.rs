//! Splits a branch on `a or b`, or on `a and b`, into a branch on each.
//!
//! ```text
//! if a or b goto Y else N    =>    if a goto Y else { if b goto Y else N }
//! ```
//!
//! Front ends compute both comparisons and combine them. Two branches skip the second comparison
//! when the first decides, need no register for either, and tell later passes which one held.
//! But half of a test can be unpredictable where the whole is not, so on x86-64 some stay whole.
//!
//! **Why it is sound.** Both operands are already computed, so skipping a test skips no effect, and
//! the new branches reach the old targets with the old arguments. A logical `and` or `or` is split
//! as it is defined, and a bitwise `or` is nonzero exactly when an operand is. A bitwise `and` is
//! split only if each operand is a truth value: 0 or odd, so that two true ones share their lowest
//! bit.
//!
//! **Why it ends.** Each new branch tests an operand of what the old one tested, and in SSA form a
//! chain of operands through instructions has no cycle.

use cranelift_entity::SecondaryMap;

use crate::analysis::{Defs, Frequencies, Loops};
use crate::ir::{
    Block, BlockData, Cond, Edge, EdgeId, Exit, ExitKind, Function, Machine, Op, Value, ssa,
};
use crate::opt::Context;

pub fn run(f: &mut Function, cx: &mut Context) {
    let (defs, uses) = (Defs::new(f), f.use_counts());
    let is_private = |value: Value| value.reg().is_some_and(|reg| uses[reg] == 1);
    let (changes, is_risky) = (cx.changes, risky_branches(f, cx.machine));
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
        if is_risky[block] && is_toss_up(&defs, a, b) {
            cx.declined(exit.line, "not split: half of this test may be hard to predict");
            continue;
        }
        let (line, nonzero) = (exit.line, usize::from(cond == Cond::EQ));
        let [yes, no] = [nonzero, 1 - nonzero].map(|index| exit.edges[index].clone());
        let exit = Exit::branch((Cond::NE, b, Value::ZERO), yes.clone(), no.clone(), line);
        let second = f.add_block_after(block, BlockData::new(exit));
        let onward = |like: &Edge| Edge { probability: like.probability, ..Edge::new(second, &[]) };
        let (yes, no) = if is_either { (yes, onward(&no)) } else { (onward(&yes), no) };
        f[block].exit = Exit::branch((Cond::NE, a, Value::ZERO), yes, no, line);
        work.extend([block, second]);
        cx.applied(line, "split this branch into one for each condition");
    }
    if cx.changes > changes {
        ssa::fuse_branches(f);
        f.sweep_unused();
    }
}

/// The branches of loops that may go either way on any trip, where a misprediction is dear.
fn risky_branches(f: &Function, machine: &Machine) -> SecondaryMap<Block, bool> {
    /// The halves of a test that is as one-sided as this are seldom much less so.
    const ONE_SIDED: f64 = 0.05;
    let mut is_risky = SecondaryMap::new();
    let combines = |op| matches!(op, Op::And | Op::Or | Op::Both | Op::Either);
    if machine.target.fears_branches && f.insts().any(|inst| combines(inst.op)) {
        let loops = Loops::new(f);
        let frequencies = Frequencies::new(f, &loops);
        for from in f.blocks().filter(|&block| loops.depth(block) > 0) {
            let taken = frequencies.probability(EdgeId { from, index: 0 });
            is_risky[from] = taken.min(1.0 - taken) > ONE_SIDED;
        }
    }
    is_risky
}

/// Whether both halves are orderings that `range-tests` could not join again. An equality nearly
/// always goes one way.
fn is_toss_up(defs: &Defs, a: Value, b: Value) -> bool {
    let ordering = |half| match defs.inst(half) {
        Some((Op::Compare(cond, _), value, limit)) if !cond.is_equality() => Some((value, limit)),
        _ => None,
    };
    ordering(a).zip(ordering(b)).is_some_and(|((x, low), (y, high))| {
        let has_fixed_ends = low.constant().is_some() && high.constant().is_some();
        x != y || !(has_fixed_ends || low == Value::ZERO || high == Value::ZERO)
    })
}

/// Whether a value is 0 or a true value, which is always odd.
fn is_truth(defs: &Defs, value: Value, depth: u32) -> bool {
    match defs.inst(value) {
        Some((Op::And | Op::Or, a, b)) => {
            depth > 0 && is_truth(defs, a, depth - 1) && is_truth(defs, b, depth - 1)
        }
        found => matches!(found, Some((Op::Compare(..) | Op::Both | Op::Either, ..))),
    }
}
