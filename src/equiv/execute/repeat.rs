//! Shows that a run on constants never ends, by finding a state that it comes back to.
//!
//! This is Brent's cycle detection: each state is compared with one saved state, which is replaced
//! whenever the count of blocks reaches a power of two. What a run does next depends on nothing but
//! its state, so one that has come back once does so for ever.

use super::{Guide, Run, State, Write};
use crate::equiv::inputs::World;

struct Snapshot {
    state: State,
    reads: u32,
    in_flight: Vec<(u64, Write)>,
}

impl Run<'_> {
    /// Returns true if the state repeats, and false if the run ends or meets a limit first.
    pub fn repeats(&mut self, world: &mut World, guide: &mut dyn Guide) -> bool {
        let (mut saved, mut blocks) = (self.snapshot(), 0u64);
        while self.advance(world, guide).is_ok() {
            if self.is_at(&saved) {
                return true;
            }
            blocks += 1;
            if blocks.is_power_of_two() {
                saved = self.snapshot();
            }
            self.events.clear();
        }
        false
    }

    fn snapshot(&self) -> Snapshot {
        let in_flight = self.late_writes().collect();
        Snapshot { state: self.state.clone(), reads: self.reads, in_flight }
    }

    /// The writes in flight, each with the cycles until it lands.
    fn late_writes(&self) -> impl Iterator<Item = (u64, Write)> {
        self.in_flight.iter().map(|&(lands, write)| (lands - self.cycle, write))
    }

    fn is_at(&self, saved: &Snapshot) -> bool {
        self.reads == saved.reads
            && self.state == saved.state
            && self.late_writes().eq(saved.in_flight.iter().copied())
    }
}
