//! Looks for a difference and for a proof by turns, the cheapest ways first.
//!
//! Covering every path is a proof. A path's inputs are those that meet all its decisions. Any other
//! input parts from it at some first decision, so finding one that parts at each, and following those
//! in turn, leaves none out. Paths with fewer trips go first, so that running out of time still
//! covers some bound.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::Question;
use super::execute::{Ending, OUT_OF_TIME};
use super::induction::{self, Care};
use super::inputs::{Inputs, Valuation, World};
use super::obligations::Obligations;
use super::oracle::{Answer, Oracle};
use super::paths::{Follower, Path};
use super::replay::{Difference, Sample, confirm};
use super::solver::Solver;
use super::terms::Term;
use super::verdict::{Outcome, Tried, Verdict};

const FIRST_RANDOM: u64 = 10;
const MORE_RANDOM: u64 = 2000;
const LAST_RANDOM: u64 = 20_000;
const RANDOM_STEPS: u64 = 500_000;

/// A path that has yet to be run.
#[derive(Clone, Default)]
struct Pending {
    inputs: Inputs,
    /// Its first decisions are its parent's, whose other ways are someone else's to follow.
    settled: Vec<Term>,
}

/// Some runs that are not covered.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Gap {
    /// The fewest that any of them has.
    trips: u32,
    reason: String,
}

