//! Lays the frame out again, now that many of its slots are gone or narrower. A register that is
//! saved on entry is pushed, and the most used slots get the shortest offsets.
//!
//! It is sound because every access names the start of its slot from `rsp`. Cranelift gives each
//! saved register a slot of its own, which only the restores at the exits read.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use iced_x86::{Code as Opcode, Instruction, Mnemonic, Register};

use super::code::Code;
use super::frame::{Slot, resizes_frame, slot_of};

#[derive(Default)]
struct Usage {
    /// The size of the widest access.
    bytes: usize,
    accesses: usize,
}

pub fn pack_frame(code: &mut Code) {
    let mut saves = code.reader.frame.saves.clone();
    // An earlier step may have done away with a save, and with its restores.
    let at_entry = code.insts.values().next().expect("there is an entry");
    saves.retain(|&(slot, _)| at_entry.iter().any(|inst| slot_of(&inst.decoded) == Some(slot)));
    let is_save = |slot: Slot| saves.iter().any(|&(saved_in, _)| saved_in == slot);
    let mut usages: BTreeMap<Slot, Usage> = BTreeMap::new();
    for inst in code.insts.values().flatten() {
        if let Some(slot) = slot_of(&inst.decoded).filter(|&slot| !is_save(slot)) {
            let usage = usages.entry(slot).or_default();
            usage.bytes = usage.bytes.max(inst.decoded.memory_size().size());
            usage.accesses += 1;
        }
    }
    let mut usages: Vec<(Slot, Usage)> = usages.into_iter().collect();
    usages.sort_by_key(|(_, usage)| Reverse(usage.accesses));
    let (mut offsets, mut end) = (BTreeMap::new(), 0usize);
    for (slot, Usage { bytes, .. }) in usages {
        let offset = end.next_multiple_of(bytes.min(8));
        offsets.insert(slot, offset);
        end = offset + bytes;
    }
    if end > 0 || !saves.is_empty() {
        code.count("packed the frame");
    }
    code.expand(|inst| match slot_of(inst) {
        Some(slot) if is_save(slot) => Some(Vec::new()),
        Some(slot) => Some(vec![relocated(inst, offsets[&slot])]),
        None => resizes_frame(inst).then(|| resizing(inst, end.next_multiple_of(8), &saves)),
    });
}

fn relocated(access: &Instruction, offset: usize) -> Instruction {
    let mut moved = *access;
    moved.set_memory_displacement64(offset as u64);
    moved.set_memory_displ_size(u32::from(offset != 0));
    moved
}

/// What opens the new frame, or closes it, in place of `old`.
fn resizing(old: &Instruction, bytes: usize, saves: &[(Slot, Register)]) -> Vec<Instruction> {
    let opens = old.mnemonic() == Mnemonic::Sub;
    let (transfer, resize) = match opens {
        true => (Opcode::Push_r64, Opcode::Sub_rm64_imm32),
        false => (Opcode::Pop_r64, Opcode::Add_rm64_imm32),
    };
    let mut insts: Vec<_> =
        saves.iter().map(|&(_, register)| Instruction::with1(transfer, register)).collect();
    if bytes > 0 {
        insts.push(Instruction::with2(resize, Register::RSP, bytes as i32));
    }
    if !opens {
        insts.reverse();
    }
    insts.into_iter().map(|inst| inst.expect("it takes these operands")).collect()
}
