//! Says whether a bound covers enough to be worth reporting.
//!
//! A *whole run* is one in which the original ends with no fault. If every whole run needs ten
//! trips, a bound of eight covers none. It is little better if it covers only an early exit, so
//! each branch that was seen to depend on the input again and again must go the same ways in whole
//! runs.

use std::time::Duration;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Search;
use super::follow::Followed;
use crate::equiv::execute::Ending;
use crate::equiv::oracle::Answer;
use crate::equiv::paths::BranchOutcome;

#[derive(Default)]
pub struct WholeRuns {
    /// The lowest bound that has let a whole run end.
    lowest_bound: Option<u32>,
    /// The lowest bound that has let a whole run take each branch outcome.
    lowest_bounds: FxHashMap<BranchOutcome, u32>,
    /// The outcomes of the branches that have run more than once, on a path that was cut short.
    repeated: FxHashSet<BranchOutcome>,
}

impl WholeRuns {
    pub fn any_within(&self, bound: u32) -> bool {
        self.lowest_bound.is_some_and(|lowest| lowest <= bound)
    }

    fn any_through(&self, outcome: &BranchOutcome, bound: u32) -> bool {
        self.lowest_bounds.get(outcome).is_some_and(|&lowest| lowest <= bound)
    }

    pub fn are_enough(&self, bound: u32) -> bool {
        self.any_within(bound)
            && self.repeated.iter().all(|outcome| self.any_through(outcome, bound))
    }
}

impl Search<'_> {
    /// Takes note of a path that has been covered.
    pub fn record_path(&mut self, run: Followed, time: Duration) {
        let Followed { path, mut guide, trips: bound } = run;
        let known = &mut self.whole_runs;
        if path.ending == Ending::PassedBound {
            known.repeated.extend(guide.outcomes.iter().filter(|(site, _)| guide.trips[site] > 1));
        }
        let is_new = !known.any_within(bound)
            || guide.outcomes.iter().any(|outcome| !known.any_through(outcome, bound));
        if path.ending != Ending::Halted || !is_new {
            return;
        }
        // The path goes on past a fault, so some input must be found that has none.
        let (needs, terms) = (&path.obligations.needs, &mut self.world.terms);
        if needs.iter().any(|&need| guide.valuation.of(terms, need) == 0) {
            let conditions = [&guide.decisions[..path.original_decisions], needs].concat();
            if !matches!(self.oracle.find_all(terms, conditions, time), Answer::For(_)) {
                return;
            }
        }
        known.lowest_bound = Some(known.lowest_bound.map_or(bound, |lowest| lowest.min(bound)));
        for &outcome in &guide.outcomes {
            let lowest = known.lowest_bounds.entry(outcome).or_insert(bound);
            *lowest = bound.min(*lowest);
        }
    }
}
