//! Lets a branch test its condition directly.
//!
//! ILOC spells `if a < b` as `comp`, `testlt` and `cbr`, or as `cmp_LT` and `cbr`. In SSA form
//! that is one branch on `a` and `b`, so no pass has to know the spellings.
//!
//! **Why it is sound.** A comparison has two or three possible results. Trying the branch's test on
//! each tells just which outcomes of the comparison take it. The operands must still hold what was
//! compared. In SSA form they always do, and in the named form that is checked within the block.

use cranelift_entity::SecondaryMap;

use crate::ir::{Cond, ExitKind, Form, Function, Inst, Op, Reg, Relation, Value};

type Test = (Cond, Value, Value);

/// The results of `Op::Order` and `Op::FloatOrder`. The last covers a NaN too.
const EQUAL: i32 = 0;
const LESS: i32 = 1;
const GREATER: i32 = 2;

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
            // No relation holds of a NaN, so describe the side that leaves `GREATER` out.
            let differs = |result| passes(result) != passes(GREATER);
            let relation = match (differs(EQUAL), differs(LESS)) {
                (true, true) => Relation::Le,
                (true, false) => Relation::Eq,
                (false, true) => Relation::Lt,
                (false, false) => return None,
            };
            make(relation).negated_if(passes(GREATER))
        }
        _ => return None,
    };
    Some((inner, a, b))
}

/// Fuses every branch that it can, and removes the comparisons that this leaves unused.
pub fn fuse_branches(f: &mut Function) {
    let mut freed = Vec::new();
    let mut history = History::default();
    let form = f.form;
    for &block in &f.cfg().rpo {
        history.enter(&f[block].insts);
        let def_of = |reg| history.comparison(reg, form);
        let exit = &mut f.contents_mut(block).exit;
        while let ExitKind::Branch(cond) = exit.kind
            && let Some((cond, a, b)) = see_through((cond, exit.args[0], exit.args[1]), def_of)
        {
            freed.extend(exit.args.iter().filter_map(|arg| arg.reg()));
            exit.kind = ExitKind::Branch(cond);
            exit.args = [a, b].into();
        }
    }
    f.sweep_from(freed);
}

/// The latest write of each register. Time counts the writes.
#[derive(Default)]
struct History {
    comparisons: SecondaryMap<Reg, Option<(Op, Value, Value)>>,
    written_at: SecondaryMap<Reg, u32>,
    block_start: u32,
    now: u32,
}

impl History {
    /// Goes to the end of the block that has these instructions.
    fn enter(&mut self, insts: &[Inst]) {
        self.block_start = self.now;
        for inst in insts {
            let Some(dst) = inst.dst else { continue };
            let is_comparison = matches!(inst.op, Op::Compare(..) | Op::Order | Op::FloatOrder);
            self.comparisons[dst] = is_comparison.then(|| (inst.op, inst.args[0], inst.args[1]));
            self.now += 1;
            self.written_at[dst] = self.now;
        }
    }

    /// The comparison whose result the register holds, if its operands still have their values.
    fn comparison(&self, reg: Reg, form: Form) -> Option<(Op, Value, Value)> {
        let (op, a, b) = self.comparisons[reg]?;
        let time = self.written_at[reg];
        let is_intact = |value: Value| value.reg().is_none_or(|arg| self.written_at[arg] < time);
        let is_usable =
            form == Form::Ssa || time > self.block_start && is_intact(a) && is_intact(b);
        is_usable.then_some((op, a, b))
    }
}
