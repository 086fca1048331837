//! The slots of a frame. The lowering asks for none, so each holds a spill or a saved register.
//! Every access names its slot from `rsp`, which stays put while the frame is open.

use std::collections::BTreeMap;

use iced_x86::{Instruction, Mnemonic, OpKind, Register};
use itertools::Itertools;

use super::places::{MAX_SLOTS, PRESERVED, Place};
use crate::backend::x86_64::format;

/// A slot's offset from `rsp`.
pub type Slot = i64;

pub struct Frame {
    /// The most used slots of general registers, which are treated as variables.
    places: BTreeMap<Slot, Place>,
    /// The most used of those, and how often it is used for each entry of the routine.
    pub busiest: Option<(Slot, f64)>,
    /// The registers that the prologue saves, each with its slot.
    pub saves: Vec<(Slot, Register)>,
}

impl Frame {
    /// It is made before any step has run. The instructions come with their frequencies, and the
    /// entry's come first.
    pub fn new(insts: &[(Instruction, f64)], chains_frames: bool) -> Self {
        let mut uses: BTreeMap<Slot, f64> = BTreeMap::new();
        for (inst, frequency) in insts {
            assert!(is_expected(inst, chains_frames), "`{}` may hide a slot", format(inst));
            if let Some(slot) = slot_of(inst).filter(|_| inst.mnemonic() == Mnemonic::Mov) {
                *uses.entry(slot).or_default() += frequency;
            }
        }
        let mut uses: Vec<(Slot, f64)> = uses.into_iter().collect();
        uses.sort_by(|a, b| b.1.total_cmp(&a.1));
        let variables = uses.iter().take(MAX_SLOTS.get()).enumerate();
        let places = variables.map(|(index, &(slot, _))| (slot, Place::slot(index))).collect();
        Self { places, busiest: uses.first().copied(), saves: saves(insts) }
    }

    /// The variable that is this instruction's memory operand.
    pub fn place_in(&self, inst: &Instruction) -> Option<Place> {
        self.places.get(&slot_of(inst)?).copied()
    }
}

/// The prologue opens the frame, and then stores each preserved register that the routine uses. A
/// second store of one is a spill, even with no write before it: a patch may have deleted that.
fn saves(insts: &[(Instruction, f64)]) -> Vec<(Slot, Register)> {
    let stores = insts.iter().skip(1).map_while(|(inst, _)| {
        slot_of(inst).zip(Some(inst.op1_register()).filter(|it| PRESERVED.contains(it)))
    });
    stores.unique_by(|&(_, register)| register).collect()
}

pub fn slot_of(inst: &Instruction) -> Option<Slot> {
    (inst.memory_base() == Register::RSP).then(|| inst.memory_displacement64() as Slot)
}

/// Whether it opens or closes the frame.
pub fn resizes_frame(inst: &Instruction) -> bool {
    matches!(inst.mnemonic(), Mnemonic::Add | Mnemonic::Sub)
        && inst.op0_register() == Register::RSP
        && matches!(inst.op1_kind(), OpKind::Immediate8to64 | OpKind::Immediate32to64)
}

/// Whether it is one of the two copies that keep up the chain of frame pointers.
pub fn links_frame(inst: &Instruction) -> bool {
    let operands = (inst.op0_register(), inst.op1_register());
    inst.mnemonic() == Mnemonic::Mov
        && matches!(operands, (Register::RBP, Register::RSP) | (Register::RSP, Register::RBP))
}

/// Whether it uses the stack only as Cranelift's allocator does, which moves whole registers.
/// Anything else might give a slot a second name, as a copy of `rsp` in a free `rbp` would.
fn is_expected(inst: &Instruction, chains_frames: bool) -> bool {
    if slot_of(inst).is_some() {
        let bytes = if inst.mnemonic() == Mnemonic::Mov { 8 } else { 16 };
        return inst.memory_index() == Register::None && inst.memory_size().size() == bytes;
    }
    let named = [inst.op0_register(), inst.op1_register(), inst.memory_base()];
    match inst.mnemonic() {
        Mnemonic::Push | Mnemonic::Pop => chains_frames && named[0] == Register::RBP,
        _ if resizes_frame(inst) || chains_frames && links_frame(inst) => true,
        _ => named.iter().all(|register| register.full_register() != Register::RSP),
    }
}
