//! The last changes to a function before it is lowered.

use super::shapes::Shapes;
use crate::analysis::Loops;
use crate::backend::switches::keep_only_tables;
use crate::backend::unit::Unit;
use crate::ir::{Block, EdgeId, Function, Goal, Value, ssa};

pub struct Prepared {
    pub shapes: Shapes,
    /// The blocks that were added only to hold edges' code.
    pub on_edges: Vec<Block>,
}

pub fn prepare(f: &mut Function, goal: Goal, unit: &Unit) -> Prepared {
    f.remove_unreachable();
    ssa::enter(f);
    keep_only_tables(f, goal.info(), unit.favours_speed, |_| false);
    f.remove_unreachable();
    for (header, edges) in Loops::new(f).edges_to_merge(f) {
        f.merge_loop_edges(header, &edges);
    }
    let shapes = Shapes::new(f, goal == Goal::X86_64 && !unit.is_runtime);

    // An argument that takes an instruction to make is made on its own edge.
    let mut on_edges = Vec::new();
    for from in f.block_list() {
        if f[from].exit.edges.len() < 2 {
            continue;
        }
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
