//! The operations, and the questions that passes ask about them. [`op_table`](super::op_table) has
//! the answers.

use smallvec::SmallVec;

use super::op_table::{Effect, Faults, Memory, Type};
use super::{Cond, FuncId, Reg, Value, VectorOp};
use crate::iloc::{Arith, Prompted, Register, Text};

pub type Args = SmallVec<[Value; 2]>;

/// What a comparison gives when it holds. Otherwise it gives 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Truth {
    One = 1,
    MinusOne = -1,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Width {
    Byte,
    /// Native code only. A load fills the upper half with zeros.
    Half,
    Word,
    /// A word that takes only one address. Code for a real machine has none.
    Cell,
    /// Only for loads and stores that `vectorize` makes.
    Vector,
}

impl Width {
    /// How many addresses it covers.
    pub const fn bytes(self) -> i32 {
        match self {
            Self::Byte | Self::Cell => 1,
            Self::Half => 2,
            Self::Word => 4,
            Self::Vector => 16,
        }
    }

    /// Whether it keeps only some of a register's bits.
    pub fn is_narrow(self) -> bool {
        self < Self::Word
    }
}

/// How a value looks in the input or output.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Datum {
    Int,
    Char,
    Float,
}

/// Arithmetic wraps at 32 bits. An operation on memory takes its base address first, and holds
/// a constant offset.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Op {
    Copy,
    Add,
    Sub,
    Mul,
    Div,
    /// Rounds down, where `Div` rounds toward zero.
    FloorDiv,
    Mod,
    Shl,
    /// Shifts right, copying the sign.
    Sar,
    /// Shifts right, filling with zeros.
    Shr,
    And,
    Or,
    Xor,
    /// 1 if both operands are nonzero, else 0.
    Both,
    /// 1 if either operand is nonzero, else 0.
    Either,
    /// `and` and `or` on their way back to ILOC, from a file that could be `book` or `rutgers`.
    /// Only the simulator that runs them knows whether they are logical or bitwise.
    AmbiguousAnd,
    AmbiguousOr,
    SignExtendByte,
    SignExtendHalf,
    UnsignedDiv,
    UnsignedMod,
    /// The upper half of the unsigned product.
    HighMul,
    RotateLeft,
    ByteSwap,
    CountOnes,
    /// 32 for an operand of 0.
    LeadingZeros,
    Min,
    Max,
    /// A copy of a constant that the source wrote as a procedure's label.
    Label,
    Compare(Cond, Truth),
    /// 0 for equal, 1 for less, 2 for anything else.
    Order,
    FloatOrder,
    /// `a, b, x, y`: x if the condition holds of a and b, else y.
    Select(Cond),
    /// With the width of its operands' lanes.
    Vector(VectorOp, Width),
    FloatAdd,
    FloatSub,
    FloatMul,
    FloatDiv,
    IntToFloat,
    FloatToInt,

    Load(Width, i32),
    /// `base, value`
    Store(Width, i32),
    /// `base, index` and `base, value, index`. Only the selection of ILOC operations makes these,
    /// after the last pass.
    LoadIndexed(Width),
    StoreIndexed(Width),
    /// Prints the number in memory.
    Output(Width, i32),
    Prefetch(i32),
    /// `address, word, bytes` and `to, from, bytes`, on a block that meets the
    /// machine's [`BlockRules`](super::BlockRules).
    FillBlock,
    CopyBlock,
    Read(Datum),
    ReadInto(Datum),
    Write(Datum),
    WriteString,
    /// `Cout` and `Cin` take the stack pointer, and give its new value. Only ILOC prints the text
    /// here: other code has `WritePiece`s for it first.
    Prompted(Prompted, Text),
    /// Prints up to three bytes, from the lowest up. A 1 stands above the last.
    WritePiece,
    /// Prints every cell that has been written. None lies above its operand, read as unsigned. In
    /// emitted ILOC it is no operation, and only says that all of memory matters here.
    ListMemory,
    Malloc,
    /// Faults if its operand, a stack pointer, has reached the heap.
    CheckStack,
    Call(FuncId),
    /// Only in `ufrgs` ILOC that must suit any setting of the simulator. The first gives what the
    /// simulator's own register starts as. The second writes that register, which the simulator may
    /// ignore, and gives what it then holds.
    ReadSpecial(Register),
    WriteSpecial(Register),
    /// Native code only: these read and write a cell that stands for a register.
    Recall(u32),
    Stash(u32),

    /// The runtime's intrinsics.
    Syscall,
    Peek(Width),
    Poke(Width),
}

impl Op {
    /// Whether the result depends on the operands alone. It may still fault.
    pub fn is_arithmetic(self) -> bool {
        self.row().effect == Effect::Pure
    }

    /// Whether it must run even when its result is unused.
    pub fn has_effect(self) -> bool {
        !matches!(self.row().effect, Effect::Pure | Effect::Reads)
    }

    /// Whether it may print or end the program.
    pub fn is_observable(self) -> bool {
        self.row().effect == Effect::Observable
    }

