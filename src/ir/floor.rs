//! Spells out division that rounds down, which neither C nor the processors have.

use super::{Builder, Cond, Inst, Op, Program, Truth};

impl Program {
    /// The truncated quotient is one too high just when a remainder's sign is not the divisor's.
    pub fn expand_floor_divisions(&mut self) {
        for f in self.functions.values_mut() {
            if f.insts().all(|inst| inst.op != Op::FloorDiv) {
                continue;
            }
            for block in f.block_list() {
                for mut inst in std::mem::take(f.insts_mut(block)) {
                    if let (Op::FloorDiv, &[a, b]) = (inst.op, &inst.args[..]) {
                        let out = &mut Builder { f, block, line: inst.line };
                        let quotient = out.binary(Op::Div, a, b);
                        let product = out.binary(Op::Mul, quotient, b);
                        let remainder = out.binary(Op::Sub, a, product);
                        let signs = out.binary(Op::Xor, remainder, b);
                        let differ = out.binary(Op::Shr, signs, 31);
                        let is_inexact =
                            out.binary(Op::Compare(Cond::NE, Truth::One), remainder, 0);
                        let excess = out.binary(Op::And, differ, is_inexact);
                        inst = Inst::new(Op::Sub, inst.dst, &[quotient, excess], inst.line);
                    }
                    f.insts_mut(block).push(inst);
                }
            }
        }
    }
}
