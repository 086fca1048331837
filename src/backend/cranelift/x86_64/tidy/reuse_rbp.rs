//! Gives `rbp` to the busiest slot. Cranelift never allocates it, and without frame pointers
//! nothing else names it. The frame grows by a slot that keeps the caller's value.

use iced_x86::{Code as Opcode, Instruction, MemoryOperand, Mnemonic, OpKind, Register};

use super::code::Code;
use super::copies::with_register_for_memory;
use super::frame::{Slot, resizes_frame, slot_of};
use super::places::Place;

/// How often a slot must be used, for each entry, to repay the save and the restore.
const MIN_USES: f64 = 4.0;

pub fn reuse_rbp(code: &mut Code) {
    let Some((slot, _)) = code.reader.frame.busiest.filter(|&(_, uses)| uses >= MIN_USES) else {
        return;
    };
    code.count("gave rbp to a slot");
    let opening = code.insts.values().flatten().next().expect("the frame is opened first");
    code.reader.frame.saves.insert(0, (opening.decoded.immediate(1) as Slot, Register::RBP));
    code.expand(|inst| match slot_of(inst) {
        Some(named) if named == slot => {
            Some(vec![with_register_for_memory(inst, Place::FRAME_POINTER)])
        }
        _ => resizes_frame(inst).then(|| with_room_to_save(inst).to_vec()),
    });
}

/// Opens a larger frame and saves `rbp` at its top, or undoes that.
fn with_room_to_save(resize: &Instruction) -> [Instruction; 2] {
    let (bytes, opens) = (resize.immediate(1) as i64, resize.mnemonic() == Mnemonic::Sub);
    let mut larger = *resize;
    larger.set_code(if opens { Opcode::Sub_rm64_imm32 } else { Opcode::Add_rm64_imm32 });
    larger.set_op1_kind(OpKind::Immediate32to64);
    larger.set_immediate32to64(bytes + 8);
    let top = MemoryOperand::with_base_displ(Register::RSP, bytes);
    let is_valid = "`mov` takes these operands";
    if opens {
        [larger, Instruction::with2(Opcode::Mov_rm64_r64, top, Register::RBP).expect(is_valid)]
    } else {
        [Instruction::with2(Opcode::Mov_r64_rm64, Register::RBP, top).expect(is_valid), larger]
    }
}