    /// Whether nothing that may fault can move ahead of it. The fault would come before an output,
    /// or in place of the stack overflow that guards against it.
    pub fn holds_back_faults(self) -> bool {
        matches!(self.row().effect, Effect::Guards | Effect::Observable)
    }

    /// Whether native code makes a call for it.
    pub fn calls_out(self) -> bool {
        matches!(self.row().effect, Effect::Calls | Effect::Observable)
    }

    /// Whether it faults if its second operand is 0.
    pub fn divides(self) -> bool {
        self.row().faults == Faults::OnZero
    }

    pub fn is_commutative(self) -> bool {
        self.row().is_commutative
    }

    pub fn takes_floats(self) -> bool {
        self.row().operands == Type::Float
    }

    pub fn gives_float(self) -> bool {
        self.row().result == Type::Float
    }

    pub fn has_result(self) -> bool {
        self.row().result != Type::Void
    }

    /// The number of operands, where it is fixed.
    pub fn arity(self) -> Option<usize> {
        self.row().arity
    }

    /// Whether its first and last operands add up to an address.
    pub fn is_indexed(self) -> bool {
        matches!(self, Self::LoadIndexed(_) | Self::StoreIndexed(_))
    }

    /// The constant part of its address, where it has one.
    pub fn offset_mut(&mut self) -> Option<&mut i32> {
        use Op::*;
        match self {
            Load(_, offset) | Store(_, offset) | Output(_, offset) | Prefetch(offset) => {
                Some(offset)
            }
            _ => None,
        }
    }

    /// The ILOC operation that does it.
    pub fn arith(self) -> Option<Arith> {
        Some(match self {
            Self::Add => Arith::Add,
            Self::Sub => Arith::Sub,
            Self::Mul => Arith::Mult,
            Self::Div | Self::FloorDiv => Arith::Div,
            Self::Mod => Arith::Mod,
            Self::Shl => Arith::Lshift,
            Self::Sar => Arith::Rshift,
            Self::And | Self::Both | Self::AmbiguousAnd => Arith::And,
            Self::Or | Self::Either | Self::AmbiguousOr => Arith::Or,
            Self::Xor => Arith::Xor,
            _ => return None,
        })
    }

    pub fn callee(self) -> Option<FuncId> {
        match self {
            Self::Call(callee) => Some(callee),
            _ => None,
        }
    }
}

/// One cell of memory that an instruction reads or writes.
#[derive(Clone, Copy, Debug)]
pub struct Access {
    pub base: Value,
    pub offset: i32,
    pub width: Width,
    pub writes: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Inst {
    pub op: Op,
    pub dst: Option<Reg>,
    pub args: Args,
    /// The source line that it stands for.
    pub line: u32,
}

impl Inst {
    pub fn new(op: Op, dst: Option<Reg>, args: &[Value], line: u32) -> Self {
        Self { op, dst, args: args.into(), line }
    }

    pub fn copy(dst: Reg, value: Value, line: u32) -> Self {
        Self::new(Op::Copy, Some(dst), &[value], line)
    }

    /// The register that it copies, if it is a copy of one.
    pub fn copied(&self) -> Option<Reg> {
        if self.op == Op::Copy { self.args[0].reg() } else { None }
    }

    pub fn uses(&self) -> impl Iterator<Item = Reg> {
        self.args.iter().filter_map(|arg| arg.reg())
    }

    /// Whether it can run anywhere that its operands exist: no effect, no memory, no fault.
    pub fn is_speculable(&self) -> bool {
        let cannot_fault = match self.op.row().faults {
            Faults::Never => true,
            Faults::OnZero => self.args[1].constant().is_some_and(|divisor| divisor != 0),
            Faults::Sometimes => false,
        };
        self.op.is_arithmetic() && cannot_fault
    }

    /// The cell that it reads or writes at a base and a constant offset.
    pub fn access(&self) -> Option<Access> {
        let (width, offset, writes) = match self.op {
            Op::Load(width, offset) | Op::Output(width, offset) => (width, offset, false),
            Op::Store(width, offset) => (width, offset, true),
            Op::ReadInto(Datum::Char) => (Width::Byte, 0, true),
            Op::ReadInto(_) => (Width::Word, 0, true),
            _ => return None,
        };
        Some(Access { base: self.args[0], offset, width, writes })
    }

    pub fn may_write_memory(&self) -> bool {
        matches!(self.op.row().memory, Memory::Written | Memory::ReadWritten)
    }

    pub fn may_read_memory(&self) -> bool {
        matches!(self.op.row().memory, Memory::Read | Memory::ReadWritten)
    }

    /// The operation and operands, in an order that makes equal expressions equal keys.
    pub fn expression(&self) -> (Op, Args) {
        let (mut op, mut args) = (self.op, self.args.clone());
        if let [a, b] = &mut args[..]
            && a > b
        {
            if let Op::Compare(cond, truth) = op {
                op = Op::Compare(cond.swapped(), truth);
                std::mem::swap(a, b);
            } else if op.is_commutative() {
                std::mem::swap(a, b);
            }
        }
        (op, args)
    }
}
