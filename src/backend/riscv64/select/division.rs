//! The patterns for division. The divider takes over 30 cycles, so they avoid it where they can.

use super::selector::{Selector, Want};
use crate::analysis::Interval;
use crate::backend::reciprocal::Reciprocal;
use crate::backend::riscv64::inst::{Inst, Opcode};
use crate::backend::riscv64::registers::{Reg, ZERO};
use crate::ir::{Op, Value};

impl Selector<'_> {
    /// The instructions have ILOC's meaning, apart from a zero divisor.
    pub fn divide(&mut self, op: Op, a: Value, b: Value) -> Reg {
        let (division, remainder) = match op {
            Op::Div | Op::Mod => (Op::Div, Opcode::Remw),
            Op::UnsignedDiv | Op::UnsignedMod => (Op::UnsignedDiv, Opcode::Remuw),
            _ => unreachable!("`{op}` is expanded before selection"),
        };
        if op == division {
            self.quotient(division, a, b)
        } else if self.divisions.contains(&(division, a, b)) || self.has_reciprocal(b) {
            let quotient = self.quotient(division, a, b);
            let (dividend, divisor) = (self.lower_half(a), self.lower_half(b));
            let product = self.binary(Opcode::Mulw, quotient, divisor);
            self.binary(Opcode::Subw, dividend, product)
        } else {
            self.use_divider(remainder, a, b)
        }
    }

    fn has_reciprocal(&self, divisor: Value) -> bool {
        self.around.unit.favours_speed && divisor.constant().is_some_and(|it| it.unsigned_abs() > 1)
    }

    /// A quotient serves all the code that it dominates, so its remainder does not divide again.
    fn quotient(&mut self, division: Op, a: Value, b: Value) -> Reg {
        let want = Want::Quotient(division, b);
        if let Some(made) = self.dominating(a, want) {
            return made.reg;
        }
        let quotient = match (division, b.constant().filter(|_| self.has_reciprocal(b))) {
            (Op::Div, Some(divisor)) => self.signed_quotient(a, divisor),
            (Op::Div, None) => self.use_divider(Opcode::Divw, a, b),
            (_, Some(divisor)) => self.unsigned_quotient(a, divisor as u32),
            (_, None) => self.use_divider(Opcode::Divuw, a, b),
        };
        self.remember(a, want, quotient);
        quotient
    }

    fn use_divider(&mut self, op: Opcode, a: Value, b: Value) -> Reg {
        if !self.around.unit.is_runtime && self.pointers.range(b, self.at.block).contains(0) {
            let divisor = self.integer(b);
            self.guard(Inst::test(Opcode::Beq, divisor, ZERO), "fault_division");
        }
        self.word(op, a, b)
    }

    /// The dividend has 31 bits and a sign, and the multiplier 32, so their product fits.
    fn signed_quotient(&mut self, a: Value, divisor: i32) -> Reg {
        let dividends = self.pointers.range(a, self.at.block);
        let Reciprocal { multiplier, shift } =
            Reciprocal::new(divisor.unsigned_abs(), dividends, 0);
        let (dividend, multiplier) = (self.integer(a), self.wide(multiplier));
        let product = self.binary(Opcode::Mul, dividend, multiplier);
        let floor = self.immediate(Opcode::Srai, product, shift);
        let sign =
            if dividends.low < 0 { self.immediate(Opcode::Sraiw, dividend, 31) } else { ZERO };
        match (divisor < 0, sign) {
            (true, _) => self.binary(Opcode::Subw, sign, floor),
            (false, ZERO) => floor,
            (false, _) => self.binary(Opcode::Subw, floor, sign),
        }
    }

    /// With the dividend in the upper half, the high product has lost 32 bits already. The quotient
    /// is below 2^31, and so has its sign extended.
    fn unsigned_quotient(&mut self, a: Value, divisor: u32) -> Reg {
        let dividends = Interval::new(0, i64::from(u32::MAX));
        let Reciprocal { multiplier, shift } = Reciprocal::new(divisor, dividends, 32);
        let (dividend, multiplier) =
            (self.word_immediate(Opcode::Slli, a, 32), self.wide(multiplier));
        let product = self.binary(Opcode::Mulhu, dividend, multiplier);
        self.immediate(Opcode::Srli, product, shift - 32)
    }
}
