//! The run-time tests, ahead of a nest, of what its dependence analysis assumed.
//!
//! The loops' own guards come first. Under them no level moves an address by more than 2^29, so no
//! sweep wraps past itself, and one unsigned comparison tells whether two sweeps meet.

use crate::analysis::{Condition, Interval, Linear, LoopTest, MAX_STEP, Nest, Refusal, Sweep};
use crate::ir::{Builder, Cond, Machine, Value, Width};
use crate::opt::shared::overlap::{Extent, Unsigned};
use crate::opt::shared::trips::{Guard, Test};
use crate::threshold::Threshold;

const MAX_CONDITIONS: Threshold = Threshold::new(12);

pub struct Conditions {
    guards: Vec<Guard>,
    conditions: Vec<Condition>,
    tests: Vec<LoopTest>,
    /// The first and the last valid address.
    memory: (i32, i32),
    pub unsigned: Unsigned,
}

impl Conditions {
    /// Besides the `wanted` conditions, the tests make sure that each level from `first_bounded` on
    /// ends, and does not wrap.
    pub fn new(
        nest: &Nest,
        wanted: Vec<Condition>,
        first_bounded: usize,
        machine: &Machine,
    ) -> Result<Self, Refusal> {
        let mut conditions: Vec<Condition> = Vec::new();
        for condition in wanted {
            if !conditions.iter_mut().any(|other| absorb(other, &condition)) {
                conditions.push(condition);
            }
        }
        if conditions.len() > MAX_CONDITIONS.get() {
            return Err("too many of its arrays may overlap");
        }
        let (mut guards, mut row_lengths) = (Vec::new(), Vec::new());
        let swept = || conditions.iter().flat_map(Condition::sweeps).map(|sweep| &sweep.address);
        let has_rows =
            conditions.iter().any(|condition| matches!(condition, Condition::FitsIn(..)));
        for (index, level) in nest.levels.iter().enumerate() {
            if index < first_bounded
                && !has_rows
                && !swept().any(|address| address.moves_with(index))
            {
                continue;
            }
            let mut stride = 1;
            for address in nest.references.iter().filter_map(|it| it.address.as_ref()) {
                let step = &address.steps[index];
                stride = stride.max(step.as_constant().map_or(MAX_STEP, i32::unsigned_abs));
                if step.as_constant().is_none() && !row_lengths.contains(step) {
                    row_lengths.push(step.clone());
                }
            }
            let bounding = level.test.guards(nest.values, nest.outer().cycle.preheader, stride);
            guards.extend(bounding.ok_or("its count of trips cannot be bounded")?);
        }
        for step in row_lengths {
            guards.push(Guard(Cond::GE, step.clone(), Value::ZERO.into()));
            guards.push(Guard(Cond::LE, step, Value::Const(MAX_STEP as i32).into()));
        }
        let tests = nest.levels.iter().map(|level| level.test.clone()).collect();
        Ok(Self {
            guards,
            conditions,
            tests,
            memory: machine.valid_addresses(Width::Byte),
            unsigned: Unsigned::of(machine),
        })
    }

    /// Roughly how many operations the tests take.
    pub fn size(&self) -> usize {
        self.guards.len() + 4 * self.conditions.len()
    }

    pub fn build(&self, out: &mut Builder) -> Vec<Test> {
        let mut tests: Vec<Test> = self.guards.iter().map(|guard| guard.build(out)).collect();
        for condition in &self.conditions {
            match condition {
                Condition::Apart(a, b) => {
                    let [a, b] = [a, b].map(|sweep| self.extent(out, sweep));
                    tests.push(self.unsigned.apart(a, b).build(out));
                }
                Condition::FitsIn(sweep, step) => {
                    let length = self.extent(out, sweep).length;
                    tests.push(fits_in(out, length, step));
                }
                Condition::Outside(gap, window) => {
                    let length = Value::Const((window.high - window.low) as i32).into();
                    let shifted = gap.clone().offset(-window.low as i32);
                    tests.push(self.unsigned.above(shifted, length).build(out));
                }
                Condition::InMemory(sweep) => {
                    let (Extent { lowest: start, length }, (first, last)) =
                        (self.extent(out, sweep), self.memory);
                    let highest = Linear::from(Value::Const(last + 1)).plus(-1, &length);
                    tests.push(
                        Guard(Cond::GE, start.clone(), Value::Const(first).into()).build(out),
                    );
                    tests.push(Guard(Cond::LE, start, highest).build(out));
                }
            }
        }
        tests.retain(|&(cond, a, b)| cond.decide(a, b) != Some(true));
        tests
    }

    pub fn extent(&self, out: &mut Builder, sweep: &Sweep) -> Extent {
        let (mut lowest, mut length) =
            (sweep.address.start.clone(), Linear::from(Value::Const(sweep.bytes)));
        for level in sweep.address.levels() {
            let (step, later_trips) =
                (&sweep.address.steps[level], self.tests[level].trips(out).offset(-1));
            let reach = out.product(step, &later_trips);
            if step.as_constant().is_some_and(|step| step < 0) {
                (lowest, length) = (lowest.plus(1, &reach), length.plus(-1, &reach));
            } else {
                length = length.plus(1, &reach);
            }
        }
        Extent { lowest, length }
    }
}

/// Builds the test that a length is no more than a step. A step that is not a constant has already
/// been tested not to be negative.
pub fn fits_in(out: &mut Builder, length: Linear, step: &Linear) -> Test {
    let step = step.as_constant().map_or(step.clone(), |step| Value::Const(step.abs()).into());
    Guard(Cond::LE, length, step).build(out)
}

/// Strengthens `kept` to imply `other` too, if the two are close. Returns whether it did.
fn absorb(kept: &mut Condition, other: &Condition) -> bool {
    match (kept, other) {
        (Condition::Apart(a, b), Condition::Apart(x, y)) => {
            let both = a.union(x).zip(b.union(y)).or_else(|| a.union(y).zip(b.union(x)));
            both.map(|unions| (*a, *b) = unions).is_some()
        }
        (Condition::FitsIn(a, step), Condition::FitsIn(x, same)) if step == same => {
            a.union(x).map(|both| *a = both).is_some()
        }
        (Condition::InMemory(a), Condition::InMemory(x)) => {
            a.union(x).map(|both| *a = both).is_some()
        }
        (Condition::Outside(gap, window), Condition::Outside(other, more)) => {
            let shift = gap
                .distance_from(other)
                .filter(|shift| shift.unsigned_abs() <= Sweep::NEIGHBOURS as u32);
            shift.map(|shift| *window = window.union(more.plus(Interval::exactly(shift)))).is_some()
        }
        _ => false,
    }
}
