//! Formulas over whole numbers, which can be evaluated, or put to a solver in one of three theories.

use std::collections::HashMap;
use std::fmt::Write;
use std::ops;
use std::time::{Duration, Instant};

use crate::equiv::{Problem, Solver};

/// Room for the product of two words, with its sign, and for a few of those to be added.
const BITS: u32 = 72;
/// Far more than any proof takes. It is only so that a test cannot hang.
const PATIENCE: Duration = Duration::from_secs(300);

/// What one theory cannot say, it takes as some unknown number, which is sound.
#[derive(Clone, Copy, PartialEq)]
pub enum Theory {
    /// No division.
    Bits,
    /// No work on bits, but for masks and shifts that are constant.
    Integers,
    /// Likewise, and it knows of products and quotients only what lemmas say.
    Linear,
}

#[derive(Clone, Copy, Debug, PartialEq)]
#[rustfmt::skip]
enum Operator {
    Add, Sub, Mul, And, Or, Xor, Shl, Sar, Less, Equal, Choose, Wrap,
    /// Of numbers that are not negative. It is anything for a divisor of 0.
    Quotient,
}

enum Expression {
    Constant(i128),
    /// Any signed 32-bit number.
    Word(&'static str),
    /// Any at all. It is only for the theory of integers.
    Integer(&'static str),
    Apply(Operator, Vec<Number>),
}

/// As a condition, it holds unless it is 0.
#[derive(Clone, Copy)]
pub struct Number(&'static Expression);

pub fn number(constant: impl Into<i128>) -> Number {
    Number(Box::leak(Box::new(Expression::Constant(constant.into()))))
}

pub fn word(name: &'static str) -> Number {
    Number(Box::leak(Box::new(Expression::Word(name))))
}

pub fn integer(name: &'static str) -> Number {
    Number(Box::leak(Box::new(Expression::Integer(name))))
}

impl From<i32> for Number {
    fn from(constant: i32) -> Self {
        number(constant)
    }
}

fn apply(operator: Operator, operands: &[Number]) -> Number {
    match operands.iter().map(|it| it.constant()).collect::<Option<Vec<i128>>>() {
        Some(values) => number(operator.on(&values)),
        None => Number(Box::leak(Box::new(Expression::Apply(operator, operands.to_vec())))),
    }
}

macro_rules! operators {
    ($($trait:ident $method:ident $operator:ident,)*) => {$(
        impl<T: Into<Number>> ops::$trait<T> for Number {
            type Output = Self;
            fn $method(self, other: T) -> Self {
                apply(Operator::$operator, &[self, other.into()])
            }
        }
    )*};
}

operators! {
    Add add Add, Sub sub Sub, Mul mul Mul, Shl shl Shl, Shr shr Sar,
    BitAnd bitand And, BitOr bitor Or, BitXor bitxor Xor,
}

impl ops::Neg for Number {
    type Output = Self;
    fn neg(self) -> Self {
        number(0) - self
    }
}

impl ops::Not for Number {
    type Output = Self;
    fn not(self) -> Self {
        self ^ -1
    }
}

impl Number {
    pub fn less(self, other: impl Into<Self>) -> Self {
        apply(Operator::Less, &[self, other.into()])
    }

    pub fn equals(self, other: impl Into<Self>) -> Self {
        apply(Operator::Equal, &[self, other.into()])
    }

    pub fn at_most(self, other: impl Into<Self>) -> Self {
        other.into().less(self).fails()
    }

    pub fn at_least(self, other: impl Into<Self>) -> Self {
        self.less(other).fails()
    }

    pub fn choose(self, yes: impl Into<Self>, no: impl Into<Self>) -> Self {
        match self.constant() {
            Some(0) => no.into(),
            Some(_) => yes.into(),
            None => apply(Operator::Choose, &[self, yes.into(), no.into()]),
        }
    }

    pub fn fails(self) -> Self {
        self.choose(0, 1)
    }

    pub fn and(self, other: Self) -> Self {
        self.choose(other, 0)
    }

    pub fn or(self, other: Self) -> Self {
        self.choose(1, other)
    }

    pub fn implies(self, other: Self) -> Self {
        self.choose(other, 1)
    }

    pub fn min(self, other: impl Into<Self> + Copy) -> Self {
        self.less(other).choose(self, other)
    }

    pub fn max(self, other: impl Into<Self> + Copy) -> Self {
        self.less(other).choose(other, self)
    }

    pub fn abs(self) -> Self {
        self.max(-self)
    }

    /// The low 32 bits, with their sign.
    pub fn wrapped(self) -> Self {
        apply(Operator::Wrap, &[self])
    }

    pub fn unsigned(self) -> Self {
        self & number(u32::MAX)
    }

    pub fn quotient(self, divisor: Self) -> Self {
        apply(Operator::Quotient, &[self, divisor])
    }

    fn constant(self) -> Option<i128> {
        if let Expression::Constant(value) = *self.0 { Some(value) } else { None }
    }

    pub fn evaluate(self, words: &[(&str, i32)]) -> i128 {
        self.evaluate_once(words, &mut HashMap::new())
    }

    fn evaluate_once(
        self,
        words: &[(&str, i32)],
        done: &mut HashMap<*const Expression, i128>,
    ) -> i128 {
        match self.0 {
            Expression::Constant(value) => *value,
            Expression::Word(name) | Expression::Integer(name) => {
                words.iter().find(|it| it.0 == *name).expect(name).1.into()
            }
            Expression::Apply(Operator::Choose, operands) if !done.contains_key(&self.key()) => {
                let chosen = if operands[0].evaluate_once(words, done) != 0 { 1 } else { 2 };
                let value = operands[chosen].evaluate_once(words, done);
                *done.entry(self.key()).or_insert(value)
            }
            Expression::Apply(operator, operands) if !done.contains_key(&self.key()) => {
                let values: Vec<i128> =
                    operands.iter().map(|it| it.evaluate_once(words, done)).collect();
                *done.entry(self.key()).or_insert(operator.on(&values))
            }
            Expression::Apply(..) => done[&self.key()],
        }
    }

    fn key(self) -> *const Expression {
        self.0
    }
}

impl Operator {
    fn on(self, values: &[i128]) -> i128 {
        let (a, b) = (values[0], values[values.len() - 1]);
        let value = match self {
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Mul => a * b,
            Self::And => a & b,
            Self::Or => a | b,
            Self::Xor => a ^ b,
            Self::Shl => a << b,
            Self::Sar => a >> b,
            Self::Less => (a < b).into(),
            Self::Equal => (a == b).into(),
            Self::Choose => values[if a != 0 { 1 } else { 2 }],
            Self::Wrap => (a as i32).into(),
            Self::Quotient => a.checked_div(b).unwrap_or(0),
        };
        assert!(value.abs() < 1 << (BITS - 2), "it would wrap in the solver");
        value
    }
}

/// `None` if the claim always holds. Otherwise the words that break it, if the theory can tell.
pub fn counterexample(claim: Number, theory: Theory) -> Option<String> {
    let (text, names, bodies, words) = Default::default();
    let mut writer = Writer { theory, text, names, bodies, words };
    if theory == Theory::Linear {
        writer.text += "(declare-fun product (Int Int) Int) (declare-fun quotient (Int Int) Int)\n";
    }
    let (root, zero) = (writer.name(claim), writer.constant(0));
    let text = format!("{}(assert (= {root} {zero}))\n", writer.text);
    let wanted = if theory == Theory::Bits { writer.words } else { Vec::new() };
    let problem = Problem { text, wanted };
    let values = Solver::new("z3").solve(&problem, Instant::now() + PATIENCE).unwrap()?;
    Some(format!("{:?}", problem.wanted.iter().zip(values).collect::<Vec<_>>()))
}

struct Writer {
    theory: Theory,
    text: String,
    names: HashMap<*const Expression, String>,
    /// So that what is written twice has one name, even if it is unknown.
    bodies: HashMap<String, String>,
    words: Vec<String>,
}

impl Writer {
    fn constant(&self, value: i128) -> String {
        match self.theory {
            Theory::Bits => format!("(_ bv{} {BITS})", value & ((1 << BITS) - 1)),
            _ if value < 0 => format!("(- {})", -value),
            _ => value.to_string(),
        }
    }

    fn name(&mut self, of: Number) -> String {
        if let Some(name) = self.names.get(&of.key()) {
            return name.clone();
        }
        let name = match of.0 {
            Expression::Constant(value) => self.constant(*value),
            Expression::Word(name) => self.word(name),
            Expression::Integer(name) => self.define((*name).to_owned(), None),
            // The solver can regroup a product only if it sees that the high bits are not wanted.
            Expression::Apply(Operator::Wrap, operands)
                if let (Theory::Bits, Expression::Apply(Operator::Mul, factors)) =
                    (self.theory, operands[0].0) =>
            {
                let [a, b] =
                    [0, 1].map(|at| format!("((_ extract 31 0) {})", self.name(factors[at])));
                let body = format!("((_ sign_extend {}) (bvmul {a} {b}))", BITS - 32);
                self.define(body.clone(), Some(body))
            }
            Expression::Apply(operator, operands) => {
                let names: Vec<String> =
                    operands.iter().map(|&operand| self.name(operand)).collect();
                let body = match self.theory {
                    Theory::Bits => self.in_bits(*operator, &names),
                    _ => self.in_integers(*operator, &names, operands),
                };
                self.define(format!("{operator:?} {names:?}"), body)
            }
        };
        self.names.entry(of.key()).or_insert(name).clone()
    }

    fn word(&mut self, name: &str) -> String {
        if !self.words.iter().any(|it| it == name) {
            self.words.push(name.to_owned());
            self.text += &match self.theory {
                Theory::Bits => format!("(declare-const {name} (_ BitVec 32))\n"),
                _ => format!(
                    "(declare-const {name} Int) (assert (<= (- 2147483648) {name} 2147483647))\n"
                ),
            };
        }
        if self.theory == Theory::Bits {
            format!("((_ sign_extend {}) {name})", BITS - 32)
        } else {
            name.to_owned()
        }
    }

    fn define(&mut self, key: String, body: Option<String>) -> String {
        let name = format!("n{}", self.bodies.len());
        if !self.bodies.contains_key(&key) {
            let sort = if self.theory == Theory::Bits {
                format!("(_ BitVec {BITS})")
            } else {
                "Int".to_owned()
            };
            _ = writeln!(self.text, "(declare-const {name} {sort})");
            self.text.extend(body.map(|body| format!("(assert (= {name} {body}))\n")));
        }
        self.bodies.entry(key).or_insert(name).clone()
    }

    fn in_either(&self, operator: Operator, names: &[String], less: &str) -> String {
        let (a, b, zero, one) = (&names[0], &names[1], self.constant(0), self.constant(1));
        match operator {
            Operator::Less => format!("(ite ({less} {a} {b}) {one} {zero})"),
            Operator::Equal => format!("(ite (= {a} {b}) {one} {zero})"),
            _ => format!("(ite (= {a} {zero}) {} {b})", names[2]),
        }
    }

    fn in_bits(&self, operator: Operator, names: &[String]) -> Option<String> {
        let function = match operator {
            Operator::Add => "bvadd",
            Operator::Sub => "bvsub",
            Operator::Mul => "bvmul",
            Operator::And => "bvand",
            Operator::Or => "bvor",
            Operator::Xor => "bvxor",
            Operator::Shl => "bvshl",
            Operator::Sar => "bvashr",
            Operator::Wrap => {
                let (extra, name) = (BITS - 32, &names[0]);
                return Some(format!("((_ sign_extend {extra}) ((_ extract 31 0) {name}))"));
            }
            Operator::Quotient => return None,
            _ => return Some(self.in_either(operator, names, "bvslt")),
        };
        Some(format!("({function} {})", names.join(" ")))
    }

    fn in_integers(
        &self,
        operator: Operator,
        names: &[String],
        operands: &[Number],
    ) -> Option<String> {
        let (a, b) = (&names[0], &names[names.len() - 1]);
        let last = operands[operands.len() - 1].constant();
        let is_opaque = self.theory == Theory::Linear && last.is_none();
        Some(match (operator, last) {
            (Operator::Mul, _) if is_opaque && operands[0].constant().is_none() => {
                format!("(product {a} {b})")
            }
            (Operator::Quotient, _) if is_opaque => format!("(quotient {a} {b})"),
            (Operator::Add, _) => format!("(+ {a} {b})"),
            (Operator::Sub, _) => format!("(- {a} {b})"),
            (Operator::Mul, _) => format!("(* {a} {b})"),
            (Operator::Quotient, _) => format!("(div {a} {b})"),
            (Operator::Wrap, _) => {
                format!("(- {} 2147483648)", modulo(&format!("(+ {a} 2147483648)"), 1 << 32))
            }
            (Operator::Shl, Some(count)) => format!("(* {a} {})", 1i128 << count),
            (Operator::Sar, Some(count)) => format!("(div {a} {})", 1i128 << count),
            (Operator::And, Some(mask @ 1..)) if mask & (mask + 1) == 0 => modulo(a, mask + 1),
            (Operator::Xor, Some(-1)) => format!("(- (- 1) {a})"),
            (Operator::Less | Operator::Equal | Operator::Choose, _) => {
                self.in_either(operator, names, "<")
            }
            _ => return None,
        })
    }
}

/// The same as `mod`. Spelling out the likely cases spares the solver a search among integers.
fn modulo(a: &str, size: i128) -> String {
    let is_within = |value: &str| format!("(and (<= 0 {value}) (< {value} {size}))");
    let cases = [format!("(+ {a} {size})"), format!("(- {a} {size})"), a.to_owned()];
    let rest = format!("(mod {a} {size})");
    cases.iter().fold(rest, |rest, case| format!("(ite {} {case} {rest})", is_within(case)))
}
