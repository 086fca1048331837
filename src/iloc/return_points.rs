//! Where `jump` may go in a dialect that numbers its operations.

use std::collections::BTreeSet;

use super::{Arith, Listing, Meaning, Opcode, Operand, PROGRAM_COUNTER, Procedure};

impl Listing {
    /// The numbers of the operations that a call could return to.
    pub(super) fn return_points(&self, procedure: &Procedure) -> BTreeSet<usize> {
        let operations = &procedure.operations;
        let (mut branched_to, mut points) = (BTreeSet::new(), BTreeSet::new());
        for operation in operations {
            for name in operation.names() {
                let Meaning::Label { at, .. } = self.definitions[name].meaning else { continue };
                if operation.opcode == Opcode::LoadI {
                    points.insert(at);
                } else {
                    branched_to.insert(at);
                }
            }
        }
        for (number, operation) in operations.iter().enumerate() {
            let point = match (operation.opcode, &operation.operands[..]) {
                (Opcode::JumpI, _) => Some(number + 1).filter(|next| !branched_to.contains(next)),
                (
                    Opcode::ArithI(Arith::Add),
                    &[Operand::Use(PROGRAM_COUNTER), Operand::Const(distance), _],
                ) => number.checked_add_signed(distance as isize),
                (Opcode::Halt, _) => Some(number),
                _ => None,
            };
            points.extend(point);
        }
        points.retain(|&point| point < operations.len());
        points
    }
}
