//! The patterns for comparisons, as values and as branches.

use super::selector::Selector;
use crate::backend::riscv64::addressing::is_invariant;
use crate::backend::riscv64::inst::{Inst, Opcode};
use crate::backend::riscv64::registers::{Reg, ZERO};
use crate::ir::{Cond, Domain, Relation, Truth, Value};

pub type Comparison = (Cond, Value, Value);

/// A register that says whether a comparison holds.
#[derive(Clone, Copy)]
enum Flag {
    /// It is 1 or 0.
    IfOne(Reg),
    IfNotOne(Reg),
    /// It may be anything.
    IfZero(Reg),
    IfNotZero(Reg),
}

impl Flag {
    fn negated(self) -> Self {
        match self {
            Self::IfOne(reg) => Self::IfNotOne(reg),
            Self::IfNotOne(reg) => Self::IfOne(reg),
            Self::IfZero(reg) => Self::IfNotZero(reg),
            Self::IfNotZero(reg) => Self::IfZero(reg),
        }
    }
}

impl Selector<'_> {
    pub fn compare(&mut self, comparison: Comparison, truth: Truth) -> Reg {
        match (self.flag(comparison), truth) {
            (flag, Truth::One) => self.one_if(flag),
            (Flag::IfOne(reg), Truth::MinusOne) => self.binary(Opcode::Subw, ZERO, reg),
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
            Flag::IfOne(reg) => reg,
            Flag::IfNotOne(reg) => self.immediate(Opcode::Xori, reg, 1),
            Flag::IfZero(reg) => self.immediate(Opcode::Sltiu, reg, 1),
            Flag::IfNotZero(reg) => self.binary(Opcode::Sltu, ZERO, reg),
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
            (Domain::Ordered, Lt, _) => Flag::IfOne(self.floating(Flt, a, b)),
            (Domain::Ordered, Le, _) => Flag::IfOne(self.floating(Fle, a, b)),
            (Domain::Ordered, Gt, _) => Flag::IfOne(self.floating(Flt, b, a)),
            (Domain::Ordered, Ge, _) => Flag::IfOne(self.floating(Fle, b, a)),
            (Domain::Ordered, Eq, _) => Flag::IfOne(self.floating(Feq, a, b)),
            (Domain::Ordered, Ne, _) => {
                let (below, above) = (self.floating(Flt, a, b), self.floating(Flt, b, a));
                Flag::IfOne(self.binary(Or, below, above))
            }
            (_, Eq, Value::ZERO) => Flag::IfZero(self.integer(a)),
            (_, Eq, Value::Const(k @ -2047..=2048)) => {
                Flag::IfZero(self.word_immediate(Addiw, a, -k))
            }
            (_, Eq, _) => Flag::IfZero(self.word(Subw, a, b)),
            (_, Lt, _) => Flag::IfOne(self.whole(less, less_immediate, a, b)),
            // Unsigned, there is nothing above -1.
            (_, Le, Value::Const(k @ -2049..2047)) if k != -1 => {
                Flag::IfOne(self.whole(less, less_immediate, a, (k + 1).into()))
            }
            (_, Gt, _) => Flag::IfOne(self.whole(less, less_immediate, b, a)),
            (_, Le, _) => Flag::IfNotOne(self.whole(less, less_immediate, b, a)),
            (_, Ne | Ge, _) => self.flag((cond.negated(), a, b)).negated(),
        }
    }

    /// A branch that is taken when the comparison holds.
    pub fn test(&mut self, (cond, a, b): Comparison) -> Inst {
        use Opcode::*;
        if cond.is_float() {
            return match self.flag((cond, a, b)) {
                Flag::IfOne(reg) | Flag::IfNotZero(reg) => Inst::test(Bne, reg, ZERO),
                Flag::IfNotOne(reg) | Flag::IfZero(reg) => Inst::test(Beq, reg, ZERO),
            };
        }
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
                self.pointers.holds(value) || is_invariant(self.survey, value, self.at.block);
            is_cheap && self.pointers.is_exact(value, self.at)
        };
        (self.pointers.holds(a) || self.pointers.holds(b)) && is_ready(a) && is_ready(b)
    }
}
