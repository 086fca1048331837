//! Tries every rule on every combination of values at the edges, and proves it for all others.

use super::matcher::Bindings;
use super::rules;
use super::syntax::{Family, Operator, Rule, Term, VARIABLES};
use crate::ir::{Cond, Op, Reg, Truth, Value};
use crate::proofs::{self, Number, Theory, conditions, counterexample, lemmas, number, word};

const EDGES: [i32; 26] = [
    i32::MIN,
    i32::MIN + 1,
    -0x5A5A_5A5B,
    -65_536,
    -129,
    -128,
    -2,
    -1,
    0,
    1,
    2,
    3,
    8,
    16,
    24,
    31,
    32,
    33,
    127,
    128,
    255,
    0x8000,
    0xFFFF,
    0xFF_FFFF,
    0x1234_5678,
    i32::MAX,
];

fn mentions(term: &Term, variable: usize) -> bool {
    match term {
        Term::Apply(_, operands) => operands.iter().any(|operand| mentions(operand, variable)),
        _ => *term == Term::Variable(variable),
    }
}

/// One for each condition and each truth that the rule may be matched with.
fn instances(rule: &Rule) -> Vec<Bindings> {
    let family = rule.pattern.operators().into_iter().find_map(|operator| match operator {
        Operator::Compare { family, .. } => Some(family),
        Operator::Plain(_) => None,
    });
    let mut all = Vec::new();
    for cond in conditions()
        .into_iter()
        .filter(|&it| family.unwrap_or(Family::Exactly(Cond::EQ)).includes(it))
    {
        for truth in [Truth::One, Truth::MinusOne] {
            let mut bindings = Bindings::default();
            (bindings.cond, bindings.truth) = (Some(cond), Some(truth));
            all.push(bindings);
        }
    }
    all
}

/// How many combinations the rule applies to, or one on which it is wrong.
fn check(text: &'static str) -> Result<usize, String> {
    let rule = Rule::parse(text);
    let used: Vec<usize> = (0..VARIABLES.len()).filter(|&at| mentions(&rule.pattern, at)).collect();
    let mut applied = 0;
    for mut bindings in instances(&rule) {
        for mut choice in 0..EDGES.len().pow(used.len() as u32) {
            for &variable in &used {
                bindings.values[variable] = Some(EDGES[choice % EDGES.len()].into());
                choice /= EDGES.len();
            }
            let Some(before) = bindings.evaluate(&rule.pattern) else { continue };
            if !bindings.satisfy(&rule) {
                continue;
            } else if bindings.evaluate(&rule.result) != Some(before) {
                let (values, cond, truth) = (&bindings.values, bindings.cond, bindings.truth);
                return Err(format!("{values:?} {cond:?} {truth:?}"));
            }
            applied += 1;
        }
    }
    Ok(applied)
}

/// Its value, and whether working that out faults.
fn formula(term: &Term, bindings: &Bindings) -> (Number, Number) {
    match *term {
        Term::Variable(index) => (word(VARIABLES[index]), number(0)),
        Term::Apply(operator, ref operands) => {
            let [(a, a_faults), (b, b_faults)] =
                [0, operands.len() - 1].map(|at| formula(&operands[at], bindings));
            let op = bindings.op(operator);
            (proofs::result(op, a, b), a_faults.or(b_faults).or(proofs::faults(op, b)))
        }
        _ => (number(bindings.evaluate(term).unwrap()), number(0)),
    }
}

/// Its value as an unsigned number, and whether that is its value in true arithmetic too.
fn on_naturals(term: &Term) -> (Number, Number) {
    let Term::Apply(operator, operands) = term else {
        return (formula(term, &Bindings::default()).0.unsigned(), number(1));
    };
    let op = Bindings::default().op(*operator);
    let constant = if let Term::Literal(it) = operands[1] { Some(number(it)) } else { None };
    let (p, q) = (word("p"), constant.unwrap_or(word("q")));
    let (value, is_true) = proofs::natural_result(op, p.unsigned(), q.unsigned());
    let is_same =
        proofs::faults(op, q).fails().and(proofs::result(op, p, q).unsigned().equals(value));
    assert_eq!(counterexample(is_true.implies(is_same), proofs::theory_for(op)), None, "{op}");

    let [(a, a_is_true), (b, b_is_true)] = [0, 1].map(|at| on_naturals(&operands[at]));
    let (value, is_true) = proofs::natural_result(op, a, b);
    (value, a_is_true.and(b_is_true).and(is_true))
}

/// For a long rule in which nothing wraps. It is far easier to show that, than to reason through
/// it.
fn refutation_on_naturals(rule: &Rule, lemmas: Number) -> Option<String> {
    let applies =
        rule.conditions.iter().fold(lemmas, |all, it| all.and(formula(it, &Bindings::default()).0));
    let ((before, was_true), (after, is_true)) =
        (on_naturals(&rule.pattern), on_naturals(&rule.result));
    counterexample(applies.implies(was_true.and(is_true).and(before.equals(after))), Theory::Linear)
}

