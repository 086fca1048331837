//! The transfer functions of known bits and of demanded bits.

use super::formula::{Number, Theory, counterexample, number, word};
use super::meaning::{faults, operations, result, sample};
use crate::analysis::{Bits, operand_bits};
use crate::ir::{Op, Reg, Truth, Value};

#[derive(Clone, Copy)]
struct Known {
    zeros: Number,
    ones: Number,
}

fn known(zeros: impl Into<Number>, ones: impl Into<Number>) -> Known {
    Known { zeros: zeros.into(), ones: ones.into() }
}

fn choose(test: Number, yes: Known, no: Known) -> Known {
    known(test.choose(yes.zeros, no.zeros), test.choose(yes.ones, no.ones))
}

/// The highest bit of an unsigned word, and all below it.
fn smeared(bits: Number) -> Number {
    [1, 2, 4, 8, 16].into_iter().fold(bits, |it, by| it | it >> by).wrapped()
}

fn at_most(most: Number) -> Known {
    known(!smeared(most), 0)
}

impl Known {
    fn describes(self, value: Number) -> Number {
        (value & self.zeros).equals(0).and((value & self.ones).equals(self.ones))
    }

    fn greatest(self) -> Number {
        (!self.zeros).unsigned()
    }

    fn meet(self, other: Self) -> Self {
        known(self.zeros & other.zeros, self.ones & other.ones)
    }

    /// 2 to the number of low bits that are known to be 0.
    fn factor(self) -> Number {
        let zeros = self.zeros.unsigned();
        (zeros + 1) & !zeros
    }
}

fn sum(a: Known, b: Known, carry: i32) -> Known {
    let (greatest, least) =
        ((!a.zeros + !b.zeros + carry).wrapped(), (a.ones + b.ones + carry).wrapped());
    let carries = !(greatest ^ a.zeros ^ b.zeros) | (least ^ a.ones ^ b.ones);
    let settled = (a.zeros | a.ones) & (b.zeros | b.ones) & carries;
    known(!least & settled, least & settled)
}

fn low_zeros_of_product(a: Known, b: Known) -> Number {
    (a.factor() * b.factor() - 1).wrapped()
}

fn high_zeros_of_product(most: Number) -> Number {
    most.at_most(number(u32::MAX)).choose(at_most(most).zeros, 0)
}

fn of(op: Op, a: Known, b: Known) -> Known {
    let (unknown, no_greater) = (known(0, 0), at_most(a.greatest()));
    let moved = known(!result(op, !a.zeros, b.ones), result(op, a.ones, b.ones));
    let if_natural = choose(a.zeros.less(0), no_greater, unknown);
    let has_constant_count = (b.zeros | b.ones).equals(-1);
    match op {
        Op::Copy => a,
        Op::And => known(a.zeros | b.zeros, a.ones & b.ones),
        Op::Or => known(a.zeros & b.zeros, a.ones | b.ones),
        Op::Xor => known(a.zeros & b.zeros | a.ones & b.ones, a.zeros & b.ones | a.ones & b.zeros),
        Op::Add => sum(a, b, 0),
        Op::Sub => sum(a, known(b.ones, b.zeros), 1),
        Op::Mul => known(
            high_zeros_of_product(a.greatest() * b.greatest()) | low_zeros_of_product(a, b),
            0,
        ),
        Op::Shl | Op::RotateLeft => choose(has_constant_count, moved, unknown),
        Op::Shr => choose(has_constant_count, moved, no_greater),
        Op::Sar => choose(has_constant_count, moved, if_natural),
        Op::SignExtendByte | Op::SignExtendHalf | Op::ByteSwap => moved,
        Op::UnsignedDiv | Op::UnsignedMod => no_greater,
        Op::Mod => if_natural,
        Op::CountOnes | Op::LeadingZeros => at_most(number(32)),
        Op::Min | Op::Max => a.meet(b),
        Op::Compare(_, Truth::One) | Op::Both | Op::Either => at_most(number(1)),
        Op::Order | Op::FloatOrder => at_most(number(2)),
        _ => unknown,
    }
}

