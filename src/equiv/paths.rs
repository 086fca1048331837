//! Runs both programs from the start, along the path that one input takes.

use std::time::Instant;

use rustc_hash::FxHashMap;

use super::Question;
use super::execute::{Ending, Guide, Progress, Run, Site};
use super::inputs::{Valuation, World};
use super::obligations::{Obligations, Record};
use super::terms::{Term, Terms};

/// An optimized program may take this many times the steps, and some more.
const SLACK: u64 = 50;

/// A branch that depends on the input.
pub struct Decision {
    pub holds: Term,
    /// The most times that any one such branch of the original had run by then.
    pub trips: u32,
}

/// Goes where the input goes.
#[derive(Default)]
pub struct Follower {
    pub valuation: Valuation,
    /// The original's, and then the other's.
    pub decisions: Vec<Decision>,
    /// Only while the original runs.
    bound: Option<u32>,
    trips: FxHashMap<Site, u32>,
    known: FxHashMap<Term, bool>,
}

impl Follower {
    pub fn new(valuation: Valuation, bound: u32) -> Self {
        Self { valuation, bound: Some(bound), ..Self::default() }
    }

    pub fn trips(&self) -> u32 {
        self.decisions.last().map_or(0, |last| last.trips)
    }
}

impl Guide for Follower {
    fn decide(&mut self, terms: &mut Terms, test: Term, site: Site) -> Progress<bool> {
        if let Some(&outcome) = self.known.get(&test) {
            return Ok(outcome);
        }
        let mut trips = self.trips();
        if let Some(bound) = self.bound {
            trips = trips.max(*self.trips.entry(site).and_modify(|it| *it += 1).or_insert(1));
            if trips > bound {
                return Err(Ending::PassedBound);
            }
        }
        let outcome = self.valuation.of(terms, test) != 0;
        self.known.insert(test, outcome);
        self.decisions
            .push(Decision { holds: if outcome { test } else { terms.not(test) }, trips });
        Ok(outcome)
    }
}

/// When to cut a pair of runs short.
#[derive(Clone, Copy)]
pub struct Limits {
    /// For the original.
    pub steps: u64,
    /// For the other, beyond its slack.
    pub spare_steps: u64,
    pub deadline: Instant,
}

pub struct Path {
    pub obligations: Obligations,
    /// How a run was cut short, if one was. The obligations are then only a place to look.
    pub cut_short: Option<Ending>,
    /// Of the longer run.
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
        if !matches!(ending, Ending::Halted | Ending::Faulted) {
            let obligations = Obligations { needs: Vec::new(), claims: Vec::new() };
            return Self { obligations, cut_short: Some(ending), steps: original.steps };
        }
        guide.bound = None;
        let mut optimized = Run::new(question.setting(1), question.start(1), 0, deadline);
        optimized.max_steps = SLACK * original.steps + limits.spare_steps;
        let is_complete = ending == Ending::Halted;
        let other_ending =
            optimized.finish(world, guide, original.outputs + usize::from(is_complete));
        let ours = Record { events: &original.events, is_complete };
        let theirs =
            Record { events: &optimized.events, is_complete: other_ending == Ending::Halted };
        let cut_short = Some(other_ending).filter(|it| matches!(it, Ending::GaveUp(_)));
        Self {
            obligations: Obligations::new(world, ours, theirs, &[]),
            cut_short,
            steps: original.steps.max(optimized.steps),
        }
    }
}
