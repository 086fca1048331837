//! Proves comparisons from ranges and from chains of facts, with induction over block parameters
//! (after Bodík, Gupta and Sarkar's ABCD).
//!
//! Each comparison comes down to claims of the form `a <= b + slack`, in true integers. A claim
//! holds if the ranges show it, or if it follows from another claim:
//!
//! - a branch on the way has shown `a <= c` or `c <= b`, and the claim holds of c;
//! - one side is `x + k`, which does not wrap in the harmful direction, and the claim holds of x;
//! - one side is a parameter, and the claim holds of each of its arguments.
//!
//! **Why it is sound.** The first two are transitivity. The third is induction on time: the claim
//! may be assumed of the parameter while it is proved of the arguments, since any value of the
//! parameter that they read is an earlier one. The other side must be defined above the
//! parameter's block, so that it cannot change without the parameter being set again.
//!
//! **Why it ends.** Each step from one claim to others uses fuel.

use smallvec::SmallVec;

use super::{Def, Interval, Point, Values};
use crate::ir::{Cond, Domain, EdgeId, Reg, Relation, Value};
use crate::threshold::Threshold;

/// How many steps one proof may try.
const FUEL: Threshold = Threshold::new(24);
/// The most ways into a block whose parameter an induction goes through.
const MAX_EDGES: Threshold = Threshold::new(4);
/// The most parameters that a proof of `!=` goes through.
const MAX_PARAMS: Threshold = Threshold::new(6);

impl Values<'_> {
    /// The outcome of a test at a point, if it is always the same.
    pub fn decide(&self, (cond, a, b): (Cond, Value, Value), at: impl Into<Point>) -> Option<bool> {
        let at = at.into();
        if self.proves((cond, a, b), at) {
            Some(true)
        } else if self.proves((cond.negated(), a, b), at) {
            Some(false)
        } else {
            None
        }
    }

    /// Whether a test always holds at a point. Nothing is proved of a register that has no value
    /// there.
    pub fn proves(&self, (cond, a, b): (Cond, Value, Value), at: impl Into<Point>) -> bool {
        let at = at.into();
        if [a, b].into_iter().filter_map(Value::reg).any(|reg| !self.is_available(reg, at)) {
            return false;
        }
        if cond.decide(a, b) == Some(true)
            || self.is_stated(a, cond, b, at)
            || self.is_stated(b, cond.swapped(), a, at)
        {
            return true;
        }
        let holds = |low, high, slack| Proof::new(self).shows(Claim { low, high, slack }, at);
        let at_most = |low, high| holds(low, high, 0);
        let below = |low, high| holds(low, high, -1);
        // An unsigned order is the signed one if the lesser side is not negative.
        let is_signed_order = |low| cond.domain == Domain::Signed || at_most(Value::ZERO, low);
        match cond.relation {
            _ if !matches!(cond.domain, Domain::Signed | Domain::Unsigned) => false,
            Relation::Eq => at_most(a, b) && at_most(b, a),
            Relation::Ne => {
                let never_equal = |k| self.never_equals(a, k, at, &mut Vec::new());
                b.constant().is_some_and(never_equal) || below(a, b) || below(b, a)
            }
            Relation::Lt => is_signed_order(a) && below(a, b),
            Relation::Le => is_signed_order(a) && at_most(a, b),
            Relation::Gt => is_signed_order(b) && below(b, a),
            Relation::Ge => is_signed_order(b) && at_most(b, a),
        }
    }

    /// Whether a branch on the way has made this very test.
    fn is_stated(&self, a: Value, cond: Cond, b: Value, at: Point) -> bool {
        a.reg().is_some_and(|reg| self.facts.about(reg, at).any(|fact| fact == (cond, b)))
    }

    /// A parameter never equals a constant if none of its arguments does. That is `assumed` of the
    /// parameters met so far, and one failure ends the whole proof.
    fn never_equals(&self, value: Value, constant: i32, at: Point, assumed: &mut Vec<Reg>) -> bool {
        let Value::Reg(reg) = value else { return value != constant.into() };
        if assumed.contains(&reg) || self.is_stated(value, Cond::NE, constant.into(), at) {
            return true;
        }
        match self.ways_into(reg) {
            Some(mut ways) if assumed.len() < MAX_PARAMS.get() => {
                assumed.push(reg);
                ways.all(|(arg, at)| self.never_equals(arg, constant, at, assumed))
            }
            _ => !self.range_of_term(reg, at).contains(constant),
        }
    }

    /// For a parameter with few enough arguments: each of them, and the edge that it comes on.
    fn ways_into(&self, param: Reg) -> Option<impl Iterator<Item = (Value, Point)>> {
        let Def::Param(index) = self.defs.get(param) else { return None };
        let edges = self.cfg.preds(self.defs.block(param));
        let way = move |&edge: &EdgeId| (self.f.edge(edge).args[index], Point::on(self.f, edge));
        (1..=MAX_EDGES.get()).contains(&edges.len()).then(|| edges.iter().map(way))
    }

    /// Whether a value is defined above the parameter's block.
    fn is_older(&self, value: Value, param: Reg) -> bool {
        let Value::Reg(reg) = value else { return true };
        !matches!(self.defs.get(reg), Def::Unknown)
            && self
                .facts
                .dominators
                .strictly_dominates(self.defs.block(reg), self.defs.block(param))
    }

    fn adds_without_wrapping(&self, base: Value, k: i32, at: Point) -> bool {
        self.range(base, at).plus(Interval::exactly(k)).within(Interval::FULL)
    }
}

