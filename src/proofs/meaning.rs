//! What the IR's operations compute, as formulas.

use super::formula::{Number, Theory, number, word};
use crate::ir::{Cond, Domain, Op, Relation, Truth};

pub fn conditions() -> Vec<Cond> {
    use {Domain::*, Relation::*};
    let all = [Signed, Unsigned, Ordered, Unordered]
        .into_iter()
        .flat_map(|domain| [Lt, Le, Eq, Ne, Ge, Gt].map(|relation| Cond { relation, domain }));
    all.filter(|cond| cond.domain != Unsigned || !matches!(cond.relation, Eq | Ne)).collect()
}

/// Those of one or two operands that some rule or analysis says anything of.
pub fn operations() -> Vec<Op> {
    use Op::*;
    let mut all = vec![Copy, Add, Sub, Mul, Div, FloorDiv, Mod, Shl, Sar, Shr, And, Or, Xor, Both];
    all.extend([Either, SignExtendByte, SignExtendHalf, UnsignedDiv, UnsignedMod, HighMul]);
    all.extend([RotateLeft, ByteSwap, CountOnes, LeadingZeros, Min, Max, Order, FloatOrder]);
    for cond in conditions() {
        all.extend([Compare(cond, Truth::One), Compare(cond, Truth::MinusOne)]);
    }
    all
}

pub fn theory_for(op: Op) -> Theory {
    if op.divides() || op == Op::HighMul { Theory::Integers } else { Theory::Bits }
}

pub fn faults(op: Op, b: Number) -> Number {
    if op.divides() { b.equals(0) } else { number(0) }
}

/// In true integers.
pub fn truncated_quotient(a: Number, b: Number) -> Number {
    let size = a.abs().quotient(b.abs());
    a.less(0).equals(b.less(0)).choose(size, -size)
}

pub fn floor_quotient(a: Number, b: Number) -> Number {
    let rounded_up = a.choose((a.abs() - 1).quotient(b.abs()) + 1, 0);
    a.less(0).equals(b.less(0)).choose(a.abs().quotient(b.abs()), -rounded_up)
}

pub fn holds(Cond { relation, domain }: Cond, a: Number, b: Number) -> Number {
    // Floats are in the order of their magnitudes, with their signs.
    let magnitude = |bits: Number| bits & i32::MAX;
    let [x, y] = [a, b].map(|it| match domain {
        Domain::Signed => it,
        Domain::Unsigned => it.unsigned(),
        _ => it.less(0).choose(-magnitude(it), magnitude(it)),
    });
    let in_order = match relation {
        Relation::Lt => x.less(y),
        Relation::Le => x.at_most(y),
        Relation::Eq => x.equals(y),
        Relation::Ne => x.equals(y).fails(),
        Relation::Ge => x.at_least(y),
        Relation::Gt => y.less(x),
    };
    let has_nan = number(f32::INFINITY.to_bits()).less(magnitude(a).max(magnitude(b)));
    match domain {
        Domain::Ordered => has_nan.choose(0, in_order),
        Domain::Unordered => has_nan.or(in_order),
        _ => in_order,
    }
}

