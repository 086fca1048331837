//! Lowers arithmetic and comparisons.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::{self as clif, InstBuilder, types};

use super::lowerer::Lowerer;
use super::shapes::{Shape, Shaped};
use crate::ir::{Cond, Domain, Inst, Op, Relation, Truth, Value};

impl Lowerer<'_> {
    pub fn lower_inst(&mut self, inst: &Inst) {
        let shape = inst.dst.map_or(Shape::Narrow, |dst| self.shapes.of(dst));
        let folded = inst
            .args
            .iter()
            .map(|arg| arg.constant())
            .collect::<Option<Vec<_>>>()
            .and_then(|args| inst.op.evaluate(&args));
        let result = match folded {
            Some(constant) => Some((self.constant(constant, shape), shape)),
            None if inst.op.is_arithmetic() => Some(self.arithmetic(inst, shape)),
            None => self.effect(inst, shape),
        };
        if let (Some(dst), Some((value, came_as))) = (inst.dst, result) {
            self.values[dst] = Some(self.convert(value, came_as, shape));
        }
    }

    fn arithmetic(&mut self, inst: &Inst, shape: Shape) -> Shaped {
        let (op, plain) = (inst.op, Shape::Narrow);
        let (a, b) = (inst.args[0], inst.args.get(1).copied().unwrap_or(Value::ZERO));
        let (a, b) = if op.is_commutative() && a.constant().is_some() { (b, a) } else { (a, b) };
        match op {
            Op::Copy => (self.get(a, shape), shape),
            Op::Vector(op, lanes) => self.vector(op, lanes, &inst.args),
            Op::Div | Op::Mod => self.divide(op, a, b),
            // A zero extension needs no copy of its operand first, but a mask can join a test.
            Op::And if matches!(b, Value::Const(0xFF | 0xFFFF)) && !self.is_only_tested(inst) => {
                let ty = if b == Value::Const(0xFF) { types::I8 } else { types::I16 };
                let whole = self.get(a, plain);
                let part = self.here().ins().ireduce(ty, whole);
                (self.here().ins().uextend(plain.ty(), part), plain)
            }
            Op::Add
            | Op::Sub
            | Op::Mul
            | Op::Shl
            | Op::Sar
            | Op::Shr
            | Op::And
            | Op::Or
            | Op::Xor => {
                let is_linear = matches!(op, Op::Add | Op::Sub)
                    || matches!(op, Op::Mul | Op::Shl) && b.constant().is_some();
                let working = if is_linear && shape == Shape::Wide { shape } else { plain };
                let b = if matches!(op, Op::Shl | Op::Sar | Op::Shr) {
                    b.constant().map_or(b, |count| (count & 31).into())
                } else {
                    b
                };
                let (x, y) = (self.immediate_or(a, working), self.immediate_or(b, working));
                let result = if (op, a) == (Op::Sub, Value::ZERO) {
                    self.here().ins().ineg(y)
                } else if op == Op::Or && self.is_shift(a) && self.is_shift(b) {
                    // Cranelift would join the three into `shld`, which is slower on AMD's cores.
                    let x = self.opaque(x);
                    self.integer(op, x, y)
                } else {
                    self.integer(op, x, y)
                };
                // An access that folded a stepped pointer would keep the old one alive.
                (
                    if working == Shape::Wide && self.is_stepping(inst) {
                        self.opaque(result)
                    } else {
                        result
                    },
                    working,
                )
            }
            Op::Both | Op::Either => {
                let [x, y] = [a, b].map(|value| self.flag((Cond::NE, value, Value::ZERO)));
                (self.integer(if op == Op::Both { Op::And } else { Op::Or }, x, y), plain)
            }
            Op::Compare(cond, truth) => {
                let flag = self.flag((cond, a, b));
                (if truth == Truth::One { flag } else { self.here().ins().ineg(flag) }, plain)
            }
            Op::Order | Op::FloatOrder => {
                let at_most = if op == Op::Order { Cond::LE } else { Cond::float(Relation::Le) };
                let differs = if op == Op::Order { Cond::NE } else { Cond::float(Relation::Ne) };
                let [x, y] = [differs, at_most.negated()].map(|cond| self.flag((cond, a, b)));
                (self.here().ins().iadd(x, y), plain)
            }
            Op::Select(cond) => {
                let shape = if shape == Shape::Float { plain } else { shape };
                let [x, y] = [2, 3].map(|at| self.get(inst.args[at], shape));
                let holds = self.condition((cond, a, b));
                (self.here().ins().select(holds, x, y), shape)
            }
            Op::SignExtendByte | Op::SignExtendHalf
                if a.reg().is_some_and(|reg| self.is_loaded_signed[reg]) =>
            {
                (self.get(a, plain), plain)
            }
            Op::SignExtendByte | Op::SignExtendHalf => {
                let ty = if op == Op::SignExtendByte { types::I8 } else { types::I16 };
                let whole = self.get(a, Shape::Narrow);
                let part = self.here().ins().ireduce(ty, whole);
                (self.here().ins().sextend(plain.ty(), part), plain)
            }
            Op::ByteSwap | Op::CountOnes | Op::LeadingZeros => {
                let word = self.get(a, plain);
                let mut at = self.here();
                let result = match op {
                    Op::ByteSwap => at.ins().bswap(word),
                    Op::CountOnes => at.ins().popcnt(word),
                    _ => at.ins().clz(word),
                };
                (result, plain)
            }
            Op::HighMul => (self.high_product(a, b), plain),
            Op::UnsignedDiv | Op::UnsignedMod => self.divide_unsigned(op, a, b),
            Op::RotateLeft | Op::Min | Op::Max => {
                let (x, y) = (self.get(a, plain), self.immediate_or(b, plain));
                (self.integer(op, x, y), plain)
            }
            Op::IntToFloat => {
                let whole = self.get(a, Shape::Narrow);
                (self.here().ins().fcvt_from_sint(types::F32, whole), Shape::Float)
            }
            Op::FloatToInt => {
                let float = self.get(a, Shape::Float);
                (self.here().ins().fcvt_to_sint_sat(types::I32, float), Shape::Narrow)
            }
            _ => {
                let [x, y] = [a, b].map(|value| self.get(value, Shape::Float));
                let mut at = self.here();
                let result = match op {
                    Op::FloatAdd => at.ins().fadd(x, y),
                    Op::FloatSub => at.ins().fsub(x, y),
                    Op::FloatMul => at.ins().fmul(x, y),
                    _ => at.ins().fdiv(x, y),
                };
                (result, Shape::Float)
            }
        }
    }

    fn is_only_tested(&self, inst: &Inst) -> bool {
        let tested = &self.f[self.block].exit.args[..];
        inst.dst.is_some_and(|dst| self.uses[dst] == 1 && tested == [dst.into(), Value::ZERO])
    }

    fn is_shift(&self, value: Value) -> bool {
        matches!(self.defs.inst(value), Some((Op::Shl | Op::Shr, ..)))
    }

    /// Whether an instruction gives its loop's parameter the value for the next trip.
    fn is_stepping(&self, inst: &Inst) -> bool {
        let cycle = self.loops.innermost(self.block).and_then(|id| self.loops.simple(self.f, id));
        cycle.is_some_and(|cycle| {
            self.f.edge(cycle.back_edge).args.iter().any(|arg| arg.reg() == inst.dst)
        })
    }

    fn integer(&mut self, op: Op, x: clif::Value, y: clif::Value) -> clif::Value {
        let mut at = self.here();
        match op {
            Op::Add => at.ins().iadd(x, y),
            Op::Sub => at.ins().isub(x, y),
            Op::Mul => at.ins().imul(x, y),
            Op::Shl => at.ins().ishl(x, y),
            Op::Sar => at.ins().sshr(x, y),
            Op::Shr => at.ins().ushr(x, y),
            Op::And => at.ins().band(x, y),
            Op::Or => at.ins().bor(x, y),
            Op::RotateLeft => at.ins().rotl(x, y),
            Op::Min => at.ins().smin(x, y),
            Op::Max => at.ins().smax(x, y),
            _ => at.ins().bxor(x, y),
        }
    }

    /// In 64 bits, which leaves the choice of registers free.
    fn high_product(&mut self, a: Value, b: Value) -> clif::Value {
        let [x, y] = [a, b].map(|factor| self.get(factor, Shape::Narrow));
        let bits = self.constant(32, Shape::Wide);
        let mut at = self.here();
        let [x, y] = [x, y].map(|factor| at.ins().uextend(types::I64, factor));
        let product = at.ins().imul(x, y);
        let upper = at.ins().ushr(product, bits);
        at.ins().ireduce(types::I32, upper)
    }

    /// 1 or 0, in 32 bits.
    fn flag(&mut self, test: (Cond, Value, Value)) -> clif::Value {
        let (holds, ty) = (self.condition(test), Shape::Narrow.ty());
        self.here().ins().uextend(ty, holds)
    }

    pub fn condition(&mut self, (cond, a, b): (Cond, Value, Value)) -> clif::Value {
        let (cond, a, b) =
            if a.constant().is_some() { (cond.swapped(), b, a) } else { (cond, a, b) };
        match code_of(cond) {
            Code::Float(code) => {
                let [x, y] = [a, b].map(|value| self.get(value, Shape::Float));
                self.here().ins().fcmp(code, x, y)
            }
            Code::Integer(code) => {
                let (x, y) = (self.get(a, Shape::Narrow), self.immediate_or(b, Shape::Narrow));
                self.here().ins().icmp(code, x, y)
            }
        }
    }
}

