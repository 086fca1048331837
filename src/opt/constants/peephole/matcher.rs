//! Finds the first rule that fits an instruction or a test.
//!
//! An index by operation, and a glance at the operands, leave a few rules to try. Each is matched
//! from its root down, through the definitions of the operands. An operation that commutes is tried
//! both ways round, and a later mismatch comes back to try the other way.

use std::mem::{Discriminant, discriminant};
use std::sync::LazyLock;

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::syntax::{FIRST_CONSTANT, Family, Operator, Rule, Term, VARIABLES};
use super::{Test, rules};
use crate::analysis::Defs;
use crate::ir::{Cond, Domain, Machine, Op, Reg, Truth, Value};

/// What the variables of a pattern stand for.
#[derive(Clone, Copy, Default)]
pub struct Bindings {
    pub values: [Option<Value>; VARIABLES.len()],
    pub cond: Option<Cond>,
    pub truth: Option<Truth>,
    /// How many of the inner instructions have no other reader, and how many have.
    private: usize,
    shared: usize,
}

impl Bindings {
    pub fn leaf(&self, term: &Term) -> Option<Value> {
        match *term {
            Term::Literal(constant) => Some(constant.into()),
            Term::Variable(index) => self.values[index],
            Term::Truth => self.truth.map(|truth| (truth as i32).into()),
            Term::Apply(..) => None,
        }
    }

    pub fn op(&self, operator: Operator) -> Op {
        let (family, gives_one) = match operator {
            Operator::Plain(op) => return op,
            Operator::Compare { family, gives_one } => (family, gives_one),
        };
        let bound = || self.cond.expect("the pattern binds the condition");
        let cond = match family {
            Family::Exactly(cond) => cond,
            Family::Any | Family::Equality | Family::Ordering => bound(),
            Family::Opposite => bound().negated(),
            Family::AsUnsigned => Cond::unsigned(bound().relation),
        };
        Op::Compare(cond, self.truth.filter(|_| !gives_one).unwrap_or(Truth::One))
    }

    /// `None` if it has a variable that is no constant, or if it faults.
    pub fn evaluate(&self, term: &Term) -> Option<i32> {
        let Term::Apply(operator, operands) = term else { return self.leaf(term)?.constant() };
        let args: Option<SmallVec<[i32; 2]>> =
            operands.iter().map(|operand| self.evaluate(operand)).collect();
        self.op(*operator).evaluate(&args?)
    }

    /// Whether working out the term's constants overflows.
    fn wraps(&self, term: &Term) -> bool {
        let Term::Apply(operator, operands) = term else { return false };
        let constants = (self.evaluate(&operands[0]), self.evaluate(&operands[operands.len() - 1]));
        matches!(constants, (Some(a), Some(b)) if self.op(*operator).wraps_on(a, b))
            || operands.iter().any(|operand| self.wraps(operand))
    }

    pub fn satisfy(&self, rule: &Rule) -> bool {
        rule.conditions.iter().all(|condition| self.evaluate(condition).is_some_and(|k| k != 0))
    }

    /// Adds the bindings that are needed for the operator to stand for `op`.
    fn with_op(mut self, operator: Operator, op: Op) -> Option<Self> {
        let (Operator::Compare { family, gives_one }, Op::Compare(cond, truth)) = (operator, op)
        else {
            return (operator == Operator::Plain(op)).then_some(self);
        };
        let wanted = if gives_one { Truth::One } else { *self.truth.get_or_insert(truth) };
        if !matches!(family, Family::Exactly(_)) {
            self.cond = Some(cond);
        }
        (truth == wanted && family.includes(cond)).then_some(self)
    }
}

impl Family {
    pub fn includes(self, cond: Cond) -> bool {
        match self {
            Self::Exactly(only) => cond == only,
            Self::Any => true,
            Self::Equality => cond.is_equality(),
            Self::Ordering => cond.domain == Domain::Signed && !cond.is_equality(),
            Self::Opposite | Self::AsUnsigned => false,
        }
    }
}

/// What an operand looks like at a glance, which rules out most rules.
#[derive(Clone, Copy, PartialEq)]
enum Look {
    Anything,
    Constant,
    Result(Discriminant<Op>),
}

impl Look {
    fn of(term: &Term) -> Self {
        match term {
            Term::Apply(operator, _) => Self::Result(kind(*operator)),
            _ if term.is_constant() => Self::Constant,
            _ => Self::Anything,
        }
    }

    fn admits(self, found: Self) -> bool {
        self == Self::Anything || self == found
    }
}

fn kind(operator: Operator) -> Discriminant<Op> {
    match operator {
        Operator::Plain(op) => discriminant(&op),
        Operator::Compare { .. } => discriminant(&Op::Compare(Cond::EQ, Truth::One)),
    }
}

/// Whether a group of rules is for this machine.
type Scope = fn(&Machine) -> bool;

struct Entry {
    rule: Rule,
    scope: Scope,
    /// What the pattern's two operands must look like.
    looks: [Look; 2],
    /// The instructions that its result takes.
    made: Vec<Operator>,
}

/// The rules, indexed by the outermost operation of their patterns.
type Index = FxHashMap<Discriminant<Op>, Vec<Entry>>;

