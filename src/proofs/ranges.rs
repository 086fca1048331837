//! The transfer functions of `analysis::Interval`.

use super::formula::{Number, Theory, counterexample, number, word};
use super::lemmas;
use super::meaning::{
    conditions, faults, floor_quotient, holds, operations, result, sample, truncated_quotient,
};
use crate::analysis::Interval;
use crate::ir::{Cond, Domain, Op, Relation};

#[derive(Clone, Copy)]
struct Range {
    low: Number,
    high: Number,
}

fn range(low: impl Into<Number>, high: impl Into<Number>) -> Range {
    Range { low: low.into(), high: high.into() }
}

fn full() -> Range {
    range(i32::MIN, i32::MAX)
}

fn empty() -> Range {
    range(i32::MAX, i32::MIN)
}

fn choose(test: Number, yes: Range, no: Range) -> Range {
    range(test.choose(yes.low, no.low), test.choose(yes.high, no.high))
}

impl Range {
    fn is_empty(self) -> Number {
        self.high.less(self.low)
    }

    fn contains(self, value: impl Into<Number> + Copy) -> Number {
        self.low.at_most(value).and(self.high.at_least(value))
    }

    fn is_natural(self) -> Number {
        self.low.at_least(0)
    }

    fn magnitude(self) -> Number {
        self.low.abs().max(self.high.abs())
    }

    fn union(self, other: Self) -> Self {
        let hull = range(self.low.min(other.low), self.high.max(other.high));
        choose(self.is_empty(), other, choose(other.is_empty(), self, hull))
    }

    fn intersect(self, other: Self) -> Self {
        let both = range(self.low.max(other.low), self.high.min(other.high));
        choose(both.is_empty(), empty(), both)
    }

    fn wrapped(self) -> Self {
        choose(self.low.at_least(i32::MIN).and(self.high.at_most(i32::MAX)), self, full())
    }
}

fn spanning(a: Range, b: Range, op: fn(Number, Number) -> Number) -> Range {
    let [w, x, y, z] = [op(a.low, b.low), op(a.low, b.high), op(a.high, b.low), op(a.high, b.high)];
    range(w.min(x).min(y.min(z)), w.max(x).max(y.max(z)))
}

fn of(op: Op, a: Range, b: Range) -> Range {
    let counts = choose(b.low.equals(b.high), range(b.low & 31, b.low & 31), range(0, 31));
    let shifted_right = spanning(a, counts, |x, count| x >> count);
    let quotients = |divide| {
        let either_sign = range(-a.magnitude(), a.magnitude());
        let loose = choose(a.is_natural().and(b.is_natural()), range(0, a.high), either_sign);
        choose(b.contains(0), loose, spanning(a, b, divide))
    };
    let bitwise = || {
        let both = a.union(b);
        let all_ones =
            [1, 2, 4, 8, 16].into_iter().fold(both.high.max(-both.low - 1), |it, by| it | it >> by);
        range(both.is_natural().choose(0, -all_ones - 1), all_ones)
    };
    let exact = match op {
        Op::Copy => a,
        Op::Add => range(a.low + b.low, a.high + b.high),
        Op::Sub => range(a.low - b.high, a.high - b.low),
        Op::Mul => spanning(a, b, |x, y| x * y),
        Op::Div => quotients(truncated_quotient),
        Op::FloorDiv => quotients(floor_quotient),
        Op::Mod => {
            let most = (b.magnitude() - 1).max(0);
            range(a.low.max(-most).min(0), a.high.max(0).min(most))
        }
        Op::Shl => spanning(a, counts, |x, count| x << count),
        Op::Sar => shifted_right,
        Op::Shr => choose(a.is_natural(), shifted_right, range(0, number(u32::MAX) >> counts.low)),
        Op::And => {
            let high =
                a.is_natural().choose(b.is_natural().choose(a.high.min(b.high), a.high), b.high);
            choose(a.is_natural().or(b.is_natural()), range(0, high), bitwise())
        }
        Op::Or | Op::Xor => bitwise(),
        Op::Both | Op::Either => range(0, 1),
        Op::Compare(_, truth) => range(0.min(truth as i32), 0.max(truth as i32)),
        Op::Order | Op::FloatOrder => range(0, 2),
        Op::SignExtendByte => range(-128, 127),
        Op::SignExtendHalf => range(-32768, 32767),
        Op::UnsignedDiv => {
            choose(b.low.at_least(1), range(0, number(u32::MAX).quotient(b.low)), full())
        }
        Op::UnsignedMod => choose(b.low.at_least(1), range(0, b.high - 1), full()),
        Op::Min => range(a.low.min(b.low), a.high.min(b.high)),
        Op::Max => range(a.low.max(b.low), a.high.max(b.high)),
        _ => full(),
    };
    choose(a.is_empty().or(b.is_empty()), empty(), exact.wrapped())
}

fn satisfying(own: Range, cond: Cond, other: Range) -> Range {
    let allowed = match (cond.domain, cond.relation) {
        (Domain::Signed, Relation::Lt) => range(i32::MIN, other.high - 1),
        (Domain::Signed, Relation::Le) => range(i32::MIN, other.high),
        (Domain::Signed, Relation::Gt) => range(other.low + 1, i32::MAX),
        (Domain::Signed, Relation::Ge) => range(other.low, i32::MAX),
        (Domain::Signed, Relation::Eq) => other,
        (Domain::Signed, Relation::Ne) => {
            let trimmed =
                range(own.low + own.low.equals(other.low), own.high - own.high.equals(other.low));
            choose(other.low.equals(other.high), trimmed, full())
        }
        (Domain::Unsigned, Relation::Lt) => {
            choose(other.is_natural(), range(0, other.high - 1), full())
        }
        (Domain::Unsigned, Relation::Le) => {
            choose(other.is_natural(), range(0, other.high), full())
        }
        (Domain::Unsigned, relation) => choose(
            other.is_natural().and(own.is_natural()),
            satisfying(own, Cond::signed(relation), other),
            full(),
        ),
        _ => full(),
    };
    own.intersect(choose(other.is_empty(), empty(), allowed))
}

