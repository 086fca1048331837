//! Proves comparisons from ranges and from chains of facts, with induction over block parameters
//! (after Bodík, Gupta and Sarkar's ABCD).

use smallvec::SmallVec;

use super::{Def, Interval, Point, Values};
use crate::ir::{Cond, Domain, Reg, Relation, Value};

/// How many steps one proof may try.
const FUEL: u32 = 24;
/// The most ways into a block whose parameter an induction goes through.
const MAX_EDGES: usize = 4;

impl Values<'_> {
    /// The outcome of a test at a point, if it is always the same.
    pub fn decide(&self, (cond, a, b): (Cond, Value, Value), at: impl Into<Point>) -> Option<bool> {
        let at = at.into();
        [true, false].into_iter().find(|&holds| self.proves((cond.negated_if(!holds), a, b), at))
    }

    /// Whether a test always holds at a point. Nothing is proved of a register that has no value there.
    pub fn proves(&self, (cond, a, b): (Cond, Value, Value), at: impl Into<Point>) -> bool {
        let at = at.into();
        if [a, b].into_iter().filter_map(Value::reg).any(|reg| !self.is_available(reg, at)) {
            return false;
        }
        let stated = |reg, wanted| self.facts.about(reg, at).any(|fact| fact == wanted);
        if cond.decide(a, b) == Some(true)
            || a.reg().is_some_and(|reg| stated(reg, (cond, b)))
            || b.reg().is_some_and(|reg| stated(reg, (cond.swapped(), a)))
        {
            return true;
        }
        let at_most = |a, b, slack| {
            let (assumed, ranges) = Default::default();
            Proof { values: self, fuel: FUEL, assumed, ranges }.at_most(a, b, slack, at)
        };
        let (low, high) =
            if matches!(cond.relation, Relation::Gt | Relation::Ge) { (b, a) } else { (a, b) };
        let slack = -i64::from(matches!(cond.relation, Relation::Lt | Relation::Gt));
        match (cond.domain, cond.relation) {
            (Domain::Signed, Relation::Eq) => at_most(a, b, 0) && at_most(b, a, 0),
            (Domain::Signed, Relation::Ne) => {
                b.constant().is_some_and(|k| self.never_equals(a, k, at, &mut Vec::new()))
                    || at_most(a, b, -1)
                    || at_most(b, a, -1)
            }
            (Domain::Signed, _) => at_most(low, high, slack),
            (Domain::Unsigned, _) => at_most(Value::ZERO, low, 0) && at_most(low, high, slack),
            _ => false,
        }
    }

    /// A parameter never equals a constant if none of its arguments does. That is `assumed` of the
    /// parameters met so far, and one failure ends the whole proof.
    fn never_equals(&self, value: Value, constant: i32, at: Point, assumed: &mut Vec<Reg>) -> bool {
        const MAX_PARAMS: usize = 6;
        let Value::Reg(reg) = value else { return value != constant.into() };
        if assumed.contains(&reg)
            || self.facts.about(reg, at).any(|fact| fact == (Cond::NE, constant.into()))
        {
            return true;
        }
        let edges = self.cfg.preds(self.defs.block(reg));
        match self.defs.get(reg) {
            Def::Param(index)
                if (1..=MAX_EDGES).contains(&edges.len()) && assumed.len() < MAX_PARAMS =>
            {
                assumed.push(reg);
                edges.iter().all(|&edge| {
                    self.never_equals(
                        self.f.edge(edge).args[index],
                        constant,
                        Point::on(self.f, edge),
                        assumed,
                    )
                })
            }
            _ => !self.range_of_term(reg, at).contains(constant),
        }
    }
}

struct Proof<'a> {
    values: &'a Values<'a>,
    fuel: u32,
    /// The induction hypotheses in force, as `a <= b + slack`.
    assumed: Vec<(Value, Value, i64)>,
    /// Those found so far. Most steps change only one side of the claim.
    ranges: SmallVec<[(Reg, Point, Interval); 16]>,
}

impl Proof<'_> {
    fn range(&mut self, value: Value, at: Point) -> Interval {
        let Value::Reg(reg) = value else { return self.values.range(value, at) };
        if let Some(&(.., range)) = self.ranges.iter().find(|it| (it.0, it.1) == (reg, at)) {
            return range;
        }
        let range = self.values.range(value, at);
        self.ranges.push((reg, at, range));
        range
    }

    /// Whether `a <= b + slack` in true integers.
    fn at_most(&mut self, a: Value, b: Value, slack: i64, at: Point) -> bool {
        let values = self.values;
        if a == b {
            return slack >= 0;
        }
        let (left, right) = (self.range(a, at), self.range(b, at));
        if left.high <= right.low + slack
            || self.assumed.iter().any(|h| (h.0, h.1) == (a, b) && h.2 <= slack)
        {
            return true;
        }
        if self.fuel == 0 || left.low > right.high + slack {
            return false;
        }
        self.fuel -= 1;

        // A sum that wraps lands on the far side, which does no harm in one direction.
        let fits =
            |base, k| values.range(base, at).plus(Interval::exactly(k)).within(Interval::FULL);
        let ((x, j), (y, k)) = (values.defs.offset_form(a), values.defs.offset_form(b));
        let mut above = a.reg().into_iter().flat_map(|reg| values.facts.about(reg, at));
        let mut below = b.reg().into_iter().flat_map(|reg| values.facts.about(reg, at));
        above.any(|(cond, limit)| {
            margin(cond, limit).is_some_and(|margin| self.at_most(limit, b, slack + margin, at))
        }) || below.any(|(cond, limit)| {
            margin(cond.swapped(), limit)
                .is_some_and(|margin| self.at_most(a, limit, slack + margin, at))
        }) || j != 0 && (j > 0 || fits(x, j)) && self.at_most(x, b, slack - i64::from(j), at)
            || k != 0 && (k < 0 || fits(y, k)) && self.at_most(a, y, slack + i64::from(k), at)
            || self.by_induction(a, b, slack, true)
            || self.by_induction(a, b, slack, false)
    }

    /// Proves the claim for a parameter by proving it for every argument that the parameter gets.
    fn by_induction(&mut self, a: Value, b: Value, slack: i64, on_left: bool) -> bool {
        let (values, f) = (self.values, self.values.f);
        let (Value::Reg(param), fixed) = (if on_left { (a, b) } else { (b, a) }) else {
            return false;
        };
        let (Def::Param(index), block) = (values.defs.get(param), values.defs.block(param)) else {
            return false;
        };
        let edges = values.cfg.preds(block);
        let is_older = |reg| {
            !matches!(values.defs.get(reg), Def::Unknown)
                && values.facts.dominators.strictly_dominates(values.defs.block(reg), block)
        };
        let tried = self.assumed.iter().any(|h| (h.0, h.1) == (a, b));
        if tried || !(1..=MAX_EDGES).contains(&edges.len()) || !fixed.reg().is_none_or(is_older) {
            return false;
        }
        self.assumed.push((a, b, slack));
        let proved = edges.iter().all(|&edge| {
            let (arg, at) = (f.edge(edge).args[index], Point::on(f, edge));
            if on_left { self.at_most(arg, b, slack, at) } else { self.at_most(a, arg, slack, at) }
        });
        self.assumed.pop();
        proved
    }
}

/// How far below a register `limit` a value is, given that it stands in `cond` to it. Facts about
/// constants are already in the ranges.
fn margin(cond: Cond, limit: Value) -> Option<i64> {
    limit.reg()?;
    match cond {
        Cond::LT => Some(1),
        Cond::LE | Cond::EQ => Some(0),
        _ => None,
    }
}
