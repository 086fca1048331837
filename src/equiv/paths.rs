//! Runs both programs from the start, along the path that one input takes.

use std::time::Instant;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Question;
use super::execute::{Ending, Guide, Progress, Run, Site, TOO_LONG};
use super::inputs::{Valuation, World};
use super::obligations::{Obligations, Record};
use super::terms::{Term, Terms};

/// An optimized program may take this many times the steps, and some more.
const SLACK: u64 = 50;

/// A branch, and one of its two outcomes.
pub type BranchOutcome = (Site, bool);

/// A guide that decides each branch by evaluating it on one input.
#[derive(Default)]
pub struct Follower {
    pub valuation: Valuation,
    /// What held at each branch that depends on the input, in the original and then in the
    /// optimized program.
    pub decisions: Vec<Term>,
    /// How often each such branch of the original has run.
    pub trips: FxHashMap<Site, u32>,
    /// The outcomes that those branches have had.
    pub outcomes: FxHashSet<BranchOutcome>,
    /// The most trips for any one branch. It applies only while the original runs.
    bound: Option<u32>,
    known: FxHashMap<Term, bool>,
}

impl Follower {
    pub fn new(valuation: Valuation, bound: u32) -> Self {
        Self { valuation, bound: Some(bound), ..Self::default() }
    }
}

impl Guide for Follower {
    fn decide(&mut self, terms: &mut Terms, test: Term, site: Site) -> Progress<bool> {
        if let Some(&outcome) = self.known.get(&test) {
            return Ok(outcome);
        }
        let outcome = self.valuation.of(terms, test) != 0;
        if let Some(bound) = self.bound {
            let trips = self.trips.entry(site).or_default();
            *trips += 1;
            if *trips > bound {
                return Err(Ending::PassedBound);
            }
            self.outcomes.insert((site, outcome));
        }
        self.known.insert(test, outcome);
        self.decisions.push(if outcome { test } else { terms.not(test) });
        Ok(outcome)
    }
}

/// When to cut a pair of runs short.
#[derive(Clone, Copy)]
pub struct Limits {
    /// The most steps for the original.
    pub steps: u64,
    /// The steps that the optimized program may take beyond `SLACK` times the original's.
    pub extra_steps: u64,
    pub deadline: Instant,
}

pub struct Path {
    /// These cover all that the original did, even if it then passed the bound. If a run gave up,
    /// they only suggest where to look.
    pub obligations: Obligations,
    /// How the original ended.
    pub ending: Ending,
    /// How the optimized program ended. It is not run if the original gives up.
    pub other_ending: Option<Ending>,
    /// How many of the guide's decisions the original made.
    pub original_decisions: usize,
    /// The steps that the longer of the two runs took.
    pub steps: u64,
}

impl Path {
    pub fn new(
        question: &Question,
        world: &mut World,
        guide: &mut Follower,
        limits: Limits,
    ) -> Self {
        let deadline = limits.deadline;
        world.deadline = Some(deadline);
        world.spellings.clear();
        let mut original = Run::new(question.setting(0), question.start(0), 0, deadline);
        original.max_steps = limits.steps;
        let ending = original.finish(world, guide, usize::MAX);
        let original_decisions = guide.decisions.len();
        if let Ending::GaveUp(_) = ending {
            let obligations = Obligations { needs: Vec::new(), claims: Vec::new() };
            let steps = original.steps;
            return Self { obligations, ending, other_ending: None, original_decisions, steps };
        }
        guide.bound = None;
        let mut optimized = Run::new(question.setting(1), question.start(1), 0, deadline);
        optimized.max_steps = SLACK * original.steps + limits.extra_steps;
        let is_complete = ending == Ending::Halted;
        let other_ending =
            optimized.finish(world, guide, original.outputs + usize::from(is_complete));
        let ours = Record { events: &original.events, is_complete };
        let theirs =
            Record { events: &optimized.events, is_complete: other_ending == Ending::Halted };
        Self {
            obligations: Obligations::new(world, ours, theirs, &[]),
            ending,
            other_ending: Some(other_ending),
            original_decisions,
            steps: original.steps.max(optimized.steps),
        }
    }

    /// Whether the optimized program ran far longer than the original, and was stopped.
    pub fn is_runaway(&self) -> bool {
        self.other_ending == Some(Ending::GaveUp(TOO_LONG))
    }

    /// Why a run gave up, if one did.
    pub fn reason_for_giving_up(&self) -> Option<&'static str> {
        match (self.ending, self.other_ending) {
            (Ending::GaveUp(reason), _) | (_, Some(Ending::GaveUp(reason))) => Some(reason),
            _ => None,
        }
    }
}
