//! What the passes need to know of the dialect and the target.

use super::{Domain, Inst, Op, Reg, Truth, Value, Width};
use crate::iloc::MemoryMap;

/// What the program will become.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Goal {
    Iloc,
    /// C, or only a view of the IR.
    Portable,
    Riscv64,
    X86_64,
}

/// The instructions that a target has beyond rv64gc or x86-64-v2.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Extensions {
    /// RISC-V's sums that scale or extend an operand.
    pub zba: bool,
    /// Its rotates, extremes, extensions, and logic with a negated operand.
    pub zbb: bool,
    /// Its operations on one bit.
    pub zbs: bool,
    pub avx_and_bmi: bool,
}

impl Extensions {
    /// Their names, in the standard order.
    pub fn of_riscv(self) -> impl Iterator<Item = &'static str> {
        let all = [("zba", self.zba), ("zbb", self.zbb), ("zbs", self.zbs)];
        all.into_iter().filter_map(|(name, is_present)| is_present.then_some(name))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ByteOrder {
    Little,
    Big,
    /// Big-endian memory turned end for end, which makes it little-endian: byte `a` of the source
    /// is byte `top - 1 - a` of the IR.
    Mirrored {
        top: i32,
    },
}

/// What the routines that fill and copy a block need. Besides these, two blocks may not overlap, and
/// a word is repeated only over whole aligned words, unless its four bytes are alike.
#[derive(Clone, Copy)]
pub struct BlockRules {
    /// Any fewer are done sooner by a loop.
    pub least_cells: i32,
    /// The distance that a copy goes is a multiple of this.
    pub alignment: i32,
    /// In a larger procedure, too many values would have to be saved around the call.
    pub largest_caller: usize,
}

#[derive(Clone, Debug)]
pub struct Machine {
    pub goal: Goal,
    pub extensions: Extensions,
    pub memory: MemoryMap,
    pub byte_order: ByteOrder,
    /// Whether a word's address must be a multiple of 4.
    pub aligns_words: bool,
    pub truth: Truth,
    /// The `framed` dialect: procedures, unsigned bytes, branches that fall through, and memory
    /// that starts as the file says.
    pub framed: bool,
    /// These three are false where emitted ILOC must do without.
    pub has_bitwise: bool,
    pub has_write: bool,
    pub has_immediates: bool,
    /// Whether misaligned words and every address outside memory must fault.
    pub checked: bool,
    /// How many cells `Recall` and `Stash` name.
    pub cells: u32,
}

impl Machine {
    pub fn is_native(&self) -> bool {
        matches!(self.goal, Goal::Riscv64 | Goal::X86_64)
    }

    pub fn has_unsigned(&self) -> bool {
        self.goal != Goal::Iloc
    }

    pub fn has_calls(&self) -> bool {
        self.goal != Goal::Iloc || self.framed
    }

    /// Whether a pass may introduce this operation: the goal must do it in one step.
    pub fn offers(&self, op: Op) -> bool {
        match op {
            _ if op.involves_vectors() => self.goal == Goal::X86_64,
            Op::And | Op::Or | Op::Xor => self.has_bitwise,
            Op::Mod => self.goal != Goal::Iloc || self.framed,
            Op::Shr => self.has_unsigned(),
            Op::Write(_) => self.has_write,
            Op::Compare(cond, truth) => {
                self.goal != Goal::Iloc || cond.domain != Domain::Unsigned && truth == self.truth
            }
            Op::Select(_) => self.goal == Goal::X86_64,
            Op::Min | Op::Max | Op::RotateLeft | Op::ByteSwap => {
                self.goal == Goal::X86_64 || self.extensions.zbb
            }
            Op::SignExtendHalf | Op::UnsignedDiv | Op::UnsignedMod | Op::HighMul | Op::Label => {
                self.is_native()
            }
            // Elsewhere bytes are signed, and memory is big-endian.
            Op::Load(Width::Half, _) | Op::Store(Width::Half, _) => self.is_native() && self.framed,
            Op::Prefetch(_) | Op::FillBlock | Op::CopyBlock => self.is_native(),
            Op::SignExtendByte => self.goal != Goal::Iloc || !self.framed,
            _ => true,
        }
    }

    /// How many integers fit in registers at once.
    pub fn registers(&self) -> usize {
        match self.goal {
            Goal::Iloc | Goal::Portable => 200,
            Goal::Riscv64 => 24,
            Goal::X86_64 => 14,
        }
    }

