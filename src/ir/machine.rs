//! What the passes need to know of the dialect and the target.

use super::op_table::Needs;
use super::{Domain, Goal, Inst, Op, Reg, TargetInfo, Truth, Value, Width};
use crate::iloc::{Arith, Cell, MemoryMap, Mode, Opcode, Timing};

/// The instructions that a target has beyond rv64gc or x86-64-v2.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Extensions {
    /// RISC-V's sums that scale or extend an operand.
    pub zba: bool,
    /// Its rotates, extremes, counts of bits, extensions, and logic with a negated operand.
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

/// What is done about an access that the source did not make, and that may be misaligned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Misalignment {
    /// The processor does not mind.
    Allowed,
    /// It would trap, so no pass may make one.
    Avoided,
    /// Likewise, but the back end takes care of those of 16 bits, which only passes make.
    HalvesAreSplit,
}

/// What `and`, `or` and `xor` can be used for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Logic {
    Bitwise,
    /// They are right only on 0 and the value of truth.
    OnTruths,
    Absent,
}

/// What the output can do. Only emitted ILOC must ever do without.
#[derive(Clone, Copy, Debug)]
pub struct Offer {
    pub logic: Logic,
    pub shifts: bool,
    pub remainders: bool,
    pub byte_extension: bool,
    pub immediates: bool,
    /// Printing a register, rather than a word of memory.
    pub write: bool,
    pub calls: bool,
    pub falling_through: bool,
    /// Whether arithmetic wraps. If not, no operation may overflow unless one did in the source.
    pub wrapping: bool,
    /// How many registers there are, if the user has said.
    pub registers: Option<usize>,
}

impl Offer {
    pub const EVERYTHING: Self = Self {
        logic: Logic::Bitwise,
        shifts: true,
        remainders: true,
        byte_extension: true,
        immediates: true,
        write: true,
        calls: true,
        falling_through: true,
        wrapping: true,
        registers: None,
    };
}

#[derive(Clone, Debug)]
pub struct Machine {
    /// For the translators and the back ends. A pass reads `target`.
    pub goal: Goal,
    pub target: &'static TargetInfo,
    pub extensions: Extensions,
    pub offer: Offer,
    /// The latencies of a simulator that counts cycles.
    pub timing: Option<Timing>,
    pub memory: MemoryMap,
    pub byte_order: ByteOrder,
    /// Whether a word's address must be a multiple of 4.
    pub aligns_words: bool,
    pub misalignment: Misalignment,
    pub loads_signed_bytes: bool,
    /// Whether a run may set memory first. If not, it starts as zeros and the file's data.
    pub takes_preloads: bool,
    /// Whether a run ends by printing the cells that it stored to.
    pub lists_memory: bool,
    /// Whether it shows that a cell was stored to, even with the value that it had.
    pub shows_stores: bool,
    pub truth: Truth,
    /// Whether the source has procedures. If not, any subroutines are made of jumps.
    pub has_procedures: bool,
    /// Whether every activation must check the stack, so that no overflow is late.
    pub checked: bool,
    /// Whether an access needs a test that it is not just past the end of memory, where the guard
    /// pages have not yet begun.
    pub tests_end_of_memory: bool,
    /// Whether the source reads single characters, so that anything may follow a number.
    pub reads_characters: bool,
    /// Whether the code goes back to the source's names, copies and constants after each pass.
    pub keeps_source: bool,
    /// How many cells `Recall` and `Stash` name.
    pub cells: u32,
}

impl Machine {
    /// Whether a pass may introduce this operation: the goal must do it in one step, or at
    /// least as well as the operations that it stands for.
    pub fn offers(&self, op: Op) -> bool {
        let (offer, target) = (self.offer, self.target);
        match op.row().needs {
            Needs::Nothing => true,
            Needs::BitwiseLogic => offer.logic == Logic::Bitwise,
            Needs::Shifts => offer.shifts,
            Needs::Remainders => offer.remainders,
            Needs::ByteExtension => offer.byte_extension,
            Needs::WriteRegister => offer.write,
            Needs::Unsigned => target.has_unsigned,
            Needs::Condition(cond, truth) => {
                !target.is_simulated || cond.domain != Domain::Unsigned && truth == self.truth
            }
            Needs::Native => target.is_native,
            Needs::HalfWords => {
                target.is_native && self.byte_order == ByteOrder::Little && !self.loads_signed_bytes
            }
            Needs::BitManipulation => target.has_bit_manipulation || self.extensions.zbb,
            Needs::ConditionalMoves => target.has_conditional_moves,
            Needs::Vectors => target.has_vectors,
        }
    }

