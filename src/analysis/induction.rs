//! Induction variables, the values that follow from them, and the tests that count trips.
//!
//! A parameter of a loop's header is an *induction variable* if its argument on the back edge is
//! itself plus an invariant step.
//!
//! **Why it is sound.** A simple loop has one way in and one way back, so by induction such a
//! variable is `start + n * step` on trip n, and any sum of multiples of them and of invariants has
//! that form too. All this is modulo 2^32, and says nothing of wrapping. A count of trips does need
//! more: [`LoopTest::constant_trips`] works in true integers, and other counts need guards.

use super::{Linear, Loops, SimpleLoop, Values};
use crate::ir::{Block, Cond, Domain, Function, Reg, Relation, Value};

/// A counter's step is below this, so that a few steps together cannot overflow.
const MAX_COUNTER_STEP: u32 = 1 << 24;

/// A value that is `start + n * step` on trip `n`, counting from 0. Both parts are invariant.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Recurrence {
    pub start: Linear,
    pub step: Linear,
}

/// A test that runs on every trip, and stays in the loop while `tested cond bound`.
#[derive(Clone, Debug)]
pub struct LoopTest {
    pub block: Block,
    /// The index of the edge that stays.
    pub stay: usize,
    pub tested: Value,
    /// `NE`, or an ordering of integers that the steps lead toward failing.
    pub cond: Cond,
    pub bound: Value,
    bound_as_sum: Linear,
    /// The induction variable, of which `tested` is a linear function.
    pub counter: Reg,
    /// What `tested` would have been on the trip before the first.
    pub base: Linear,
    /// A value that equals `base`, if there is one: branches say more about it than about a sum.
    pub base_value: Option<Value>,
    pub step: i32,
}

impl LoopTest {
    pub fn is_inclusive(&self) -> bool {
        matches!(self.cond.relation, Relation::Le | Relation::Ge)
    }

    /// How far the counter has to go, counting an inclusive bound.
    pub fn span(&self) -> Linear {
        let distance = self.bound_as_sum.clone().plus(-1, &self.base);
        distance.times(self.step.signum()).offset(self.is_inclusive().into())
    }

    /// How many times the test runs, if its ends are constants and it never wraps.
    pub fn constant_trips(&self) -> Option<u64> {
        if self.cond == Cond::NE { self.trips_to_meet_bound() } else { self.trips_to_pass_bound() }
    }

    fn trips_to_meet_bound(&self) -> Option<u64> {
        let distance = i64::from(self.bound_as_sum.distance_from(&self.base)?);
        let step = i64::from(self.step);
        let trips = distance / step;
        (distance % step == 0 && trips > 0).then_some(trips as u64)
    }

    fn trips_to_pass_bound(&self) -> Option<u64> {
        // Shifting both ends by 2^31 makes an unsigned test signed.
        let shift = if self.cond.domain == Domain::Unsigned { i32::MIN } else { 0 };
        let first = i64::from(self.base.as_constant()?.wrapping_add(self.step) ^ shift);
        let bound = i64::from(self.bound_as_sum.as_constant()? ^ shift);
        let step = i64::from(self.step);
        let room = (bound - first) * step.signum() + i64::from(self.is_inclusive());
        // The test holds this many times, and then fails once, unless the counter has wrapped.
        let holds = (room.max(0) as u64).div_ceil(step.unsigned_abs());
        let last = first + holds as i64 * step;
        i32::try_from(last).is_ok().then_some(holds + 1)
    }
}

pub struct Inductions<'a> {
    values: &'a Values<'a>,
    loops: &'a Loops,
    pub cycle: SimpleLoop,
    /// The header's parameters that change by the same amount on every trip.
    pub variables: Vec<(Reg, Recurrence)>,
}