/// `low <= high + slack`, in true integers.
#[derive(Clone, Copy)]
struct Claim {
    low: Value,
    high: Value,
    slack: i64,
}

#[derive(Clone, Copy, PartialEq)]
enum Side {
    Low,
    High,
}

impl Claim {
    fn side(self, side: Side) -> Value {
        match side {
            Side::Low => self.low,
            Side::High => self.high,
        }
    }

    /// The claim with another value on one side, and with more slack.
    fn replacing(self, side: Side, value: Value, more: i64) -> Self {
        let slack = self.slack + more;
        match side {
            Side::Low => Self { low: value, slack, ..self },
            Side::High => Self { high: value, slack, ..self },
        }
    }

    fn has_sides_of(self, other: Self) -> bool {
        self.low == other.low && self.high == other.high
    }
}

struct Proof<'a> {
    values: &'a Values<'a>,
    fuel: u32,
    /// The induction hypotheses in force.
    assumed: Vec<Claim>,
    /// The ranges found so far. Most steps change only one side of the claim.
    ranges: SmallVec<[((Reg, Point), Interval); 16]>,
}

impl<'a> Proof<'a> {
    fn new(values: &'a Values<'a>) -> Self {
        Self { values, fuel: FUEL.get() as u32, assumed: Vec::new(), ranges: SmallVec::new() }
    }

    fn range(&mut self, value: Value, at: Point) -> Interval {
        let Value::Reg(reg) = value else { return self.values.range(value, at) };
        if let Some(&(_, range)) = self.ranges.iter().find(|(key, _)| *key == (reg, at)) {
            return range;
        }
        let range = self.values.range(value, at);
        self.ranges.push(((reg, at), range));
        range
    }

    fn shows(&mut self, claim: Claim, at: Point) -> bool {
        if claim.low == claim.high {
            return claim.slack >= 0;
        }
        let (left, right) = (self.range(claim.low, at), self.range(claim.high, at));
        let implies_claim =
            |assumed: &Claim| assumed.has_sides_of(claim) && assumed.slack <= claim.slack;
        if left.high <= right.low + claim.slack || self.assumed.iter().any(implies_claim) {
            return true;
        }
        let is_false = left.low > right.high + claim.slack;
        if is_false || self.fuel == 0 {
            return false;
        }
        self.fuel -= 1;
        self.by_facts(claim, Side::Low, at)
            || self.by_facts(claim, Side::High, at)
            || self.by_offset(claim, Side::Low, at)
            || self.by_offset(claim, Side::High, at)
            || self.by_induction(claim, Side::Low)
            || self.by_induction(claim, Side::High)
    }

    /// Goes through a register that a branch has shown to be above the low side, or below the high.
    fn by_facts(&mut self, claim: Claim, side: Side, at: Point) -> bool {
        let Value::Reg(reg) = claim.side(side) else { return false };
        // Facts about constants are already in the ranges.
        for (cond, other) in
            self.values.facts.about(reg, at).filter(|(_, other)| other.reg().is_some())
        {
            let upward = if side == Side::Low { cond } else { cond.swapped() };
            let margin = match upward {
                Cond::LT => 1,
                Cond::LE | Cond::EQ => 0,
                _ => continue,
            };
            if self.shows(claim.replacing(side, other, margin), at) {
                return true;
            }
        }
        false
    }

    /// Moves the constant of `base + k` into the slack.
    fn by_offset(&mut self, claim: Claim, side: Side, at: Point) -> bool {
        let (base, k) = self.values.defs.offset_form(claim.side(side));
        let more = if side == Side::Low { -i64::from(k) } else { i64::from(k) };
        // A sum that wraps lands on the far side. If it was moving toward the other side of the
        // claim, that only takes it further away.
        let may_wrap_safely = more < 0;
        k != 0
            && (may_wrap_safely || self.values.adds_without_wrapping(base, k, at))
            && self.shows(claim.replacing(side, base, more), at)
    }

    /// Proves the claim for a parameter by proving it for every argument that the parameter gets.
    fn by_induction(&mut self, claim: Claim, side: Side) -> bool {
        let values = self.values;
        let Value::Reg(param) = claim.side(side) else { return false };
        let Some(mut ways) = values.ways_into(param) else { return false };
        let fixed = if side == Side::Low { claim.high } else { claim.low };
        let is_under_way = self.assumed.iter().any(|assumed| assumed.has_sides_of(claim));
        if is_under_way || !values.is_older(fixed, param) {
            return false;
        }
        self.assumed.push(claim);
        let proved = ways.all(|(arg, at)| self.shows(claim.replacing(side, arg, 0), at));
        self.assumed.pop();
        proved
    }
}
