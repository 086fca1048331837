//! Tidies pairs of instructions that only allocation and frames bring together.

use super::inst::{Inst, Opcode};
use super::procedure::{Operation, Procedure, Step};
use super::registers::{SP, ZERO};

pub fn peephole(procedure: &mut Procedure) {
    for block in procedure.blocks.values_mut() {
        let mut kept: Vec<Step> = Vec::with_capacity(block.steps.len());
        for step in block.steps.drain(..) {
            let previous = kept.last_mut().map(|step| &mut step.operation);
            match (previous, &step.operation) {
                (_, Operation::Inst(inst)) if does_nothing(*inst) => {}
                (Some(Operation::Inst(first)), Operation::Inst(second))
                    if let Some(both) = fuse(*first, *second) =>
                {
                    *first = both
                }
                _ => kept.push(step),
            }
        }
        block.steps = kept;
    }
}

fn does_nothing(inst: Inst) -> bool {
    inst.op.is_pure() && inst.rd == ZERO
        || inst == Inst::immediate(Opcode::Addi, inst.rd, inst.rd, 0)
}

/// Fuses two instructions into one, where the second sign-extends the first's result in place.
fn fuse(first: Inst, second: Inst) -> Option<Inst> {
    let extends = second == Inst::immediate(Opcode::Addiw, first.rd, first.rd, 0);
    match first.op {
        // A slot's lower half comes first.
        Opcode::Ld if extends && first.rs1 == SP => Some(Inst { op: Opcode::Lw, ..first }),
        Opcode::Addi if extends => Some(Inst { op: Opcode::Addiw, ..first }),
        Opcode::Add if extends => Some(Inst { op: Opcode::Addw, ..first }),
        _ => None,
    }
}
