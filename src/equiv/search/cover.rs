//! Follows every path, one more trip at a time.
//!
//! Covering every path is a proof. A path's inputs are those that meet all its decisions. Any other
//! input parts from it at some first decision, so finding one that parts at each, and following those
//! in turn, leaves none out.
//!
//! A path that needs another trip is cut short, checked as far as it has gone, and taken up again
//! when all the others have had their turn. The check matters, since some of its inputs may fault
//! before that trip. So whenever the time runs out, every run up to some number of trips is covered.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::follow::{OtherWay, Pending};
use super::{SPARE_STEPS, Search, Step};
use crate::equiv::Question;
use crate::equiv::execute::{Ending, OUT_OF_TIME, TOO_LONG};
use crate::equiv::verdict::Outcome;

const PATIENT_SPARE_STEPS: u64 = 50_000_000;
/// Past the bound: how many paths are followed for each number of trips, and how many in all.
const PROBES_OF_A_LENGTH: usize = 8;
const MAX_PROBES: usize = 1024;

/// Some runs that are not covered.
#[derive(Clone, PartialEq)]
pub struct Gap {
    /// Every run with fewer trips than this is outside it.
    pub trips: u32,
    pub reason: String,
}

/// How many trips to cover.
#[derive(Clone, Copy, PartialEq)]
pub enum Reach {
    ToTheBound,
    /// As far past the bound as it takes to cover whole runs.
    ToWholeRuns,
}

/// How far one attempt to follow every path has got.
#[derive(Clone)]
pub struct Coverage {
    /// By the trips that each may make, and then by age.
    pending: BTreeMap<(u32, u64), Pending>,
    queued: u64,
    /// The one with the fewest trips.
    gap: Option<Gap>,
    /// Whether more time for a question, or more steps for a run, might have helped.
    was_too_hasty: bool,
    time_for_one: Duration,
    spare_steps: u64,
}

impl Coverage {
    pub fn hasty(question: &Question) -> Self {
        Self {
            pending: BTreeMap::from([((1, 0), Pending::default())]),
            queued: 0,
            gap: None,
            was_too_hasty: false,
            time_for_one: question.time_for_one(),
            spare_steps: SPARE_STEPS,
        }
    }

    fn patient(question: &Question) -> Self {
        Self {
            time_for_one: question.time,
            spare_steps: PATIENT_SPARE_STEPS,
            ..Self::hasty(question)
        }
    }

    fn leave_gap(&mut self, trips: u32, reason: impl Into<String>) {
        let reason = reason.into();
        self.was_too_hasty |= reason == OUT_OF_TIME || reason == TOO_LONG;
        if self.gap.as_ref().is_none_or(|gap| trips < gap.trips) {
            self.gap = Some(Gap { trips, reason });
        }
    }

    fn queue(&mut self, paths: Vec<(u32, Pending)>) {
        for (trips, path) in paths {
            self.queued += 1;
            self.pending.insert((trips, self.queued), path);
        }
    }

    fn next_trips(&self) -> Option<u32> {
        self.pending.first_key_value().map(|(&(trips, _), _)| trips)
    }

    /// The gap with the fewest trips, if the paths that are left are given up.
    pub fn first_gap(&self) -> Option<Gap> {
        let left = self.next_trips().map(|trips| Gap { trips, reason: OUT_OF_TIME.to_owned() });
        self.gap.clone().into_iter().chain(left).min_by_key(|gap| gap.trips)
    }
}