static FOR_VALUES: LazyLock<Index> = LazyLock::new(|| {
    index(&[
        (rules::ALGEBRA, |_| true),
        (rules::NATIVE, |machine| machine.target.is_native),
        (rules::UNSCALED, |machine| machine.target.is_native && !machine.target.scales_indices),
    ])
});
static FOR_TESTS: LazyLock<Index> = LazyLock::new(|| {
    index(&[(rules::TESTS, |_| true), (rules::NATIVE_TESTS, |machine| machine.target.is_native)])
});

fn index(groups: &[(&[&'static str], Scope)]) -> Index {
    let mut index = Index::default();
    for &(texts, scope) in groups {
        for rule in texts.iter().copied().map(Rule::parse) {
            let Term::Apply(root, operands) = &rule.pattern else { panic!("a bare pattern") };
            let looks = [&operands[0], &operands[operands.len() - 1]].map(Look::of);
            let (key, made) = (kind(*root), rule.result.operators());
            index.entry(key).or_default().push(Entry { rule, scope, looks, made });
        }
    }
    index
}

/// A list of the terms that have yet to match their values.
struct Pending<'a> {
    term: &'a Term,
    value: Value,
    rest: Option<&'a Pending<'a>>,
}

pub struct Matcher<'a> {
    pub defs: &'a Defs,
    pub uses: &'a SecondaryMap<Reg, u32>,
    pub machine: &'a Machine,
}

impl Matcher<'_> {
    /// A unary operation has its operand twice.
    pub fn for_value(&self, op: Op, a: Value, b: Value) -> Option<(&'static Rule, Bindings)> {
        self.first_in(&FOR_VALUES, (op, a, b))
    }

    pub fn for_test(&self, (cond, a, b): Test) -> Option<(&'static Rule, Bindings)> {
        self.first_in(&FOR_TESTS, (Op::Compare(cond, self.machine.truth), a, b))
    }

    fn first_in(
        &self,
        index: &'static Index,
        (op, a, b): (Op, Value, Value),
    ) -> Option<(&'static Rule, Bindings)> {
        let [left, right] = [a, b].map(|value| match (value, self.defs.inst(value)) {
            (Value::Const(_), _) => Look::Constant,
            (_, Some((op, ..))) => Look::Result(discriminant(&op)),
            _ => Look::Anything,
        });
        for entry in index.get(&discriminant(&op))? {
            let [first, second] = entry.looks;
            let may_fit = first.admits(left) && second.admits(right)
                || first.admits(right) && second.admits(left);
            if !may_fit || !(entry.scope)(self.machine) {
                continue;
            }
            let (rule, unbound) = (&entry.rule, Bindings::default());
            if let Some(found) =
                self.match_operation(entry, &rule.pattern, (op, a, b), None, unbound)
            {
                return Some((rule, found));
            }
        }
        None
    }

    /// Matches an operation, with its operands in either order, and then the rest.
    fn match_operation(
        &self,
        entry: &Entry,
        term: &Term,
        (op, a, b): (Op, Value, Value),
        rest: Option<&Pending>,
        found: Bindings,
    ) -> Option<Bindings> {
        let Term::Apply(operator, operands) = term else { return None };
        let in_order = |op: Op, a: Value, b: Value| {
            let second = operands.get(1).map(|term| Pending { term, value: b, rest });
            let first = Pending { term: &operands[0], value: a, rest: second.as_ref().or(rest) };
            self.match_pending(entry, Some(&first), found.with_op(*operator, op)?)
        };
        in_order(op, a, b).or_else(|| match op {
            Op::Compare(cond, truth) => in_order(Op::Compare(cond.swapped(), truth), b, a),
            _ if op.is_commutative() => in_order(op, b, a),
            _ => None,
        })
    }

    /// Matches each term of the list. At its end, the rule's conditions have their say.
    fn match_pending(
        &self,
        entry: &Entry,
        list: Option<&Pending>,
        mut found: Bindings,
    ) -> Option<Bindings> {
        let Some(&Pending { term, value, rest }) = list else {
            return self.accepts(entry, &found).then_some(found);
        };
        let fits = match *term {
            Term::Apply(..) => {
                let inst = self.defs.inst(value)?;
                let is_private = self.uses[value.reg()?] == 1;
                if is_private {
                    found.private += 1
                } else {
                    found.shared += 1
                }
                return self.match_operation(entry, term, inst, rest, found);
            }
            Term::Variable(index) if index >= FIRST_CONSTANT && value.reg().is_some() => false,
            Term::Variable(index) => {
                let bound = found.values[index].get_or_insert(value);
                *bound == value
            }
            Term::Literal(_) | Term::Truth => found.leaf(term) == Some(value),
        };
        if fits { self.match_pending(entry, rest, found) } else { None }
    }

    fn accepts(&self, entry: &Entry, found: &Bindings) -> bool {
        // The root goes, and with it the inner instructions that have no other reader.
        let pays = entry.made.len() <= 1 + found.private
            && !(entry.rule.needs_sole_uses && found.shared > 0);
        let is_offered = |&operator: &Operator| self.machine.offers(found.op(operator));
        pays && found.satisfy(&entry.rule)
            && entry.made.iter().all(is_offered)
            && (self.machine.offer.wrapping || !found.wraps(&entry.rule.result))
    }
}
