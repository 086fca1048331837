//! Finds the variables that are live into each block, by tracing back from their uses.

use cranelift_entity::{EntityRef, PrimaryMap};

use crate::backend::riscv64::procedure::{Block, ENTRY, Edge, Procedure};
use crate::backend::riscv64::registers::Reg;

pub type LiveIn = PrimaryMap<Block, Vec<Reg>>;

/// The procedure must be in SSA form. A block's parameters count as live into it, and so does the
/// return address into the entry.
pub fn live_in(procedure: &Procedure, predecessors: &PrimaryMap<Block, Vec<Edge>>) -> LiveIn {
    let mut homes = vec![ENTRY; procedure.variables.len()];
    let mut exposed: Vec<(Reg, Block)> = Vec::new();
    // In reverse postorder, a definition is met before its uses.
    for (block, data) in &procedure.blocks {
        let defs = data.steps.iter().filter_map(|step| step.operation.def());
        for def in data.params.iter().copied().chain(defs) {
            homes[def.index()] = block;
        }
        let uses = data.steps.iter().flat_map(|step| step.operation.uses());
        for used in uses.chain(data.exit.uses(procedure.link)) {
            if homes[used.index()] != block {
                exposed.push((used, block));
            }
        }
    }
    exposed.sort_unstable();

    let mut live_in: LiveIn = procedure.blocks.values().map(|data| data.params.clone()).collect();
    live_in[ENTRY].push(procedure.link);
    let mut work = Vec::new();
    for (variable, block) in exposed {
        work.push(block);
        while let Some(block) = work.pop() {
            if block != homes[variable.index()] && live_in[block].last() != Some(&variable) {
                live_in[block].push(variable);
                work.extend(predecessors[block].iter().map(|edge| edge.to));
            }
        }
    }
    live_in
}