    /// For a block of cells of this width.
    pub fn block_rules(&self, width: Width) -> BlockRules {
        match self.goal {
            Goal::X86_64 => {
                BlockRules { least_cells: 2048 / width.bytes(), alignment: 1, largest_caller: 500 }
            }
            _ => BlockRules { least_cells: 80, alignment: 8, largest_caller: usize::MAX },
        }
    }

    /// The largest offset that a load or store adds for free.
    pub fn offset_reach(&self) -> i32 {
        if self.goal == Goal::Riscv64 { 2047 } else { 1 << 20 }
    }

    /// The least and greatest address of a valid access.
    pub fn valid_addresses(&self, width: Width) -> (i32, i32) {
        let size = self.memory.size as i32;
        let top = if let ByteOrder::Mirrored { top } = self.byte_order { top } else { size };
        (top - size, top - width.bytes())
    }

    /// The least and greatest value that a load gives.
    pub fn loaded_values(&self, width: Width) -> (i32, i32) {
        match width {
            Width::Byte if self.framed => (0, 0xFF),
            Width::Byte => (-128, 127),
            Width::Half => (0, 0xFFFF),
            Width::Word | Width::Vector => (i32::MIN, i32::MAX),
        }
    }

    /// Whether a branch that cannot be predicted costs many operations, and can be avoided.
    pub fn fears_branches(&self) -> bool {
        self.goal == Goal::X86_64
    }

    /// Whether the passes that only save misses in the cache have been timed on it.
    pub fn has_known_caches(&self) -> bool {
        self.goal == Goal::X86_64
    }

    /// Whether the processor hides latency by itself, so that a schedule would only cost registers.
    pub fn reorders(&self) -> bool {
        self.goal == Goal::X86_64
    }

    /// The cycles until an operation's result is ready: COMP 506's for ILOC, and typical ones for
    /// native code.
    pub fn latency(&self, op: Op) -> u32 {
        match (op, self.is_native()) {
            (Op::Load(..) | Op::Store(..), false) => 5,
            (Op::Div | Op::Mod, false) => 6,
            (Op::Load(..) | Op::FloatAdd | Op::FloatSub | Op::FloatMul, true) => 4,
            (_, true) if op.divides() || op == Op::FloatDiv => 12,
            (Op::Mul | Op::HighMul, _) => 3,
            _ => 1,
        }
    }

    /// Whether an address may scale its index for free.
    pub fn scales_indices(&self) -> bool {
        self.goal == Goal::X86_64
    }

    /// Whether it is better to compute this again than to hold it. Registers are few on x86-64, and
    /// there a register plus a constant costs no more than a copy.
    pub fn recomputes(&self, inst: &Inst) -> bool {
        self.goal == Goal::X86_64 && inst.op == Op::Add && inst.args[1].constant().is_some()
    }

    /// The value that loading back a stored byte gives.
    pub fn extend_byte(&self, value: i32) -> i32 {
        if self.framed { value & 0xFF } else { i32::from(value as i8) }
    }

    /// Sets `dst` to what storing `value` and loading it back would give.
    pub fn as_loaded(&self, width: Width, dst: Reg, value: Value, line: u32) -> Inst {
        match width {
            Width::Word | Width::Vector => Inst::copy(dst, value, line),
            Width::Half => Inst::new(Op::And, Some(dst), &[value, 0xFFFF.into()], line),
            Width::Byte if self.framed => {
                Inst::new(Op::And, Some(dst), &[value, 0xFF.into()], line)
            }
            Width::Byte => Inst::new(Op::SignExtendByte, Some(dst), &[value], line),
        }
    }

    /// What a load finds at the start of every run, if that is known.
    pub fn initial_value(&self, address: i32, width: Width) -> Option<i32> {
        let (first, last) = self.valid_addresses(width);
        let usable = match self.byte_order {
            ByteOrder::Little => true,
            ByteOrder::Big => address % width.bytes() == 0,
            ByteOrder::Mirrored { .. } => false,
        };
        if !usable || !(first..=last).contains(&address) {
            return None;
        }
        let byte = |at: u32| self.memory.preset_byte(at).or(self.framed.then_some(0));
        let at = address as u32;
        match width {
            Width::Byte => return byte(at).map(|byte| self.extend_byte(byte.into())),
            Width::Half => return Some(u16::from_le_bytes([byte(at)?, byte(at + 1)?]).into()),
            Width::Word => {}
            Width::Vector => return None,
        }
        let bytes = [byte(at)?, byte(at + 1)?, byte(at + 2)?, byte(at + 3)?];
        Some(if self.framed { i32::from_le_bytes(bytes) } else { i32::from_be_bytes(bytes) })
    }
}
