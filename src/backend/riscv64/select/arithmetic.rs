//! The patterns for arithmetic.

use super::selector::{Held, Pointer, Selector};
use crate::analysis::Step;
use crate::backend::riscv64::inst::{Opcode, fits_12_bits};
use crate::backend::riscv64::registers::{Reg, ZERO};
use crate::ir::{self, Cond, Op, Relation, Value};

impl Selector<'_> {
    pub fn arithmetic(&mut self, inst: &ir::Inst) -> Held {
        use Opcode::*;
        use Value::Const;
        let op = inst.op;
        let (a, b) = (inst.args[0], inst.args.get(1).copied().unwrap_or(Value::ZERO));
        if let Some(step) = inst.dst.and_then(|dst| self.pointers.step(dst)) {
            return Held::Pointer(self.step(step, 0));
        }
        if let (Const(x), Const(y)) = (a, b)
            && let Some(folded) = op.evaluate(&[x, y][..inst.args.len()])
        {
            return Held::Integer(self.integer(folded.into()));
        }
        let (a, b) = if op.is_commutative() && a.constant().is_some() { (b, a) } else { (a, b) };
        if let Some(result) = self.bit_manipulation(op, a, b) {
            return result;
        }
        let is_lower_half = |value| matches!(self.held(value), Some(Held::LowerHalf(_)));
        let result = match (op, b) {
            (Op::Copy, _) => self.integer(a),
            (Op::Add, Const(k @ -2048..2048)) => self.word_immediate(Addiw, a, k),
            (Op::Sub, Const(k @ -2047..=2048)) => self.word_immediate(Addiw, a, -k),
            (Op::Shl, Const(k)) => self.word_immediate(Slliw, a, k & 31),
            (Op::Sar, Const(k)) => self.word_immediate(Sraiw, a, k & 31),
            // The upper half of an integer is already copies of its sign.
            (Op::Shr, Const(k @ 1..32))
                if let Some((Op::Sar, signed, Const(31))) = self.analyses.defs.inst(a) =>
            {
                let signed = self.integer(signed);
                self.immediate(Srli, signed, 32 + k)
            }
            (Op::Shr, Const(k)) => self.word_immediate(Srliw, a, k & 31),
            (Op::And, Const(k @ 0..2048)) => self.word_immediate(Andi, a, k),
            (Op::And, Const(mask @ 0..))
                if mask & mask.wrapping_add(1) == 0 && !self.is_hoisted(b) =>
            {
                self.extend(Srli, a, mask.count_ones() as i32)
            }
            (Op::And, Const(0..)) => self.word(And, a, b),
            (Op::Add, _) => self.word(Addw, a, b),
            (Op::Sub, _) => self.word(Subw, a, b),
            (Op::Mul, _) => self.word(Mulw, a, b),
            (Op::Shl, _) => self.word(Sllw, a, b),
            (Op::Sar, _) => self.word(Sraw, a, b),
            (Op::Shr, _) => self.word(Srlw, a, b),
            (Op::RotateLeft, _) => return self.rotate_left(a, b),
            _ if op.divides() => self.divide(op, a, b),
            (Op::HighMul, _) => {
                let [a, b] = [a, b].map(|factor| self.word_immediate(Slli, factor, 32));
                let product = self.binary(Mulhu, a, b);
                self.immediate(Srai, product, 32)
            }
            (Op::And, _) => self.whole(And, Andi, a, b),
            (Op::Or, _) => self.whole(Or, Ori, a, b),
            // A chain of these needs its sign extended only at the end.
            (Op::Xor, Value::Reg(_)) if is_lower_half(a) || is_lower_half(b) => {
                return Held::LowerHalf(self.word(Xor, a, b));
            }
            (Op::Xor, _) => self.whole(Xor, Xori, a, b),
            (Op::Both, _) => self.two_flags(And, (Cond::NE, a, 0.into()), (Cond::NE, b, 0.into())),
            (Op::Either, _) => {
                let any = self.whole(Or, Ori, a, b);
                self.binary(Sltu, ZERO, any)
            }
            (Op::Compare(cond, truth), _) => self.compare((cond, a, b), truth),
            (Op::Order, _) => self.two_flags(Add, (Cond::NE, a, b), (Cond::GT, a, b)),
            (Op::FloatOrder, _) => {
                let (differs, at_most) = (Cond::float(Relation::Ne), Cond::float(Relation::Le));
                self.two_flags(Add, (differs, a, b), (at_most.negated(), a, b))
            }
            (Op::SignExtendByte | Op::SignExtendHalf, _)
                if a.reg().is_some_and(|reg| self.is_loaded_signed[reg]) =>
            {
                self.integer(a)
            }
            (Op::SignExtendByte, _) => self.extend(Srai, a, 8),
            (Op::SignExtendHalf, _) => self.extend(Srai, a, 16),
            (Op::FloatAdd, _) => self.floating(Fadd, a, b),
            (Op::FloatSub, _) => self.floating(Fsub, a, b),
            (Op::FloatMul, _) => self.floating(Fmul, a, b),
            (Op::FloatDiv, _) => self.floating(Fdiv, a, b),
            (Op::IntToFloat, _) => self.word_immediate(FcvtSW, a, 0),
            (Op::FloatToInt, _) => self.truncate(a),
            _ => panic!("no pass makes `{op}` for RISC-V"),
        };
        if op.gives_float() { Held::Float(result) } else { Held::Integer(result) }
    }

    /// Keeps the lowest `bits`, and fills the rest as `shift` does.
    fn extend(&mut self, shift: Opcode, value: Value, bits: i32) -> Reg {
        let at_top = self.word_immediate(Opcode::Slli, value, 64 - bits);
        self.immediate(shift, at_top, 64 - bits)
    }

    /// Computes the pointer that a step gives, plus a constant.
    pub fn step(&mut self, step: Step, displacement: i32) -> Pointer {
        let from = self.displaced(step.from, displacement);
        match (step.op, step.by) {
            (Op::Add, by) => self.offset(from, by),
            (_, Value::Const(by)) if by != i32::MIN => self.offset(from, (-by).into()),
            (_, by) => {
                let by = self.integer(by);
                Pointer(self.binary(Opcode::Sub, from.0, by))
            }
        }
    }

    /// Appends an instruction whose result depends only on its operands' lower halves.
    pub fn word(&mut self, op: Opcode, a: Value, b: Value) -> Reg {
        let (a, b) = (self.lower_half(a), self.lower_half(b));
        self.binary(op, a, b)
    }

    pub fn word_immediate(&mut self, op: Opcode, a: Value, imm: i32) -> Reg {
        let a = self.lower_half(a);
        self.immediate(op, a, imm)
    }

    /// Appends an instruction that reads all 64 bits, in its immediate form where that fits.
    pub fn whole(&mut self, op: Opcode, with_immediate: Opcode, a: Value, b: Value) -> Reg {
        let a = self.integer(a);
        match b {
            Value::Const(imm) if fits_12_bits(imm) => self.immediate(with_immediate, a, imm),
            _ => {
                let b = self.integer(b);
                self.binary(op, a, b)
            }
        }
    }

    pub fn floating(&mut self, op: Opcode, a: Value, b: Value) -> Reg {
        let (a, b) = (self.float(a), self.float(b));
        self.binary(op, a, b)
    }

    /// The instruction saturates as ILOC does, but ILOC gives 0 for a NaN.
    fn truncate(&mut self, value: Value) -> Reg {
        let float = self.float(value);
        let (whole, is_number) =
            (self.unary(Opcode::FcvtWS, float), self.binary(Opcode::Feq, float, float));
        self.binary(Opcode::Mulw, whole, is_number)
    }
}
