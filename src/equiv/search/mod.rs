//! Alternates between looking for a difference and looking for a proof, cheapest methods first.

mod cover;
mod follow;
mod long_paths;
mod random;
mod whole_runs;

use std::ops::ControlFlow::{self, Break, Continue};
use std::time::{Duration, Instant};

use super::Question;
use super::induction::{self, Mode};
use super::inputs::World;
use super::oracle::Oracle;
use super::replay::fault_alike;
use super::solver::{DIED, Solver};
use super::verdict::{Doubt, Outcome, Tried, Verdict};
use cover::{Coverage, Gap, Reach};
use random::Trials;
use whole_runs::WholeRuns;

const FIRST_RANDOM: u64 = 10;
const MORE_RANDOM: u64 = 2000;
const LAST_RANDOM: u64 = 20_000;
/// The steps that the optimized program may take beyond its slack, unless time is left over.
const EXTRA_STEPS: u64 = 100_000;

struct Search<'a> {
    question: &'a Question<'a>,
    world: World,
    oracle: Oracle<'a>,
    trials: Trials,
    coverage: Coverage,
    whole_runs: WholeRuns,
    doubts: Vec<Doubt>,
    tried: Tried,
    progress: &'a mut dyn FnMut(Tried),
}

/// A step of the search breaks with the outcome if it settles the question.
type Step = ControlFlow<Outcome>;

pub fn decide(
    question: &Question,
    solver: &mut Solver,
    progress: &mut dyn FnMut(Tried),
) -> Verdict {
    let verdict = search(question, solver, progress);
    // If every run reaches the spill area, leaving those out says nothing. A proof may yet cover
    // them.
    if verdict.has_only_faulted && question.spill_base.is_some() {
        let of_all_runs = Question::new(question.subjects, question.bound, question.deadline, None);
        let again = search(&of_all_runs, solver, progress);
        if again.status() == 0 {
            return again;
        }
    }
    verdict
}

fn search(question: &Question, solver: &mut Solver, progress: &mut dyn FnMut(Tried)) -> Verdict {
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
        whole_runs: WholeRuns::default(),
        doubts: Vec::new(),
        tried: Tried::default(),
        progress,
    };
    let mut outcome = search.all().break_value().unwrap_or_else(|| search.partial_outcome());
    let mut has_only_faulted = false;
    if matches!(outcome, Outcome::Proved)
        && question.source.is_none()
        && let Some(sample) = search.sample_if_original_only_faults()
    {
        has_only_faulted = true;
        // Almost any program is a legal optimization of one that always faults.
        if !fault_alike(question, &sample) {
            let [ours, theirs] = subjects.map(|subject| &subject.name);
            let reason = format!(
                "no run of {ours} was seen to end with no fault, and {theirs} does not stop as it does"
            );
            outcome = Outcome::Doubted(Doubt { reason, given: sample.given(question) });
        }
    }
    if matches!(outcome, Outcome::Proved | Outcome::Bounded(_))
        && let Some(reason) = question.input_that_terms_miss()
    {
        outcome = Outcome::Unknown(reason);
    }
    search.report_progress();
    Verdict {
        has_only_faulted,
        has_solver_died: search.oracle.solver.has_died,
        compares_memory: question.compares_memory,
        outcome,
        tried: search.tried,
        names: subjects.map(|it| it.name.clone()),
        spill_base: question.spill_base,
    }
}

impl Search<'_> {
    fn all(&mut self) -> Step {
        if self.question.subjects[0].model.is_identical(&self.question.subjects[1].model) {
            return Break(Outcome::Proved);
        }
        self.try_random(FIRST_RANDOM, 0.2)?;
        self.try_induction(Mode::Quick, 0.4)?;
        self.try_random(MORE_RANDOM, 0.03)?;
        self.cover_paths(Reach::ToTheBound, 0.15)?;
        self.try_induction(Mode::Thorough, 0.55)?;
        self.try_random(LAST_RANDOM, 0.1)?;
        self.try_long_runs(0.1)?;
        self.try_long_paths(0.15)?;
        self.cover_paths(Reach::ToWholeRuns, 1.0)?;
        self.cover_again_patiently()?;
        self.probe_past_the_bound(0.15)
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

    /// The verdict when no step has settled the question.
    fn partial_outcome(&self) -> Outcome {
        if let Some(doubt) = self.doubts.iter().min_by_key(|doubt| doubt.given.size()) {
            return Outcome::Doubted(doubt.clone());
        }
        let Some(Gap { trips, reason }) = self.coverage.first_gap() else { return Outcome::Proved };
        let (covered, solver) = (trips - 1, &self.oracle.solver);
        let is_enough = self.whole_runs.are_enough(covered);
        if let Some(failure) = &solver.failure {
            return Outcome::Unknown(failure.clone());
        } else if solver.has_died && !(is_enough && covered >= self.question.bound) {
            return Outcome::Unknown(DIED.to_owned());
        } else if is_enough {
            return Outcome::Bounded(covered);
        } else if covered == 0 {
            return Outcome::Unknown(reason);
        }
        let name = &self.question.subjects[0].name;
        let lack = match self.whole_runs.any_within(covered) {
            true => format!("the whole runs of {name} leave out one of its loops"),
            false => format!("no whole run of {name} was covered"),
        };
        Outcome::Unknown(format!("{reason} after {covered} trips, and up to there {lack}"))
    }

    fn try_induction(&mut self, mode: Mode, share: f32) -> Step {
        self.allow(share);
        let Self { question, oracle, tried, progress, .. } = self;
        // Induction gives the unknowns other meanings, so it has its own terms and cached answers.
        let mut oracle = oracle.for_other_terms();
        let mut on_path = |questions| {
            (tried.paths, tried.questions) = (tried.paths + 1, questions);
            progress(*tried);
        };
        let is_proved = induction::prove(question, &mut oracle, mode, &mut on_path);
        if is_proved { Break(Outcome::Proved) } else { Continue(()) }
    }
}

impl Question<'_> {
    /// Terms stand for the values that are read, and not for the text around them. That text
    /// matters only where one program lets an integer run on into other characters, and the other
    /// does not.
    fn input_that_terms_miss(&self) -> Option<String> {
        let [ours, theirs] = self.subjects;
        let (original, other) = (ours.runnable?.listing, theirs.runnable?.listing);
        let (ours, theirs) = (&ours.name, &theirs.name);
        let is_stricter =
            original.reads_characters() && other.reads_input() && !other.reads_characters();
        is_stricter.then(|| {
            format!("{ours} has a `cread` and {theirs} has none, so only {theirs} faults on input like `1,2`")
        })
    }

    /// Limits one query, so that a hard one does not hide a difference elsewhere.
    pub(super) fn time_per_query(&self) -> Duration {
        self.time / 3
    }
}
