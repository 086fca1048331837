//! Which slots of a frame can be treated as variables.

use std::collections::BTreeMap;

use iced_x86::{Instruction, Mnemonic, OpKind, Register};

use super::places::{MAX_SLOTS, Place, Places};

/// Some bytes of the frame.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Slot {
    pub offset: i64,
    pub bytes: usize,
}

impl Slot {
    pub fn accessed_by(inst: &Instruction) -> Option<Self> {
        let offset = inst.memory_displacement64() as i64;
        (inst.memory_base() == Register::RSP)
            .then(|| Self { offset, bytes: inst.memory_size().size() })
    }

    pub fn end(self) -> i64 {
        self.offset + self.bytes as i64
    }
}

#[derive(Default)]
pub struct Frame {
    /// Whether every access names its slot from `rsp`, which stays put while the frame is open.
    pub is_in_sight: bool,
    places: BTreeMap<Slot, Place>,
    /// The slots of four bytes. Each counts as holding its zero extension.
    pub narrow: Places,
    /// The most used, and how often it is.
    pub busiest: Option<(Slot, f64)>,
}

impl Frame {
    /// Each instruction comes with its frequency. With `chains_frames`, `rbp` is the frame pointer
    /// and nothing else.
    pub fn new<'a>(
        insts: impl Iterator<Item = (&'a Instruction, f64)>,
        chains_frames: bool,
    ) -> Self {
        let mut uses: BTreeMap<Slot, f64> = BTreeMap::new();
        let mut openings = 0;
        for (inst, frequency) in insts {
            openings += usize::from(resizes_frame(inst) && inst.mnemonic() == Mnemonic::Sub);
            if openings > 1 || takes_address(inst, chains_frames) || shifts_slots(inst) {
                return Self::default();
            }
            if let Some(slot) = Slot::accessed_by(inst) {
                *uses.entry(slot).or_default() += frequency;
            }
        }
        let uses: Vec<(Slot, f64)> = uses.into_iter().collect();
        let (mut apart, mut covered_to) = (Vec::new(), 0);
        for (index, &(slot, frequency)) in uses.iter().enumerate() {
            let next = uses.get(index + 1).map_or(i64::MAX, |(next, _)| next.offset);
            if covered_to <= slot.offset && slot.end() <= next && matches!(slot.bytes, 4 | 8) {
                apart.push((slot, frequency));
            }
            covered_to = covered_to.max(slot.end());
        }
        apart.sort_by(|a, b| b.1.total_cmp(&a.1));
        let mut frame =
            Self { is_in_sight: true, busiest: apart.first().copied(), ..Self::default() };
        for (index, &(slot, _)) in apart.iter().take(MAX_SLOTS.get()).enumerate() {
            frame.places.insert(slot, Place::slot(index));
            if slot.bytes == 4 {
                frame.narrow |= Place::slot(index).into();
            }
        }
        frame
    }

    /// The variable that is this instruction's memory operand.
    pub fn place_in(&self, inst: &Instruction) -> Option<Place> {
        self.places.get(&Slot::accessed_by(inst)?).copied()
    }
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

/// The frame pointer is pushed and popped outside the frame. Anything else would change offsets.
fn shifts_slots(inst: &Instruction) -> bool {
    matches!(inst.mnemonic(), Mnemonic::Push | Mnemonic::Pop)
        && inst.op0_register() != Register::RBP
}

/// Whether a slot might afterwards be reached by another name. Where `rbp` can be allocated, a
/// copy of `rsp` into it is such a name.
fn takes_address(inst: &Instruction, chains_frames: bool) -> bool {
    let is_stack_pointer = |register: Register| Place::of(register) == Some(Place::STACK_POINTER);
    if is_stack_pointer(inst.memory_base()) {
        let is_plain = inst.memory_base() == Register::RSP && inst.memory_index() == Register::None;
        if !is_plain || inst.mnemonic() == Mnemonic::Lea {
            return true;
        }
    }
    (0..inst.op_count()).any(|operand| is_stack_pointer(inst.op_register(operand)))
        && !resizes_frame(inst)
        && !(chains_frames && links_frame(inst))
}