/// `other` is the other operand, if that is a constant.
fn demanded(op: Op, index: usize, other: Option<Number>, wanted: Number) -> Number {
    let sign_if_copied = |kept: Number, sign: i32| (wanted & !kept).choose(sign, 0);
    match (op, index, other) {
        (Op::Shl | Op::Sar | Op::Shr | Op::RotateLeft, 1, _) => number(31),
        (Op::And, _, Some(mask)) => wanted & mask,
        (Op::Or, _, Some(set)) => wanted & !set,
        (Op::Copy | Op::And | Op::Or | Op::Xor, ..) => wanted,
        (Op::Shl, _, Some(count)) => result(Op::Shr, wanted, count),
        (Op::Add | Op::Sub | Op::Mul | Op::Shl, ..) => smeared(wanted.unsigned()),
        (Op::Shr, _, Some(count)) => result(Op::Shl, wanted, count),
        (Op::Sar, _, Some(count)) => {
            result(Op::Shl, wanted, count)
                | sign_if_copied(result(Op::Shr, number(-1), count), i32::MIN)
        }
        (Op::SignExtendByte, ..) => wanted & 0xFF | sign_if_copied(number(0xFF), 0x80),
        (Op::SignExtendHalf, ..) => wanted & 0xFFFF | sign_if_copied(number(0xFFFF), 0x8000),
        _ => number(-1),
    }
}

fn operands() -> (Known, Known, Number, Number) {
    let [a_zeros, a_ones, b_zeros, b_ones] = ["a_zeros", "a_ones", "b_zeros", "b_ones"].map(word);
    (known(a_zeros, a_ones), known(b_zeros, b_ones), word("x"), word("y"))
}

#[track_caller]
fn assert_proved(claim: Number, theory: Theory, what: impl std::fmt::Debug) {
    assert_eq!(counterexample(claim, theory), None, "{what:?}");
}

#[test]
fn every_result_has_the_bits_that_are_claimed() {
    let (a, b, x, y) = operands();
    let given = a.describes(x).and(b.describes(y));
    for op in operations().into_iter().filter(|&op| op != Op::Mul) {
        let (value, mut given) = (result(op, x, y), given);
        // Bit vectors know nothing of division, so what is needed of it is proved on integers.
        if matches!(op, Op::Mod | Op::UnsignedDiv | Op::UnsignedMod) {
            let applies = if op == Op::Mod { x.at_least(0) } else { number(1) };
            let is_word = value.equals(value.wrapped());
            let lemma = faults(op, y)
                .or(is_word.and(applies.implies(value.unsigned().at_most(x.unsigned()))));
            assert_proved(lemma, Theory::Integers, op);
            given = given.and(lemma);
        }
        let claim = given.implies(faults(op, y).or(of(op, a, b).describes(value)));
        assert_proved(claim, Theory::Bits, op);
    }
    let is_in_either = a.describes(x).or(b.describes(x));
    let claim = is_in_either.implies(a.meet(b).describes(x));
    assert_proved(claim, Theory::Bits, "a join or a selection");
    let is_loaded = x.unsigned().at_most(y.unsigned());
    assert_proved(is_loaded.implies(at_most(y.unsigned()).describes(x)), Theory::Bits, "a load");
}

