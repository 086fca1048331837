//! The patterns for several rotations of one word, as hashes make them, on a core that has no
//! instruction for that.
//!
//! With the word in both halves of a register, each rotation is the lower half of one shift. That
//! saves two instructions each time, and takes three once.

use super::selector::{Held, Selector, Want};
use crate::analysis::Defs;
use crate::backend::riscv64::inst::Opcode;
use crate::backend::riscv64::registers::Reg;
use crate::ir::{Op, Value};

/// The word that `a op b` rotates, and how far to the right.
fn rotation(defs: &Defs, op: Op, a: Value, b: Value) -> Option<(Value, i32)> {
    let of = |left: Value, right: Value| match (defs.inst(left)?, defs.inst(right)?) {
        ((Op::Shl, word, Value::Const(up)), (Op::Shr, same, Value::Const(down @ 1..32))) => {
            (word == same && up == 32 - down).then_some((word, down))
        }
        _ => None,
    };
    of(a, b).or(of(b, a)).filter(|_| matches!(op, Op::Or | Op::Xor))
}

impl Selector<'_> {
    pub fn count_rotations(&mut self) {
        for inst in self.f.insts() {
            if let [a, b] = inst.args[..]
                && let Some((word, _)) = rotation(&self.survey.defs, inst.op, a, b)
            {
                *self.rotations.entry(word).or_default() += 1;
            }
        }
    }

    /// A register whose lower half has the result, if that is such a rotation or is made from one.
    pub fn logic_of_rotations(&mut self, op: Op, a: Value, b: Value) -> Option<Reg> {
        if let Some((word, count)) = rotation(&self.survey.defs, op, a, b)
            && self.rotations[&word] >= 2
        {
            let doubled = self.obtain(word, Want::Doubled);
            return Some(self.immediate(Opcode::Srli, doubled, count));
        }
        let is_lower_half = |value| matches!(self.held(value), Some(Held::LowerHalf(_)));
        let is_chained =
            op == Op::Xor && b.reg().is_some() && (is_lower_half(a) || is_lower_half(b));
        is_chained.then(|| self.word(Opcode::Xor, a, b))
    }
}
