//! Adds waits between blocks. Each block is scheduled alone, so it may end with results in flight.
//! This follows each of those along every path, and delays the first bundles that would touch it
//! too soon.

use rustc_hash::FxHashMap;

use super::memory::{is_store, touches_memory};
use crate::course::Fact;
use crate::iloc::{Procedure, Symbol, Timing};

/// Returns how many cycles to wait before each bundle. The procedure's labels must name bundles. A
/// wait only lengthens paths, so it can never call for another.
pub fn waits(
    procedure: &Procedure,
    bundles: &[Vec<usize>],
    facts: &[Fact],
    timing: &Timing,
) -> Vec<u32> {
    let labels = procedure.labels.iter().map(|label| (label.name, label.at)).collect();
    let code = Code { procedure, bundles, facts, labels };
    let mut waits = vec![0; bundles.len()];
    let mut is_labelled = vec![false; bundles.len()];
    for label in &procedure.labels {
        is_labelled[label.at] = true;
    }
    // The bundle after the end of the block that the walk is in.
    let mut block_end = bundles.len();
    for (at, bundle) in bundles.iter().enumerate().rev() {
        for &slow in bundle {
            let latency = timing.latency(procedure.operations[slow].opcode) as usize;
            if let Some(in_flight @ 1..) = (at + latency).checked_sub(block_end) {
                code.follow(slow, block_end - 1, in_flight as u32, &mut waits);
            }
        }
        if is_labelled[at] || at > 0 && code.branch_in(at - 1).is_some() {
            block_end = at;
        }
    }
    waits
}

struct Code<'a> {
    procedure: &'a Procedure,
    bundles: &'a [Vec<usize>],
    facts: &'a [Fact],
    labels: FxHashMap<Symbol, usize>,
}

impl Code<'_> {
    fn branch_in(&self, at: usize) -> Option<usize> {
        let ends_block = |&index: &usize| self.procedure.operations[index].opcode.ends_block();
        self.bundles[at].iter().copied().find(ends_block)
    }

    fn successors(&self, at: usize) -> Vec<usize> {
        match self.branch_in(at) {
            Some(branch) => {
                self.procedure.operations[branch].names().map(|it| self.labels[&it]).collect()
            }
            None => (at + 1..self.bundles.len()).take(1).collect(),
        }
    }

    /// Adds the waits for `slow`, which has `in_flight` cycles left when a successor of `from`
    /// issues.
    fn follow(&self, slow: usize, from: usize, in_flight: u32, waits: &mut [u32]) {
        let mut seen: FxHashMap<usize, u32> = FxHashMap::default();
        let mut work: Vec<(usize, u32)> =
            self.successors(from).into_iter().map(|at| (at, in_flight)).collect();
        while let Some((at, in_flight)) = work.pop() {
            let longest = seen.entry(at).or_default();
            if in_flight <= *longest {
                continue;
            }
            *longest = in_flight;
            if self.bundles[at].iter().any(|&other| self.must_wait(other, slow)) {
                waits[at] = waits[at].max(in_flight);
            } else {
                work.extend(self.successors(at).into_iter().map(|next| (next, in_flight - 1)));
            }
        }
    }

    /// An address may have changed on the way, so only ranges can tell two cells apart.
    fn must_wait(&self, later: usize, slow: usize) -> bool {
        let (first, second) = (&self.procedure.operations[slow], &self.procedure.operations[later]);
        if let Some(register) = first.def() {
            return second.def() == Some(register) || second.uses().any(|used| used == register);
        }
        let cells = self.facts[slow].cell.as_ref().zip(self.facts[later].cell.as_ref());
        touches_memory(second.opcode)
            && !is_store(second.opcode)
            && cells.is_none_or(|(a, b)| a.extent().overlaps(b.extent()))
    }
}