fn operands() -> (Range, Range, Number, Number) {
    let [a_low, a_high, b_low, b_high] = ["a_low", "a_high", "b_low", "b_high"].map(word);
    (range(a_low, a_high), range(b_low, b_high), word("x"), word("y"))
}

#[test]
fn every_result_lies_in_its_range() {
    let (a, b, x, y) = operands();
    for op in operations() {
        let given = a.contains(x).and(b.contains(y)).and(faults(op, y).fails());
        let ([xs, ys], none) = ([[a.low, x, a.high], [b.low, y, b.high]], number(1));
        let (sizes, divisors) = (xs.map(Number::abs), ys.map(Number::abs));
        let (lemmas, theory) = match op {
            Op::Mul => (lemmas::products_are_monotonic(xs, ys), Theory::Linear),
            Op::Div => (lemmas::quotients(&sizes, &divisors), Theory::Linear),
            Op::FloorDiv => {
                let rounded_up = lemmas::quotients(&sizes.map(|it| it - 1), &divisors);
                (lemmas::quotients(&sizes, &divisors).and(rounded_up), Theory::Linear)
            }
            Op::Mod => {
                let signs = lemmas::signs_move_out_of_a_product(x.abs().quotient(y.abs()), y.abs());
                (lemmas::quotients(&[x.abs()], &[y.abs()]).and(signs), Theory::Linear)
            }
            Op::UnsignedDiv | Op::UnsignedMod => (
                lemmas::quotients(&[x.unsigned(), number(u32::MAX)], &[y.unsigned(), b.low]),
                Theory::Linear,
            ),
            Op::Add | Op::Sub | Op::HighMul => (none, Theory::Linear),
            _ => (none, Theory::Bits),
        };
        let given = given.and(lemmas);
        let claim = given.implies(of(op, a, b).contains(result(op, x, y)));
        assert_eq!(counterexample(claim, theory), None, "{op}");
    }
}

#[test]
fn a_test_or_a_join_loses_no_value() {
    let (a, b, x, y) = operands();
    for cond in conditions() {
        let given = a.contains(x).and(b.contains(y)).and(holds(cond, x, y));
        let claim = given.implies(satisfying(a, cond, b).contains(x));
        assert_eq!(counterexample(claim, Theory::Bits), None, "{cond:?}");
    }
    let in_union = a.contains(x).or(b.contains(x)).implies(a.union(b).contains(x));
    let in_intersection = a.contains(x).and(b.contains(x)).implies(a.intersect(b).contains(x));
    assert_eq!(counterexample(in_union.and(in_intersection), Theory::Bits), None);
}

#[test]
fn a_range_that_ignores_wrapping_is_refuted() {
    let (a, b, x, y) = operands();
    let claim = range(a.low + b.low, a.high + b.high).contains(result(Op::Add, x, y));
    for theory in [Theory::Bits, Theory::Integers] {
        assert!(counterexample(a.contains(x).and(b.contains(y)).implies(claim), theory).is_some());
    }
}

#[test]
fn the_formulas_are_the_analysis() {
    let ((a, b, ..), mut rng) = (operands(), fastrand::Rng::with_seed(1));
    let mut compare =
        |what: String, stated: Range, code: &dyn Fn(Interval, Interval) -> Interval| {
            for _ in 0..4000 {
                let [[a_low, a_high], [b_low, b_high]] = [(); 2].map(|()| {
                    let (x, y) = (sample(&mut rng), sample(&mut rng));
                    [[x, x], [x, y], [x.min(y), x.max(y)], [x.min(y), x.max(y)]][rng.usize(..4)]
                });
                let words =
                    [("a_low", a_low), ("a_high", a_high), ("b_low", b_low), ("b_high", b_high)];
                let found = code(Interval::new(a_low, a_high), Interval::new(b_low, b_high));
                let bounds = [stated.low, stated.high].map(|it| it.evaluate(&words));
                assert_eq!(bounds, [found.low, found.high].map(i128::from), "{what} {words:?}");
            }
        };
    for op in operations() {
        compare(op.to_string(), of(op, a, b), &|a, b| Interval::of(op, a, b));
    }
    let floats = [Op::FloatAdd, Op::FloatSub, Op::FloatMul, Op::FloatDiv, Op::IntToFloat];
    let others = [Op::FloatToInt, Op::Label, Op::AmbiguousAnd, Op::AmbiguousOr];
    for op in floats.into_iter().chain(others) {
        compare(op.to_string(), choose(a.is_empty().or(b.is_empty()), empty(), full()), &|a, b| {
            Interval::of(op, a, b)
        });
    }
    for cond in conditions() {
        compare(format!("{cond:?}"), satisfying(a, cond, b), &|a, b| a.satisfying(cond, b));
    }
    compare("union".to_owned(), a.union(b), &Interval::union);
    compare("intersection".to_owned(), a.intersect(b), &Interval::intersect);
}
