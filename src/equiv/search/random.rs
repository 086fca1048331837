//! Runs both programs on random inputs.

use std::collections::BTreeMap;
use std::ops::ControlFlow::{Break, Continue};
use std::time::{Duration, Instant};

use super::{EXTRA_STEPS, Search, Step};
use crate::equiv::execute::{Ending, Run, TOO_LONG};
use crate::equiv::inputs::{Inputs, World};
use crate::equiv::paths::{Follower, Limits, Path};
use crate::equiv::replay::Sample;
use crate::equiv::verdict::Outcome;

const FIRST_STEPS: u64 = 500_000;
/// How many whole runs of about the same length are kept.
const KEPT_OF_A_LENGTH: usize = 3;
/// How many of the runs that were cut short are finished in the interpreter.
const LONG_RUNS: usize = 6;
const TRIES_FOR_NO_FAULT: usize = 100;
const TIME_FOR_NO_FAULT: Duration = Duration::from_millis(200);

/// What the runs so far have shown.
pub struct Trials {
    /// The limit on a run's steps. It grows until some run ends, since a program may start slowly.
    steps: u64,
    has_seen_an_end: bool,
    /// This becomes false once a run has ended without using any input.
    takes_input: bool,
    /// Inputs on which the original ended with no fault, by the logarithm of the steps taken.
    whole_runs: BTreeMap<u32, Vec<Inputs>>,
    /// Inputs on which it ran out of steps, by the logarithm of the sum of their magnitudes.
    too_long: BTreeMap<u32, Sample>,
    /// The first input on which the original faulted.
    faulting: Option<Sample>,
}

impl Trials {
    pub fn new() -> Self {
        Self {
            steps: FIRST_STEPS,
            has_seen_an_end: false,
            takes_input: true,
            whole_runs: BTreeMap::new(),
            too_long: BTreeMap::new(),
            faulting: None,
        }
    }

    /// Inputs for whole runs of many lengths. One of each length comes first, from the shortest up.
    pub fn whole_runs(&self) -> Vec<Inputs> {
        let mut all = Vec::new();
        for index in 0..KEPT_OF_A_LENGTH {
            all.extend(self.whole_runs.values().filter_map(|kept| kept.get(index)).cloned());
        }
        all
    }
}

impl Search<'_> {
    pub fn try_random(&mut self, count: u64, share: f32) -> Step {
        let deadline = self.allow(share);
        for _ in 0..count {
            if !self.trials.takes_input || Instant::now() > deadline {
                break;
            }
            self.try_one(deadline)?;
            self.report_progress();
        }
        Continue(())
    }

    /// Finishes some long runs in the interpreter, which is much faster than the model. Inputs with
    /// smaller numbers go first, since they are likelier to end.
    pub fn try_long_runs(&mut self, share: f32) -> Step {
        let deadline = self.allow(share);
        for sample in std::mem::take(&mut self.trials.too_long).into_values().take(LONG_RUNS) {
            if Instant::now() < deadline {
                self.replay(sample, 0)?;
            }
        }
        Continue(())
    }

    fn try_one(&mut self, deadline: Instant) -> Step {
        self.tried.inputs += 1;
        let mut world = World::concrete(Inputs::default(), Some(self.oracle.dice()));
        let limits = Limits { steps: self.trials.steps, extra_steps: EXTRA_STEPS, deadline };
        let path = Path::new(self.question, &mut world, &mut Follower::default(), limits);
        let inputs = world.concrete.take().unwrap_or_default().inputs;
        let is_suspect = !path.obligations.claims.is_empty();
        if is_suspect {
            self.replay(Sample::new(&inputs, &world.spellings), path.steps)?;
        }
        let trials = &mut self.trials;
        let has_given_up = path.reason_for_giving_up().is_some();
        let took_input = !inputs.values.is_empty() || !inputs.cells.is_empty();
        if !has_given_up || is_suspect {
            trials.has_seen_an_end = true;
            trials.takes_input = took_input;
        } else if path.reason_for_giving_up() == Some(TOO_LONG) && !trials.has_seen_an_end {
            // Until the program takes some input, every try is the same, so the limit grows faster.
            trials.steps = trials.steps.saturating_mul(if took_input { 2 } else { 16 });
        }
        if path.ending == Ending::Halted {
            let kept = trials.whole_runs.entry(path.steps.ilog2()).or_default();
            if kept.len() < KEPT_OF_A_LENGTH {
                kept.push(inputs);
            }
        } else if path.ending == Ending::Faulted && trials.faulting.is_none() {
            trials.faulting = Some(Sample::new(&inputs, &world.spellings));
        } else if path.ending == Ending::GaveUp(TOO_LONG) {
            let numbers = inputs.values.values().chain(inputs.cells.values());
            let size: u64 = numbers.map(|number| u64::from(number.unsigned_abs())).sum();
            let sample = || Sample::new(&inputs, &world.spellings);
            trials.too_long.entry((size + 1).ilog2()).or_insert_with(sample);
        }
        if !trials.takes_input && !has_given_up && !is_suspect {
            return Break(Outcome::Proved);
        }
        Continue(())
    }

    /// Returns an input on which the original faults. Returns `None` if it ends with no fault on
    /// one that was tried, on zeros, or on any other that there is time for.
    pub fn sample_if_original_only_faults(&mut self) -> Option<Sample> {
        if !self.trials.whole_runs.is_empty() || self.whole_runs.any_within(u32::MAX) {
            return None;
        }
        let (question, deadline) = (self.question, Instant::now() + TIME_FOR_NO_FAULT);
        let mut faulting = self.trials.faulting.take();
        for number in 0..TRIES_FOR_NO_FAULT {
            let mut world =
                World::concrete(Inputs::default(), (number > 0).then(|| self.oracle.dice()));
            let mut run = Run::new(question.setting(0), question.start(0), 0, deadline);
            match run.finish(&mut world, &mut Follower::default(), usize::MAX) {
                Ending::Halted => return None,
                Ending::Faulted if faulting.is_none() => {
                    let inputs = world.concrete.take().unwrap_or_default().inputs;
                    faulting = Some(Sample::new(&inputs, &world.spellings));
                }
                _ => {}
            }
        }
        faulting
    }
}
