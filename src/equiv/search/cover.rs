//! Follows every path, raising the bound one trip at a time.
//!
//! Covering every path is a proof. A path's inputs are those that meet all its decisions. Any other
//! input diverges from it at some first decision, so finding one that diverges at each, and
//! following those in turn, leaves none out.
//!
//! A path that needs another trip is cut short, checked as far as it has gone, and taken up again
//! when all the others have had their turn. The check matters, since some of its inputs may fault
//! before that trip. So whenever the time runs out, every run up to some number of trips is
//! covered.

use std::ops::ControlFlow::{Break, Continue};
use std::time::{Duration, Instant};

use super::follow::{Frontier, Pending, Successors};
use super::{EXTRA_STEPS, Search, Step};
use crate::equiv::Question;
use crate::equiv::execute::{OUT_OF_TIME, TOO_LONG};
use crate::equiv::verdict::Outcome;

const PATIENT_EXTRA_STEPS: u64 = 50_000_000;

/// Some runs that are not covered.
#[derive(Clone)]
pub struct Gap {
    /// Every run with fewer trips than this is outside the gap.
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
pub struct Coverage {
    pub frontier: Frontier,
    /// The gap with the fewest trips.
    gap: Option<Gap>,
    /// Whether more time for a question, or more steps for a run, might have helped.
    was_too_hasty: bool,
    time_per_query: Duration,
    extra_steps: u64,
}

impl Coverage {
    pub fn hasty(question: &Question) -> Self {
        let mut frontier = Frontier::default();
        frontier.extend(vec![(1, Pending::default())]);
        Self {
            frontier,
            gap: None,
            was_too_hasty: false,
            time_per_query: question.time_per_query(),
            extra_steps: EXTRA_STEPS,
        }
    }

    fn patient(question: &Question) -> Self {
        Self {
            time_per_query: question.time,
            extra_steps: PATIENT_EXTRA_STEPS,
            ..Self::hasty(question)
        }
    }

    fn leave_gap(&mut self, trips: u32, reason: String) {
        self.was_too_hasty |= reason == OUT_OF_TIME || reason == TOO_LONG;
        if self.gap.as_ref().is_none_or(|gap| trips < gap.trips) {
            self.gap = Some(Gap { trips, reason });
        }
    }

    /// The gap with the fewest trips, if the paths that are left are given up.
    pub fn first_gap(&self) -> Option<Gap> {
        let left =
            self.frontier.fewest_trips().map(|trips| Gap { trips, reason: OUT_OF_TIME.to_owned() });
        self.gap.clone().into_iter().chain(left).min_by_key(|gap| gap.trips)
    }
}

impl Search<'_> {
    /// Covers the paths again with higher limits, in the time that is left. Earlier answers are
    /// reused.
    pub fn cover_again_patiently(&mut self) -> Step {
        let may_help = self.coverage.was_too_hasty && self.doubts.is_empty();
        if !may_help || self.has_paths_left(Reach::ToWholeRuns) {
            return Continue(());
        }
        let first = std::mem::replace(&mut self.coverage, Coverage::patient(self.question));
        self.cover_paths(Reach::ToWholeRuns, 1.0)?;
        let trips = |coverage: &Coverage| coverage.first_gap().map_or(u32::MAX, |gap| gap.trips);
        if trips(&self.coverage) <= trips(&first) {
            self.coverage = first;
        }
        Continue(())
    }

    fn has_paths_left(&self, reach: Reach) -> bool {
        let Some(trips) = self.coverage.frontier.fewest_trips() else { return false };
        // Once there is a gap or a doubt, more trips cannot make the verdict `bounded`.
        let may_raise =
            reach == Reach::ToWholeRuns && self.coverage.gap.is_none() && self.doubts.is_empty();
        trips <= self.question.bound || may_raise && !self.whole_runs.are_enough(trips - 1)
    }

    pub fn cover_paths(&mut self, reach: Reach, share: f32) -> Step {
        let stop = self.allow(share);
        while Instant::now() < stop
            && self.has_paths_left(reach)
            && let Some((trips, pending)) = self.coverage.frontier.pop()
        {
            let time = self.coverage.time_per_query;
            let run = self.follow(&pending, trips, self.coverage.extra_steps);
            let Successors { paths, gaps } = self.branch_out(&pending, &run, time)?;
            // What ran out of this step's time gets another try in the next.
            if !gaps.is_empty() && Instant::now() > stop && share < 1.0 {
                self.coverage.frontier.extend(vec![(trips, pending)]);
                break;
            }
            self.record_path(run, time);
            self.coverage.frontier.extend(paths);
            for reason in gaps {
                self.coverage.leave_gap(trips, reason);
            }
        }
        if self.coverage.first_gap().is_none() { Break(Outcome::Proved) } else { Continue(()) }
    }
}
