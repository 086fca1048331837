//! Lowers division. Cranelift's is slow, and traps more often than ILOC's.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self as clif, InstBuilder, types};

use super::lowerer::Lowerer;
use super::shapes::{Shape, Shaped, Want};
use crate::analysis::Interval;
use crate::backend::reciprocal::Reciprocal;
use crate::ir::{Cond, Op, Value};

impl Lowerer<'_> {
    fn range(&self, value: Value) -> Interval {
        match value {
            Value::Const(constant) => Interval::exactly(constant),
            Value::Reg(_) if self.unit.is_runtime => Interval::FULL,
            Value::Reg(_) => self.ranges().range(value, self.block),
        }
    }

    /// Faults if the divisor is 0, and returns its range.
    fn check_divisor(&mut self, b: Value) -> Interval {
        let divisors = self.range(b);
        if divisors.contains(0) && !self.unit.is_runtime {
            let is_zero = self.condition((Cond::EQ, b, Value::ZERO));
            self.stop_if(is_zero, "fault_division");
        }
        divisors
    }

    pub fn divide_unsigned(&mut self, op: Op, a: Value, b: Value) -> Shaped {
        self.check_divisor(b);
        let [x, y] = [a, b].map(|value| self.get(value, Shape::Narrow));
        let mut at = self.here();
        let result = if op == Op::UnsignedDiv { at.ins().udiv(x, y) } else { at.ins().urem(x, y) };
        (result, Shape::Narrow)
    }

    /// A block that wants both a quotient and its remainder divides only once.
    pub fn divide(&mut self, op: Op, a: Value, b: Value) -> Shaped {
        let key = (self.block, a, b);
        if !self.divisions.contains(&key) {
            return self.divide_alone(op, a, b);
        }
        let made = self.quotients.get(&key).copied();
        let quotient = made.unwrap_or_else(|| self.divide_alone(Op::Div, a, b).0);
        self.quotients.insert(key, quotient);
        if op == Op::Div {
            return (quotient, Shape::Narrow);
        }
        let (x, y) = (self.get(a, Shape::Narrow), self.immediate_or(b, Shape::Narrow));
        let product = self.here().ins().imul(quotient, y);
        (self.here().ins().isub(x, product), Shape::Narrow)
    }

    fn divide_alone(&mut self, op: Op, a: Value, b: Value) -> Shaped {
        let divisors = self.check_divisor(b);
        let (x, is_natural) = (self.get(a, Shape::Narrow), self.range(a).low >= 0);
        let result = match b {
            Value::Const(divisor) if divisor.unsigned_abs() > 1 && self.unit.favours_speed => {
                let quotient = self.divide_by_multiplying(x, divisor, is_natural);
                let divisor = self.constant(divisor, Shape::Narrow);
                let product = self.here().ins().imul(quotient, divisor);
                if op == Op::Div { quotient } else { self.here().ins().isub(x, product) }
            }
            _ => {
                let y = self.get(b, Shape::Narrow);
                match (op, is_natural && divisors.low >= 0) {
                    (Op::Div, true) => self.here().ins().udiv(x, y),
                    (_, true) => self.here().ins().urem(x, y),
                    (Op::Div, false) if divisors.contains(-1) => self.divide_or_negate(x, y),
                    (Op::Div, false) => self.here().ins().sdiv(x, y),
                    (_, false) => self.here().ins().srem(x, y),
                }
            }
        };
        (result, Shape::Narrow)
    }

    fn divide_by_multiplying(
        &mut self,
        x: clif::Value,
        divisor: i32,
        is_natural: bool,
    ) -> clif::Value {
        let Reciprocal { multiplier, shift } =
            Reciprocal::new(divisor.unsigned_abs(), Interval::FULL, 0);
        let multiplier = self.hoist_or_make(Value::Const(multiplier as i32), Want::Unsigned);
        let (shift, sign_bit) =
            (self.constant(shift, Shape::Wide), self.constant(31, Shape::Narrow));
        let mut at = self.here();
        let wide = at.ins().sextend(types::I64, x);
        let product = at.ins().imul(wide, multiplier);
        let floor = at.ins().sshr(product, shift);
        let (floor, sign) = (at.ins().ireduce(types::I32, floor), at.ins().sshr(x, sign_bit));
        let quotient = if is_natural { floor } else { at.ins().isub(floor, sign) };
        if divisor < 0 { at.ins().ineg(quotient) } else { quotient }
    }

    /// `idiv` traps on MIN / -1, where ILOC wraps.
    fn divide_or_negate(&mut self, x: clif::Value, y: clif::Value) -> clif::Value {
        let (divide, done) = (self.extra_block(), self.extra_block());
        let result = self.out.clif.dfg.append_block_param(done, types::I32);
        let minus_one = self.constant(-1, Shape::Narrow);
        let mut at = self.here();
        let (negated, is_minus_one) = (at.ins().ineg(x), at.ins().icmp(IntCC::Equal, y, minus_one));
        at.ins().brif(is_minus_one, done, &[negated.into()], divide, &[]);
        self.continue_in(divide);
        let quotient = self.here().ins().sdiv(x, y);
        self.here().ins().jump(done, &[quotient.into()]);
        self.continue_in(done);
        result
    }
}