/// A solver cannot see through a multiplier's circuit, so this goes in steps.
#[test]
fn every_product_has_the_bits_that_are_claimed() {
    let (a, b, x, y) = operands();
    let (product, most) = (x.unsigned() * y.unsigned(), a.greatest() * b.greatest());
    let claim = a.describes(x).implies(x.unsigned().at_most(a.greatest()));
    assert_proved(claim, Theory::Bits, "a factor's bound");
    let are_bounded = x.unsigned().at_most(a.greatest()).and(y.unsigned().at_most(b.greatest()));
    let claim = are_bounded.implies(product.at_least(0).and(product.at_most(most)));
    assert_proved(claim, Theory::Integers, "the product's bound");
    let claim = result(Op::Mul, x, y).equals(product.wrapped());
    assert_proved(claim, Theory::Bits, "signs make no difference");
    // Any two numbers of 64 bits stand for the product and its bound.
    let [value, bound] = [["p", "q"], ["r", "s"]]
        .map(|[high, low]| word(high).unsigned() << 32 | word(low).unsigned());
    let has_high_zeros = (value.wrapped() & high_zeros_of_product(bound)).equals(0);
    assert_proved(value.at_most(bound).implies(has_high_zeros), Theory::Bits, "the high bits");
    let has_low_zeros = (result(Op::Mul, x, y) & low_zeros_of_product(a, b)).equals(0);
    let claim = a.describes(x).and(b.describes(y)).implies(has_low_zeros);
    assert_proved(claim, Theory::Bits, "the low bits");
}

#[test]
fn no_bit_matters_unless_it_is_demanded() {
    let (x, y, wanted) = (word("x"), word("y"), word("wanted"));
    for op in operations().into_iter().filter(|&op| op != Op::Mul) {
        // Both operands change at once, unless one of them is a constant.
        for constant in [None, Some(0), Some(1)] {
            let [changed_x, changed_y] =
                [(0, x, y, "p"), (1, y, x, "q")].map(|(index, own, other, noise)| {
                    let demand =
                        demanded(op, index, (constant == Some(1 - index)).then_some(other), wanted);
                    if constant == Some(index) {
                        own
                    } else {
                        demand.equals(-1).choose(own, own ^ (word(noise) & !demand))
                    }
                });
            let is_same =
                ((result(op, x, y) ^ result(op, changed_x, changed_y)) & wanted).equals(0);
            assert_proved(is_same, Theory::Bits, (op, constant));
        }
    }
}

/// The demand is a run of low bits, and for each run the solver can see that no higher bit is used.
#[test]
fn no_bit_of_a_factor_matters_unless_it_is_demanded() {
    let (x, y, wanted) = (word("x"), word("y"), word("wanted"));
    let mut is_run = number(0);
    for count in 0..=32 {
        let run = number((1i64 << count) - 1).wrapped();
        let [low_x, low_y] = [x, y].map(|it| it & run);
        let claim = (result(Op::Mul, x, y) & run).equals(result(Op::Mul, low_x, low_y) & run);
        assert_proved(claim, Theory::Bits, count);
        is_run = is_run
            .or(demanded(Op::Mul, 0, None, wanted).equals(run).and((wanted & !run).equals(0)));
    }
    assert_proved(is_run, Theory::Bits, "a run that has all that is wanted");
}

#[test]
fn the_formulas_are_the_analyses() {
    let ((a, b, _, y), wanted, mut rng) = (operands(), word("wanted"), fastrand::Rng::with_seed(1));
    for op in operations() {
        let stated = of(op, a, b);
        let demands =
            [0, 1].map(|index| [None, Some(y)].map(|other| demanded(op, index, other, wanted)));
        for _ in 0..3000 {
            let [first, second] = [(); 2].map(|()| {
                let (value, settled) = (sample(&mut rng), sample(&mut rng));
                Bits { zeros: !value & settled, ones: value & settled }
            });
            let (other, mask, index) = (sample(&mut rng), sample(&mut rng), rng.usize(..2));
            let words = [
                ("a_zeros", first.zeros),
                ("a_ones", first.ones),
                ("b_zeros", second.zeros),
                ("b_ones", second.ones),
                ("y", other),
                ("wanted", mask),
            ];
            let Bits { zeros, ones } = Bits::of(op, first, second);
            let stated = [stated.zeros, stated.ones].map(|it| it.evaluate(&words));
            assert_eq!(stated, [zeros, ones].map(i128::from), "{op} {words:?}");
            let found = [Reg::default().into(), Value::Const(other)]
                .map(|it| i128::from(operand_bits(op, index, it, mask)));
            let stated = demands[index].map(|it| it.evaluate(&words));
            assert_eq!(stated, found, "{op} {index} {words:?}");
        }
    }
}
