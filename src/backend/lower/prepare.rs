//! The last changes to a function before it is lowered.

use super::Unit;
use super::shapes::Shapes;
use crate::analysis::Loops;
use crate::ir::{Block, EdgeId, ExitKind, Function, Goal, Value, ssa};

const MAX_TABLE: i64 = 1024;

/// Returns the shape of each register, and the blocks that were added only to hold edges' code.
pub fn prepare(f: &mut Function, unit: &Unit) -> (Shapes, Vec<Block>) {
    f.remove_unreachable();
    ssa::enter(f);
    for block in f.block_list() {
        if !(unit.favours_speed && suits_table(f, block, unit.machine.goal)) {
            f.expand_switch(block);
        }
    }
    f.remove_unreachable();
    for (header, edges) in Loops::new(f).edges_to_merge(f) {
        let added = f.merge_edges(&edges);
        f[added].spare = f[header].spare;
    }
    let shapes = Shapes::new(f, &Loops::new(f), unit);

    // An argument that takes an instruction to make is made on its own edge.
    let mut on_edges = Vec::new();
    for from in f
        .block_list()
        .into_iter()
        .filter(|&block| f[block].exit.edges.len() > 1)
        .collect::<Vec<_>>()
    {
        for index in 0..f[from].exit.edges.len() {
            let edge = &f[from].exit.edges[index];
            let takes_work = |(arg, &param): (&Value, _)| {
                arg.reg().is_none_or(|reg| shapes.of(reg) != shapes.of(param))
            };
            if edge.args.iter().zip(&f[edge.to].params).any(takes_work) {
                on_edges.push(f.split_edge(EdgeId { from, index }));
            }
        }
    }
    (shapes, on_edges)
}

fn suits_table(f: &Function, block: Block, goal: Goal) -> bool {
    let ExitKind::Switch(cases) = &f[block].exit.kind else { return false };
    let (Some(&low), Some(&high)) = (cases.iter().min(), cases.iter().max()) else { return false };
    let span = i64::from(high) - i64::from(low) + 1;
    // On RISC-V a table takes six instructions, as many as a search of some thirty cases.
    let least = if goal == Goal::Riscv64 { 24 } else { 5 };
    cases.len() >= least && span <= MAX_TABLE.min(4 * cases.len() as i64)
}
