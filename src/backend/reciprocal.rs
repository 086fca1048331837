//! Division by a constant, as a multiplication and a shift (Granlund and Montgomery, 1994).
//!
//! **Why it is right.** Let `multiplier * divisor = 2^shift + excess`, with `excess > 0`. Then
//! `x * multiplier / 2^shift` is further from 0 than `x / divisor`, by `|x| * excess / 2^shift`
//! parts in `divisor`. Less than one part never carries a positive quotient to the next whole
//! number. A negative one may be carried by one whole part, and still rounds down to the number
//! just below the truncated quotient.

use crate::analysis::Interval;

/// For each dividend `x`, `x * multiplier >> shift` is the quotient, less 1 if `x` is negative.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reciprocal {
    /// It is below 2^32 for signed dividends, and below 2^33 for unsigned ones.
    pub multiplier: i64,
    pub shift: i32,
}

impl Reciprocal {
    /// The one with the least shift from `least_shift` up, since a smaller multiplier is cheaper to
    /// make. The divisor is at least 2.
    pub fn new(divisor: u32, dividends: Interval, least_shift: i32) -> Self {
        let divisor = i128::from(divisor);
        let largest = i128::from((dividends.high + 1).max(-dividends.low));
        let mut shift = least_shift;
        loop {
            let multiplier = (1 << shift) / divisor + 1;
            let excess = multiplier * divisor - (1 << shift);
            if excess * largest <= 1 << shift {
                return Self { multiplier: multiplier as i64, shift };
            }
            shift += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The error is greatest for the largest dividends, and matters most just before a multiple.
    fn check(divisor: u32, dividends: Interval, least_shift: i32, limit: i64) {
        let Reciprocal { multiplier, shift } = Reciprocal::new(divisor, dividends, least_shift);
        assert!(multiplier < limit, "{divisor}");
        let (divisor, Interval { low, high }) = (i64::from(divisor), dividends);
        let multiples = [low, 0, high].map(|end| end - end % divisor);
        let near = multiples.into_iter().flat_map(|multiple| multiple - 1..=multiple + 1);
        for x in near.chain([low, high]).filter(|x| (low..=high).contains(x)) {
            let floor = ((i128::from(x) * i128::from(multiplier)) >> shift) as i64;
            assert_eq!(floor + i64::from(x < 0), x / divisor, "{x} / {divisor}");
        }
    }

    #[test]
    fn quotients_are_exact_at_the_ends_of_the_range() {
        let mut rng = fastrand::Rng::with_seed(0);
        let powers = (2..=31).flat_map(|bits| [(1 << bits) - 1, 1 << bits]);
        let random: Vec<u32> = (0..2000).map(|_| rng.u32(2..=1 << 31)).collect();
        for divisor in (2..2000).chain(powers).chain(random) {
            check(divisor, Interval::FULL, 0, 1 << 32);
            check(divisor, Interval::new(-rng.i64(0..1000), rng.i64(0..1 << 20)), 0, 1 << 32);
            for divisor in [divisor, divisor.wrapping_neg()] {
                check(divisor, Interval::new(0, i64::from(u32::MAX)), 32, 1 << 33);
            }
        }
    }
}
