//! Tries every rule on every combination of values at the edges.

use super::matcher::Bindings;
use super::rules;
use super::syntax::{Family, Operator, Rule, Term, VARIABLES};
use crate::ir::{Cond, Domain, Relation, Truth};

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

fn conditions() -> Vec<Cond> {
    use {Domain::*, Relation::*};
    let all = [Signed, Unsigned, Ordered, Unordered]
        .into_iter()
        .flat_map(|domain| [Lt, Le, Eq, Ne, Ge, Gt].map(|relation| Cond { relation, domain }));
    all.filter(|cond| cond.domain != Unsigned || !matches!(cond.relation, Eq | Ne)).collect()
}

fn mentions(term: &Term, variable: usize) -> bool {
    match term {
        Term::Apply(_, operands) => operands.iter().any(|operand| mentions(operand, variable)),
        _ => *term == Term::Variable(variable),
    }
}

/// How many combinations the rule applies to, or one on which it is wrong.
fn check(text: &'static str) -> Result<usize, String> {
    let rule = Rule::parse(text);
    let used: Vec<usize> = (0..VARIABLES.len()).filter(|&at| mentions(&rule.pattern, at)).collect();
    let family = rule.pattern.operators().into_iter().find_map(|operator| match operator {
        Operator::Compare { family, .. } => Some(family),
        Operator::Plain(_) => None,
    });
    let mut conds = conditions();
    conds.retain(|&cond| family.unwrap_or(Family::Exactly(Cond::EQ)).includes(cond));
    let mut applied = 0;
    for (cond, truth) in conds.iter().flat_map(|&c| [(c, Truth::One), (c, Truth::MinusOne)]) {
        let mut bindings = Bindings::default();
        (bindings.cond, bindings.truth) = (Some(cond), Some(truth));
        for mut choice in 0..EDGES.len().pow(used.len() as u32) {
            for &variable in &used {
                bindings.values[variable] = Some(EDGES[choice % EDGES.len()].into());
                choice /= EDGES.len();
            }
            let Some(before) = bindings.evaluate(&rule.pattern) else { continue };
            if !bindings.satisfy(&rule) {
                continue;
            } else if bindings.evaluate(&rule.result) != Some(before) {
                return Err(format!("{:?} {cond:?} {truth:?}", bindings.values));
            }
            applied += 1;
        }
    }
    Ok(applied)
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
        assert!(check(text).is_err(), "{text}");
    }
}
