//! Procedure placement (§10.4.2; Pettis and Hansen, 1990): procedures that call each other most
//! often become neighbours, and those that hardly run go last.

use std::collections::BTreeMap;

use cranelift_entity::SecondaryMap;

use crate::analysis::{CallGraph, callers_frequencies, function_frequencies};
use crate::ir::{FuncId, Program};
use crate::opt::Context;
use crate::support::chains;

/// Calls in a run of the program.
const RARE: f64 = 0.05;

pub fn run(program: &mut Program, cx: &mut Context) {
    if program.order.len() < 3 {
        return;
    }
    let frequencies = callers_frequencies(program);
    let frequency = |id, block| frequencies[&id].block(block);
    let entries = function_frequencies(program, &CallGraph::new(program), frequency);
    // Node 0 of the chains is a placeholder, so that any procedure may come first.
    let mut nodes: SecondaryMap<FuncId, usize> = SecondaryMap::new();
    program.order.iter().zip(1..).for_each(|(&id, node)| nodes[id] = node);
    let mut weights = BTreeMap::new();
    for (id, f) in program.live_functions() {
        for block in f.blocks() {
            for callee in f[block].insts.iter().filter_map(|inst| inst.op.callee()) {
                *weights.entry((nodes[id], nodes[callee])).or_insert(0.0) +=
                    entries[id] * frequency(id, block);
            }
        }
    }
    // A call that hardly runs is no reason to sit beside the caller.
    weights.retain(|_, weight| *weight >= RARE);
    let edges = weights.into_iter().flat_map(|((caller, callee), weight)| {
        [(weight, caller, callee), (weight, callee, caller)]
    });
    let mut chains: Vec<Vec<FuncId>> =
        (chains(program.order.len() + 1, edges.collect()).into_iter().skip(1))
            .map(|chain| chain.into_iter().map(|node| program.order[node - 1]).collect())
            .collect();
    let heat = |chain: &[FuncId]| chain.iter().map(|&id| entries[id]).fold(0.0, f64::max);
    chains.sort_by(|a, b| heat(b).total_cmp(&heat(a)));
    let order = chains.concat();
    for pair in order.windows(2).filter(|pair| nodes[pair[1]] != nodes[pair[0]] + 1) {
        let [before, moved] = [pair[0], pair[1]].map(|id| &program.functions[id]);
        cx.applied(moved.line, format_args!("`{}` now follows `{}`", moved.name, before.name));
    }
    program.order = order;
}
