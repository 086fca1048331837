//! Looks for a difference and for a proof by turns, the cheapest ways first.

mod cover;
mod random;

use std::time::{Duration, Instant};

use super::Question;
use super::induction::{self, Care};
use super::inputs::World;
use super::oracle::Oracle;
use super::replay::{Difference, Sample, confirm};
use super::solver::Solver;
use super::verdict::{Outcome, Tried, Verdict};
use cover::{Coverage, Gap};
use random::Trials;

const FIRST_RANDOM: u64 = 10;
const MORE_RANDOM: u64 = 2000;
const LAST_RANDOM: u64 = 20_000;

struct Search<'a> {
    question: &'a Question<'a>,
    world: World,
    oracle: Oracle<'a>,
    trials: Trials,
    coverage: Coverage,
    tried: Tried,
    progress: &'a mut dyn FnMut(Tried),
}

/// Each step ends early if it settles the question.
type Step = Result<(), Outcome>;

pub fn decide(
    question: &Question,
    solver: &mut Solver,
    progress: &mut dyn FnMut(Tried),
) -> Verdict {
    let subjects = question.subjects;
    let mut constants: Vec<i32> = subjects.iter().flat_map(|it| it.model.constants()).collect();
    constants.sort_unstable();
    constants.dedup();
    let mut search = Search {
        question,
        world: World::default(),
        oracle: Oracle::new(solver, constants.into(), question.deadline),
        trials: Trials::new(),
        coverage: Coverage::hasty(question),
        tried: Tried::default(),
        progress,
    };
    let outcome = search.all().err().unwrap_or_else(|| search.partial_outcome());
    let is_reassuring = matches!(outcome, Outcome::Proved | Outcome::Bounded(_));
    let has_only_faulted =
        is_reassuring && question.source.is_none() && search.original_only_faults();
    search.report_progress();
    Verdict {
        has_only_faulted,
        outcome,
        tried: search.tried,
        names: subjects.map(|it| it.name.clone()),
        spill_base: question.spill_base,
    }
}

impl Search<'_> {
    fn all(&mut self) -> Step {
        if self.question.subjects[0].model.is_identical(&self.question.subjects[1].model) {
            return Err(Outcome::Proved);
        }
        self.try_random(FIRST_RANDOM, 0.2)?;
        self.try_induction(Care::Quick, 0.4)?;
        self.try_random(MORE_RANDOM, 0.03)?;
        self.cover_paths(0.15)?;
        self.try_induction(Care::Thorough, 0.55)?;
        self.try_random(LAST_RANDOM, 0.1)?;
        self.cover_paths(1.0)?;
        self.cover_again_patiently()
    }

    /// Gives the next step a share of the time that is left.
    fn allow(&mut self, share: f32) -> Instant {
        let left = self.question.deadline.saturating_duration_since(Instant::now());
        self.oracle.deadline = Instant::now() + left.mul_f32(share);
        self.oracle.deadline
    }

    fn report_progress(&mut self) {
        self.tried.questions = self.oracle.solver.questions;
        (self.progress)(self.tried);
    }

    fn partial_outcome(&mut self) -> Outcome {
        match (self.coverage.take_gap(), &self.oracle.solver.failure) {
            (None, _) => Outcome::Proved,
            (_, Some(failure)) => Outcome::Unknown(failure.clone()),
            (Some(Gap { trips: trips @ 2.., .. }), _) => Outcome::Bounded(trips - 1),
            (Some(Gap { reason, .. }), _) => Outcome::Unknown(reason),
        }
    }

    fn try_induction(&mut self, care: Care, share: f32) -> Step {
        self.allow(share);
        let Self { question, oracle, tried, progress, .. } = self;
        // Its unknowns have other meanings, so it has its own terms, and its own answers about them.
        let mut oracle = oracle.for_other_terms();
        let mut on_path = |questions| {
            (tried.paths, tried.questions) = (tried.paths + 1, questions);
            progress(*tried);
        };
        if induction::prove(question, &mut oracle, care, &mut on_path) {
            Err(Outcome::Proved)
        } else {
            Ok(())
        }
    }

    fn replay(&self, sample: Sample, steps: u64) -> Step {
        let found: Option<Difference> = confirm(self.question, sample, steps);
        found.map_or(Ok(()), |found| Err(Outcome::Different(Box::new(found))))
    }
}

impl Question<'_> {
    /// So that one hard question does not keep a difference elsewhere from being found.
    pub(super) fn time_for_one(&self) -> Duration {
        self.time / 3
    }
}
