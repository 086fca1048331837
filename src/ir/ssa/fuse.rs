//! Lets a branch test its condition directly.
//!
//! ILOC spells `if a < b` as `comp`, `testlt` and `cbr`, or as `cmp_LT` and `cbr`. In SSA form
//! that is one branch on `a` and `b`, so no pass has to know the spellings.

use cranelift_entity::SecondaryMap;

use crate::ir::{Cond, ExitKind, Form, Function, Op, Reg, Relation, Value};

type Test = (Cond, Value, Value);

/// Rewrites a test of a comparison's result as a test of that comparison's operands.
pub fn see_through(test: Test, def_of: impl Fn(Reg) -> Option<(Op, Value, Value)>) -> Option<Test> {
    let (cond, reg, constant) = match test {
        (cond, Value::Reg(reg), Value::Const(constant)) => (cond, reg, constant),
        (cond, Value::Const(constant), Value::Reg(reg)) => (cond.swapped(), reg, constant),
        _ => return None,
    };
    let (op, a, b) = def_of(reg)?;
    let passes = |result: i32| cond.holds(result, constant);
    let inner = match op {
        Op::Compare(inner, truth) if passes(truth as i32) != passes(0) => {
            inner.negated_if(passes(0))
        }
        Op::Order | Op::FloatOrder => {
            let make = if op == Op::Order { Cond::signed } else { Cond::float };
            // Result 2 covers a NaN too, so describe the side that leaves it out.
            let relation = match (passes(0) != passes(2), passes(1) != passes(2)) {
                (true, true) => Relation::Le,
                (true, false) => Relation::Eq,
                (false, true) => Relation::Lt,
                (false, false) => return None,
            };
            make(relation).negated_if(passes(2))
        }
        _ => return None,
    };
    Some((inner, a, b))
}

/// Fuses every branch that it can, and removes the comparisons that this leaves unused. In the
/// named form it looks only at operands that still hold what was compared.
pub fn fuse_branches(f: &mut Function) {
    let mut freed = Vec::new();
    // Each register's latest comparison, and the step at which the register was last written.
    let mut compares: SecondaryMap<Reg, Option<(Op, Value, Value)>> = SecondaryMap::new();
    let mut written: SecondaryMap<Reg, u32> = SecondaryMap::new();
    let (named, mut step) = (f.form == Form::Named, 0);
    let cfg = f.cfg();
    for &block in &cfg.rpo {
        let first_step = step;
        for inst in &f[block].insts {
            let Some(dst) = inst.dst else { continue };
            let is_compare = matches!(inst.op, Op::Compare(..) | Op::Order | Op::FloatOrder);
            compares[dst] = is_compare.then(|| (inst.op, inst.args[0], inst.args[1]));
            step += 1;
            written[dst] = step;
        }
        let def_of = |reg: Reg| {
            let intact = |value: Value| value.reg().is_none_or(|arg| written[arg] < written[reg]);
            compares[reg]
                .filter(|&(_, a, b)| !named || written[reg] > first_step && intact(a) && intact(b))
        };
        let exit = &mut f.contents_mut(block).exit;
        while let ExitKind::Branch(cond) = exit.kind
            && let Some((cond, a, b)) = see_through((cond, exit.args[0], exit.args[1]), def_of)
        {
            freed.extend(exit.args.iter().filter_map(|arg| arg.reg()));
            (exit.kind, exit.args) = (ExitKind::Branch(cond), [a, b].into());
        }
    }
    f.sweep_from(freed);
}
