//! Reads the text of the rules.

use std::iter::Peekable;
use std::str::SplitAsciiWhitespace;

use super::rules::ABBREVIATIONS;
use crate::ir::{Cond, Op, Relation};

/// The first three match anything, and the rest only constants.
pub const VARIABLES: [&str; 6] = ["x", "y", "z", "j", "k", "m"];
pub const FIRST_CONSTANT: usize = 3;

#[derive(Debug, PartialEq)]
pub enum Term {
    Literal(i32),
    Variable(usize),
    Truth,
    Apply(Operator, Vec<Term>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operator {
    Plain(Op),
    Compare { family: Family, gives_one: bool },
}

/// Which conditions a comparison stands for. A rule has one variable condition at most.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Family {
    Exactly(Cond),
    Any,
    Equality,
    Ordering,
    /// These two are for results.
    Opposite,
    AsUnsigned,
}

pub struct Rule {
    pub text: &'static str,
    pub pattern: Term,
    pub result: Term,
    pub conditions: Vec<Term>,
    pub needs_sole_uses: bool,
}

impl Term {
    pub fn is_constant(&self) -> bool {
        match self {
            Self::Variable(index) => *index >= FIRST_CONSTANT,
            Self::Apply(_, operands) => operands.iter().all(Self::is_constant),
            Self::Literal(_) | Self::Truth => true,
        }
    }

    /// The operators that would become instructions, the outermost first.
    pub fn operators(&self) -> Vec<Operator> {
        match self {
            Self::Apply(operator, operands) if !self.is_constant() => std::iter::once(*operator)
                .chain(operands.iter().flat_map(Self::operators))
                .collect(),
            _ => Vec::new(),
        }
    }
}

impl Rule {
    /// A mistake in the table panics, which its test would show.
    pub fn parse(text: &'static str) -> Self {
        let (pattern, rest) = text.split_once(" => ").expect("a rule has an arrow");
        let (result, conditions) = rest.split_once(" if ").unwrap_or((rest, ""));
        let conditions = conditions.split_terminator(", ");
        Self {
            text,
            pattern: parse_term(pattern),
            result: parse_term(result),
            needs_sole_uses: conditions.clone().any(|condition| condition == "once"),
            conditions: conditions
                .filter(|&condition| condition != "once")
                .map(parse_term)
                .collect(),
        }
    }
}

type Words<'a> = Peekable<SplitAsciiWhitespace<'a>>;

/// Every run reads every rule, so this avoids `replace` where it can.
fn parse_term(text: &str) -> Term {
    let mut text = text.to_owned();
    for (name, meaning) in ABBREVIATIONS {
        if text.contains(name) {
            text = text.replace(name, meaning);
        }
    }
    let mut spaced = String::with_capacity(3 * text.len() + 4);
    spaced.push_str("( ");
    for character in text.chars() {
        match character {
            '(' => spaced.push_str(" ( "),
            ')' => spaced.push_str(" ) "),
            other => spaced.push(other),
        }
    }
    spaced.push_str(" )");
    let mut words = spaced.split_ascii_whitespace().peekable();
    let term = operand(&mut words);
    assert_eq!(words.next(), None, "in `{text}`");
    term
}

fn operand(words: &mut Words) -> Term {
    let unary = |op, inner| Term::Apply(Operator::Plain(op), vec![inner]);
    match words.next().expect("an operand") {
        "(" => parenthesized(words),
        "sext8" => unary(Op::SignExtendByte, operand(words)),
        "sext16" => unary(Op::SignExtendHalf, operand(words)),
        "popcount" => unary(Op::CountOnes, operand(words)),
        "bit" => match operand(words) {
            Term::Apply(Operator::Compare { family, .. }, operands) => {
                Term::Apply(Operator::Compare { family, gives_one: true }, operands)
            }
            other => panic!("{other:?} is no comparison"),
        },
        "T" => Term::Truth,
        "MIN" => Term::Literal(i32::MIN),
        "MAX" => Term::Literal(i32::MAX),
        word => match VARIABLES.iter().position(|&name| name == word) {
            Some(index) => Term::Variable(index),
            None => Term::Literal(word.parse().expect(word)),
        },
    }
}

fn parenthesized(words: &mut Words) -> Term {
    let mut term = operand(words);
    if let Some(word) = words.next_if(|&word| word != ")") {
        term = Term::Apply(operator(word), vec![term, operand(words)]);
    }
    assert_eq!(words.next(), Some(")"));
    term
}

fn operator(word: &str) -> Operator {
    Operator::Plain(match word {
        "+" => Op::Add,
        "-" => Op::Sub,
        "*" => Op::Mul,
        "/" => Op::Div,
        "%" => Op::Mod,
        "/u" => Op::UnsignedDiv,
        "%u" => Op::UnsignedMod,
        "mulhu" => Op::HighMul,
        "<<" => Op::Shl,
        ">>" => Op::Sar,
        ">>>" => Op::Shr,
        "rotl" => Op::RotateLeft,
        "&" => Op::And,
        "|" => Op::Or,
        "^" => Op::Xor,
        "&&" => Op::Both,
        "||" => Op::Either,
        "min" => Op::Min,
        _ => return Operator::Compare { family: family(word), gives_one: false },
    })
}

fn family(word: &str) -> Family {
    let relation = match word.trim_end_matches('u') {
        "CMP" => return Family::Any,
        "EQ" => return Family::Equality,
        "ORD" => return Family::Ordering,
        "!CMP" | "!EQ" => return Family::Opposite,
        "UORD" => return Family::AsUnsigned,
        "==" => Relation::Eq,
        "!=" => Relation::Ne,
        "<" => Relation::Lt,
        "<=" => Relation::Le,
        ">" => Relation::Gt,
        ">=" => Relation::Ge,
        _ => panic!("`{word}` is no operator"),
    };
    Family::Exactly(if word.ends_with('u') {
        Cond::unsigned(relation)
    } else {
        Cond::signed(relation)
    })
}
