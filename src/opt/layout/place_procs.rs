//! Procedure placement (§10.4.2; Pettis and Hansen, 1990): procedures that call each other most
//! often become neighbours, and those that hardly run go last.
//!
//! ```text
//! main; report_error; step    =>    main; step; report_error
//! ```
//!
//! **Why it is sound.** Calls and the entry name their procedures, so the order means nothing, and
//! each procedure is in just one chain.
//!
//! **Why it ends.** Each edge of the call graph is tried once each way round, as a link of a chain.

use std::collections::BTreeMap;

use cranelift_entity::SecondaryMap;

use crate::analysis::{CallGraph, callers_frequencies, function_frequencies};
use crate::ir::{Block, FuncId, Program};
use crate::opt::Context;
use crate::support::chains;

/// With fewer procedures, all are neighbours already.
const MIN_PROCEDURES: usize = 3;
/// Fewer calls than this in a run of the program are no reason to sit beside the caller.
const MIN_CALLS: f64 = 0.05;

pub fn run(program: &mut Program, cx: &mut Context) {
    if program.order.len() < MIN_PROCEDURES {
        return;
    }
    let frequencies = callers_frequencies(program);
    let frequency = |id, block| frequencies[&id].block(block);
    let entries = function_frequencies(program, &CallGraph::new(program), frequency);
    // Node 0 of the chains stays first. It is a placeholder, so that any procedure may come first.
    let mut nodes: SecondaryMap<FuncId, usize> = SecondaryMap::new();
    for (index, &id) in program.order.iter().enumerate() {
        nodes[id] = index + 1;
    }
    let edges = weighted_edges(program, &nodes, |id, block| entries[id] * frequency(id, block));

    let mut groups: Vec<Vec<FuncId>> = Vec::new();
    for chain in &chains(program.order.len() + 1, edges)[1..] {
        groups.push(chain.iter().map(|node| program.order[node - 1]).collect());
    }
    let heat = |group: &[FuncId]| group.iter().map(|&id| entries[id]).fold(0.0, f64::max);
    groups.sort_by(|a, b| heat(b).total_cmp(&heat(a)));
    let order = groups.concat();

    for pair in order.windows(2) {
        if nodes[pair[1]] != nodes[pair[0]] + 1 {
            let (before, moved) = (&program.functions[pair[0]], &program.functions[pair[1]]);
            cx.applied(moved.line, format_args!("`{}` now follows `{}`", moved.name, before.name));
        }
    }
    program.order = order;
}

/// Each caller and callee, both ways round, with how many calls go between them in a whole run.
fn weighted_edges(
    program: &Program,
    nodes: &SecondaryMap<FuncId, usize>,
    runs_of: impl Fn(FuncId, Block) -> f64,
) -> Vec<(f64, usize, usize)> {
    let mut calls = BTreeMap::new();
    for (id, f) in program.live_functions() {
        for block in f.blocks() {
            for callee in f[block].insts.iter().filter_map(|inst| inst.op.callee()) {
                *calls.entry((nodes[id], nodes[callee])).or_insert(0.0) += runs_of(id, block);
            }
        }
    }
    let mut edges = Vec::new();
    for ((caller, callee), count) in calls {
        if count >= MIN_CALLS {
            edges.push((count, caller, callee));
            edges.push((count, callee, caller));
        }
    }
    edges
}
