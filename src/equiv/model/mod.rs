//! A *model* is a program in the one small language that symbolic execution runs. Listings of every
//! dialect, and the IR of every target, are translated to it, so later steps know of neither.

mod builder;
mod flow;
mod from_ir;
mod from_listing;
mod vectors;

use super::binary::Binary;
use super::inputs::Spelling;

pub use flow::Flow;

/// The global that holds the next free address of the heap.
const HEAP: u32 = 0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operand {
    /// A register of the current activation. It starts as 0.
    Slot(u32),
    Const(i32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Size {
    Byte,
    Word,
    /// Part of a vector of bytes, which may start anywhere.
    UnalignedWord,
}

impl Size {
    pub fn bytes(self) -> u32 {
        if self == Self::Byte { 1 } else { 4 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Style {
    /// These two end their line.
    Integer,
    Float,
    Byte,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Calc {
    Copy(Operand),
    /// The first, plus a multiple of the second.
    Plus(Operand, i32, Operand),
    Times(Operand, Operand),
    Binary(Binary, Operand, Operand),
    /// Gives the second operand if the first is not 0, and otherwise the third.
    Choice(Operand, Operand, Operand),
    Byte(Operand, u8),
    /// A byte is zero-extended.
    Load(Operand, Size),
    Read(Spelling),
    /// Reads a line and pushes it, with its length, on the stack that has this top. Gives the new
    /// top.
    PushLine(Operand),
    Global(u32),
    /// Whether the current routine has an older activation.
    IsRecursing,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    Set(u32, Calc),
    Store {
        address: Operand,
        size: Size,
        value: Operand,
    },
    SetGlobal(u32, Operand),
    /// Faults if the operand is 0.
    Need(Operand),
    Print(Style, Operand),
    /// Prints the bytes at an address, up to a 0, and ends the line.
    PrintString(Operand),
    /// Prints each cell that has been stored to, up to this one. Cell `a` is the word at `8a`, and
    /// a store to it also sets the word after that.
    ListMemory(Operand),
    /// The run is about to end, and what memory holds is its result. The spill area is no part of
    /// it.
    LeaveMemory,
    /// Starts a new cycle, on a machine with no interlocks.
    Tick,
    /// Delays the next step's write by this many cycles, on such a machine.
    Delay(u32),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Exit {
    Jump(usize),
    /// Goes to the first block unless the operand is 0.
    Branch(Operand, usize, usize),
    /// The cases are sorted. The last block is for all other values.
    Switch(Operand, Vec<(i32, usize)>, usize),
    Call {
        callee: usize,
        args: Vec<Operand>,
        result: Option<u32>,
        next: usize,
    },
    Return(Operand),
    Halt,
    Fault,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Block {
    pub steps: Vec<Step>,
    pub exit: Exit,
}

/// Evidence that blocks of the two programs correspond. It guides a proof, which does not trust it.
#[derive(Clone, Copy, Default)]
pub struct Hint {
    /// A hash of the block's name, or 0.
    pub label: u64,
    /// The block's line in a source that both programs come from, or 0.
    pub line: u32,
}

/// A procedure of the model, which starts in block 0.
pub struct Routine {
    pub name: String,
    pub params: Vec<u32>,
    pub slots: usize,
    pub blocks: Vec<Block>,
    pub hints: Vec<Hint>,
}

#[derive(PartialEq)]
pub struct AddressSpace {
    /// The size of memory in bytes.
    pub size: u32,
    pub is_big_endian: bool,
    pub aligns_words: bool,
    pub takes_preloads: bool,
    /// The file's data: an address, and the bytes from there on.
    pub presets: Vec<(u32, Vec<u8>)>,
}

pub struct Model {
    pub routines: Vec<Routine>,
    /// The routine in which a run starts. Nothing calls it, and it never returns.
    pub entry: usize,
    /// The initial value of each global.
    pub globals: Vec<i32>,
    pub space: AddressSpace,
}

impl Model {
    fn steps(&self) -> impl Iterator<Item = &Step> {
        self.routines.iter().flat_map(|routine| &routine.blocks).flat_map(|block| &block.steps)
    }

    pub fn has_only_whole_words(&self) -> bool {
        let touches_byte = |step: &Step| match *step {
            Step::Set(_, Calc::Load(_, size)) | Step::Store { size, .. } => size != Size::Word,
            Step::Set(_, Calc::PushLine(_)) | Step::PrintString(_) => true,
            _ => false,
        };
        let is_whole = |(start, bytes): &(u32, Vec<u8>)| start % 4 == 0 && bytes.len() % 4 == 0;
        self.space.aligns_words
            && self.space.presets.iter().all(is_whole)
            && !self.steps().any(touches_byte)
    }

    /// Makes what memory holds at each end of a run a part of the result.
    pub fn leave_memory_at_halts(&mut self) {
        for block in self.routines.iter_mut().flat_map(|routine| &mut routine.blocks) {
            if block.exit == Exit::Halt {
                block.steps.push(Step::LeaveMemory);
            }
        }
    }

    pub fn leaves_memory(&self) -> bool {
        self.steps().any(|step| *step == Step::LeaveMemory)
    }

    pub fn count_choices(&self) -> usize {
        self.steps().filter(|step| matches!(step, Step::Set(_, Calc::Choice(..)))).count()
    }

    pub fn constants(&self) -> impl Iterator<Item = i32> {
        self.steps().flat_map(|step| step.operands()).filter_map(|operand| match operand {
            Operand::Const(constant) => Some(constant),
            Operand::Slot(_) => None,
        })
    }

    /// Whether the two are the same in all but their names.
    pub fn is_identical(&self, other: &Self) -> bool {
        let is_same = |(a, b): (&Routine, &Routine)| a.params == b.params && a.blocks == b.blocks;
        (self.entry, &self.globals, &self.space) == (other.entry, &other.globals, &other.space)
            && self.routines.len() == other.routines.len()
            && self.routines.iter().zip(&other.routines).all(is_same)
    }
}
