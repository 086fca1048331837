//! An order for blocks in which the hot paths fall through.

use super::Frequencies;
use crate::ir::{Block, EdgeId, Function, Machine};
use crate::support::chains;

/// Orders the nodes of any flow graph. Each has its successors, with how often it goes to each.
/// Node 0 comes first and the cold nodes last; otherwise ties keep the given order. `taken_cost` is what a
/// taken branch costs against a jump, if branches can fall through at all.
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
            // Of two equal gains the forward one wins, so that a loop keeps its test at the bottom.
            let bias = if to > from { 1.0 } else { 0.999 };
            gains.push(((saved_jumps + taken_cost.unwrap_or(0.001) * frequency) * bias, from, to));
        }
    }
    let mut chains = chains(successors.len(), gains);
    chains.sort_by_cached_key(|chain| {
        (chain[0] != 0 && is_cold(chain[0]), chain.iter().copied().min())
    });
    chains.concat()
}

pub fn block_order(f: &Function, machine: &Machine) -> Vec<Block> {
    let (cfg, frequencies) = (f.cfg(), Frequencies::of(f));
    let mut successors: Vec<Vec<(usize, f64)>> = Vec::new();
    for &from in &cfg.rpo {
        let edges = f[from].exit.targets().enumerate();
        successors.push(
            edges
                .map(|(index, to)| {
                    (cfg.rank(to) as usize, frequencies.edge(EdgeId { from, index }))
                })
                .collect(),
        );
    }
    // A branch that names both its labels has no use for a neighbour.
    let falls_through = machine.offer.falling_through;
    let order =
        chain_blocks(&successors, |rank| f[cfg.rpo[rank]].cold, falls_through.then_some(0.05));
    order
        .into_iter()
        .map(|rank| cfg.rpo[rank])
        .chain(f.blocks().filter(|&block| !cfg.reaches(block)))
        .collect()
}
