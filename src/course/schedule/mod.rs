//! Packs operations into bundles, for a machine with no interlocks (§12.3).
//!
//! It is sound because the dependence graph has an edge for every pair of operations whose order
//! can matter, and no result is touched until its latency has passed. So the bundles mean the same
//! with interlocks, without them, and in sequence, and with them they never stall.

mod graph;
mod joins;
mod memory;
mod search;

use std::ops::Range;

use super::Fact;
use crate::iloc::{Opcode, Operation, Procedure, Timing, Unit};
use crate::scheduling::Graph;
use graph::dependences;

/// How many operations the search may place in all.
const WORK: usize = 20_000;

/// One block's schedule.
pub struct Schedule {
    /// The block's range of the procedure's operations.
    pub operations: Range<usize>,
    pub graph: Graph,
    /// The cycle in which each operation issues.
    pub cycles: Vec<u32>,
}

/// Schedules each block. `facts` has one entry for each operation.
pub fn schedules(procedure: &Procedure, facts: &[Fact], timing: &Timing) -> Vec<Schedule> {
    let (all, width) = (&procedure.operations, timing.machine.width);
    let mut starts = vec![0, all.len()];
    starts.extend(procedure.labels.iter().map(|label| label.at));
    starts.extend((1..all.len()).filter(|&index| all[index - 1].opcode.ends_block()));
    starts.sort_unstable();
    starts.dedup();
    let schedule = |ends: &[usize]| {
        let operations = ends[0]..ends[1];
        let graph = dependences(&all[operations.clone()], &facts[operations.clone()], timing);
        Schedule { operations, cycles: search::search(&graph, width, WORK / all.len()), graph }
    };
    starts.windows(2).map(schedule).collect()
}

/// Rewrites a procedure as full bundles. Each cycle of waiting is a bundle of `nop`s.
pub fn bundle(procedure: &mut Procedure, facts: &[Fact], timing: &Timing) {
    // Each bundle has the indices of its operations. A label is at a block's first bundle.
    let (mut bundles, mut first_bundles) = (Vec::<Vec<usize>>::new(), vec![0; facts.len()]);
    for schedule in schedules(procedure, facts, timing) {
        let first = bundles.len();
        first_bundles[schedule.operations.start] = first;
        for (index, cycle) in schedule.operations.zip(schedule.cycles) {
            let at = first + cycle as usize;
            bundles.resize(bundles.len().max(at + 1), Vec::new());
            bundles[at].push(index);
        }
    }
    for label in &mut procedure.labels {
        label.at = first_bundles[label.at];
    }
    let waits = joins::waits(procedure, &bundles, facts, timing);

    let (old, mut starts) = (std::mem::take(&mut procedure.operations), Vec::new());
    let mut position = old[0].position;
    for (mut bundle, wait) in bundles.into_iter().zip(waits) {
        starts.push(procedure.operations.len());
        // The course's first unit is the one that has memory, and its second the multiplier.
        bundle.sort_by_key(|&index| match Unit::of(old[index].opcode) {
            Some(Unit::Memory) => 0,
            Some(Unit::Multiplier) => 2,
            _ => 1,
        });
        position = bundle.first().map_or(position, |&index| old[index].position);
        let nop = Operation::new(Opcode::Nop, &[], position);
        for members in std::iter::repeat_n(&[][..], wait as usize).chain([&bundle[..]]) {
            for place in 0..timing.machine.width {
                let operation = members.get(place).map_or(&nop, |&index| &old[index]);
                procedure.operations.push(Operation { bundled: place > 0, ..operation.clone() });
            }
        }
    }
    for label in &mut procedure.labels {
        label.at = starts[label.at];
    }
}
