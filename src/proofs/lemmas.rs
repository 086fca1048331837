//! Facts about products and quotients. A solver is lost among several of those at once, so each fact
//! is proved alone, and then handed to a proof that is otherwise linear.

use super::formula::{Number, Theory, counterexample, integer, number};

/// Proves a statement for all integers, and gives it for these.
pub fn lemma<const N: usize>(
    statement: fn([Number; N]) -> Number,
    instances: impl IntoIterator<Item = [Number; N]>,
) -> Number {
    let any = std::array::from_fn(|index| integer(["i", "j", "k", "l"][index]));
    assert_eq!(counterexample(statement(any), Theory::Integers), None);
    instances.into_iter().fold(number(1), |all, instance| all.and(statement(instance)))
}

/// That the product of two numbers lies among those of their bounds.
pub fn products_are_monotonic([low, x, high]: [Number; 3], second: [Number; 3]) -> Number {
    fn is_between(low: Number, x: Number, high: Number) -> Number {
        low.min(high).at_most(x).and(x.at_most(low.max(high)))
    }
    let in_first =
        |[a, b, c, k]: [Number; 4]| is_between(a, b, c).implies(is_between(a * k, b * k, c * k));
    let in_second =
        |[a, b, c, k]: [Number; 4]| is_between(a, b, c).implies(is_between(k * a, k * b, k * c));
    lemma(in_first, [[low, x, high, second[1]]])
        .and(lemma(in_second, [low, high].map(|k| [second[0], second[1], second[2], k])))
}

/// What the quotient of each dividend by each divisor is, and how those are ordered.
pub fn quotients(dividends: &[Number], divisors: &[Number]) -> Number {
    let (mut pairs, mut by_dividend, mut by_divisor) = (Vec::new(), Vec::new(), Vec::new());
    for &a in dividends {
        for &d in divisors {
            pairs.push([a, d]);
            by_dividend.extend(dividends.iter().map(|&b| [a, b, d]));
            by_divisor.extend(divisors.iter().map(|&e| [a, d, e]));
        }
    }
    fn is_defined(a: Number, d: Number) -> Number {
        a.at_least(0).and(d.at_least(1))
    }
    let definition = |[a, d]: [Number; 2]| {
        let (quotient, remainder) = (a.quotient(d), a - a.quotient(d) * d);
        let is_no_greater = quotient.at_least(0).and(quotient.at_most(a)).and(remainder.at_most(a));
        is_defined(a, d).implies(is_no_greater.and(remainder.at_least(0)).and(remainder.less(d)))
    };
    let rises = |[a, b, d]: [Number; 3]| {
        is_defined(a, d).and(a.at_most(b)).implies(a.quotient(d).at_most(b.quotient(d)))
    };
    let falls = |[a, d, e]: [Number; 3]| {
        is_defined(a, d).and(d.at_most(e)).implies(a.quotient(e).at_most(a.quotient(d)))
    };
    lemma(definition, pairs).and(lemma(rises, by_dividend)).and(lemma(falls, by_divisor))
}

pub fn signs_move_out_of_a_product(a: Number, b: Number) -> Number {
    let statement = |[a, b]: [Number; 2]| {
        (-a * b).equals(-(a * b)).and((a * -b).equals(-(a * b))).and((-a * -b).equals(a * b))
    };
    lemma(statement, [[a, b]])
}

/// For a quotient that is found from that of half the dividend.
pub fn halved_quotient(dividend: Number, divisor: Number) -> Number {
    let half = (dividend >> 1).quotient(divisor);
    let is_unique = |[a, d, q]: [Number; 3]| {
        (a - q * d).at_least(0).and((a - q * d).less(d)).implies(q.equals(a.quotient(d)))
    };
    let distributes = |[q, d, c]: [Number; 3]| ((q * 2 + c) * d).equals(q * d * 2 + c * d);
    quotients(&[dividend >> 1], &[divisor])
        .and(lemma(is_unique, [0, 1].map(|c| [dividend, divisor, half * 2 + c])))
        .and(lemma(distributes, [0, 1].map(|c| [half, divisor, number(c)])))
}

/// For a product of unsigned words that is made from those of their halves.
pub fn products_of_halves(x: Number, y: Number) -> Number {
    let [a, b, c, d] = [x >> 16, x & 0xFFFF, y >> 16, y & 0xFFFF];
    let expands = |[a, b, c, d]: [Number; 4]| {
        (((a << 16) + b) * ((c << 16) + d))
            .equals(((a * c) << 32) + ((a * d + b * c) << 16) + b * d)
    };
    let is_bounded = |[a, b]: [Number; 2]| {
        let are_halves = a.min(b).at_least(0).and(a.max(b).at_most(0xFFFF));
        are_halves.implies((a * b).at_least(0).and((a * b).at_most(number(0xFFFF * 0xFFFF_u32))))
    };
    lemma(expands, [[a, b, c, d]]).and(lemma(is_bounded, [[a, c], [a, d], [b, c], [b, d]]))
}
