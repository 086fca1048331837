//! Ranges of signed 32-bit values, and what the operations do to them.
//!
//! **Why it is sound.** A result's range is worked out in true integers, and if that passes 32
//! bits, so that the operation may wrap, it becomes everything. `src/proofs/ranges.rs` restates
//! these functions as formulas, and has a solver check them.

use crate::ir::{Cond, Domain, Op, Relation, floor_quotient};

/// The values from `low` to `high`. The bounds are wide so that sums of them cannot overflow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interval {
    pub low: i64,
    pub high: i64,
}

impl Interval {
    pub const FULL: Self = Self { low: i32::MIN as i64, high: i32::MAX as i64 };
    pub const EMPTY: Self = Self { low: i32::MAX as i64, high: i32::MIN as i64 };

    pub fn new(low: impl Into<i64>, high: impl Into<i64>) -> Self {
        Self { low: low.into(), high: high.into() }
    }

    pub fn exactly(value: i32) -> Self {
        Self::new(value, value)
    }

    pub fn is_empty(self) -> bool {
        self.low > self.high
    }

    pub fn as_constant(self) -> Option<i32> {
        (self.low == self.high).then_some(self.low as i32)
    }

    pub fn contains(self, value: impl Into<i64>) -> bool {
        (self.low..=self.high).contains(&value.into())
    }

    pub fn within(self, other: Self) -> bool {
        other.low <= self.low && self.high <= other.high
    }

    pub fn overlaps(self, other: Self) -> bool {
        !self.intersect(other).is_empty()
    }

    pub fn union(self, other: Self) -> Self {
        match (self.is_empty(), other.is_empty()) {
            (true, _) => other,
            (_, true) => self,
            _ => Self::new(self.low.min(other.low), self.high.max(other.high)),
        }
    }

    pub fn intersect(self, other: Self) -> Self {
        let both = Self::new(self.low.max(other.low), self.high.min(other.high));
        if both.is_empty() { Self::EMPTY } else { both }
    }

    /// The sum in true integers, which may pass 32 bits.
    pub fn plus(self, other: Self) -> Self {
        Self::new(self.low.saturating_add(other.low), self.high.saturating_add(other.high))
    }

    /// The product in true integers.
    pub fn times(self, other: Self) -> Self {
        Self::spanning(self, other, i64::saturating_mul)
    }

    /// What is left once true integers wrap to 32 bits.
    pub fn wrapped(self) -> Self {
        if self.within(Self::FULL) { self } else { Self::FULL }
    }

    /// For an operation that is monotonic in each operand.
    fn spanning(a: Self, b: Self, op: impl Fn(i64, i64) -> i64) -> Self {
        let corners = [op(a.low, b.low), op(a.low, b.high), op(a.high, b.low), op(a.high, b.high)];
        let mut range = Self::EMPTY;
        for corner in corners {
            range = range.union(Self::new(corner, corner));
        }
        range
    }

    /// The range of an arithmetic operation's result. A missing operand is 0.
    pub fn of(op: Op, a: Self, b: Self) -> Self {
        if a.is_empty() || b.is_empty() {
            return Self::EMPTY;
        } else if matches!(op, Op::Add | Op::Sub) && (a == Self::FULL || b == Self::FULL) {
            return Self::FULL;
        }
        let magnitude = |range: Self| range.low.abs().max(range.high.abs());
        let counts = b.as_constant().map_or(Self::new(0, 31), |count| Self::exactly(count & 31));
        let range = match op {
            Op::Copy => a,
            Op::Add => a.plus(b),
            Op::Sub => a.plus(Self::new(-b.high, -b.low)),
            Op::Mul => a.times(b),
            Op::Div if !b.contains(0) => Self::spanning(a, b, |x, y| x / y),
            Op::FloorDiv if !b.contains(0) => Self::spanning(a, b, floor_quotient),
            Op::Div | Op::FloorDiv if a.low >= 0 && b.low >= 0 => Self::new(0, a.high),
            Op::Div | Op::FloorDiv => Self::new(-magnitude(a), magnitude(a)),
            Op::Mod => {
                let most = (magnitude(b) - 1).max(0);
                Self::new(a.low.clamp(-most, 0), a.high.clamp(0, most))
            }
            Op::Shl => Self::spanning(a, counts, |x, count| x << count),
            Op::Sar => Self::spanning(a, counts, |x, count| x >> count),
            Op::Shr if a.low >= 0 => Self::spanning(a, counts, |x, count| x >> count),
            Op::Shr => Self::new(0, u32::MAX >> counts.low),
            Op::And if a.low >= 0 && b.low >= 0 => Self::new(0, a.high.min(b.high)),
            Op::And if a.low >= 0 || b.low >= 0 => {
                Self::new(0, if a.low >= 0 { a.high } else { b.high })
            }
            Op::And | Op::Or | Op::Xor => {
                // Where both operands have only copies of their sign bits, so has the result.
                let both = a.union(b);
                let power = (both.high.max(-both.low - 1) as u64 + 1).next_power_of_two() as i64;
                Self::new(if both.low >= 0 { 0 } else { -power }, power - 1)
            }
            Op::Both | Op::Either => Self::new(0, 1),
            Op::Compare(_, truth) => Self::exactly(0).union(Self::exactly(truth as i32)),
            Op::Order | Op::FloatOrder => Self::new(0, 2),
            Op::SignExtendByte => Self::new(i8::MIN, i8::MAX),
            Op::SignExtendHalf => Self::new(i16::MIN, i16::MAX),
            Op::UnsignedDiv if b.low > 0 => Self::new(0, i64::from(u32::MAX) / b.low),
            Op::UnsignedMod if b.low > 0 => Self::new(0, b.high - 1),
            Op::Min => Self::new(a.low.min(b.low), a.high.min(b.high)),
            Op::Max => Self::new(a.low.max(b.low), a.high.max(b.high)),
            _ => Self::FULL,
        };
        range.wrapped()
    }

    /// The part of `self` that stands in `cond` to some value of `other`.
    pub fn satisfying(self, cond: Cond, other: Self) -> Self {
        let allowed = match (cond.domain, cond.relation) {
            _ if other.is_empty() => Self::EMPTY,
            (Domain::Signed, Relation::Lt) => Self::new(i32::MIN, other.high - 1),
            (Domain::Signed, Relation::Le) => Self::new(i32::MIN, other.high),
            (Domain::Signed, Relation::Gt) => Self::new(other.low + 1, i32::MAX),
            (Domain::Signed, Relation::Ge) => Self::new(other.low, i32::MAX),
            (Domain::Signed, Relation::Eq) => other,
            (Domain::Signed, Relation::Ne) if other.low == other.high => Self::new(
                self.low + i64::from(self.low == other.low),
                self.high - i64::from(self.high == other.low),
            ),
            (Domain::Unsigned, Relation::Lt) if other.low >= 0 => Self::new(0, other.high - 1),
            (Domain::Unsigned, Relation::Le) if other.low >= 0 => Self::new(0, other.high),
            (Domain::Unsigned, relation) if other.low >= 0 && self.low >= 0 => {
                return self.satisfying(Cond::signed(relation), other);
            }
            _ => Self::FULL,
        };
        self.intersect(allowed)
    }
}
