//! Looks for a difference past the bound, along the paths of some random inputs, and along some of
//! those that the bound cut short.
//!
//! A random run tries one input. Its path on terms tries every input that goes the same way, and so
//! finds a difference that needs both many trips and one rare value. Nothing is proved here.

use std::ops::ControlFlow::Continue;
use std::time::{Duration, Instant};

use super::follow::{Pending, Successors};
use super::{EXTRA_STEPS, Search, Step};
use crate::equiv::inputs::{Inputs, MAX_NODES};
use crate::equiv::verdict::Outcome;

const MAX_TRIPS: u32 = 2000;
/// The most paths of the optimized program that are followed for one path of the original.
const MAX_PATHS_EACH: usize = 16;
/// Most of the room for terms is left to the paths that prove something.
const MAX_NODES_HERE: usize = MAX_NODES / 8;
/// How many of the paths that were cut short are followed: for each number of trips, and in all.
const PROBES_OF_A_LENGTH: usize = 8;
const MAX_PROBES: usize = 1024;

impl Search<'_> {
    pub fn try_long_paths(&mut self, share: f32) -> Step {
        self.allow(share);
        for inputs in self.trials.whole_runs() {
            self.try_long_path(inputs, self.question.time_per_query() / 8)?;
        }
        Continue(())
    }

    /// Keeps to the original's path. A test that only the optimized program makes is a likely
    /// source of a difference, so this tries the other outcome of each, from the last back.
    fn try_long_path(&mut self, inputs: Inputs, time: Duration) -> Step {
        let mut found = Successors::default();
        found.paths.push((MAX_TRIPS, Pending { inputs, settled: Vec::new() }));
        let mut followed = 0;
        while self.has_room_for_long_paths()
            && let Some((trips, pending)) = found.paths.pop()
        {
            let run = self.follow(&pending, trips, EXTRA_STEPS);
            followed += 1;
            self.check(&run, time)?;
            let first = pending.settled.len().max(run.path.original_decisions);
            for index in (first..run.guide.decisions.len()).rev() {
                let is_full = followed + found.paths.len() == MAX_PATHS_EACH;
                if is_full || !self.has_room_for_long_paths() {
                    break;
                }
                self.try_other_outcome(&run, index, time, &mut found);
            }
        }
        Continue(())
    }

    /// Takes a few of the paths that passed the bound further and further.
    pub fn probe_past_the_bound(&mut self, share: f32) -> Step {
        if !matches!(self.partial_outcome(), Outcome::Bounded(_)) {
            return Continue(());
        }
        let stop = self.allow(share);
        let mut frontier = self.coverage.frontier.clone();
        let mut followed: Vec<u32> = Vec::new();
        while Instant::now() < stop
            && followed.len() < MAX_PROBES
            && let Some((trips, pending)) = frontier.pop()
        {
            let as_long = followed.iter().rev().take_while(|&&earlier| earlier == trips).count();
            if as_long < PROBES_OF_A_LENGTH || frontier.most_trips() <= Some(trips) {
                followed.push(trips);
                let run = self.follow(&pending, trips, EXTRA_STEPS);
                frontier
                    .extend(self.branch_out(&pending, &run, self.question.time_per_query())?.paths);
            }
        }
        Continue(())
    }

    fn has_room_for_long_paths(&self) -> bool {
        Instant::now() < self.oracle.deadline && self.world.terms.nodes.len() < MAX_NODES_HERE
    }
}
