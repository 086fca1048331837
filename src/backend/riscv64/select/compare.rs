//! The patterns for comparisons, as values and as branches.

use super::selector::Selector;
use crate::backend::riscv64::addressing::is_invariant;
use crate::backend::riscv64::inst::{Inst, Opcode};
use crate::backend::riscv64::registers::{Reg, ZERO};
use crate::ir::{Cond, Domain, Op, Relation, Truth, Value};

pub type Comparison = (Cond, Value, Value);

/// A register, and what it is when the comparison holds.
#[derive(Clone, Copy)]
enum Flag {
    /// The register is 1 or 0.
    Set(Reg),
    Clear(Reg),
    /// The register may hold any value.
    Zero(Reg),
    Nonzero(Reg),
}

impl Flag {
    fn negated(self) -> Self {
        match self {
            Self::Set(reg) => Self::Clear(reg),
            Self::Clear(reg) => Self::Set(reg),
            Self::Zero(reg) => Self::Nonzero(reg),
            Self::Nonzero(reg) => Self::Zero(reg),
        }
    }
}

impl Selector<'_> {
    pub fn compare(&mut self, comparison: Comparison, truth: Truth) -> Reg {
        match (self.flag(comparison), truth) {
            (flag, Truth::One) => self.one_if(flag),
            (Flag::Set(reg), Truth::MinusOne) => self.binary(Opcode::Subw, ZERO, reg),
            (flag, Truth::MinusOne) => {
                let fails = self.one_if(flag.negated());
                self.immediate(Opcode::Addiw, fails, -1)
            }
        }
    }

    pub fn two_flags(&mut self, op: Opcode, first: Comparison, second: Comparison) -> Reg {
        let (first, second) = (self.compare(first, Truth::One), self.compare(second, Truth::One));
        self.binary(op, first, second)
    }

    fn one_if(&mut self, flag: Flag) -> Reg {
        match flag {
            Flag::Set(reg) => reg,
            Flag::Clear(reg) => self.immediate(Opcode::Xori, reg, 1),
            Flag::Zero(reg) => self.immediate(Opcode::Sltiu, reg, 1),
            Flag::Nonzero(reg) => self.binary(Opcode::Sltu, ZERO, reg),
        }
    }

    fn flag(&mut self, (cond, a, b): Comparison) -> Flag {
        use Opcode::*;
        use Relation::*;
        let (cond, a, b) =
            if a.constant().is_some() { (cond.swapped(), b, a) } else { (cond, a, b) };
        let (less, less_immediate) =
            if cond.domain == Domain::Unsigned { (Sltu, Sltiu) } else { (Slt, Slti) };
        match (cond.domain, cond.relation, b) {
            (Domain::Unordered, ..) => self.flag((cond.negated(), a, b)).negated(),
            (Domain::Ordered, Lt, _) => Flag::Set(self.floating(Flt, a, b)),
            (Domain::Ordered, Le, _) => Flag::Set(self.floating(Fle, a, b)),
            (Domain::Ordered, Gt, _) => Flag::Set(self.floating(Flt, b, a)),
            (Domain::Ordered, Ge, _) => Flag::Set(self.floating(Fle, b, a)),
            (Domain::Ordered, Eq, _) => Flag::Set(self.floating(Feq, a, b)),
            (Domain::Ordered, Ne, _) => {
                let (below, above) = (self.floating(Flt, a, b), self.floating(Flt, b, a));
                Flag::Set(self.binary(Or, below, above))
            }
            (_, Eq, Value::ZERO) => Flag::Zero(self.integer(a)),
            (_, Eq, Value::Const(k @ -2047..=2048)) => {
                Flag::Zero(self.word_immediate(Addiw, a, -k))
            }
            (_, Eq, _) => Flag::Zero(self.word(Subw, a, b)),
            (_, Lt, _) => Flag::Set(self.whole(less, less_immediate, a, b)),
            // In an unsigned comparison -1 is the greatest value, so adding 1 to it would wrap.
            (_, Le, Value::Const(k @ -2049..2047)) if k != -1 => {
                Flag::Set(self.whole(less, less_immediate, a, (k + 1).into()))
            }
            (_, Gt, _) => Flag::Set(self.whole(less, less_immediate, b, a)),
            (_, Le, _) => Flag::Clear(self.whole(less, less_immediate, b, a)),
            (_, Ne | Ge, _) => self.flag((cond.negated(), a, b)).negated(),
        }
    }

    /// Returns a branch that is taken when the comparison holds.
    pub fn test(&mut self, (cond, a, b): Comparison) -> Inst {
        use Opcode::*;
        if cond.is_float() {
            return match self.flag((cond, a, b)) {
                Flag::Set(reg) | Flag::Nonzero(reg) => Inst::test(Bne, reg, ZERO),
                Flag::Clear(reg) | Flag::Zero(reg) => Inst::test(Beq, reg, ZERO),
            };
        }
        // A bit that no immediate can name is quicker to shift into the sign.
        if let (Cond::EQ | Cond::NE, Value::ZERO) = (cond, b)
            && let Some((Op::And, word, mask @ Value::Const(bit @ 2048..))) = self.only_here(a)
            && bit.count_ones() == 1
            && !self.is_hoisted(mask)
        {
            let at_top = self.word_immediate(Slli, word, 32 + bit.leading_zeros() as i32);
            return Inst::test(if cond == Cond::EQ { Bge } else { Blt }, at_top, ZERO);
        }
        // Zero needs no register of its own.
        let (cond, b) = match (cond, b) {
            (Cond::LT, Value::Const(1)) => (Cond::LE, Value::ZERO),
            (Cond::GE, Value::Const(1)) => (Cond::GT, Value::ZERO),
            (Cond::GT, Value::Const(-1)) => (Cond::GE, Value::ZERO),
            (Cond::LE, Value::Const(-1)) => (Cond::LT, Value::ZERO),
            // A multiple of 4096 needs only a `lui`.
            (_, Value::Const(k @ 0..=0x7FFF_EFFF))
                if k & 0xFFF == 0xFFF && matches!(cond.relation, Relation::Le | Relation::Gt) =>
            {
                let relation =
                    if cond.relation == Relation::Le { Relation::Lt } else { Relation::Ge };
                (Cond { relation, ..cond }, Value::Const(k + 1))
            }
            unchanged => unchanged,
        };
        let (x, y) = if cond.domain == Domain::Signed && self.compares_pointers(a, b) {
            (self.pointer(a).0, self.pointer(b).0)
        } else {
            (self.integer(a), self.integer(b))
        };
        let (less, at_least) =
            if cond.domain == Domain::Signed { (Blt, Bge) } else { (Bltu, Bgeu) };
        match cond.relation {
            Relation::Eq => Inst::test(Beq, x, y),
            Relation::Ne => Inst::test(Bne, x, y),
            Relation::Lt => Inst::test(less, x, y),
            Relation::Ge => Inst::test(at_least, x, y),
            Relation::Gt => Inst::test(less, y, x),
            Relation::Le => Inst::test(at_least, y, x),
        }
    }

    /// Whether comparing their pointers is both right and cheaper.
    fn compares_pointers(&self, a: Value, b: Value) -> bool {
        let is_ready = |value: Value| {
            let is_cheap =
                self.pointers.holds(value) || is_invariant(self.analyses, value, self.at.block);
            is_cheap && self.pointers.is_exact(value, self.at)
        };
        (self.pointers.holds(a) || self.pointers.holds(b)) && is_ready(a) && is_ready(b)
    }
}
