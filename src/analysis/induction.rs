//! Induction variables, the values that follow from them, and the tests that count trips.

use super::{Linear, Loops, SimpleLoop, Values};
use crate::ir::{Block, Cond, Domain, Function, Reg, Relation, Value};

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
        let (step, bound) = (i64::from(self.step), &self.bound_as_sum);
        if self.cond == Cond::NE {
            let distance = i64::from(bound.distance_from(&self.base)?);
            return (distance % step == 0 && distance / step > 0).then(|| (distance / step) as u64);
        }
        // Shifting both ends by 2^31 makes an unsigned test signed.
        let shift = if self.cond.domain == Domain::Unsigned { i32::MIN } else { 0 };
        let first = i64::from(self.base.as_constant()?.wrapping_add(self.step) ^ shift);
        let room = (i64::from(bound.as_constant()? ^ shift) - first) * step.signum()
            + i64::from(self.is_inclusive());
        let passes = (room.max(0) as u64).div_ceil(step.unsigned_abs());
        i32::try_from(first + passes as i64 * step).is_ok().then_some(passes + 1)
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
        for ((&param, &start), &next) in
            f[cycle.header].params.iter().zip(&entry.args).zip(&back.args)
        {
            let mut step = values.linear(next);
            step.add_term(param, -1);
            if step.regs().all(|reg| found.is_invariant(reg.into())) {
                found.variables.push((param, Recurrence { start: values.linear(start), step }));
            }
        }
        found
    }

    pub fn is_invariant(&self, value: Value) -> bool {
        value
            .reg()
            .is_none_or(|reg| !self.loops.contains(self.cycle.id, self.values.defs.block(reg)))
    }

    pub fn variable(&self, reg: Reg) -> Option<&Recurrence> {
        self.variables
            .iter()
            .find(|(variable, _)| *variable == reg)
            .map(|(_, recurrence)| recurrence)
    }

    pub fn recurrence(&self, sum: &Linear) -> Option<Recurrence> {
        let (mut start, mut step) = (Linear::from(Value::Const(sum.constant)), Linear::default());
        for &(reg, k) in &sum.terms {
            if self.is_invariant(reg.into()) {
                start.add_term(reg, k);
            } else {
                let variable = self.variable(reg)?;
                (start, step) = (start.plus(k, &variable.start), step.plus(k, &variable.step));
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

    pub fn test_at(&self, f: &Function, block: Block) -> Option<LoopTest> {
        let stay = self
            .loops
            .staying_edge(f, self.cycle.id, block)
            .filter(|_| self.runs_every_trip(block))?;
        let (cond, a, b) = f[block].exit.condition(stay)?;
        let (cond, tested, bound) =
            if self.is_invariant(b) { (cond, a, b) } else { (cond.swapped(), b, a) };
        let sum = self.values.linear(tested);
        let mut varying = sum.regs().filter(|&reg| !self.is_invariant(reg.into()));
        let (Some(counter), None) = (varying.next(), varying.next()) else { return None };
        let course = self.recurrence(&sum).filter(|_| self.is_invariant(bound))?;
        let step =
            course.step.as_constant().filter(|step| (1..1 << 24).contains(&step.unsigned_abs()))?;
        let ends = match (cond.domain, cond.relation) {
            (Domain::Signed | Domain::Unsigned, Relation::Lt | Relation::Le) => step > 0,
            (Domain::Signed | Domain::Unsigned, Relation::Gt | Relation::Ge) => step < 0,
            _ => cond == Cond::NE,
        };
        let base = course.start.offset(-step);
        let index = f[self.cycle.header].params.iter().position(|&param| param == counter)?;
        let is_next_counter = sum == Linear::from(Value::Reg(counter)).offset(step);
        let base_value = is_next_counter.then(|| f.edge(self.cycle.entry_edge()).args[index]);
        ends.then_some(LoopTest {
            block,
            stay,
            tested,
            cond,
            bound,
            bound_as_sum: self.values.linear(bound),
            counter,
            base,
            base_value,
            step,
        })
    }

    /// The counting test that comes last in a trip.
    pub fn test(&self, f: &Function) -> Option<LoopTest> {
        self.loops.own_blocks(self.cycle.id).iter().rev().find_map(|&block| self.test_at(f, block))
    }
}
