//! The Rutgers machine waits for a register before it reads it, but not before it writes it. So
//! a slow result that nothing has read can land on top of a later, quicker one.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::{Opcode, Operation, Procedure, Symbol, Timing};

/// A write that an earlier operation's result would land on.
#[derive(Clone, Copy)]
pub struct Overwrite {
    /// The index of that earlier operation.
    pub slow: usize,
    /// How many cycles later the write would have to issue, to win.
    pub cycles: u32,
}

impl Procedure {
    /// By the index of the write that loses, along any path. Every operation is taken to issue as
    /// early as it can, since a stall only helps.
    pub fn overwrites(&self, timing: &Timing) -> BTreeMap<usize, Overwrite> {
        let labels: FxHashMap<Symbol, usize> =
            self.labels.iter().map(|label| (label.name, label.at)).collect();
        let mut found: BTreeMap<usize, Overwrite> = BTreeMap::new();
        for (slow, operation) in self.operations.iter().enumerate() {
            let Some(register) = operation.def() else { continue };
            // Operations to look at, each with the cycles that the result is still in flight.
            let mut work = vec![(slow + 1, timing.latency(operation.opcode) - 1)];
            let mut seen: FxHashMap<usize, u32> = FxHashMap::default();
            while let Some((index, in_flight)) = work.pop() {
                let Some(next) = self.operations.get(index) else { continue };
                if in_flight <= 1 || next.uses().any(|used| used == register) {
                    continue;
                }
                let longest = seen.entry(index).or_default();
                if in_flight <= *longest {
                    continue;
                }
                *longest = in_flight;
                if next.def() == Some(register) {
                    let cycles = in_flight.saturating_sub(timing.latency(next.opcode));
                    if cycles > found.get(&index).map_or(0, |worst| worst.cycles) {
                        found.insert(index, Overwrite { slow, cycles });
                    }
                    continue;
                }
                if next.opcode.falls_through() {
                    work.push((index + 1, in_flight - 1));
                } else {
                    work.extend(next.names().map(|label| (labels[&label], in_flight - 1)));
                }
            }
        }
        found
    }

    /// Puts `nop`s before each write that would otherwise lose.
    pub fn wait_before_overwriting(&mut self, timing: &Timing) {
        let overwrites = self.overwrites(timing);
        let mut new_index = Vec::with_capacity(self.operations.len() + 1);
        for (index, operation) in std::mem::take(&mut self.operations).into_iter().enumerate() {
            new_index.push(self.operations.len());
            for _ in 0..overwrites.get(&index).map_or(0, |overwrite| overwrite.cycles) {
                self.operations.push(Operation::new(Opcode::Nop, &[], operation.position));
            }
            self.operations.push(operation);
        }
        new_index.push(self.operations.len());
        for label in &mut self.labels {
            label.at = new_index[label.at];
        }
    }
}