fn refutation(text: &'static str) -> Option<String> {
    let (rule, mut claim) = (Rule::parse(text), number(1));
    let has = |term: &Term, op| term.operators().contains(&Operator::Plain(op));
    let (x, y, k) = (word("x").unsigned(), word("y").unsigned(), word("k").unsigned());
    if has(&rule.result, Op::HighMul) {
        return refutation_on_naturals(&rule, lemmas::products_of_halves(x, y));
    } else if has(&rule.result, Op::UnsignedDiv) {
        return refutation_on_naturals(&rule, lemmas::halved_quotient(x, k));
    }
    for bindings in instances(&rule) {
        let ((before, faulted), (after, faults)) =
            (formula(&rule.pattern, &bindings), formula(&rule.result, &bindings));
        let conditions = rule.conditions.iter().map(|it| formula(it, &bindings).0);
        let applies = conditions.fold(faulted.fails(), Number::and);
        claim = claim.and(applies.implies(faults.fails().and(before.equals(after))));
    }
    let divides = [Op::Div, Op::UnsignedDiv].into_iter().any(|op| has(&rule.pattern, op));
    counterexample(claim, if divides { Theory::Integers } else { Theory::Bits })
}

#[test]
fn every_rule_is_proved() {
    use rules::*;
    for text in [ALGEBRA, NATIVE, UNSCALED, TESTS, NATIVE_TESTS].concat() {
        assert_eq!(refutation(text), None, "{text}");
    }
}

/// These are in `Op::simplify`, which the pass tries before its rules.
#[test]
fn every_identity_is_proved() {
    let (reg, x) = (Value::Reg(Reg::default()), word("x"));
    let as_number = |value: Value| value.constant().map_or(x, number);
    for op in proofs::operations() {
        let mut claim = number(1);
        // An identity names its constants, and these are all of them, with their neighbours.
        let constants = EDGES.into_iter().chain(-130..=130);
        for [a, b] in constants.flat_map(|k| [[reg, k.into()], [k.into(), reg]]).chain([[reg, reg]])
        {
            if let Some(simpler) = op.simplify(&[a, b][..op.arity().unwrap()]) {
                let is_same =
                    proofs::result(op, as_number(a), as_number(b)).equals(as_number(simpler));
                claim = claim.and(proofs::faults(op, as_number(b)).or(is_same));
            }
        }
        let theory = if op == Op::Mul { Theory::Integers } else { proofs::theory_for(op) };
        assert_eq!(counterexample(claim, theory), None, "{op}");
    }
}

#[test]
fn every_identity_of_a_selection_is_proved() {
    let values = [Value::Reg(Reg::from_u32(0)), Value::Reg(Reg::from_u32(1)), Value::ZERO];
    let as_number = |value: Value| match value {
        Value::Reg(reg) => word(["x", "y"][reg.as_u32() as usize]),
        Value::Const(constant) => number(constant),
    };
    for cond in conditions() {
        let mut claim = number(1);
        for choice in 0..values.len().pow(4) {
            let args = [1, 3, 9, 27].map(|place| values[choice / place % 3]);
            if let Some(simpler) = Op::Select(cond).simplify(&args) {
                let [a, b, yes, no] = args.map(as_number);
                let holds = proofs::result(Op::Compare(cond, Truth::One), a, b);
                claim = claim.and(holds.choose(yes, no).equals(as_number(simpler)));
            }
        }
        assert_eq!(counterexample(claim, Theory::Bits), None, "{cond:?}");
    }
}

/// The matcher tries a pattern both ways round.
#[test]
fn every_exchange_of_operands_is_proved() {
    let (x, y) = (word("x"), word("y"));
    for op in proofs::operations() {
        let exchanged = match op {
            Op::Compare(cond, truth) => Op::Compare(cond.swapped(), truth),
            _ if op.is_commutative() => op,
            _ => continue,
        };
        let is_same = proofs::result(op, x, y).equals(proofs::result(exchanged, y, x));
        assert_eq!(counterexample(is_same, proofs::theory_for(op)), None, "{op}");
    }
}

#[test]
fn every_rule_holds_at_the_edges() {
    use rules::*;
    for text in [ALGEBRA, NATIVE, UNSCALED, TESTS, NATIVE_TESTS].concat() {
        assert!(matches!(check(text), Ok(1..)), "{text}: {:?}", check(text));
    }
}

#[test]
fn plausible_but_wrong_rules_are_caught() {
    for text in [
        "(x * 2) / 2 => x",
        "x / 2 => x >> 1",
        "(x << j) << k => x << (j + k)",
        "(x << j) ^ (x >>> k) => x rotl j if ((j + k) & 31) == 0",
        "(x + j) ORD k => x ORD (k - j)",
        "(x CMP y) ^ 1 => x !CMP y",
    ] {
        assert!(check(text).is_err() && refutation(text).is_some(), "{text}");
    }
}
