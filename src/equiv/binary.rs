//! The operations that terms do not normalize, and what each gives on constants.

use crate::interp::NAN_BITS;

/// The tests give 1 or 0. Division by 0 gives what SMT-LIB says; its fault is checked separately.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[rustfmt::skip]
pub enum Binary {
    Div, Rem, UnsignedDiv, UnsignedRem, HighMul, Shl, Sar, Shr, And, Or, Xor,
    Equal, Less, Below,
    /// These two give 0 for equal, 1 for less, and 2 for anything else.
    Order, FloatOrder,
    FloatAdd, FloatSub, FloatMul, FloatDiv, FloatEqual, FloatLess,
    /// These two ignore their second operand.
    ToFloat, ToInteger,
}

impl Binary {
    pub fn apply(self, a: i32, b: i32) -> i32 {
        let (x, y) = (f32::from_bits(a as u32), f32::from_bits(b as u32));
        let bits = |value: f32| if value.is_nan() { NAN_BITS } else { value.to_bits() as i32 };
        let order = |is_equal, is_less| if is_equal { 0 } else { 2 - i32::from(is_less) };
        match self {
            Self::Div if b == 0 => 1 - 2 * i32::from(a >= 0),
            Self::Rem if b == 0 => a,
            Self::Div => a.wrapping_div(b),
            Self::Rem => a.wrapping_rem(b),
            Self::UnsignedDiv => (a as u32).checked_div(b as u32).unwrap_or(u32::MAX) as i32,
            Self::UnsignedRem => (a as u32).checked_rem(b as u32).map_or(a, |rest| rest as i32),
            Self::HighMul => ((u64::from(a as u32) * u64::from(b as u32)) >> 32) as i32,
            Self::Shl => a.wrapping_shl(b as u32),
            Self::Sar => a.wrapping_shr(b as u32),
            Self::Shr => (a as u32).wrapping_shr(b as u32) as i32,
            Self::And => a & b,
            Self::Or => a | b,
            Self::Xor => a ^ b,
            Self::Equal => (a == b).into(),
            Self::Less => (a < b).into(),
            Self::Below => ((a as u32) < b as u32).into(),
            Self::Order => order(a == b, a < b),
            Self::FloatOrder => order(x == y, x < y),
            Self::FloatAdd => bits(x + y),
            Self::FloatSub => bits(x - y),
            Self::FloatMul => bits(x * y),
            Self::FloatDiv => bits(x / y),
            Self::FloatEqual => (x == y).into(),
            Self::FloatLess => (x < y).into(),
            Self::ToFloat => bits(a as f32),
            Self::ToInteger => x as i32,
        }
    }

    pub fn commutes(self) -> bool {
        use Binary::*;
        matches!(self, HighMul | And | Or | Xor | Equal | FloatAdd | FloatMul | FloatEqual)
    }

    pub fn is_test(self) -> bool {
        use Binary::*;
        matches!(self, Equal | Less | Below | FloatEqual | FloatLess)
    }
}
