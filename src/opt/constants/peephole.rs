//! Local algebra (§10.3.3): each instruction is rewritten by looking at those that feed it.
//!
//! It folds constants and identities, merges chains of immediates, moves constants into address
//! offsets and shortens chains of comparisons. Every rule holds under wrapping. Multiplications
//! stay as they are, for `reassociate` and `osr`; `shifts` lowers them late.

use cranelift_entity::SecondaryMap;

use crate::analysis::Defs;
use crate::ir::{
    Cond, ExitKind, Function, Inst, Machine, Op, Reg, Substitution, Truth, Value, Width, ssa,
};
use crate::opt::Context;
use Value::Const;

/// Each rule moves toward older values or simpler operations; this is only a backstop.
const MAX_STEPS: usize = 8;

type Test = (Cond, Value, Value);

pub fn run(f: &mut Function, cx: &mut Context) {
    let changes = cx.changes;
    let mut rules = Rules { defs: Defs::default(), uses: f.use_counts(), machine: cx.machine };
    let mut substitution = Substitution::default();
    for &block in &f.cfg().rpo {
        f.insts_mut(block).retain_mut(|inst| {
            substitution.resolve_all(&mut inst.args);
            let written = inst.op;
            let steps = (0..MAX_STEPS).take_while(|_| rules.improve(inst)).count();
            if let (Some(dst), Some(value)) = (inst.dst, inst.op.simplify(&inst.args)) {
                cx.applied(inst.line, format_args!("this `{written}` folds away"));
                substitution.replace(dst, value);
                return false;
            } else if inst.op == Op::CheckStack
                && inst.args[0].constant() >= Some(cx.machine.memory.heap_end as i32)
            {
                cx.applied(inst.line, format_args!("this frame cannot reach the heap"));
                return false;
            } else if steps > 0 {
                cx.applied(inst.line, format_args!("simplified this `{written}`"));
            }
            rules.defs.record(block, inst);
            true
        });
        let exit = &mut f.contents_mut(block).exit;
        substitution.resolve_all(exit.values_mut());
        while let ExitKind::Branch(cond) = exit.kind
            && let Some((cond, a, b)) = rules.test((cond, exit.args[0], exit.args[1]))
        {
            (exit.kind, exit.args) = (ExitKind::Branch(cond), [a, b].into());
            cx.applied(exit.line, format_args!("simplified this branch's condition"));
        }
        if let Some(index) = exit.decide(&exit.args) {
            cx.applied(exit.line, format_args!("this branch always goes the same way"));
            f[block].exit.commit_to(index);
        }
    }
    if cx.changes > changes {
        f.sweep_unused();
    }
}

struct Rules<'a> {
    defs: Defs,
    uses: SecondaryMap<Reg, u32>,
    machine: &'a Machine,
}

