//! Counts cycles on the COMP 506 machine: one operation issues per cycle, in order.

use super::code::{Action, Code, Instruction};
use super::execute::Observer;

const MEMORY_LATENCY: u64 = 5;

#[derive(Clone, Copy)]
struct Timing {
    /// The slots that must have no write pending. Missing ones name a slot that is never written.
    waits_for: [u32; 3],
    /// Its result's slot, or one that is never read.
    writes: u32,
    latency: u8,
    kind: Kind,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Plain,
    Memory,
    /// Not an operation of the program.
    Free,
}

pub struct Clock {
    timings: Vec<Timing>,
    /// The cycle in which the next operation could issue.
    now: u64,
    ready: Vec<u64>,
    last_effect: u64,
    /// The latest stores, as an address and when it is done. Older ones have finished.
    stores: [(i32, u64); 4],
    store_count: usize,
}

impl Clock {
    pub fn new(code: &Code) -> Self {
        use Action::*;
        let idle = code.routines[0].slots as u32;
        let timings = code.instructions.iter().zip(&code.origins).map(|(instruction, origin)| {
            let mut slots = origin.uses.iter().copied().chain(origin.def);
            let (latency, kind) = match instruction.action {
                UncountedCopy | End => (0, Kind::Free),
                LoadAI | LoadAO | CloadAI | CloadAO | StoreAI | StoreAO | CstoreAI | CstoreAO => {
                    (MEMORY_LATENCY as u8, Kind::Memory)
                }
                Output | OutputAI | Coutput => (1, Kind::Memory),
                Mult | MultI => (3, Kind::Plain),
                Div | DivI => (6, Kind::Plain),
                _ => (1, Kind::Plain),
            };
            let waits_for = [(); 3].map(|()| slots.next().unwrap_or(idle));
            Timing { waits_for, writes: origin.def.unwrap_or(idle + 1), latency, kind }
        });
        let ready = vec![0; idle as usize + 2];
        let stores = [(0, 0); 4];
        Self { timings: timings.collect(), now: 0, ready, last_effect: 0, stores, store_count: 0 }
    }

    pub fn cycles(&self) -> u64 {
        self.ready.iter().fold(self.now.max(self.last_effect), |end, &ready| end.max(ready))
    }

    #[inline(always)]
    fn access(
        &mut self,
        &Instruction { action, a, b, c, .. }: &Instruction,
        slots: &[i32],
        issue: u64,
    ) -> u64 {
        use Action::*;
        let slot = |field: u32| slots[field as usize];
        let loaded = match action {
            LoadAO | CloadAO => slot(a).wrapping_add(slot(b)),
            Output | Coutput => a as i32,
            LoadAI | CloadAI | OutputAI => slot(a).wrapping_add(b as i32),
            _ => {
                let offset = if matches!(action, StoreAO | CstoreAO) { slot(c) } else { c as i32 };
                self.last_effect = issue + MEMORY_LATENCY;
                self.stores[self.store_count % 4] =
                    (slot(b).wrapping_add(offset), self.last_effect);
                self.store_count += 1;
                return issue;
            }
        };
        if self.last_effect <= issue {
            return issue;
        }
        let pending = self.stores.iter().filter(|&&(address, _)| address == loaded);
        pending.fold(issue, |issue, &(_, done)| issue.max(done))
    }
}

impl Observer for Clock {
    #[inline(always)]
    fn before(&mut self, pc: usize, instruction: &Instruction, slots: &[i32]) {
        let Timing { waits_for, writes, latency, kind } = self.timings[pc];
        let [a, b, c] = waits_for.map(|slot| self.ready[slot as usize]);
        let mut issue = self.now.max(a.max(b).max(c));
        match kind {
            Kind::Plain => {}
            Kind::Memory => issue = self.access(instruction, slots, issue),
            Kind::Free => return self.ready[writes as usize] = a,
        }
        self.ready[writes as usize] = issue + u64::from(latency);
        self.now = issue + 1;
    }
}
