//! Lowers the operations on vectors. Between them a vector is four words; a change of view is free.

use cranelift_codegen::ir::{
    self as clif, ConstantData, Endianness, InstBuilder, MemFlagsData, Type, types,
};

use super::arithmetic::{Code, code_of};
use super::lowerer::Lowerer;
use super::shapes::{Shape, Shaped};
use crate::ir::{Sign, Value, VectorOp, Width};

const BYTES: usize = Width::Vector.bytes() as usize;

fn type_of(lanes: Width) -> Type {
    match lanes {
        Width::Byte => types::I8X16,
        Width::Half => types::I16X8,
        _ => types::I32X4,
    }
}

/// The bytes of a vector whose lanes hold `lane(0)`, `lane(1)` and so on.
fn constant_data(lanes: Width, lane: impl Fn(i32) -> i32) -> ConstantData {
    let width = lanes.bytes() as usize;
    (0..BYTES).map(|at| lane((at / width) as i32).to_le_bytes()[at % width]).collect()
}

impl Lowerer<'_> {
    pub fn vector(&mut self, op: VectorOp, lanes: Width, args: &[Value]) -> Shaped {
        use VectorOp::*;
        let takes_floats = match op {
            Compare(cond) => cond.is_float(),
            _ => matches!(op, FloatAdd | FloatSub | FloatMul | FloatDiv | FloatToInt),
        };
        let ty = if takes_floats { types::F32X4 } else { type_of(lanes) };
        let made = match (op, args[0]) {
            (Splat, value) => self.splat(value, lanes),
            (Ramp, step) => {
                let step = step.constant().expect("a ramp's step is a constant");
                self.vector_constant(constant_data(lanes, |lane| lane.wrapping_mul(step)))
            }
            (First, vector) => {
                let vector = self.operand(vector, ty);
                return (self.here().ins().extractlane(vector, 0), Shape::Narrow);
            }
            (Insert(lane), vector) => {
                let (vector, number) = (self.operand(vector, ty), self.get(args[1], Shape::Narrow));
                self.here().ins().insertlane(vector, number, lane)
            }
            (Reverse, vector) => self.shuffle(vector, lanes, |lane, count| count - 1 - lane),
            (Rotate(by), vector) => {
                self.shuffle(vector, lanes, |lane, count| (lane + usize::from(by)) % count)
            }
            _ => {
                let mut operands = Vec::new();
                for (index, &arg) in args.iter().enumerate() {
                    let is_vector = index < op.operands().0;
                    operands.push(match is_vector {
                        true => self.operand(arg, ty),
                        false => self.immediate_or(arg, Shape::Narrow),
                    });
                }
                self.lane_by_lane(op, &operands)
            }
        };
        (self.view(made, Shape::Vector.ty()), Shape::Vector)
    }

    fn lane_by_lane(&mut self, op: VectorOp, operands: &[clif::Value]) -> clif::Value {
        use {Sign::*, VectorOp::*};
        let (x, y) = (operands[0], operands[operands.len().min(2) - 1]);
        let mut at = self.here();
        match op {
            Add => at.ins().iadd(x, y),
            Sub => at.ins().isub(x, y),
            Mul => at.ins().imul(x, y),
            And => at.ins().band(x, y),
            Or => at.ins().bor(x, y),
            Xor => at.ins().bxor(x, y),
            Abs => at.ins().iabs(x),
            Shl => at.ins().ishl(x, y),
            ShiftRight(Signed) => at.ins().sshr(x, y),
            ShiftRight(Unsigned) => at.ins().ushr(x, y),
            Min(Signed) => at.ins().smin(x, y),
            Min(Unsigned) => at.ins().umin(x, y),
            Max(Signed) => at.ins().smax(x, y),
            Max(Unsigned) => at.ins().umax(x, y),
            Compare(cond) => match code_of(cond) {
                Code::Integer(code) => at.ins().icmp(code, x, y),
                Code::Float(code) => at.ins().fcmp(code, x, y),
            },
            Blend => {
                let [mask, yes, no] =
                    [x, y, operands[2]].map(|operand| self.view(operand, types::I8X16));
                self.here().ins().blendv(mask, yes, no)
            }
            FloatAdd => at.ins().fadd(x, y),
            FloatSub => at.ins().fsub(x, y),
            FloatMul => at.ins().fmul(x, y),
            FloatDiv => at.ins().fdiv(x, y),
            IntToFloat => at.ins().fcvt_from_sint(types::F32X4, x),
            FloatToInt => at.ins().fcvt_to_sint_sat(types::I32X4, x),
            WidenLow(Signed) => at.ins().swiden_low(x),
            WidenLow(Unsigned) => at.ins().uwiden_low(x),
            WidenHigh(Signed) => at.ins().swiden_high(x),
            WidenHigh(Unsigned) => at.ins().uwiden_high(x),
            Narrow(Signed) => at.ins().snarrow(x, y),
            Narrow(Unsigned) => at.ins().unarrow(x, y),
            Splat | Ramp | First | Insert(_) | Reverse | Rotate(_) => {
                unreachable!("`{op}` crosses lanes")
            }
        }
    }

    fn operand(&mut self, value: Value, ty: Type) -> clif::Value {
        let held = self.get(value, Shape::Vector);
        self.view(held, ty)
    }

    fn view(&mut self, vector: clif::Value, ty: Type) -> clif::Value {
        if self.out.clif.dfg.value_type(vector) == ty {
            return vector;
        }
        let order = MemFlagsData::new().with_endianness(Endianness::Little);
        self.here().ins().bitcast(ty, order, vector)
    }

    pub fn splat(&mut self, value: Value, lanes: Width) -> clif::Value {
        let lane = match value {
            Value::Const(constant) => {
                return self.vector_constant(constant_data(lanes, |_| constant));
            }
            Value::Reg(reg) if lanes == Width::Word && self.shapes.of(reg) == Shape::Float => {
                self.get(value, Shape::Float)
            }
            _ if lanes == Width::Word => self.get(value, Shape::Narrow),
            _ => {
                let word = self.get(value, Shape::Narrow);
                self.here().ins().ireduce(type_of(lanes).lane_type(), word)
            }
        };
        let ty = self.out.clif.dfg.value_type(lane);
        self.here().ins().splat(ty.by(BYTES as u32 / ty.bytes()).expect("it fills 16 bytes"), lane)
    }

    /// The constant is made opaque, or Cranelift would load it again at each use.
    fn vector_constant(&mut self, data: ConstantData) -> clif::Value {
        let handle = self.out.clif.dfg.constants.insert(data);
        let constant = self.here().ins().vconst(Shape::Vector.ty(), handle);
        self.opaque(constant)
    }

    /// `source` gives the lane that a lane comes from, given how many there are.
    fn shuffle(
        &mut self,
        vector: Value,
        lanes: Width,
        source: impl Fn(usize, usize) -> usize,
    ) -> clif::Value {
        let (bytes, width) = (self.operand(vector, types::I8X16), lanes.bytes() as usize);
        let order =
            (0..BYTES).map(|at| (source(at / width, BYTES / width) * width + at % width) as u8);
        let order = self.out.clif.dfg.immediates.push(order.collect());
        self.here().ins().shuffle(bytes, bytes, order)
    }
}