impl<'a> Inductions<'a> {
    pub fn new(f: &Function, values: &'a Values<'a>, loops: &'a Loops, cycle: SimpleLoop) -> Self {
        let mut found = Self { values, loops, cycle, variables: Vec::new() };
        let (entry, back) = (f.edge(cycle.entry_edge()), f.edge(cycle.back_edge));
        for (index, &param) in f[cycle.header].params.iter().enumerate() {
            let mut step = values.linear(back.args[index]);
            step.add_term(param, -1);
            if step.regs().all(|reg| found.is_invariant(reg.into())) {
                let start = values.linear(entry.args[index]);
                found.variables.push((param, Recurrence { start, step }));
            }
        }
        found
    }

    pub fn is_invariant(&self, value: Value) -> bool {
        let Value::Reg(reg) = value else { return true };
        !self.loops.contains(self.cycle.id, self.values.defs.block(reg))
    }

    pub fn variable(&self, reg: Reg) -> Option<&Recurrence> {
        let (_, recurrence) = self.variables.iter().find(|(variable, _)| *variable == reg)?;
        Some(recurrence)
    }

    /// `None` unless each term is an invariant or an induction variable.
    pub fn recurrence(&self, sum: &Linear) -> Option<Recurrence> {
        let (mut start, mut step) = (Linear::from(Value::Const(sum.constant)), Linear::default());
        for &(reg, k) in &sum.terms {
            if self.is_invariant(reg.into()) {
                start.add_term(reg, k);
            } else {
                let variable = self.variable(reg)?;
                start = start.plus(k, &variable.start);
                step = step.plus(k, &variable.step);
            }
        }
        Some(Recurrence { start, step })
    }

    pub fn of(&self, value: Value) -> Option<Recurrence> {
        self.recurrence(&self.values.linear(value))
    }

    /// Whether a block runs on every trip that goes round again.
    pub fn runs_every_trip(&self, block: Block) -> bool {
        self.values.facts.dominators.dominates(block, self.cycle.latch())
    }

    /// The block's branch, if it compares an invariant with a value that moves toward it.
    pub fn test_at(&self, f: &Function, block: Block) -> Option<LoopTest> {
        let stay = self.loops.staying_edge(f, self.cycle.id, block)?;
        let (cond, a, b) = f[block].exit.condition(stay)?;
        let (cond, tested, bound) =
            if self.is_invariant(b) { (cond, a, b) } else { (cond.swapped(), b, a) };
        if !self.runs_every_trip(block) || !self.is_invariant(bound) {
            return None;
        }
        let sum = self.values.linear(tested);
        let counter = self.only_varying_term(&sum)?;
        let course = self.recurrence(&sum)?;
        let step = course.step.as_constant()?;
        if !(1..MAX_COUNTER_STEP).contains(&step.unsigned_abs())
            || !leads_toward_failing(cond, step)
        {
            return None;
        }
        // If the test reads the counter's next value, the base is just what the counter starts at.
        let is_next_counter = sum == Linear::from(Value::Reg(counter)).offset(step);
        let counter_start = f.value_before(f.edge(self.cycle.entry_edge()), counter.into());
        Some(LoopTest {
            block,
            stay,
            tested,
            cond,
            bound,
            bound_as_sum: self.values.linear(bound),
            counter,
            base: course.start.offset(-step),
            base_value: is_next_counter.then_some(counter_start),
            step,
        })
    }

    fn only_varying_term(&self, sum: &Linear) -> Option<Reg> {
        let mut varying = sum.regs().filter(|&reg| !self.is_invariant(reg.into()));
        match (varying.next(), varying.next()) {
            (Some(reg), None) => Some(reg),
            _ => None,
        }
    }

    /// The counting test that comes last in a trip.
    pub fn test(&self, f: &Function) -> Option<LoopTest> {
        self.loops.own_blocks(self.cycle.id).iter().rev().find_map(|&block| self.test_at(f, block))
    }
}

fn leads_toward_failing(cond: Cond, step: i32) -> bool {
    match (cond.domain, cond.relation) {
        (Domain::Signed | Domain::Unsigned, Relation::Lt | Relation::Le) => step > 0,
        (Domain::Signed | Domain::Unsigned, Relation::Gt | Relation::Ge) => step < 0,
        _ => cond == Cond::NE,
    }
}
