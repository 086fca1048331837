//! Lowers arithmetic and comparisons.

use cranelift_codegen::cursor::FuncCursor;
use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::{self as clif, InstBuilder, types};

use super::lowerer::Lowerer;
use super::shapes::{Shape, Shaped};
use crate::ir::{Cond, Domain, Inst, Op, Relation, Truth, Value};

impl Lowerer<'_> {
    pub fn lower_inst(&mut self, inst: &Inst) {
        let shape = inst.dst.map_or(Shape::Narrow, |dst| self.shapes.of(dst));
        let constants: Option<Vec<i32>> = inst.args.iter().map(|arg| arg.constant()).collect();
        let result = match constants.and_then(|args| inst.op.evaluate(&args)) {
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
            Op::Add | Op::Sub | Op::Mul | Op::And | Op::Or | Op::Xor => {
                self.binary(inst, a, b, shape)
            }
            Op::Shl | Op::Sar | Op::Shr => {
                self.binary(inst, a, b.constant().map_or(b, |count| (count & 31).into()), shape)
            }
            Op::Both | Op::Either => {
                let [x, y] = [a, b].map(|value| self.flag((Cond::NE, value, Value::ZERO)));
                (self.plain_binary(if op == Op::Both { Op::And } else { Op::Or }, x, y), plain)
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
            Op::ByteSwap => self.unary(a, |at, word| at.ins().bswap(word)),
            Op::CountOnes => self.unary(a, |at, word| at.ins().popcnt(word)),
            Op::LeadingZeros => self.unary(a, |at, word| at.ins().clz(word)),
            Op::HighMul => (self.high_product(a, b), plain),
            Op::UnsignedDiv | Op::UnsignedMod => self.divide_unsigned(op, a, b),
            Op::RotateLeft | Op::Min | Op::Max => {
                let (x, y) = (self.get(a, plain), self.immediate_or(b, plain));
                (self.plain_binary(op, x, y), plain)
            }
            Op::IntToFloat => {
                let whole = self.get(a, Shape::Narrow);
                (self.here().ins().fcvt_from_sint(types::F32, whole), Shape::Float)
            }
            Op::FloatToInt => {
                let float = self.get(a, Shape::Float);
                (self.here().ins().fcvt_to_sint_sat(types::I32, float), Shape::Narrow)
            }
            Op::FloatAdd | Op::FloatSub | Op::FloatMul | Op::FloatDiv => {
                let [x, y] = [a, b].map(|value| self.get(value, Shape::Float));
                (self.plain_binary(op, x, y), Shape::Float)
            }
            _ => panic!("`{op}` has no lowering for Cranelift"),
        }
    }

    fn unary(&mut self, a: Value, make: fn(&mut FuncCursor, clif::Value) -> clif::Value) -> Shaped {
        let word = self.get(a, Shape::Narrow);
        (make(&mut self.here(), word), Shape::Narrow)
    }

    /// An address's arithmetic is done in 64 bits, so that Cranelift can fold it into an access.
    fn binary(&mut self, inst: &Inst, a: Value, b: Value, wanted: Shape) -> Shaped {
        let op = inst.op;
        let is_linear = matches!(op, Op::Add | Op::Sub)
            || matches!(op, Op::Mul | Op::Shl) && b.constant().is_some();
        let shape = if is_linear && wanted == Shape::Wide { wanted } else { Shape::Narrow };
        let (mut x, y) = (self.immediate_or(a, shape), self.immediate_or(b, shape));
        if op == Op::Or && self.is_shift(a) && self.is_shift(b) {
            // Cranelift would join the three into `shld`, which is slower on AMD's cores.
            x = self.opaque(x);
        }
        let negates = (op, a) == (Op::Sub, Value::ZERO);
        let mut result =
            if negates { self.here().ins().ineg(y) } else { self.plain_binary(op, x, y) };
        if shape == Shape::Wide && self.is_stepping(inst) {
            // An access that folded a stepped pointer would keep the old one alive.
            result = self.opaque(result);
        }
        (result, shape)
    }

    /// Whether the result's only use is this block's branch, which compares it with 0.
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

    fn plain_binary(&mut self, op: Op, x: clif::Value, y: clif::Value) -> clif::Value {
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
            Op::Xor => at.ins().bxor(x, y),
            Op::FloatAdd => at.ins().fadd(x, y),
            Op::FloatSub => at.ins().fsub(x, y),
            Op::FloatMul => at.ins().fmul(x, y),
            Op::FloatDiv => at.ins().fdiv(x, y),
            _ => panic!("`{op}` has no lowering for Cranelift"),
        }
    }

    /// The product is made in 64 bits, because `mul` would tie it to `rdx`.
    fn high_product(&mut self, a: Value, b: Value) -> clif::Value {
        let [x, y] = [a, b].map(|factor| self.get(factor, Shape::Narrow));
        let bits = self.constant(32, Shape::Wide);
        let mut at = self.here();
        let [x, y] = [x, y].map(|factor| at.ins().uextend(types::I64, factor));
        let product = at.ins().imul(x, y);
        let upper = at.ins().ushr(product, bits);
        at.ins().ireduce(types::I32, upper)
    }

    /// Makes 1 if a condition holds, and otherwise 0.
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
    use FloatCC::*;
    let (signed, ordered, unordered) = match cond.relation {
        Relation::Lt => (IntCC::SignedLessThan, LessThan, UnorderedOrLessThan),
        Relation::Le => (IntCC::SignedLessThanOrEqual, LessThanOrEqual, UnorderedOrLessThanOrEqual),
        Relation::Eq => (IntCC::Equal, Equal, UnorderedOrEqual),
        Relation::Ne => (IntCC::NotEqual, OrderedNotEqual, NotEqual),
        Relation::Ge => {
            (IntCC::SignedGreaterThanOrEqual, GreaterThanOrEqual, UnorderedOrGreaterThanOrEqual)
        }
        Relation::Gt => (IntCC::SignedGreaterThan, GreaterThan, UnorderedOrGreaterThan),
    };
    match cond.domain {
        Domain::Signed => Code::Integer(signed),
        Domain::Unsigned => Code::Integer(signed.unsigned()),
        Domain::Ordered => Code::Float(ordered),
        Domain::Unordered => Code::Float(unordered),
    }
}
