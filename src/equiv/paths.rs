//! Runs both programs from the start, along the path that one input takes.

use std::time::Instant;

use rustc_hash::FxHashMap;

use super::Question;
use super::execute::{Ending, Guide, Progress, Run, Site};
use super::inputs::{Valuation, World};
use super::obligations::{Obligations, Record};
use super::terms::{Term, Terms};

/// An optimized program may take this many times the steps, and this many more.
const SLACK: u64 = 50;
const MORE: u64 = 100_000;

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

pub struct Path {
    pub obligations: Obligations,
    /// How a run was cut short, if one was. The obligations are then only a place to look.
    pub cut_short: Option<Ending>,
}

impl Path {
    pub fn new(
        question: &Question,
        world: &mut World,
        guide: &mut Follower,
        max_steps: u64,
        deadline: Instant,
    ) -> Self {
        world.spellings.clear();
        let mut original = Run::new(question.setting(0), question.start(0), 0, deadline);
        original.max_steps = max_steps;
        let ending = original.finish(world, guide, usize::MAX);
        if !matches!(ending, Ending::Halted | Ending::Faulted) {
            let obligations = Obligations { needs: Vec::new(), claims: Vec::new() };
            return Self { obligations, cut_short: Some(ending) };
        }
        guide.bound = None;
        let mut optimized = Run::new(question.setting(1), question.start(1), 0, deadline);
        optimized.max_steps = SLACK * original.steps + MORE;
        let is_complete = ending == Ending::Halted;
        let other_ending =
            optimized.finish(world, guide, original.outputs + usize::from(is_complete));
        let ours = Record { events: &original.events, is_complete };
        let theirs =
            Record { events: &optimized.events, is_complete: other_ending == Ending::Halted };
        let cut_short = Some(other_ending).filter(|it| matches!(it, Ending::GaveUp(_)));
        Self { obligations: Obligations::new(world, ours, theirs, &[]), cut_short }
    }
}