/// Where it does not fault. An operation with one operand ignores `b`.
pub fn result(op: Op, a: Number, b: Number) -> Number {
    let extended = |bits: i32| ((a + (1 << (bits - 1))) & ((1 << bits) - 1)) - (1 << (bits - 1));
    let order =
        |equal: Cond, less: Cond| holds(equal, a, b).choose(0, holds(less, a, b).choose(1, 2));
    let (count, unsigned_quotient) = (b & 31, a.unsigned().quotient(b.unsigned()));
    match op {
        Op::Copy => a,
        Op::Add => (a + b).wrapped(),
        Op::Sub => (a - b).wrapped(),
        Op::Mul => (a * b).wrapped(),
        Op::Div => truncated_quotient(a, b).wrapped(),
        Op::FloorDiv => floor_quotient(a, b).wrapped(),
        Op::Mod => a - truncated_quotient(a, b) * b,
        Op::UnsignedDiv => unsigned_quotient.wrapped(),
        Op::UnsignedMod => (a.unsigned() - unsigned_quotient * b.unsigned()).wrapped(),
        Op::HighMul => ((a.unsigned() * b.unsigned()) >> 32).wrapped(),
        Op::Shl => (a << count).wrapped(),
        Op::Sar => a >> count,
        Op::Shr => (a.unsigned() >> count).wrapped(),
        Op::RotateLeft => (a << count | a.unsigned() >> (number(32) - count)).wrapped(),
        Op::And => a & b,
        Op::Or => a | b,
        Op::Xor => a ^ b,
        Op::Both => a.and(b.choose(1, 0)),
        Op::Either => a.or(b.choose(1, 0)),
        Op::SignExtendByte => extended(8),
        Op::SignExtendHalf => extended(16),
        Op::ByteSwap => (0..4).fold(number(0), |all, at| all << 8 | a >> (8 * at) & 255).wrapped(),
        Op::CountOnes => (0..32).fold(number(0), |all, at| all + (a >> at & 1)),
        Op::LeadingZeros => (0..32).fold(number(32), |all, at| (a >> at & 1).choose(31 - at, all)),
        Op::Min => a.min(b),
        Op::Max => a.max(b),
        Op::Compare(cond, truth) => holds(cond, a, b).choose(truth as i32, 0),
        Op::Order => order(Cond::EQ, Cond::LT),
        Op::FloatOrder => order(Cond::float(Relation::Eq), Cond::float(Relation::Lt)),
        _ => panic!("`{op}` has no formula"),
    }
}

/// For unsigned operands: the result in true arithmetic, and whether the operation gives that.
pub fn natural_result(op: Op, a: Number, b: Number) -> (Number, Number) {
    let (value, is_defined) = match op {
        Op::Add => (a + b, number(1)),
        Op::Sub => (a - b, number(1)),
        Op::Mul => (a * b, number(1)),
        Op::HighMul => ((a * b) >> 32, number(1)),
        Op::And => (a & b, number(1)),
        Op::Shl => (a << b, b.less(32)),
        Op::Shr => (a >> b, b.less(32)),
        Op::UnsignedDiv => (a.quotient(b), b.at_least(1)),
        Op::Div => (a.quotient(b), b.at_least(1).and(a.max(b).at_most(i32::MAX))),
        Op::Compare(Cond { relation, domain: Domain::Unsigned }, Truth::One) => {
            (holds(Cond::signed(relation), a, b), number(1))
        }
        _ => panic!("`{op}` has no formula on naturals"),
    };
    (value, is_defined.and(value.at_least(0)).and(value.at_most(number(u32::MAX))))
}

/// Often small, at an edge, or a run of bits.
pub fn sample(rng: &mut fastrand::Rng) -> i32 {
    let (any, count) = (rng.i32(..), rng.u32(..32));
    let (runs, small) = (-1 << count, rng.i32(-2..34));
    let shapes = [any, any >> count, any << count, runs, !runs, 1 << count, small, 0, -1];
    shapes[rng.usize(..shapes.len())]
}

#[test]
fn the_formulas_give_what_constant_folding_gives() {
    let (mut rng, a, b) = (fastrand::Rng::with_seed(1), word("a"), word("b"));
    for op in operations() {
        let (value, fault) = (result(op, a, b), faults(op, b));
        for _ in 0..3000 {
            let args = [sample(&mut rng), sample(&mut rng)];
            let words = [("a", args[0]), ("b", args[1])];
            let stated = (fault.evaluate(&words) == 0).then(|| value.evaluate(&words));
            let computed = op.evaluate(&args[..op.arity().unwrap()]);
            assert_eq!(stated, computed.map(i128::from), "{op} {args:?}");
        }
    }
}
