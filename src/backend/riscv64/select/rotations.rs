//! The patterns for rotation, on a core that has no instruction for it.
//!
//! One rotation takes two shifts and an `or`. Hashes rotate one word several times, and with that
//! word in both halves of a register, each rotation is the lower half of one shift. That saves two
//! instructions each time, and takes three once.

use super::selector::{Held, Selector, Want};
use crate::backend::riscv64::inst::Opcode;
use crate::ir::{Op, Value};

impl Selector<'_> {
    pub fn count_rotations(&mut self) {
        for inst in self.f.insts() {
            if let (Op::RotateLeft, &[word, Value::Const(_)]) = (inst.op, &inst.args[..]) {
                *self.rotations.entry(word).or_default() += 1;
            }
        }
    }

    pub fn rotate_left(&mut self, word: Value, count: Value) -> Held {
        let (upper, lower) = match count {
            Value::Const(count) if self.rotations[&word] >= 2 => {
                let doubled = self.obtain(word, Want::Doubled);
                let down = count.wrapping_neg() & 31;
                return Held::LowerHalf(self.immediate(Opcode::Srli, doubled, down));
            }
            Value::Const(count) => (
                self.word_immediate(Opcode::Slliw, word, count & 31),
                self.word_immediate(Opcode::Srliw, word, count.wrapping_neg() & 31),
            ),
            Value::Reg(_) => {
                let down = match self.analyses.defs.inst(count) {
                    Some((Op::Sub, Value::Const(k), down)) if k & 31 == 0 => self.lower_half(down),
                    _ => self.word(Opcode::Subw, Value::ZERO, count),
                };
                let bits = self.lower_half(word);
                (self.word(Opcode::Sllw, word, count), self.binary(Opcode::Srlw, bits, down))
            }
        };
        Held::Integer(self.binary(Opcode::Or, upper, lower))
    }
}
