//! Lifts the operations that use a stack, or that print a text.

use super::lift_body::Lifter;
use crate::iloc::{Opcode, Operand, Operation, Prompted, STACK_POINTER};
use crate::ir::{Op, Reg, Value};

impl Lifter<'_, '_> {
    pub fn stack_or_prompt(&mut self, operation: &Operation, args: &[Value], dst: Option<Reg>) {
        let top = self.reg(STACK_POINTER);
        match (operation.opcode, &operation.operands[0]) {
            (Opcode::Push(cell), _) => {
                let (width, size) = (self.width_of(cell), self.width_of(cell).bytes());
                self.push(Op::Store(width, -size), None, &[top.into(), args[0]]);
                self.push(Op::Sub, Some(top), &[top.into(), size.into()]);
            }
            (Opcode::Pop(cell), _) => {
                let width = self.width_of(cell);
                self.push(Op::Load(width, 0), dst, &[top.into()]);
                if dst != Some(top) {
                    self.push(Op::Add, Some(top), &[top.into(), width.bytes().into()]);
                }
            }
            (Opcode::Prompted(kind), &Operand::Text(text)) => {
                if self.around.machine.target.is_executable {
                    self.write_in_pieces(&self.around.listing.texts[text]);
                }
                match kind {
                    Prompted::Out | Prompted::In => self.push(Op::Prompted(kind, text), dst, args),
                    _ => self.push(Op::Prompted(kind, text), Some(top), &[top.into()]),
                }
            }
            (opcode, _) => unreachable!("{opcode:?} has no stack and no text"),
        }
    }

    /// The text is not in the program's memory, so it goes in the code.
    fn write_in_pieces(&mut self, text: &[u8]) {
        for piece in text.chunks(3) {
            let packed = piece.iter().rfold(1, |packed, &byte| packed << 8 | i32::from(byte));
            self.push(Op::WritePiece, None, &[packed.into()]);
        }
    }
}
