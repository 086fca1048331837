//! Runs both programs on inputs that are made up.

use std::time::{Duration, Instant};

use super::{Search, Step};
use crate::equiv::execute::{Ending, Run, TOO_LONG};
use crate::equiv::inputs::{Inputs, World};
use crate::equiv::paths::{Follower, Limits, Path};
use crate::equiv::replay::Sample;
use crate::equiv::verdict::Outcome;

const FIRST_STEPS: u64 = 500_000;
const SPARE_STEPS: u64 = 100_000;
const TRIES_FOR_NO_FAULT: usize = 100;
const TIME_FOR_NO_FAULT: Duration = Duration::from_millis(200);

/// What the runs so far have shown.
pub struct Trials {
    /// It grows until some run ends, since a program may take long to start.
    steps: u64,
    has_seen_an_end: bool,
    /// False once a whole run has shown that the programs have only one.
    takes_input: bool,
}

impl Trials {
    pub fn new() -> Self {
        Self { steps: FIRST_STEPS, has_seen_an_end: false, takes_input: true }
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
        Ok(())
    }

    fn try_one(&mut self, deadline: Instant) -> Step {
        self.tried.inputs += 1;
        let mut world = World::concrete(Inputs::default(), Some(self.oracle.dice()));
        let limits = Limits { steps: self.trials.steps, spare_steps: SPARE_STEPS, deadline };
        let path = Path::new(self.question, &mut world, &mut Follower::default(), limits);
        let inputs = world.concrete.take().unwrap_or_default().inputs;
        let is_suspect = !path.obligations.claims.is_empty();
        if is_suspect {
            self.replay(Sample::new(&inputs, &world.spellings), path.steps)?;
        }
        let trials = &mut self.trials;
        if path.cut_short.is_none() || is_suspect {
            trials.has_seen_an_end = true;
            trials.takes_input = !inputs.values.is_empty() || !inputs.cells.is_empty();
        } else if path.cut_short == Some(Ending::GaveUp(TOO_LONG)) && !trials.has_seen_an_end {
            trials.steps = trials.steps.saturating_mul(2);
        }
        if !trials.takes_input && path.cut_short.is_none() && !is_suspect {
            return Err(Outcome::Proved);
        }
        Ok(())
    }

    /// Whether the original faults on zeros, and on all the other inputs that there is time for.
    pub fn original_only_faults(&mut self) -> bool {
        let (question, deadline) = (self.question, Instant::now() + TIME_FOR_NO_FAULT);
        for number in 0..TRIES_FOR_NO_FAULT {
            let mut world =
                World::concrete(Inputs::default(), (number > 0).then(|| self.oracle.dice()));
            let mut run = Run::new(question.setting(0), question.start(0), 0, deadline);
            if run.finish(&mut world, &mut Follower::default(), usize::MAX) != Ending::Faulted {
                return false;
            }
        }
        true
    }
}
