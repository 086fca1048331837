//! What the arithmetic operations compute: on constants, and by identities on anything.

use super::{Cond, Op, Relation, Value};

pub fn floor_quotient(a: i64, b: i64) -> i64 {
    if b < 0 { (-a).div_euclid(-b) } else { a.div_euclid(b) }
}

/// Any NaN would do. This is the interpreter's, and makes the output the same on every host.
const FOLDED_NAN: i32 = 0xFFC0_0000_u32 as i32;

impl Op {
    /// The result on constant operands. `None` if it faults, is ambiguous, or is not arithmetic.
    pub fn evaluate(self, args: &[i32]) -> Option<i32> {
        let float = |bits: i32| f32::from_bits(bits as u32);
        let bits = |value: f32| if value.is_nan() { FOLDED_NAN } else { value.to_bits() as i32 };
        let order = |less: Cond, equal: Cond, a, b| match (equal.holds(a, b), less.holds(a, b)) {
            (true, _) => 0,
            (_, true) => 1,
            _ => 2,
        };
        Some(match (self, args) {
            (Self::Copy | Self::Label, &[a]) => a,
            (Self::Add, &[a, b]) => a.wrapping_add(b),
            (Self::Sub, &[a, b]) => a.wrapping_sub(b),
            (Self::Mul, &[a, b]) => a.wrapping_mul(b),
            (Self::Div, &[a, b]) if b != 0 => a.wrapping_div(b),
            (Self::FloorDiv, &[a, b]) if b != 0 => floor_quotient(a.into(), b.into()) as i32,
            (Self::Mod, &[a, b]) if b != 0 => a.wrapping_rem(b),
            (Self::Shl, &[a, b]) => a << (b & 31),
            (Self::Sar, &[a, b]) => a >> (b & 31),
            (Self::Shr, &[a, b]) => (a as u32 >> (b & 31)) as i32,
            (Self::And, &[a, b]) => a & b,
            (Self::Or, &[a, b]) => a | b,
            (Self::Xor, &[a, b]) => a ^ b,
            (Self::Both, &[a, b]) => i32::from(a != 0 && b != 0),
            (Self::Either, &[a, b]) => i32::from(a != 0 || b != 0),
            (Self::AmbiguousAnd, &[a, b]) if a & b == i32::from(a != 0 && b != 0) => a & b,
            (Self::AmbiguousOr, &[a, b]) if matches!(a | b, 0 | 1) => a | b,
            (Self::SignExtendByte, &[a]) => i32::from(a as i8),
            (Self::SignExtendHalf, &[a]) => i32::from(a as i16),
            (Self::UnsignedDiv, &[a, b]) if b != 0 => (a as u32 / b as u32) as i32,
            (Self::UnsignedMod, &[a, b]) if b != 0 => (a as u32 % b as u32) as i32,
            (Self::HighMul, &[a, b]) => ((u64::from(a as u32) * u64::from(b as u32)) >> 32) as i32,
            (Self::RotateLeft, &[a, b]) => a.rotate_left(b as u32),
            (Self::ByteSwap, &[a]) => a.swap_bytes(),
            (Self::CountOnes, &[a]) => a.count_ones() as i32,
            (Self::LeadingZeros, &[a]) => a.leading_zeros() as i32,
            (Self::Min, &[a, b]) => a.min(b),
            (Self::Max, &[a, b]) => a.max(b),
            (Self::Compare(cond, truth), &[a, b]) => i32::from(cond.holds(a, b)) * truth as i32,
            (Self::Order, &[a, b]) => order(Cond::LT, Cond::EQ, a, b),
            (Self::FloatOrder, &[a, b]) => {
                order(Cond::float(Cond::LT.relation), Cond::float(Cond::EQ.relation), a, b)
            }
            (Self::Select(cond), &[a, b, x, y]) => {
                if cond.holds(a, b) {
                    x
                } else {
                    y
                }
            }
            (Self::FloatAdd, &[a, b]) => bits(float(a) + float(b)),
            (Self::FloatSub, &[a, b]) => bits(float(a) - float(b)),
            (Self::FloatMul, &[a, b]) => bits(float(a) * float(b)),
            (Self::FloatDiv, &[a, b]) => bits(float(a) / float(b)),
            (Self::IntToFloat, &[a]) => bits(a as f32),
            (Self::FloatToInt, &[a]) => float(a) as i32,
            _ => return None,
        })
    }

