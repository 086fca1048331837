//! What an instruction does to the registers and slots.

use iced_x86::Register::{self, R8, R9, R10, R11, RAX, RCX, RDI, RDX, RSI};
use iced_x86::{Instruction, InstructionInfo, Mnemonic, OpAccess, OpKind, RflagsBits};

use super::frame::{Frame, links_frame};
use super::places::{PRESERVED, Place, Places};

const ARGUMENTS: [Register; 6] = [RDI, RSI, RDX, RCX, R8, R9];
const CLOBBERED: [Register; 9] = [RAX, RCX, RDX, RSI, RDI, R8, R9, R10, R11];

/// The flags that a condition can test.
const TESTED_FLAGS: u32 =
    RflagsBits::OF | RflagsBits::SF | RflagsBits::ZF | RflagsBits::CF | RflagsBits::PF;

#[derive(Clone, Copy)]
pub struct Move {
    pub to: Place,
    pub from: Place,
    /// Whether it copies all 64 bits. Otherwise it extends the lower half with zeros.
    pub is_wide: bool,
}

#[derive(Clone, Copy, Default)]
pub struct Effect {
    /// These include any place that it writes only in part, or only sometimes.
    pub reads: Places,
    /// The places whose upper half it may read. That half of an argument or a result never matters.
    pub reads_whole: Places,
    pub writes: Places,
    /// The places whose upper half it sets to 0.
    pub narrows: Places,
    /// The register that it sets to 0, by `xor`.
    pub clears: Places,
    /// What it does, if it is a plain `mov`.
    pub copy: Option<Move>,
    /// Whether it does nothing but write its places, and cannot fault.
    pub is_pure: bool,
}

impl Effect {
    pub fn of_call(arity: usize) -> Self {
        let reads = Places::of(&ARGUMENTS[..arity]) | Places::STACK_POINTER;
        let writes = Places::of(&CLOBBERED) | Places::FLAGS;
        Self { reads, reads_whole: Places::STACK_POINTER, writes, ..Self::default() }
    }

    /// The kernel reads all 64 bits of an argument.
    pub fn of_system_call() -> Self {
        let call = Self::of_call(ARGUMENTS.len());
        Self { reads_whole: call.reads, ..call }
    }

    pub fn of_tail_call(arity: usize) -> Self {
        Self::of_leaving(&ARGUMENTS[..arity])
    }

    fn of_leaving(passed: &[Register]) -> Self {
        let reads_whole = Places::of(&PRESERVED);
        Self { reads: reads_whole | Places::of(passed), reads_whole, ..Self::default() }
    }

    pub fn of(inst: &Instruction, info: &InstructionInfo, frame: &Frame) -> Self {
        let mut effect = Self::default();
        if inst.mnemonic() == Mnemonic::Ret {
            effect = Self::of_leaving(&[RAX]);
        }
        for used in info.used_registers() {
            if let Some(place) = Place::of(used.register()) {
                effect.add(place, used.access(), used.register().size());
            }
        }
        let slot = frame.place_in(inst);
        let mut operands = [None; 2];
        for operand in 0..inst.op_count() {
            let place = match inst.op_kind(operand) {
                OpKind::Register => Place::of(inst.op_register(operand)),
                OpKind::Memory => slot,
                _ => None,
            };
            if let Some(slot) = place.filter(|place| !place.is_register()) {
                effect.add(slot, info.op_access(operand), inst.memory_size().size());
            }
            if let Some(entry) = operands.get_mut(operand as usize) {
                *entry = place;
            }
        }
        effect.add_flags(inst);
        if let Some(to) = operands[0] {
            let is_written = matches!(info.op0_access(), OpAccess::Write | OpAccess::ReadWrite);
            if is_written && clears_upper_half(inst) {
                effect.narrows = to.into();
            }
            effect.classify(inst, to, operands[1]);
        }
        effect
    }

    fn add(&mut self, place: Place, access: OpAccess, bytes: usize) {
        use OpAccess::{ReadWrite, Write};
        let (reads, writes) = match access {
            OpAccess::None | OpAccess::NoMemAccess => (false, false),
            OpAccess::Read | OpAccess::CondRead => (true, false),
            Write => (bytes < 4, true),
            _ => (true, true),
        };
        if reads {
            self.reads |= place.into();
        }
        if writes {
            self.writes |= place.into();
        }
        // The upper half survives a write of a byte or two, or one that may not happen.
        let keeps_upper = writes && (bytes < 4 || !matches!(access, Write | ReadWrite));
        if reads && bytes == 8 || keeps_upper {
            self.reads_whole |= place.into();
        }
    }

    fn add_flags(&mut self, inst: &Instruction) {
        let changed = inst.rflags_modified() & TESTED_FLAGS;
        // A shift by 0 leaves the flags as they were.
        let changes_all = changed == TESTED_FLAGS && inst.op1_register() != Register::CL;
        if inst.rflags_read() != 0 || changed != 0 && !changes_all {
            self.reads |= Places::FLAGS;
        }
        if changed != 0 {
            self.writes |= Places::FLAGS;
        }
    }

    fn classify(&mut self, inst: &Instruction, to: Place, from: Option<Place>) {
        use Mnemonic::{Lea, Mov, Movsx, Movsxd, Movzx};
        if to == Place::STACK_POINTER || links_frame(inst) {
            return;
        }
        let is_constant = !matches!(inst.op1_kind(), OpKind::Register | OpKind::Memory);
        self.is_pure = match inst.mnemonic() {
            Mov | Movzx | Movsx | Movsxd => from.is_some() || is_constant,
            Lea => !inst.is_ip_rel_memory_operand(),
            _ => false,
        };
        if inst.mnemonic() == Mnemonic::Xor && from == Some(to) && inst.op0_register().size() >= 4 {
            (self.clears, self.narrows, self.is_pure) = (to.into(), to.into(), true);
        }
        let bytes = inst.op0_register().size().max(inst.op1_register().size());
        if let (Mov, Some(from), 4 | 8) = (inst.mnemonic(), from, bytes) {
            self.copy = Some(Move { to, from, is_wide: bytes == 8 });
        }
    }

    pub fn live_before(&self, live_after: Places) -> Places {
        (live_after - self.writes) | self.reads
    }
}

/// Only instructions that surely write are listed. `bsf`, say, may leave its result as it was.
fn clears_upper_half(inst: &Instruction) -> bool {
    use Mnemonic::{Add, And, Imul, Lea, Mov, Movd, Movsx, Movzx, Neg, Not, Or, Sub, Xor};
    use Mnemonic::{Andn, Rol, Ror, Rorx, Sar, Sarx, Shl, Shlx, Shr, Shrx, Vmovd};
    match inst.mnemonic() {
        Movzx => inst.op0_register().size() >= 4,
        Add | And | Imul | Lea | Mov | Movd | Movsx | Neg | Not | Or | Sub | Xor => {
            inst.op0_register().is_gpr32()
        }
        Andn | Rorx | Sarx | Shlx | Shrx | Vmovd => inst.op0_register().is_gpr32(),
        Rol | Ror | Sar | Shl | Shr => {
            let shifts = inst.op1_kind() == OpKind::Immediate8 && inst.immediate8() & 31 != 0;
            shifts && inst.op0_register().is_gpr32()
        }
        _ => false,
    }
}
