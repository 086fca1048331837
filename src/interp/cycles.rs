//! Counts cycles on a course machine with all its interlocks. Those make every operation see what
//! it would see in sequence, so the clock need only watch.

use std::collections::VecDeque;
use std::ops::Range;

use super::code::Code;
use super::observer::Observer;
use super::timetable::{Entry, Timetable, overlap};
use crate::iloc::{Listing, Timing};

pub struct Clock {
    table: Timetable,
    state: State,
}

struct State {
    waits_to_overwrite: bool,
    /// The cycle in which the next bundle could issue.
    now: u64,
    /// When everything that has issued will be done.
    end: u64,
    /// For each slot: when no write of it is in flight.
    ready: Vec<u64>,
    /// The recent stores, oldest first, each with the cycle in which it lands.
    stores: VecDeque<(Range<i64>, u64)>,
}

impl Clock {
    pub fn new(listing: &Listing, code: &Code, timing: &Timing) -> Self {
        let state = State {
            waits_to_overwrite: timing.machine.waits_to_overwrite,
            now: 0,
            end: 0,
            ready: vec![0; code.routines[0].slots],
            stores: VecDeque::new(),
        };
        Self { table: Timetable::new(listing, code, timing), state }
    }

    pub fn cycles(&self) -> u64 {
        self.state.end
    }
}

impl State {
    #[inline(always)]
    fn earliest(&self, entry: &Entry, slots: &[i32]) -> u64 {
        let mut cycle = self.now;
        for &slot in
            entry.reads.iter().chain(entry.writes.iter().filter(|_| self.waits_to_overwrite))
        {
            cycle = cycle.max(self.ready[slot as usize]);
        }
        if let Some(access) = entry.access.as_ref().filter(|access| !access.is_store) {
            let wanted = access.bytes(slots);
            for (bytes, lands) in &self.stores {
                if overlap(bytes, &wanted) {
                    cycle = cycle.max(*lands);
                }
            }
        }
        cycle
    }

    #[inline(always)]
    fn issue(&mut self, entry: &Entry, slots: &[i32], cycle: u64) {
        let lands = cycle + entry.latency;
        self.end = self.end.max(lands);
        if let Some(slot) = entry.writes {
            self.ready[slot as usize] = self.ready[slot as usize].max(lands);
        } else if let Some(access) = entry.access.as_ref().filter(|access| access.is_store) {
            while self.stores.pop_front_if(|store| store.1 <= cycle).is_some() {}
            self.stores.push_back((access.bytes(slots), lands));
        }
    }
}

impl Observer for Clock {
    #[inline(always)]
    fn before(&mut self, pc: usize, slots: &[i32]) {
        let (bundle, state) =
            (&self.table.entries[self.table.bundles[pc].clone()], &mut self.state);
        let Some(cycle) = bundle.iter().map(|entry| state.earliest(entry, slots)).max() else {
            return;
        };
        for entry in bundle {
            state.issue(entry, slots, cycle);
        }
        state.now = cycle + 1;
    }
}
