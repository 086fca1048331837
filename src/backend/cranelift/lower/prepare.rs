//! The last changes to a function before it is lowered.

use super::shapes::Shapes;
use crate::analysis::Loops;
use crate::backend::switches::dense_span;
use crate::backend::unit::Unit;
use crate::ir::{Block, EdgeId, ExitKind, Function, Goal, Value, ssa};

/// A search of fewer cases is quicker than a table.
const MIN_CASES: usize = 5;

pub struct Prepared {
    pub shapes: Shapes,
    /// The blocks that were added only to hold edges' code.
    pub on_edges: Vec<Block>,
}

pub fn prepare(f: &mut Function, goal: Goal, unit: &Unit) -> Prepared {
    f.remove_unreachable();
    ssa::enter(f);
    for block in f.block_list() {
        if !(unit.favours_speed && suits_table(f, block)) {
            f.expand_switch(block);
        }
    }
    f.remove_unreachable();
    for (header, edges) in Loops::new(f).edges_to_merge(f) {
        f.merge_loop_edges(header, &edges);
    }
    let shapes = Shapes::new(f, goal == Goal::X86_64 && !unit.is_runtime);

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
    Prepared { shapes, on_edges }
}

fn suits_table(f: &Function, block: Block) -> bool {
    let ExitKind::Switch(cases) = &f[block].exit.kind else { return false };
    cases.len() >= MIN_CASES && dense_span(cases).is_some()
}
