//! An order for blocks in which the hot paths fall through (Pettis and Hansen, 1990).
//!
//! Each edge is weighed by what would be saved if its target came next, and the heaviest are made
//! neighbours first. Any order is sound that has each block once and the entry first; the chains
//! share out the blocks, and nothing is put before node 0.

use super::Frequencies;
use crate::ir::{Block, Function, Machine};
use crate::support::chains;

/// What a taken branch costs against a jump.
const TAKEN_BRANCH: f64 = 0.05;
/// Where branches cannot fall through, their edges still get this much weight, to break ties.
const TIE_BREAK: f64 = 0.001;
/// Of two equal gains the forward one wins, so that a loop keeps its test at the bottom.
const BACKWARD_BIAS: f64 = 0.999;

/// Orders the nodes of any flow graph. Each has its successors, with how often it goes to each.
/// Node 0 comes first and the cold nodes last; otherwise ties keep the given order. `taken_cost` is
/// what a taken branch costs against a jump, if branches can fall through at all.
pub fn chain_blocks(
    successors: &[Vec<(usize, f64)>],
    is_cold: impl Fn(usize) -> bool,
    taken_cost: Option<f64>,
) -> Vec<usize> {
    let mut gains = Vec::new();
    for (from, edges) in successors.iter().enumerate() {
        // With neither successor next to it, a branch needs a jump on its colder side.
        let saved_jumps = match edges[..] {
            [(_, only)] => only,
            [(_, first), (_, second)] if taken_cost.is_some() => first.min(second),
            _ => 0.0,
        };
        for &(to, frequency) in edges.iter().filter(|&&(to, _)| is_cold(to) == is_cold(from)) {
            let gain = saved_jumps + taken_cost.unwrap_or(TIE_BREAK) * frequency;
            let bias = if to > from { 1.0 } else { BACKWARD_BIAS };
            gains.push((gain * bias, from, to));
        }
    }
    let mut chains = chains(successors.len(), gains);
    chains.sort_by_cached_key(|chain| {
        let goes_last = chain[0] != 0 && is_cold(chain[0]);
        (goes_last, chain.iter().copied().min())
    });
    chains.concat()
}

pub fn block_order(f: &Function, machine: &Machine) -> Vec<Block> {
    let (cfg, frequencies) = (f.cfg(), Frequencies::of(f));
    // A block's node is its place in reverse postorder.
    let successor = |edge| (cfg.rank(f.edge(edge).to) as usize, frequencies.edge(edge));
    let successors: Vec<Vec<(usize, f64)>> =
        cfg.rpo.iter().map(|&block| f.edges_from(block).map(successor).collect()).collect();
    // A branch that names both its labels has no use for a neighbour.
    let taken_cost = machine.offer.falling_through.then_some(TAKEN_BRANCH);
    let nodes = chain_blocks(&successors, |node| f[cfg.rpo[node]].cold, taken_cost);

    let mut order: Vec<Block> = nodes.into_iter().map(|node| cfg.rpo[node]).collect();
    order.extend(f.blocks().filter(|&block| !cfg.reaches(block)));
    order
}
