//! Index-check elimination: removes each comparison whose outcome earlier ones already settle.
//!
//! The lecture's data flow over inequalities has the first word. What it leaves goes to a prover
//! that combines ranges, chains of facts and induction. Both allow for wrapping. The tests that
//! `--checked` adds are ordinary branches, and go the same way.

use crate::analysis::{Inequalities, Interval, Values};
use crate::ir::{Block, ExitKind, Function, Inst, Op, Substitution, Value};
use crate::opt::Context;

pub fn run(f: &mut Function, cx: &mut Context) {
    let values = if cx.machine.checked {
        Values::new(f, cx.machine)
    } else {
        Values::ranges_only(f, cx.machine)
    };
    let flow = Inequalities::new(f).map(|all| (all.solve(f, Some(&values.defs)), all));
    let mut substitution = Substitution::default();
    let mut settled: Vec<(Block, usize)> = Vec::new();
    for &block in &f.cfg().rpo {
        for inst in &f[block].insts {
            if let (Some(dst), Some(value)) = (inst.dst, known_result(&values, inst, block)) {
                cx.applied(
                    inst.line,
                    format_args!("the ranges of its operands settle this `{}`", inst.op),
                );
                substitution.replace(dst, value);
            }
        }
        let exit = &f[block].exit;
        if !matches!(exit.kind, ExitKind::Branch(_)) {
            continue;
        }
        let is_certain = |&index: &usize| {
            exit.condition(index).is_some_and(|test| {
                flow.as_ref().is_some_and(|(known, all)| all.proves(&known.end[block], test))
                    || values.proves(test, block)
            })
        };
        if let Some(index) = (0..2).find(is_certain) {
            cx.applied(exit.line, format_args!("removed a check whose outcome is known"));
            settled.push((block, index));
        } else if exit.targets().any(|to| f[to].exit.edges.is_empty())
            && exit.args[1].constant().is_some()
        {
            let Interval { low, high } = values.range(exit.args[0], block);
            cx.declined(
                exit.line,
                format_args!(
                    "kept this check: {} may be from {low} to {high}",
                    f.show(exit.args[0])
                ),
            );
        }
    }
    substitution.apply_and_remove(f);
    settled.into_iter().for_each(|(block, index)| f[block].exit.commit_to(index));
}

fn known_result(values: &Values, inst: &Inst, block: Block) -> Option<Value> {
    let within =
        |value, low: i32, high: i32| values.range(value, block).within(Interval::new(low, high));
    match (inst.op, &inst.args[..]) {
        (Op::Compare(cond, truth), &[a, b]) => {
            values.decide((cond, a, b), block).map(|holds| (i32::from(holds) * truth as i32).into())
        }
        (Op::And, &[a, Value::Const(mask @ 1..)]) if (mask as u32 + 1).is_power_of_two() => {
            let sum = values.linear(a);
            let low_bits =
                (sum.alignment() >= mask.count_ones()).then_some((sum.constant & mask).into());
            low_bits.or(within(a, 0, mask).then_some(a))
        }
        (Op::Mod, &[a, Value::Const(divisor @ 1..)]) => within(a, 0, divisor - 1).then_some(a),
        (Op::SignExtendByte, &[a]) => within(a, -128, 127).then_some(a),
        (Op::SignExtendHalf, &[a]) => within(a, -0x8000, 0x7FFF).then_some(a),
        _ => None,
    }
}
