//! Lays the frame out again, now that many of its slots are gone. A register that is saved on entry
//! is pushed, and the most used slots get the shortest offsets. A routine that makes no call keeps
//! its slots just below `rsp`, where the kernel leaves 128 bytes alone.
//!
//! It is sound because every access is in sight, and those that overlap move together. A `pop`
//! gives a register the value that it came with, which is what it must have at every exit.

use iced_x86::{Code as Opcode, Instruction, Mnemonic, Register};

use super::code::{Code, Inst};
use super::effect::PRESERVED;
use super::frame::{Slot, resizes_frame};
use super::liveness::sweep;
use super::places::{Place, Places};
use crate::backend::image::End;

const RED_ZONE: i64 = 128;
const WORD: i64 = 8;

/// Bytes of the old frame that no access reaches out of.
struct Area {
    start: i64,
    end: i64,
    accesses: usize,
    /// Where it starts in the new frame.
    offset: i64,
}

/// A register, and the slot that only ever holds what it came with.
struct Save {
    register: Register,
    slot: Slot,
}

pub fn pack_frame(code: &mut Code) {
    if !has_plain_frame(code) {
        return;
    }
    code.tally.add("packed the frame");
    let saves = take_saves(code);
    let mut areas = areas(code);
    let push_of = |area: &Area| saves.iter().position(|save| save.slot.offset == area.start);
    let mut bytes = 0i64;
    areas.sort_by_key(|area| std::cmp::Reverse(area.accesses));
    for area in areas.iter_mut().filter(|area| push_of(area).is_none()) {
        let length = area.end - area.start;
        area.offset = if length > 4 { round_up(bytes) } else { bytes };
        bytes = area.offset + length;
    }
    let bytes = round_up(bytes);
    let opened = if bytes <= RED_ZONE && !makes_calls(code) { 0 } else { bytes };
    for area in &mut areas {
        if let Some(rank) = push_of(area) {
            area.offset = bytes + WORD * (saves.len() - 1 - rank) as i64;
        }
        area.offset -= bytes - opened;
    }
    areas.sort_by_key(|area| area.start);
    for insts in &mut code.insts {
        for inst in std::mem::replace(insts, Vec::with_capacity(insts.len())) {
            let wanted = match Slot::accessed_by(&inst.decoded) {
                Some(slot) => vec![relocated(&inst.decoded, slot, &areas)],
                None if resizes_frame(&inst.decoded) => resizing(&inst.decoded, opened, &saves),
                None => {
                    insts.push(inst);
                    continue;
                }
            };
            for wanted in wanted {
                insts.push(code.reader.make(&wanted, inst.line()).expect("any offset will do"));
            }
        }
    }
}

fn round_up(bytes: i64) -> i64 {
    (bytes + WORD - 1) / WORD * WORD
}

/// Whether the frame is opened first of all, and closed only just before leaving.
fn has_plain_frame(code: &Code) -> bool {
    let resizes = |inst: &Inst| resizes_frame(&inst.decoded);
    let is_in_place = |block: usize, at: usize| match code.insts[block][at].decoded.mnemonic() {
        Mnemonic::Sub => (block, at) == (0, 0),
        _ => at + 2 == code.insts[block].len() && matches!(code.blocks[block].end, End::Stop),
    };
    let mut blocks = code.insts.iter().enumerate();
    code.reader.frame.is_in_sight
        && code.insts[0].first().is_some_and(resizes)
        && blocks.all(|(block, insts)| {
            (0..insts.len()).all(|at| !resizes(&insts[at]) || is_in_place(block, at))
        })
}

/// One that ends a block with no successors never comes back, or is a jump.
fn makes_calls(code: &Code) -> bool {
    code.blocks.iter().zip(&code.insts).any(|(block, insts)| {
        let stopping = usize::from(matches!(block.end, End::Stop));
        insts.iter().rev().skip(stopping).any(Inst::leaves_routine)
    })
}

/// Removes the saves of the first block, and the restores that `pop` will make needless.
fn take_saves(code: &mut Code) -> Vec<Save> {
    let (mut intact, mut saves) = (Places::of(&PRESERVED), Vec::new());
    let mut stored = Places::NONE;
    let mut stored_twice = Places::NONE;
    for inst in code.insts.iter().flatten() {
        stored_twice |= stored & inst.effect.writes;
        stored |= inst.effect.writes;
    }
    code.insts[0].retain(|inst| {
        let save = inst.effect.copy.filter(|copy| {
            copy.is_wide && intact.contains(copy.from) && !stored_twice.contains(copy.to)
        });
        intact = intact - inst.effect.writes;
        let Some((copy, slot)) = save.zip(Slot::accessed_by(&inst.decoded)) else { return true };
        intact = intact - copy.from.into();
        saves.push(Save { register: copy.from.sized(8), slot });
        false
    });
    let popped = saves.iter().filter_map(|save| Place::of(save.register));
    let popped = popped.fold(Places::NONE, |all, place| all | place.into());
    for inst in code.insts.iter_mut().flatten() {
        if resizes_frame(&inst.decoded) && inst.decoded.mnemonic() == Mnemonic::Add {
            inst.effect.writes |= popped;
        }
    }
    sweep(code);
    saves
}

/// In rising order.
fn areas(code: &Code) -> Vec<Area> {
    let insts = code.insts.iter().flatten();
    let mut slots: Vec<Slot> = insts.filter_map(|inst| Slot::accessed_by(&inst.decoded)).collect();
    slots.sort_unstable();
    let mut areas: Vec<Area> = Vec::new();
    for slot in slots {
        match areas.last_mut().filter(|area| slot.offset < area.end) {
            Some(area) => (area.end, area.accesses) = (area.end.max(slot.end()), area.accesses + 1),
            None => {
                areas.push(Area { start: slot.offset, end: slot.end(), accesses: 1, offset: 0 })
            }
        }
    }
    areas
}

fn relocated(access: &Instruction, slot: Slot, areas: &[Area]) -> Instruction {
    let area = &areas[areas.partition_point(|area| area.end <= slot.offset)];
    let offset = area.offset + slot.offset - area.start;
    let mut moved = *access;
    moved.set_memory_displacement64(offset as u64);
    moved.set_memory_displ_size(u32::from(offset != 0));
    moved
}

/// What opens the new frame, or closes it, in place of `old`.
fn resizing(old: &Instruction, bytes: i64, saves: &[Save]) -> Vec<Instruction> {
    let opens = old.mnemonic() == Mnemonic::Sub;
    let (transfer, resize) = match opens {
        true => (Opcode::Push_r64, Opcode::Sub_rm64_imm32),
        false => (Opcode::Pop_r64, Opcode::Add_rm64_imm32),
    };
    let mut insts: Vec<_> =
        saves.iter().map(|save| Instruction::with1(transfer, save.register)).collect();
    if bytes > 0 {
        insts.push(Instruction::with2(resize, Register::RSP, bytes as i32));
    }
    if !opens {
        insts.reverse();
    }
    insts.into_iter().map(|inst| inst.expect("it takes these operands")).collect()
}
