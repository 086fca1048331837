//! Trip counts as code, with the conditions under which they are exact.
//!
//! `(bound - start) / step` is the count only if the counter starts on the near side of its bound
//! and never wraps. What ranges cannot prove of that is left for a guard to test at run time.

use crate::analysis::{Linear, LoopTest, Loops, SimpleLoop, Values};
use crate::ir::{Block, Builder, Cond, Domain, Op, Relation, Value};

/// Each end of a guarded counter stays this close to 0, in its own units and in those of anything
/// that moves with it. So their distance, and a step more, cannot overflow.
const MAX_REACH: u64 = 1 << 28;
/// Guards that allow fewer trips than this would fail too often.
const MIN_ALLOWED_TRIPS: u64 = 1 << 12;
/// A run with fewer trips than this does not repay its guards.
const MIN_REPAYING_TRIPS: i32 = 4;

pub type Test = (Cond, Value, Value);

/// A comparison of two sums, which are built only if it has to be tested.
pub struct Guard(pub Cond, pub Linear, pub Linear);

impl Guard {
    pub fn is_proven(&self, values: &Values, at: Block) -> bool {
        let Self(cond, a, b) = self;
        let (left, right) = (values.range_of_sum(a, at), values.range_of_sum(b, at));
        if left.satisfying(cond.negated(), right).is_empty() {
            return true;
        }
        match (as_value(a), as_value(b)) {
            (Some(a), Some(b)) => values.proves((*cond, a, b), at),
            _ => false,
        }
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
    /// The guard that the counter starts on the near side of its bound.
    pub fn entry_guard(&self) -> Guard {
        let toward = if self.step > 0 { Cond::LT } else { Cond::GT };
        let base = self.base_value.map_or_else(|| self.base.clone(), Linear::from);
        Guard(if self.cond == Cond::NE { toward } else { self.cond }, base, self.bound.into())
    }

    /// The guards that are not already proven, under which the count is exact and anything that
    /// moves by `stride` a trip covers less than 2^30. `None` if there are no such guards.
    pub fn guards(&self, values: &Values, preheader: Block, stride: u32) -> Option<Vec<Guard>> {
        let step = u64::from(self.step.unsigned_abs());
        let reach = (MAX_REACH * step / u64::from(stride.max(1))).min(MAX_REACH);
        if self.has_constant_span_within(reach) {
            return Some(Vec::new());
        }
        let may_step_over_bound = self.cond == Cond::NE && step != 1;
        if may_step_over_bound || reach < MIN_ALLOWED_TRIPS * step {
            return None;
        }

        let Guard(_, base, bound) = self.entry_guard();
        let (low, high) = if self.step > 0 { (base, bound) } else { (bound, base) };
        let is_unsigned = self.cond.domain == Domain::Unsigned;
        let at_most = if is_unsigned { Cond::unsigned(Relation::Le) } else { Cond::LE };
        let least = if !is_unsigned {
            -(reach as i32)
        } else if self.step > 0 {
            0
        } else {
            // An unsigned counter wraps at 0, so one that falls must stop short of that.
            -self.step - i32::from(!self.is_inclusive())
        };
        let mut guards = vec![
            self.entry_guard(),
            Guard(at_most, high, Value::Const(reach as i32).into()),
            Guard(Cond::GE, low, Value::Const(least).into()),
        ];
        guards.retain(|guard| !guard.is_proven(values, preheader));
        Some(guards)
    }

    fn has_constant_span_within(&self, reach: u64) -> bool {
        let (Some(trips), Some(span @ 0..)) = (self.constant_trips(), self.span().as_constant())
        else {
            return false;
        };
        let step = u64::from(self.step.unsigned_abs());
        // A bound that has wrapped leaves a small span too, though the loop ends at once.
        trips * step <= reach && (span as u64).div_ceil(step) == trips
    }

    /// The guard that the loop is long enough to repay its guards, unless that is known or hardly
    /// matters. The estimate of its trips is a guess, and a nested loop pays for its guards again
    /// and again.
    pub fn length_guard(&self, loops: &Loops, cycle: SimpleLoop) -> Option<Guard> {
        let (span, least) = (self.span(), Value::Const(MIN_REPAYING_TRIPS * self.step.abs()));
        let is_in_doubt = span.as_constant().is_none() && loops.parent(cycle.id).is_some();
        is_in_doubt.then(|| Guard(Cond::GE, span, least.into()))
    }

    /// The most trips that ranges allow, if the counter does not wrap. This decides only what pays.
    pub fn most_trips(&self, values: &Values, preheader: Block) -> u64 {
        let span = values.range_of_sum(&self.span(), preheader).high.max(1) as u64;
        self.constant_trips().unwrap_or(span.div_ceil(self.step.unsigned_abs().into()))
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
