//! One row for each operation, with all that the passes may assume of it.
//!
//! The match has no default, so a new operation does not compile until it has a row.

use super::{Cond, Op, Prompted, Truth, Width};

/// What a register's 32 bits are read as. [`Op::takes_vector`] and [`Op::gives_vector`] say where
/// an operation has a vector instead.
#[derive(Clone, Copy, PartialEq)]
pub enum Type {
    /// There is no such operand or result.
    Void,
    Word,
    Float,
}

/// What an operation does besides giving its result, and so what it must stay in order with.
#[derive(Clone, Copy, PartialEq)]
pub enum Effect {
    /// The result depends on the operands alone.
    Pure,
    /// The result depends on earlier writes too. The operation may still go if that is unused.
    Reads,
    /// It changes some state, so it must run.
    Changes,
    /// It changes some state, and native code makes a call for it.
    Calls,
    /// It guards against a fault, so nothing that may fault can move ahead of it.
    Guards,
    /// It may print or end the program. So it too holds back faults, and it is a call.
    Observable,
}

/// When an operation ends the run with a fault.
#[derive(Clone, Copy, PartialEq)]
pub enum Faults {
    Never,
    /// Its second operand is a divisor.
    OnZero,
    Sometimes,
}

/// What an operation may do to the program's memory.
#[derive(Clone, Copy, PartialEq)]
pub enum Memory {
    Untouched,
    Read,
    Written,
    ReadWritten,
}

/// What the output must have before a pass may introduce an operation.
/// [`Machine::offers`](super::Machine::offers) gives the answer.
#[derive(Clone, Copy)]
pub enum Needs {
    Nothing,
    BitwiseLogic,
    Shifts,
    Remainders,
    ByteExtension,
    WriteRegister,
    Unsigned,
    /// A comparison of this kind, with this value for true.
    Condition(Cond, Truth),
    Native,
    /// Native code, with memory in which 16 bits mean the same as their two bytes.
    HalfWords,
    BitManipulation,
    ConditionalMoves,
    Vectors,
}

pub struct Row {
    /// Printing adds the width, the condition or the number that some operations hold.
    pub name: &'static str,
    /// The number of operands, where it is fixed.
    pub arity: Option<usize>,
    pub operands: Type,
    /// A call may do without its result.
    pub result: Type,
    pub is_commutative: bool,
    pub effect: Effect,
    pub faults: Faults,
    pub memory: Memory,
    pub needs: Needs,
}

const COMMUTES: bool = true;
const ORDERED: bool = false;

