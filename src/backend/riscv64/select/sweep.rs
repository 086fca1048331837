//! Drops the instructions whose results the patterns turned out not to need.

use cranelift_entity::SecondaryMap;

use crate::backend::riscv64::procedure::{Operation, Procedure};
use crate::backend::riscv64::registers::Reg;

pub fn sweep(procedure: &mut Procedure) {
    let mut is_used: SecondaryMap<Reg, bool> = SecondaryMap::new();
    is_used.resize(procedure.variables.len());
    // Backward through reverse postorder, every use comes before its definition.
    for block in procedure.blocks.values_mut().rev() {
        for reg in block.exit.uses(procedure.link) {
            is_used[reg] = true;
        }
        block.steps.reverse();
        block.steps.retain(|step| {
            let is_pure = match step.operation {
                Operation::Inst(inst) => inst.op.is_pure(),
                Operation::Declare(_) => true,
                _ => false,
            };
            if is_pure && step.operation.def().is_some_and(|def| !is_used[def]) {
                return false;
            }
            for reg in step.operation.uses() {
                is_used[reg] = true;
            }
            true
        });
        block.steps.reverse();
    }
}