struct Search<'a> {
    question: &'a Question<'a>,
    world: World,
    oracle: Oracle<'a>,
    /// By the trips that each needs, and then by age.
    pending: BTreeMap<(u32, u64), Pending>,
    queued: u64,
    /// The one with the fewest trips.
    gap: Option<Gap>,
    /// False once a random run has shown that the programs have only one.
    takes_input: bool,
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
        pending: BTreeMap::from([((0, 0), Pending::default())]),
        queued: 0,
        gap: None,
        takes_input: true,
        tried: Tried::default(),
        progress,
    };
    let outcome = search.all().err().unwrap_or_else(|| search.partial_outcome());
    search.report_progress();
    Verdict {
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
        self.cover_paths(1.0)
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
        if let Some((&(trips, _), _)) = self.pending.first_key_value() {
            self.leave_gap(trips, OUT_OF_TIME);
        }
        match (self.gap.take(), &self.oracle.solver.failure) {
            (None, _) => Outcome::Proved,
            (_, Some(failure)) => Outcome::Unknown(failure.clone()),
            (Some(Gap { trips: trips @ 2.., .. }), _) => Outcome::Bounded(trips - 1),
            (Some(Gap { reason, .. }), _) => Outcome::Unknown(reason),
        }
    }

    fn try_random(&mut self, count: u64, share: f32) -> Step {
        let stop = self.allow(share);
        for _ in 0..count {
            if !self.takes_input || Instant::now() > stop {
                break;
            }
            self.tried.inputs += 1;
            let concrete = Some(Valuation::new(Inputs::default(), Some(self.oracle.dice())));
            let mut world = World { concrete, ..World::default() };
            let path =
                Path::new(self.question, &mut world, &mut Follower::default(), RANDOM_STEPS, stop);
            let inputs = world.concrete.take().unwrap_or_default().inputs;
            if !path.obligations.claims.is_empty() {
                self.replay(Sample::new(&inputs, &world.spellings))?;
            }
            self.takes_input = !inputs.values.is_empty() || !inputs.cells.is_empty();
            self.report_progress();
            if !self.takes_input && path.cut_short.is_none() && path.obligations.claims.is_empty() {
                return Err(Outcome::Proved);
            }
        }
        Ok(())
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

    fn replay(&self, sample: Sample) -> Step {
        let found: Option<Difference> = confirm(self.question, sample);
        found.map_or(Ok(()), |found| Err(Outcome::Different(Box::new(found))))
    }

    fn leave_gap(&mut self, trips: u32, reason: impl Into<String>) {
        if self.gap.as_ref().is_none_or(|gap| trips < gap.trips) {
            self.gap = Some(Gap { trips, reason: reason.into() });
        }
    }

    fn cover_paths(&mut self, share: f32) -> Step {
        let stop = self.allow(share);
        while Instant::now() < stop
            && let Some((key, pending)) = self.pending.pop_first()
        {
            let (gap, mut children) = (self.gap.clone(), Vec::new());
            self.cover(&pending, key.0, &mut children)?;
            self.tried.paths += 1;
            self.report_progress();
            // What ran out of this step's time gets another try in the next.
            if self.gap != gap && Instant::now() > stop && share < 1.0 {
                (self.gap, children) = (gap, vec![(key.0, pending)]);
            }
            for (trips, child) in children {
                self.queued += 1;
                self.pending.insert((trips, self.queued), child);
            }
        }
        if self.pending.is_empty() && self.gap.is_none() { Err(Outcome::Proved) } else { Ok(()) }
    }

    /// `trips` is the least that any run on this path, or parting from it, can have.
    fn cover(&mut self, pending: &Pending, trips: u32, children: &mut Vec<(u32, Pending)>) -> Step {
        let (question, deadline) = (self.question, self.oracle.deadline);
        let mut guide = Follower::new(Valuation::new(pending.inputs.clone(), None), question.bound);
        let path = Path::new(question, &mut self.world, &mut guide, u64::MAX, deadline);
        let decided: Vec<Term> = guide.decisions.iter().map(|decision| decision.holds).collect();
        if !decided.starts_with(&pending.settled) {
            let is_cut_short = matches!(path.cut_short, Some(Ending::GaveUp(OUT_OF_TIME)));
            self.leave_gap(
                trips,
                if is_cut_short { OUT_OF_TIME } else { "a run did not follow the solver's input" },
            );
            return Ok(());
        }
        match path.cut_short {
            Some(Ending::GaveUp(reason)) => self.leave_gap(guide.trips(), reason),
            Some(_) => self.leave_gap(question.bound + 1, "the bound is too low"),
            None => {}
        }
        let inputs = &guide.valuation.inputs;
        self.check(&path.obligations, &decided, inputs, guide.trips())?;
        for (index, decision) in guide.decisions.iter().enumerate().skip(pending.settled.len()) {
            let other_way = self.world.terms.not(decision.holds);
            let (terms, before) = (&mut self.world.terms, &decided[..index]);
            match self.oracle.find_near(terms, before, other_way, question.time_for_one()) {
                Answer::Never => {}
                Answer::Unsure(reason) => self.leave_gap(decision.trips, reason),
                Answer::For(found) => {
                    let mut child = Pending {
                        inputs: inputs.clone(),
                        settled: [before, &[other_way]].concat(),
                    };
                    child.inputs.overlay(&found);
                    children.push((decision.trips, child));
                }
            }
            if Instant::now() > deadline && index + 1 < decided.len() {
                self.leave_gap(decision.trips, OUT_OF_TIME);
                break;
            }
        }
        Ok(())
    }

    fn check(
        &mut self,
        obligations: &Obligations,
        decided: &[Term],
        inputs: &Inputs,
        trips: u32,
    ) -> Step {
        for &(assumed, claim) in &obligations.claims {
            if Instant::now() > self.oracle.deadline {
                self.leave_gap(trips, OUT_OF_TIME);
                break;
            }
            let facts = [decided, &obligations.needs[..assumed]].concat();
            let denial = self.world.terms.not(claim);
            match self.oracle.find(
                &mut self.world.terms,
                &facts,
                denial,
                self.question.time_for_one(),
            ) {
                Answer::Never => {}
                Answer::Unsure(reason) => self.leave_gap(trips, reason),
                Answer::For(found) => {
                    let mut inputs = inputs.clone();
                    inputs.overlay(&found);
                    self.replay(Sample::new(&inputs, &self.world.spellings))?;
                    self.leave_gap(
                        trips,
                        "a difference that the solver found did not show in the interpreter",
                    );
                    break;
                }
            }
        }
        Ok(())
    }
}

impl Question<'_> {
    /// So that one hard question does not keep a difference elsewhere from being found.
    pub(super) fn time_for_one(&self) -> Duration {
        self.time / 3
    }
}
