//! The patterns for Zba, Zbb and Zbs.
//!
//! Most of these instructions work on all 64 bits. Logic keeps a sign extension, unless it changes
//! bit 31 alone. A scaled sum does not wrap, so only its lower half counts unless ranges say more.

use super::selector::{Held, Selector};
use crate::analysis::Interval;
use crate::backend::riscv64::addressing::is_invariant;
use crate::backend::riscv64::inst::{Opcode, fits_12_bits};
use crate::backend::riscv64::registers::Reg;
use crate::ir::{Op, Value};

/// A value that is `index * factor`, and the instruction that adds it to another.
#[derive(Clone, Copy)]
pub struct Scaled {
    pub op: Opcode,
    pub index: Value,
    factor: i32,
}

impl Scaled {
    fn new(index: Value, factor: i32) -> Option<Self> {
        let op = match factor {
            2 => Opcode::Sh1add,
            4 => Opcode::Sh2add,
            8 => Opcode::Sh3add,
            _ => return None,
        };
        Some(Self { op, index, factor })
    }
}

impl Selector<'_> {
    /// Returns `None` if the extensions have nothing better than the base set. A constant comes
    /// second.
    pub fn bit_manipulation(&mut self, op: Op, a: Value, b: Value) -> Option<Held> {
        let has = self.extensions;
        if has.zba
            && let Some(sum) = self.zba(op, a, b)
        {
            Some(sum)
        } else if has.zbb
            && let Some(result) = self.zbb(op, a, b)
        {
            Some(Held::Integer(result))
        } else if has.zbs {
            self.zbs(op, a, b.constant()?).map(Held::Integer)
        } else {
            None
        }
    }

    fn zba(&mut self, op: Op, a: Value, b: Value) -> Option<Held> {
        match (op, b) {
            (Op::Add, Value::Const(k)) if fits_12_bits(k) => None,
            (Op::Add, _) => self.scaled_sum(a, b).or_else(|| self.scaled_sum(b, a)),
            (Op::Mul, Value::Const(k)) if !self.is_hoisted(b) => {
                Some(self.add_scaled(Scaled::new(a, k.wrapping_sub(1))?, a))
            }
            _ => None,
        }
    }

    /// A shift that stays for other readers is worth skipping only if the sum needs no extension.
    fn scaled_sum(&mut self, shifted: Value, other: Value) -> Option<Held> {
        let scaled = self.scaled(shifted)?;
        let pays = self.is_read_once(shifted) || self.is_exact_sum(scaled, other);
        pays.then(|| self.add_scaled(scaled, other))
    }

    fn add_scaled(&mut self, scaled: Scaled, other: Value) -> Held {
        if self.is_exact_sum(scaled, other) {
            let (index, other) = (self.integer(scaled.index), self.integer(other));
            return Held::Integer(self.binary(scaled.op, index, other));
        }
        Held::LowerHalf(self.word(scaled.op, scaled.index, other))
    }

    fn is_exact_sum(&self, scaled: Scaled, other: Value) -> bool {
        let other = self.pointers.range(other, self.at.block);
        self.unwrapped(scaled).plus(other).within(Interval::FULL)
    }

    fn unwrapped(&self, scaled: Scaled) -> Interval {
        self.pointers.range(scaled.index, self.at.block).times(Interval::exactly(scaled.factor))
    }

    /// Returns the value as a shift that Zba can fold, if it is one and does not wrap.
    pub fn exactly_scaled(&self, value: Value) -> Option<Scaled> {
        let scaled = self.scaled(value).filter(|_| self.extensions.zba)?;
        self.unwrapped(scaled).within(Interval::FULL).then_some(scaled)
    }

    /// A shift from ahead of the loop costs nothing, so it is left alone.
    fn scaled(&self, value: Value) -> Option<Scaled> {
        match self.analyses.defs.inst(value)? {
            _ if is_invariant(self.analyses, value, self.at.block) => None,
            (Op::Shl, index @ Value::Reg(_), Value::Const(count @ 1..=3)) => {
                Scaled::new(index, 1 << count)
            }
            _ => None,
        }
    }

    fn zbb(&mut self, op: Op, a: Value, b: Value) -> Option<Reg> {
        use Opcode::*;
        let is_extended = a.reg().is_some_and(|reg| self.is_loaded_signed[reg]);
        Some(match (op, b) {
            (Op::Min, _) => self.of_integers(Min, a, b),
            (Op::Max, _) => self.of_integers(Max, a, b),
            (Op::RotateLeft, Value::Const(k)) => {
                self.word_immediate(Roriw, a, k.wrapping_neg() & 31)
            }
            (Op::RotateLeft, _) => match self.analyses.defs.inst(b) {
                Some((Op::Sub, Value::Const(k), count)) if k & 31 == 0 => self.word(Rorw, a, count),
                _ => self.word(Rolw, a, b),
            },
            (Op::ByteSwap, _) => {
                let at_top = self.word_immediate(Rev8, a, 0);
                self.immediate(Srai, at_top, 32)
            }
            (Op::CountOnes, _) => self.word_immediate(Cpopw, a, 0),
            (Op::LeadingZeros, _) => self.word_immediate(Clzw, a, 0),
            (Op::SignExtendByte, _) if !is_extended => self.word_immediate(SextB, a, 0),
            (Op::SignExtendHalf, _) if !is_extended => self.word_immediate(SextH, a, 0),
            (Op::And, Value::Const(0xFFFF)) => self.word_immediate(ZextH, a, 0),
            (Op::And, Value::Reg(_)) => self.with_complement(Andn, a, b)?,
            (Op::Or, Value::Reg(_)) => self.with_complement(Orn, a, b)?,
            (Op::Xor, Value::Reg(_)) => self.with_complement(Xnor, a, b)?,
            (Op::Xor, Value::Const(-1)) => match self.only_here(a)? {
                (Op::Xor, x, y @ Value::Reg(_)) => self.of_integers(Xnor, x, y),
                _ => return None,
            },
            _ => return None,
        })
    }

    fn with_complement(&mut self, op: Opcode, a: Value, b: Value) -> Option<Reg> {
        for (plain, other) in [(a, b), (b, a)] {
            if let Some((Op::Xor, complemented, Value::Const(-1))) = self.only_here(other) {
                return Some(self.of_integers(op, plain, complemented));
            }
        }
        None
    }

    fn zbs(&mut self, op: Op, a: Value, mask: i32) -> Option<Reg> {
        /// A lower bit fits in an immediate, and the top one would spoil the sign extension.
        fn sole_bit(mask: i32) -> Option<i32> {
            let bit = mask.trailing_zeros() as i32;
            (mask.count_ones() == 1 && (11..31).contains(&bit)).then_some(bit)
        }
        let (op, operand, bit) = match (op, self.only_here(a)) {
            (Op::And, Some((Op::Shr | Op::Sar, word, Value::Const(count)))) if mask == 1 => {
                (Opcode::Bexti, word, count & 31)
            }
            (Op::And, _) => (Opcode::Bclri, a, sole_bit(!mask)?),
            (Op::Or, _) => (Opcode::Bseti, a, sole_bit(mask)?),
            (Op::Xor, _) => (Opcode::Binvi, a, sole_bit(mask)?),
            _ => return None,
        };
        let operand = self.integer(operand);
        Some(self.immediate(op, operand, bit))
    }

    /// Returns the instruction that defines a value, if folding it into this use would remove it.
    pub fn only_here(&self, value: Value) -> Option<(Op, Value, Value)> {
        let goes = self.is_read_once(value) && !is_invariant(self.analyses, value, self.at.block);
        self.analyses.defs.inst(value).filter(|_| goes)
    }

    fn is_read_once(&self, value: Value) -> bool {
        value.reg().is_some_and(|reg| self.uses[reg] == 1)
    }

    fn of_integers(&mut self, op: Opcode, a: Value, b: Value) -> Reg {
        let (a, b) = (self.integer(a), self.integer(b));
        self.binary(op, a, b)
    }
}
