//! The order in which procedures are allocated: callees first, so that their callers know what
//! they destroy and where they take their arguments.

use rustc_hash::{FxHashMap, FxHashSet};

use super::procedure::{Exit, Operation, Procedure};
use crate::analysis::CallGraph;
use crate::backend::image::Symbol;
use crate::backend::unit::Unit;
use crate::ir::FuncId;
use crate::support::components;

/// Returns a wave number for each procedure, which is higher than those of the callees that must be
/// allocated before it. Procedures in the same wave can be allocated in parallel.
///
/// Within a recursion some procedure must go first, and assume that the others destroy everything.
/// But a call on the way to a stop imposes no order, so error paths do not hold a recursion
/// together.
pub fn waves(procedures: &[(FuncId, Procedure)], calls: &CallGraph, unit: &Unit) -> Vec<usize> {
    let places: FxHashMap<Symbol, usize> =
        procedures.iter().enumerate().map(|(place, (id, _))| (unit.symbols[*id], place)).collect();
    let mut awaited: Vec<Vec<usize>> = Vec::new();
    for (id, procedure) in procedures {
        let mut callees = FxHashSet::default();
        for data in procedure.blocks.values() {
            let made = data.steps.iter().filter_map(|step| match &step.operation {
                Operation::Call(call, _) => Some(call),
                _ => None,
            });
            let tail_call = if let Exit::TailCall(call) = &data.exit { Some(call) } else { None };
            for &place in made.chain(tail_call).filter_map(|call| places.get(&call.callee)) {
                if !data.never_returns || !calls.in_cycle(*id, procedures[place].0) {
                    callees.insert(place);
                }
            }
        }
        awaited.push(callees.into_iter().collect());
    }
    let mut waves = vec![0; procedures.len()];
    for group in components(waves.len(), 0..waves.len(), |place| awaited[place].iter().copied()) {
        // The group's own members still have wave 0, so they do not count.
        let callees = group.iter().flat_map(|&member| &awaited[member]);
        let wave = callees.map(|&callee| waves[callee]).max().unwrap_or(0) + 1;
        for member in group {
            waves[member] = wave;
        }
    }
    waves
}
