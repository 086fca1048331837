//! Gives `rbp` to the busiest slot. Cranelift never allocates it, and without frame pointers
//! nothing else names it. The frame grows by a slot that keeps the caller's value.

use iced_x86::{Code as Opcode, Instruction, MemoryOperand, Mnemonic, OpKind, Register};

use super::code::{Code, Inst};
use super::copies::with_register_for_memory;
use super::frame::{Slot, resizes_frame};
use super::places::Place;

/// How often a slot must be used, for each entry, to repay the save and the restore.
const MIN_USES: f64 = 4.0;

pub fn use_spare_register(code: &mut Code) {
    let Some((slot, _)) = code.reader.frame.busiest.filter(|&(_, uses)| uses >= MIN_USES) else {
        return;
    };
    let mut changes: Vec<(usize, usize, Vec<Inst>)> = Vec::new();
    for (block, insts) in code.insts.iter().enumerate() {
        for (at, inst) in insts.iter().enumerate() {
            let wanted = if resizes_frame(&inst.decoded) {
                with_room_to_save(&inst.decoded).to_vec()
            } else if Slot::accessed_by(&inst.decoded) == Some(slot) {
                vec![with_register_for_memory(&inst.decoded, Place::FRAME_POINTER)]
            } else {
                continue;
            };
            let made = wanted.iter().map(|wanted| code.reader.make(wanted, inst.line())).collect();
            let Some(made) = made else { return };
            changes.push((block, at, made));
        }
    }
    for (block, at, made) in changes.into_iter().rev() {
        code.insts[block].splice(at..=at, made);
    }
    code.tally.add("gave a slot the spare register");
    code.find_slots();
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