    /// Whether the result on these constants would differ on a machine with unbounded integers.
    pub fn wraps_on(self, a: i32, b: i32) -> bool {
        let exact = match self {
            Self::Add => a.checked_add(b),
            Self::Sub => a.checked_sub(b),
            Self::Mul => a.checked_mul(b),
            Self::Shl => i32::try_from(i64::from(a) << (b & 31)).ok(),
            _ => return false,
        };
        exact.is_none()
    }

    /// `Min` or `Max`, if that of the compared values is what a choice of `x` or else `y` comes to.
    pub fn extreme((cond, a, b): (Cond, Value, Value), x: Value, y: Value) -> Option<Self> {
        let (in_order, exchanged) = match cond {
            Cond::LT | Cond::LE => (Self::Min, Self::Max),
            Cond::GT | Cond::GE => (Self::Max, Self::Min),
            _ => return None,
        };
        ((x, y) == (a, b)).then_some(in_order).or(((x, y) == (b, a)).then_some(exchanged))
    }

    /// The result that the constant operand at `position` forces, whatever the other one is.
    pub fn absorb(self, position: usize, constant: i32) -> Option<i32> {
        match (self, position, constant) {
            (Self::Mul | Self::HighMul | Self::And | Self::Both, _, 0) => Some(0),
            (Self::Shl | Self::Sar | Self::Shr, 0, 0) | (Self::Mod, 1, 1 | -1) => Some(0),
            (Self::Or, _, -1) | (Self::Sar, 0, -1) => Some(-1),
            (Self::Either, ..) if constant != 0 => Some(1),
            _ => None,
        }
    }

    /// A value that already equals the result, if there is one. Floats have no identities:
    /// NaN and -0.0 break them all.
    pub fn simplify(self, args: &[Value]) -> Option<Value> {
        use Value::Const;
        match (self, args) {
            (Self::Copy, &[a]) => Some(a),
            (_, &[Const(a)]) => self.evaluate(&[a]).map(Const),
            (_, &[Const(a), Const(b)]) => self.evaluate(&[a, b]).map(Const),
            (Self::Add | Self::Or | Self::Xor, &[x, Const(0)] | &[Const(0), x])
            | (Self::Mul, &[x, Const(1)] | &[Const(1), x])
            | (Self::And, &[x, Const(-1)] | &[Const(-1), x])
            | (Self::Sub, &[x, Const(0)])
            | (Self::Div | Self::FloorDiv, &[x, Const(1)]) => Some(x),
            (Self::Shl | Self::Sar | Self::Shr, &[x, Const(count)]) if count & 31 == 0 => Some(x),
            (Self::And | Self::Or, &[a, b]) if a == b => Some(a),
            (Self::Sub | Self::Xor | Self::Order, &[a, b]) if a == b => Some(Value::ZERO),
            (Self::Compare(cond, truth), &[a, b]) => {
                cond.decide(a, b).map(|holds| Const(i32::from(holds) * truth as i32))
            }
            (Self::Select(_), &[_, _, x, y]) if x == y => Some(x),
            (Self::Select(cond), &[a, b, x, y]) => {
                cond.decide(a, b).map(|holds| if holds { x } else { y })
            }
            (_, &[Const(a), _]) => self.absorb(0, a).map(Const),
            (_, &[_, Const(b)]) => self.absorb(1, b).map(Const),
            _ => None,
        }
    }
}

impl Cond {
    /// The outcome, if the operands alone settle it.
    pub fn decide(self, a: Value, b: Value) -> Option<bool> {
        match (a, b) {
            (Value::Const(a), Value::Const(b)) => Some(self.holds(a, b)),
            // Unsigned, nothing is below 0.
            (_, Value::ZERO) if self == Self::unsigned(Relation::Lt) => Some(false),
            (_, Value::ZERO) if self == Self::unsigned(Relation::Ge) => Some(true),
            _ => (a == b && !self.is_float()).then(|| self.holds(0, 0)),
        }
    }
}
