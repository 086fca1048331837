//! Index-check elimination: removes each comparison whose outcome earlier ones already settle.
//!
//! ```text
//! for i in 0..10 {                  for i in 0..10 {
//!     if i > 10 { error }     =>        a[i] = 0
//!     a[i] = 0                      }
//! }
//! ```
//!
//! The data-flow analysis of [`Inequalities`] is asked first. What it leaves goes to a prover that
//! combines ranges, chains of facts and induction. The tests that lifting adds for addresses are
//! ordinary branches, and go the same way.
//!
//! **Why it is sound.** Both allow for wrapping, and are asked at the point where the operation
//! stands, before anything is edited. A branch that goes always went one way, so what it showed
//! still holds below it, and the proofs that leant on it stand.
//!
//! **Why it ends.** It makes one pass, and each proof has a fixed amount of fuel.

use crate::analysis::{Alignments, Inequalities, Interval, Values};
use crate::ir::{Block, EdgeId, ExitKind, Function, Inst, Op, Substitution, Value};
use crate::opt::Context;

pub fn run(f: &mut Function, cx: &mut Context) {
    // The tests of addresses take linear forms to settle.
    let analyse = if cx.machine.tests_end_of_memory { Values::new } else { Values::ranges_only };
    let values = analyse(f, cx.machine);
    let tests_alignment = |inst: &Inst| inst.op == Op::And && inst.args[1] == Value::Const(3);
    let alignments =
        (cx.machine.aligns_words && f.insts().any(tests_alignment)).then(|| Alignments::new(f));
    let known_residue = |inst: &Inst| {
        let alignments = alignments.as_ref().filter(|_| tests_alignment(inst))?;
        alignments.residue(inst.args[0], 0).as_constant().map(Value::Const)
    };
    let inequalities = Inequalities::new(f);
    let known = inequalities.as_ref().map(|all| all.solve(f, Some(&values.defs)));
    let is_certain = |edge: &EdgeId| {
        let Some(test) = f[edge.from].exit.condition(edge.index) else { return false };
        if let (Some(all), Some(known)) = (&inequalities, &known)
            && all.proves(&known.end[edge.from], test)
        {
            return true;
        }
        values.proves(test, edge.from)
    };

    let mut substitution = Substitution::default();
    let mut certain_edges = Vec::new();
    for &block in &f.cfg().rpo {
        for inst in &f[block].insts {
            if let Some(dst) = inst.dst
                && let Some(value) =
                    known_residue(inst).or_else(|| known_result(&values, inst, block))
            {
                let op = inst.op;
                let remark = format_args!("the ranges of its operands settle this `{op}`");
                cx.applied(inst.line, remark);
                substitution.replace(dst, value);
            }
        }
        let exit = &f[block].exit;
        if !matches!(exit.kind, ExitKind::Branch(_)) {
            continue;
        }
        if let Some(edge) = f.edges_from(block).find(is_certain) {
            cx.applied(exit.line, "removed a check whose outcome is known");
            certain_edges.push(edge);
        } else if looks_like_check(f, block) {
            let Interval { low, high } = values.range(exit.args[0], block);
            let index = f.show(exit.args[0]);
            let reason = format_args!("kept this check: {index} may be from {low} to {high}");
            cx.declined(exit.line, reason);
        }
    }
    substitution.apply_and_remove(f);
    for edge in certain_edges {
        f[edge.from].exit.commit_to(edge.index);
    }
}

/// Whether a branch compares with a constant, and leaves the procedure on one side.
fn looks_like_check(f: &Function, block: Block) -> bool {
    let exit = &f[block].exit;
    exit.args[1].constant().is_some() && exit.targets().any(|to| f[to].exit.edges.is_empty())
}

/// The result of a comparison that is settled, or of a narrowing that changes nothing.
fn known_result(values: &Values, inst: &Inst, block: Block) -> Option<Value> {
    let if_within = |value, low: i32, high: i32| {
        values.range(value, block).within(Interval::new(low, high)).then_some(value)
    };
    match (inst.op, &inst.args[..]) {
        (Op::Compare(cond, truth), &[a, b]) => {
            let holds = values.decide((cond, a, b), block)?;
            Some(Value::Const(if holds { truth as i32 } else { 0 }))
        }
        (Op::And, &[a, Value::Const(mask @ 1..)]) if (mask as u32 + 1).is_power_of_two() => {
            if_within(a, 0, mask)
        }
        (Op::Mod, &[a, Value::Const(divisor @ 1..)]) => if_within(a, 0, divisor - 1),
        (Op::SignExtendByte, &[a]) => if_within(a, i8::MIN.into(), i8::MAX.into()),
        (Op::SignExtendHalf, &[a]) => if_within(a, i16::MIN.into(), i16::MAX.into()),
        _ => None,
    }
}