    /// How many integers fit in registers at once.
    pub fn registers(&self) -> usize {
        self.target.registers.min(self.offer.registers.unwrap_or(usize::MAX))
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
            Width::Byte if self.loads_signed_bytes => (-128, 127),
            Width::Byte => (0, 0xFF),
            Width::Half => (0, 0xFFFF),
            Width::Word | Width::Cell | Width::Vector => (i32::MIN, i32::MAX),
        }
    }

    /// Whether native code will run on a processor that hides latency by itself.
    pub fn reorders(&self) -> bool {
        self.target.is_native && self.target.core.reorders
    }

    /// The cycles until an instruction's result is ready on the course's machine.
    pub fn latency(&self, inst: &Inst) -> u32 {
        let opcode = match (inst.op, inst.op.arith()) {
            (Op::Load(..), _) => Opcode::Load(Cell::Word, Mode::Plain),
            (Op::Store(..), _) => Opcode::Store(Cell::Word, Mode::Plain),
            (Op::Copy, _) if inst.args[0].reg().is_some() => Opcode::I2i,
            (Op::Copy, _) => Opcode::LoadI,
            (Op::Compare(cond, _), _) => Opcode::Cmp(cond.relation),
            (_, Some(Arith::Mod)) => Opcode::Arith(Arith::Div),
            (_, Some(arith)) if self.offer.immediates && inst.args[1].reg().is_none() => {
                Opcode::ArithI(arith)
            }
            (_, Some(arith)) => Opcode::Arith(arith),
            _ => return 1,
        };
        self.timing.as_ref().map_or(1, |timing| timing.latency(opcode))
    }

    /// Whether the sum of this offset and any base is the address that the source meant. Without
    /// wrapping, two very negative numbers never add up to one.
    pub fn takes_offset(&self, offset: i32) -> bool {
        self.offer.wrapping || offset >= i32::MIN / 2
    }

    /// Whether it is better to compute this again than to hold it.
    pub fn recomputes(&self, inst: &Inst) -> bool {
        self.target.recomputes_offsets && inst.op == Op::Add && inst.args[1].constant().is_some()
    }

    /// The value that loading back a stored byte gives.
    pub fn extend_byte(&self, value: i32) -> i32 {
        if self.loads_signed_bytes { i32::from(value as i8) } else { value & 0xFF }
    }

    /// Whether it has the operation that `as_loaded` needs.
    pub fn can_narrow(&self, width: Width) -> bool {
        !width.is_narrow() || self.loads_signed_bytes || self.offers(Op::And)
    }

    /// Sets `dst` to what storing `value` and loading it back would give.
    pub fn as_loaded(&self, width: Width, dst: Reg, value: Value, line: u32) -> Inst {
        match width {
            Width::Word | Width::Cell | Width::Vector => Inst::copy(dst, value, line),
            Width::Half => Inst::new(Op::And, Some(dst), &[value, 0xFFFF.into()], line),
            Width::Byte if !self.loads_signed_bytes => {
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
        let byte = |at: u32| self.memory.preset_byte(at).or((!self.takes_preloads).then_some(0));
        let at = address as u32;
        match width {
            Width::Byte => return byte(at).map(|byte| self.extend_byte(byte.into())),
            Width::Half => return Some(u16::from_le_bytes([byte(at)?, byte(at + 1)?]).into()),
            Width::Word => {}
            Width::Cell => return byte(at).map(i32::from),
            Width::Vector => return None,
        }
        let bytes = [byte(at)?, byte(at + 1)?, byte(at + 2)?, byte(at + 3)?];
        Some(if self.byte_order == ByteOrder::Little {
            i32::from_le_bytes(bytes)
        } else {
            i32::from_be_bytes(bytes)
        })
    }
}