impl Op {
    #[rustfmt::skip]
    #[inline]
    pub(super) fn row(self) -> Row {
        use {Effect::*, Faults::*, Memory::*, Needs::*, Type::*};
        let for_width = |width| match width {
            Width::Byte | Width::Word | Width::Cell => Nothing,
            Width::Half => HalfWords,
            Width::Vector => Vectors,
        };
        let compared = |cond: Cond| if cond.is_float() { Float } else { Word };
        let (name, arity, operands, result, is_commutative, effect, faults, memory, needs) = match self {
            Self::Copy               => ("i2i",          Some(1), Word,  Word,  ORDERED,  Pure,       Never,     Untouched,   Nothing),
            Self::Add                => ("add",          Some(2), Word,  Word,  COMMUTES, Pure,       Never,     Untouched,   Nothing),
            Self::Sub                => ("sub",          Some(2), Word,  Word,  ORDERED,  Pure,       Never,     Untouched,   Nothing),
            Self::Mul                => ("mult",         Some(2), Word,  Word,  COMMUTES, Pure,       Never,     Untouched,   Nothing),
            Self::Div                => ("div",          Some(2), Word,  Word,  ORDERED,  Pure,       OnZero,    Untouched,   Nothing),
            Self::FloorDiv           => ("floordiv",     Some(2), Word,  Word,  ORDERED,  Pure,       OnZero,    Untouched,   Nothing),
            Self::Mod                => ("mod",          Some(2), Word,  Word,  ORDERED,  Pure,       OnZero,    Untouched,   Remainders),
            Self::Shl                => ("lshift",       Some(2), Word,  Word,  ORDERED,  Pure,       Never,     Untouched,   Shifts),
            Self::Sar                => ("rshift",       Some(2), Word,  Word,  ORDERED,  Pure,       Never,     Untouched,   Shifts),
            Self::Shr                => ("urshift",      Some(2), Word,  Word,  ORDERED,  Pure,       Never,     Untouched,   Unsigned),
            Self::And                => ("and",          Some(2), Word,  Word,  COMMUTES, Pure,       Never,     Untouched,   BitwiseLogic),
            Self::Or                 => ("or",           Some(2), Word,  Word,  COMMUTES, Pure,       Never,     Untouched,   BitwiseLogic),
            Self::Xor                => ("xor",          Some(2), Word,  Word,  COMMUTES, Pure,       Never,     Untouched,   BitwiseLogic),
            Self::Both               => ("land",         Some(2), Word,  Word,  COMMUTES, Pure,       Never,     Untouched,   Nothing),
            Self::Either             => ("lor",          Some(2), Word,  Word,  COMMUTES, Pure,       Never,     Untouched,   Nothing),
            Self::AmbiguousAnd       => ("and",          Some(2), Word,  Word,  COMMUTES, Pure,       Never,     Untouched,   Nothing),
            Self::AmbiguousOr        => ("or",           Some(2), Word,  Word,  COMMUTES, Pure,       Never,     Untouched,   Nothing),
            Self::SignExtendByte     => ("c2i",          Some(1), Word,  Word,  ORDERED,  Pure,       Never,     Untouched,   ByteExtension),
            Self::SignExtendHalf     => ("h2i",          Some(1), Word,  Word,  ORDERED,  Pure,       Never,     Untouched,   Native),
            Self::UnsignedDiv        => ("udiv",         Some(2), Word,  Word,  ORDERED,  Pure,       OnZero,    Untouched,   Native),
            Self::UnsignedMod        => ("umod",         Some(2), Word,  Word,  ORDERED,  Pure,       OnZero,    Untouched,   Native),
            Self::HighMul            => ("umulth",       Some(2), Word,  Word,  COMMUTES, Pure,       Never,     Untouched,   Native),
            Self::RotateLeft         => ("lrotate",      Some(2), Word,  Word,  ORDERED,  Pure,       Never,     Untouched,   Native),
            Self::ByteSwap           => ("bswap",        Some(1), Word,  Word,  ORDERED,  Pure,       Never,     Untouched,   BitManipulation),
            Self::CountOnes          => ("popcount",     Some(1), Word,  Word,  ORDERED,  Pure,       Never,     Untouched,   BitManipulation),
            Self::LeadingZeros       => ("clz",          Some(1), Word,  Word,  ORDERED,  Pure,       Never,     Untouched,   BitManipulation),
            Self::Min                => ("min",          Some(2), Word,  Word,  COMMUTES, Pure,       Never,     Untouched,   BitManipulation),
            Self::Max                => ("max",          Some(2), Word,  Word,  COMMUTES, Pure,       Never,     Untouched,   BitManipulation),
            Self::Label              => ("label",        Some(1), Word,  Word,  ORDERED,  Pure,       Never,     Untouched,   Native),
            Self::Compare(cond, truth) => ("cmp",          Some(2), compared(cond), Word,  ORDERED,  Pure,       Never,     Untouched,   Condition(cond, truth)),
            Self::Order              => ("comp",         Some(2), Word,  Word,  ORDERED,  Pure,       Never,     Untouched,   Nothing),
            Self::FloatOrder         => ("fcomp",        Some(2), Float, Word,  ORDERED,  Pure,       Never,     Untouched,   Nothing),
            Self::Select(_)          => ("select",       Some(4), Word,  Word,  ORDERED,  Pure,       Never,     Untouched,   ConditionalMoves),
            Self::Vector(op, _)      => ("v",            Some(op.arity()), Word,  Word,  ORDERED,  Pure,       Never,     Untouched,   Vectors),
            Self::FloatAdd           => ("fadd",         Some(2), Float, Float, COMMUTES, Pure,       Never,     Untouched,   Nothing),
            Self::FloatSub           => ("fsub",         Some(2), Float, Float, ORDERED,  Pure,       Never,     Untouched,   Nothing),
            Self::FloatMul           => ("fmult",        Some(2), Float, Float, COMMUTES, Pure,       Never,     Untouched,   Nothing),
            Self::FloatDiv           => ("fdiv",         Some(2), Float, Float, ORDERED,  Pure,       Never,     Untouched,   Nothing),
            Self::IntToFloat         => ("i2f",          Some(1), Word,  Float, ORDERED,  Pure,       Never,     Untouched,   Nothing),
            Self::FloatToInt         => ("f2i",          Some(1), Float, Word,  ORDERED,  Pure,       Never,     Untouched,   Nothing),

            Self::Load(width, _)     => ("load",         Some(1), Word,  Word,  ORDERED,  Reads,      Sometimes, Read,        for_width(width)),
            Self::Store(width, _)    => ("store",        Some(2), Word,  Void,  ORDERED,  Changes,    Sometimes, Written,     for_width(width)),
            Self::LoadIndexed(_)     => ("loadAO",       Some(2), Word,  Word,  ORDERED,  Reads,      Sometimes, Read,        Nothing),
            Self::StoreIndexed(_)    => ("storeAO",      Some(3), Word,  Void,  ORDERED,  Changes,    Sometimes, Written,     Nothing),
            Self::Prefetch(_)        => ("prefetch",     Some(1), Word,  Void,  ORDERED,  Changes,    Never,     Untouched,   Native),
            Self::FillBlock          => ("fill",         Some(3), Word,  Void,  ORDERED,  Calls,      Sometimes, Written,     Native),
            Self::CopyBlock          => ("copy",         Some(3), Word,  Void,  ORDERED,  Calls,      Sometimes, ReadWritten, Native),
            Self::Malloc             => ("malloc",       Some(1), Word,  Word,  ORDERED,  Calls,      Sometimes, Untouched,   Nothing),
            Self::CheckStack         => ("checkstack",   Some(1), Word,  Void,  ORDERED,  Guards,     Sometimes, Untouched,   Nothing),
            Self::Call(_)            => ("call",         None,    Word,  Word,  ORDERED,  Observable, Sometimes, ReadWritten, Nothing),

            Self::Read(_)            => ("read",         Some(0), Void,  Word,  ORDERED,  Calls,      Sometimes, Untouched,   Nothing),
            Self::ReadInto(_)        => ("read",         Some(1), Word,  Void,  ORDERED,  Calls,      Sometimes, Written,     Nothing),
            Self::Output(..)         => ("output",       Some(1), Word,  Void,  ORDERED,  Observable, Sometimes, Read,        Nothing),
            Self::Write(_)           => ("write",        Some(1), Word,  Void,  ORDERED,  Observable, Never,     Untouched,   WriteRegister),
            Self::WriteString        => ("swrite",       Some(1), Word,  Void,  ORDERED,  Observable, Sometimes, Read,        Nothing),
            Self::WritePiece         => ("put",          Some(1), Word,  Void,  ORDERED,  Observable, Never,     Untouched,   Nothing),
            Self::ListMemory         => ("listmemory",   Some(1), Word,  Void,  ORDERED,  Observable, Never,     Read,        Nothing),
            Self::Prompted(Prompted::In, _) => ("in",           Some(0), Void,  Word,  ORDERED,  Observable, Sometimes, Untouched,   Nothing),
            Self::Prompted(Prompted::Out, _) => ("out",          Some(1), Word,  Void,  ORDERED,  Observable, Never,     Untouched,   Nothing),
            Self::Prompted(Prompted::Cin, _) => ("cin",          Some(1), Word,  Word,  ORDERED,  Observable, Sometimes, Written,     Nothing),
            Self::Prompted(Prompted::Cout, _) => ("cout",         Some(1), Word,  Word,  ORDERED,  Observable, Sometimes, Read,        Nothing),

            Self::ReadSpecial(_)     => ("readspecial",  Some(0), Void,  Word,  ORDERED,  Changes,    Never,     Untouched,   Nothing),
            Self::WriteSpecial(_)    => ("writespecial", Some(1), Word,  Word,  ORDERED,  Changes,    Never,     Untouched,   Nothing),
            Self::Recall(_)          => ("recall",       Some(0), Void,  Word,  ORDERED,  Changes,    Never,     Untouched,   Nothing),
            Self::Stash(_)           => ("stash",        Some(1), Word,  Void,  ORDERED,  Changes,    Never,     Untouched,   Nothing),
            Self::Syscall            => ("syscall",      None,    Word,  Word,  ORDERED,  Observable, Sometimes, ReadWritten, Nothing),
            Self::Peek(_)            => ("peek",         Some(3), Word,  Word,  ORDERED,  Changes,    Sometimes, Untouched,   Nothing),
            Self::Poke(_)            => ("poke",         Some(4), Word,  Void,  ORDERED,  Changes,    Sometimes, Untouched,   Nothing),
        };
        Row { name, arity, operands, result, is_commutative, effect, faults, memory, needs }
    }
}