/// A condition, as Cranelift names it.
pub enum Code {
    Integer(IntCC),
    Float(FloatCC),
}

pub fn code_of(cond: Cond) -> Code {
    use {FloatCC as F, IntCC as I};
    let (signed, unsigned, ordered, unordered) = match cond.relation {
        Relation::Lt => {
            (I::SignedLessThan, I::UnsignedLessThan, F::LessThan, F::UnorderedOrLessThan)
        }
        Relation::Le => (
            I::SignedLessThanOrEqual,
            I::UnsignedLessThanOrEqual,
            F::LessThanOrEqual,
            F::UnorderedOrLessThanOrEqual,
        ),
        Relation::Eq => (I::Equal, I::Equal, F::Equal, F::UnorderedOrEqual),
        Relation::Ne => (I::NotEqual, I::NotEqual, F::OrderedNotEqual, F::NotEqual),
        Relation::Ge => (
            I::SignedGreaterThanOrEqual,
            I::UnsignedGreaterThanOrEqual,
            F::GreaterThanOrEqual,
            F::UnorderedOrGreaterThanOrEqual,
        ),
        Relation::Gt => (
            I::SignedGreaterThan,
            I::UnsignedGreaterThan,
            F::GreaterThan,
            F::UnorderedOrGreaterThan,
        ),
    };
    match cond.domain {
        Domain::Signed => Code::Integer(signed),
        Domain::Unsigned => Code::Integer(unsigned),
        Domain::Ordered => Code::Float(ordered),
        Domain::Unordered => Code::Float(unordered),
    }
}
