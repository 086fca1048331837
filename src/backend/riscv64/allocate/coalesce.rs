//! Gives a block's parameter and an argument for it one name, if they are never live together.
//! They then share a register and a slot, and the edge needs no copy. The hottest edges go first.

use cranelift_entity::EntityRef;

use super::liveness::LiveIn;
use crate::backend::riscv64::procedure::Procedure;
use crate::backend::riscv64::registers::Reg;
use crate::ir::ssa::{Interference, WeightedCopy};

/// Returns the name that each variable will have after coalescing.
pub fn shared_names(procedure: &Procedure, live_in: &LiveIn) -> Vec<Reg> {
    let (bound, copies) = (procedure.variables.len(), copies(procedure));
    let mut graph = Interference::for_copies(bound, &copies);
    for data in procedure.blocks.values().filter(|_| !copies.is_empty()) {
        let live_out =
            data.successors().flat_map(|to| &live_in[to][procedure.blocks[to].params.len()..]);
        live_out.copied().chain(data.exit.uses(procedure.link)).for_each(|reg| graph.read(reg));
        for step in data.steps.iter().rev() {
            if let Some(def) = step.operation.def() {
                graph.write(def, None);
            }
            step.operation.uses().for_each(|reg| graph.read(reg));
        }
        graph.reach_start(&data.params);
    }
    graph.coalesce(bound, copies)
}

/// Leaves SSA form: afterwards a variable may have many definitions.
pub fn coalesce(procedure: &mut Procedure, live_in: &mut LiveIn) {
    let names = shared_names(procedure, live_in);
    let name = |reg: Reg| names[reg.index()];
    for (block, data) in &mut procedure.blocks {
        for reg in data.params.iter_mut().chain(&mut live_in[block]) {
            *reg = name(*reg);
        }
        for step in &mut data.steps {
            step.operation.rename(name);
        }
        data.exit.rename(name);
    }
}

/// Lists the copies on edges. A constant is left out, since it is better rematerialized than kept.
fn copies(procedure: &Procedure) -> Vec<WeightedCopy<Reg>> {
    let mut found = Vec::new();
    for data in procedure.blocks.values().filter(|data| !data.arguments().is_empty()) {
        let params = &procedure.blocks[data.edges[0].to].params;
        for (&param, &argument) in params.iter().zip(data.arguments()) {
            if argument.is_variable() && procedure.variables[argument].constant.is_none() {
                found.push(([argument, param], data.frequency));
            }
        }
    }
    found
}
