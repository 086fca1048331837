//! Looks for a difference past the bound, along the paths of some random inputs.
//!
//! A random run tries one input. Its path on terms tries every input that goes the same way, and so
//! finds a difference that needs both many trips and one rare value. Nothing is proved here.

use std::time::{Duration, Instant};

use super::follow::{OtherWay, Pending};
use super::{SPARE_STEPS, Search, Step};
use crate::equiv::inputs::{Inputs, MAX_NODES};

const MAX_TRIPS: u32 = 2000;
/// For one path of the original: how many of the other program's are followed.
const MAX_PATHS_EACH: usize = 16;
/// Most of the room for terms is left to the paths that prove something.
const MAX_NODES_HERE: usize = MAX_NODES / 8;

impl Search<'_> {
    pub fn try_long_paths(&mut self, share: f32) -> Step {
        self.allow(share);
        for inputs in self.trials.whole_runs() {
            self.try_long_path(inputs, self.question.time_for_one() / 8)?;
        }
        Ok(())
    }

    fn try_long_path(&mut self, inputs: Inputs, time: Duration) -> Step {
        let mut work = vec![Pending { inputs, settled: Vec::new() }];
        let mut paths = 1;
        while self.has_room_for_long_paths()
            && let Some(pending) = work.pop()
        {
            let run = self.follow(&pending, MAX_TRIPS, SPARE_STEPS);
            self.check(&run, time)?;
            // A test that only the other program makes is a likely way to a difference.
            let first = pending.settled.len().max(run.path.original_decisions);
            for index in (first..run.guide.decisions.len()).rev() {
                if paths == MAX_PATHS_EACH || !self.has_room_for_long_paths() {
                    break;
                }
                if let OtherWay::Found(child) = self.other_way(&run.guide, index, time) {
                    work.push(child);
                    paths += 1;
                }
            }
        }
        Ok(())
    }

    fn has_room_for_long_paths(&self) -> bool {
        Instant::now() < self.oracle.deadline && self.world.terms.nodes.len() < MAX_NODES_HERE
    }
}
