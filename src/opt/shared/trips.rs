//! Trip counts as code, with the conditions under which they are exact.
//!
//! `(bound - start) / step` is the count only if the counter starts on the near side of its bound
//! and never wraps. What ranges cannot prove of that is left for a guard to test at run time.

use crate::analysis::{Linear, LoopTest, Loops, SimpleLoop, Values};
use crate::ir::{Block, Builder, Cond, Domain, Op, Relation, Value};

pub type Test = (Cond, Value, Value);

/// A comparison of two sums, which are built only if it has to be tested.
pub struct Guard(pub Cond, pub Linear, pub Linear);

impl Guard {
    pub fn is_proven(&self, values: &Values, at: Block) -> bool {
        let Self(cond, a, b) = self;
        let ranges = [a, b].map(|sum| values.range_of_sum(sum, at));
        ranges[0].satisfying(cond.negated(), ranges[1]).is_empty()
            || matches!((as_value(a), as_value(b)), (Some(a), Some(b)) if values.proves((*cond, a, b), at))
    }

    pub fn build(&self, out: &mut Builder) -> Test {
        (self.0, out.sum(&self.1), out.sum(&self.2))
    }
}

fn as_value(sum: &Linear) -> Option<Value> {
    match (&sum.terms[..], sum.constant) {
        ([], constant) => Some(constant.into()),
        (&[(reg, 1)], 0) => Some(reg.into()),
        _ => None,
    }
}

impl LoopTest {
    /// That the counter starts on the near side of its bound.
    pub fn entry_guard(&self) -> Guard {
        let toward = if self.step > 0 { Cond::LT } else { Cond::GT };
        let base = self.base_value.map_or_else(|| self.base.clone(), Linear::from);
        Guard(if self.cond == Cond::NE { toward } else { self.cond }, base, self.bound.into())
    }

    /// The guards that are not already proven, under which the count is exact and anything that
    /// moves by `stride` a trip covers less than 2^30. `None` if there are no such guards.
    pub fn guards(&self, values: &Values, preheader: Block, stride: u32) -> Option<Vec<Guard>> {
        const LEAST_USEFUL: u64 = 1 << 12;
        let step = u64::from(self.step.unsigned_abs());
        let cap = ((1 << 28) * step / u64::from(stride.max(1))).min(1 << 28);
        // A bound that has wrapped leaves a small span too, though the loop ends at once.
        let span = self.span().as_constant().and_then(|span| u64::try_from(span).ok());
        let by_span = span.map(|span| span.div_ceil(step));
        if self.constant_trips().is_some_and(|trips| trips * step <= cap && by_span == Some(trips))
        {
            return Some(Vec::new());
        } else if self.cond == Cond::NE && step != 1 || cap < LEAST_USEFUL * step {
            return None;
        }
        let Guard(_, base, bound) = self.entry_guard();
        let (low, high) = if self.step > 0 { (base, bound) } else { (bound, base) };
        let limit = |cap: i32| Linear::from(Value::Const(cap));
        // An unsigned counter wraps at 0, so one that falls must stop short of that.
        let (at_most, least) = match self.cond.domain {
            Domain::Unsigned if self.step > 0 => (Cond::unsigned(Relation::Le), 0),
            Domain::Unsigned => {
                (Cond::unsigned(Relation::Le), -self.step - i32::from(!self.is_inclusive()))
            }
            _ => (Cond::LE, -(cap as i32)),
        };
        let guards = [
            self.entry_guard(),
            Guard(at_most, high, limit(cap as i32)),
            Guard(Cond::GE, low, limit(least)),
        ];
        Some(guards.into_iter().filter(|guard| !guard.is_proven(values, preheader)).collect())
    }

    /// That the loop is long enough to repay its guards, unless that is known or hardly matters.
    /// The estimate of its trips is a guess, and a nested loop pays for its guards again and again.
    pub fn length_guard(&self, loops: &Loops, cycle: SimpleLoop) -> Option<Guard> {
        const MIN_TRIPS: i32 = 4;
        let (span, least) = (self.span(), Value::Const(MIN_TRIPS * self.step.abs()));
        let is_in_doubt = span.as_constant().is_none() && loops.parent(cycle.id).is_some();
        is_in_doubt.then(|| Guard(Cond::GE, span, least.into()))
    }

    /// How many times the test runs, given the guards.
    pub fn trips(&self, out: &mut Builder) -> Linear {
        let (span, step) = (self.span(), self.step.abs());
        if step == 1 {
            return span;
        }
        let rounded_up = out.sum(&span.offset(step - 1));
        out.binary(Op::Div, rounded_up, step).into()
    }
}