impl Rules<'_> {
    /// Applies one rule, if any fits.
    fn improve(&self, inst: &mut Inst) -> bool {
        let rewritten = match (inst.op, &inst.args[..]) {
            (Op::Compare(cond, truth), &[a, b]) => self.comparison((cond, a, b), truth),
            (op, &[a, b]) if op.is_arithmetic() => self.arithmetic(op, a, b),
            (Op::SignExtendByte, &[a]) => self.is_byte(a).then_some((Op::Copy, a, a)),
            _ => return self.address(inst) || self.stored_byte(inst),
        };
        let Some((op, a, b)) = rewritten else { return false };
        *inst = Inst::new(op, inst.dst, &[a, b][..op.arity().unwrap_or(2)], inst.line);
        true
    }

    fn arithmetic(&self, op: Op, a: Value, b: Value) -> Option<(Op, Value, Value)> {
        use Op::*;
        let copy = |value| (Copy, value, value);
        let (left, right) = (self.defs.inst(a), self.defs.inst(b));
        let merged = |op: Op, j, k| op.evaluate(&[j, k]).map(Const);
        Some(match (op, a, b, left, right) {
            (_, Const(_), Const(_), ..) => return None,
            (_, Const(_), ..) if op.is_commutative() => (op, b, a),
            (Sub, _, Const(k), ..) => (Add, a, Const(k.wrapping_neg())),
            (Mul | Div, _, Const(-1), ..) => (Sub, Value::ZERO, a),

            (Add | Mul | And | Or | Xor, _, Const(k), Some((inner, x, Const(j))), _)
                if inner == op =>
            {
                (op, x, merged(op, j, k)?)
            }
            (Add, _, Const(k), Some((Sub, Const(j), x)), _) => (Sub, merged(Add, j, k)?, x),
            (Sub, Const(k), _, _, Some((Add, x, Const(j)))) => (Sub, merged(Sub, k, j)?, x),
            (Sub, Const(k), _, _, Some((Sub, Const(j), x))) => (Add, x, merged(Sub, k, j)?),
            (Shl, _, Const(k), Some((Shl, x, Const(j))), _) if (j & 31) + (k & 31) < 32 => {
                (Shl, x, Const((j & 31) + (k & 31)))
            }
            (Sar, _, Const(k), Some((Sar, x, Const(j))), _) => {
                (Sar, x, Const(((j & 31) + (k & 31)).min(31)))
            }
            (And, _, Const(mask), Some((Sar, x, Const(count))), _)
                if mask as u32 == u32::MAX >> (count & 31) && self.machine.offers(Shr) =>
            {
                (Shr, x, Const(count))
            }

            (Add, _, _, _, Some((Sub, Value::ZERO, x))) => (Sub, a, x),
            (Add, _, _, Some((Sub, Value::ZERO, x)), _) => (Sub, b, x),
            (Sub, _, _, _, Some((Sub, Value::ZERO, x))) => (Add, a, x),
            (Add, _, _, Some((Sub, x, y)), _) if y == b => copy(x),
            (Add, _, _, _, Some((Sub, x, y))) if y == a => copy(x),
            (Sub, _, _, Some((Add, x, y)), _) if x == b || y == b => {
                copy(if x == b { y } else { x })
            }
            (Sub, _, _, _, Some((Sub, x, y))) if x == a => copy(y),
            (Sub, _, _, _, Some((Mul, x, y))) if self.machine.offers(Mod) => {
                let divides =
                    |quotient, divisor| self.defs.inst(quotient) == Some((Div, a, divisor));
                (
                    Mod,
                    a,
                    [(x, y), (y, x)]
                        .into_iter()
                        .find(|&(quotient, divisor)| divides(quotient, divisor))?
                        .1,
                )
            }

            (Xor, _, Const(k), Some((Compare(cond, truth), x, y)), _) if k == truth as i32 => {
                (Compare(cond.negated(), truth), x, y)
            }
            (Both, _, Const(..=-1 | 1..), ..) | (Either, _, Value::ZERO, ..) => {
                (Compare(Cond::NE, Truth::One), a, Value::ZERO)
            }
            _ => return None,
        })
    }

    fn comparison(&self, (cond, a, b): Test, truth: Truth) -> Option<(Op, Value, Value)> {
        let is_logical = matches!(self.defs.inst(a), Some((Op::Both | Op::Either, ..)));
        if is_logical && (cond, b, truth) == (Cond::NE, Value::ZERO, Truth::One) {
            return Some((Op::Copy, a, a));
        }
        self.test((cond, a, b)).map(|(cond, a, b)| (Op::Compare(cond, truth), a, b))
    }

    fn test(&self, test: Test) -> Option<Test> {
        if let Some(inner) = ssa::see_through(test, |reg| self.defs.inst(reg)) {
            return Some(inner);
        }
        let (cond, a, b) = test;
        let is_only_use = a.reg().is_some_and(|reg| self.uses[reg] == 1) && cond.is_equality();
        match (a, b, self.defs.inst(a)) {
            (Const(_), Value::Reg(_), _) => Some((cond.swapped(), b, a)),
            (_, Value::ZERO, Some((Op::Sub | Op::Xor, x, y))) if is_only_use => Some((cond, x, y)),
            (_, Const(k), Some((Op::Add, x, Const(j)))) if is_only_use => {
                Some((cond, x, Const(k.wrapping_sub(j))))
            }
            _ => None,
        }
    }

    fn address(&self, inst: &mut Inst) -> bool {
        let Some(offset) = inst.op.offset_mut() else { return false };
        match (inst.args[0], self.defs.inst(inst.args[0])) {
            (Const(base), _) if *offset != 0 => {
                inst.args[0] = Const(base.wrapping_add(std::mem::take(offset)))
            }
            (_, Some((Op::Add, base, Const(k)))) if self.machine.has_immediates => {
                (inst.args[0], *offset) = (base, offset.wrapping_add(k));
            }
            _ => return false,
        }
        true
    }

    /// A byte store ignores the upper bits.
    fn stored_byte(&self, inst: &mut Inst) -> bool {
        let Op::Store(Width::Byte, _) = inst.op else { return false };
        match self.defs.inst(inst.args[1]) {
            Some((Op::SignExtendByte, value, _) | (Op::And, value, Const(0xFF))) => {
                inst.args[1] = value
            }
            _ => return false,
        }
        true
    }

    fn is_byte(&self, value: Value) -> bool {
        match self.defs.inst(value) {
            Some((Op::Load(Width::Byte, _), ..)) => !self.machine.framed,
            found => matches!(found, Some((Op::SignExtendByte, ..))),
        }
    }
}