impl Search<'_> {
    /// Spends any time that is left. Whatever was answered before is remembered.
    pub fn cover_again_patiently(&mut self) -> Step {
        let may_help = self.coverage.was_too_hasty && self.doubts.is_empty();
        if !may_help || self.has_paths_left(Reach::ToWholeRuns) {
            return Ok(());
        }
        let first = std::mem::replace(&mut self.coverage, Coverage::patient(self.question));
        self.cover_paths(Reach::ToWholeRuns, 1.0)?;
        let trips = |coverage: &Coverage| coverage.first_gap().map_or(u32::MAX, |gap| gap.trips);
        if trips(&self.coverage) <= trips(&first) {
            self.coverage = first;
        }
        Ok(())
    }

    fn has_paths_left(&self, reach: Reach) -> bool {
        let Some(trips) = self.coverage.next_trips() else { return false };
        // Once there is a gap or a doubt, more trips cannot make the verdict `bounded`.
        let may_raise =
            reach == Reach::ToWholeRuns && self.coverage.gap.is_none() && self.doubts.is_empty();
        trips <= self.question.bound || may_raise && !self.whole_runs.are_enough(trips - 1)
    }

    pub fn cover_paths(&mut self, reach: Reach, share: f32) -> Step {
        let stop = self.allow(share);
        while Instant::now() < stop
            && self.has_paths_left(reach)
            && let Some(((trips, _), pending)) = self.coverage.pending.pop_first()
        {
            let gap = self.coverage.gap.clone();
            let mut children = self.cover(&pending, trips)?;
            // What ran out of this step's time gets another try in the next.
            if self.coverage.gap != gap && Instant::now() > stop && share < 1.0 {
                (self.coverage.gap, children) = (gap, vec![(trips, pending)]);
            }
            self.coverage.queue(children);
        }
        if self.coverage.first_gap().is_none() { Err(Outcome::Proved) } else { Ok(()) }
    }

    /// Takes a few of the paths that passed the bound further and further. That may find a
    /// difference, but it covers nothing, so what is known of the bound is put back.
    pub fn probe_past_the_bound(&mut self, share: f32) -> Step {
        if !matches!(self.partial_outcome(), Outcome::Bounded(_)) {
            return Ok(());
        }
        let stop = self.allow(share);
        let known = (self.coverage.clone(), std::mem::take(&mut self.whole_runs));
        let mut followed: Vec<u32> = Vec::new();
        while Instant::now() < stop
            && followed.len() < MAX_PROBES
            && let Some(((trips, _), pending)) = self.coverage.pending.pop_first()
        {
            let has_longer =
                self.coverage.pending.keys().next_back().is_some_and(|it| it.0 > trips);
            let as_long = followed.iter().rev().take_while(|&&earlier| earlier == trips).count();
            if as_long < PROBES_OF_A_LENGTH || !has_longer {
                followed.push(trips);
                let children = self.cover(&pending, trips)?;
                self.coverage.queue(children);
            }
        }
        (self.coverage, self.whole_runs) = known;
        Ok(())
    }

    /// Covers one path, up to so many trips. It gives the paths that part from it or go on from it.
    fn cover(&mut self, pending: &Pending, trips: u32) -> Result<Vec<(u32, Pending)>, Outcome> {
        let time = self.coverage.time_for_one;
        let run = self.follow(pending, trips, self.coverage.spare_steps);
        let (path, decisions) = (&run.path, &run.guide.decisions);
        if let Some(reason) = path.reason_for_giving_up() {
            self.coverage.leave_gap(trips, reason);
        }
        if !decisions.starts_with(&pending.settled) {
            self.coverage.leave_gap(trips, "a run did not follow the solver's input");
            return Ok(Vec::new());
        }
        if let Some(reason) = self.check(&run, time)? {
            self.coverage.leave_gap(trips, reason);
        }
        let mut children = Vec::new();
        // Paths that differ only in the other program's decisions go on as one.
        if path.ending == Ending::PassedBound && pending.settled.len() <= path.original_decisions {
            let settled = decisions[..path.original_decisions].to_vec();
            children
                .push((trips + 1, Pending { inputs: run.guide.valuation.inputs.clone(), settled }));
        }
        // A run that would not end has made more decisions than there is time for.
        let is_runaway = path.other_ending == Some(Ending::GaveUp(TOO_LONG));
        let count = if is_runaway { path.original_decisions } else { decisions.len() };
        for index in pending.settled.len()..count {
            match self.other_way(&run.guide, index, time) {
                OtherWay::Impossible => {}
                OtherWay::Found(child) => children.push((trips, child)),
                OtherWay::Unsure(reason) => self.coverage.leave_gap(trips, reason),
            }
            if Instant::now() > self.oracle.deadline && index + 1 < count {
                self.coverage.leave_gap(trips, OUT_OF_TIME);
                break;
            }
        }
        self.record_path(run, trips, time);
        Ok(children)
    }
}
