//! Every instruction that is used: its text, its operands, its encoding and its compressed forms.

use crate::backend::riscv64::registers::Class::{self, Float as F, Integer as X};
use crate::ir::Work;

/// Which operands an instruction has, and where its bits put them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// `rd, rs1, rs2`, with the class of the result and then of the operands.
    Binary(Class, Class),
    /// `rd, rs1`, with the class of the result and then of the operand.
    Unary(Class, Class),
    /// `rd, rs1, imm`
    Immediate,
    /// `rd, rs1, count`, with a count below this.
    Shift(i32),
    /// `rd, imm`, where the lower 12 bits of `imm` are 0.
    Upper,
    /// `rd, imm(rs1)`
    Load(Class),
    /// `rd, imm(rs1), rs2`, where `rs2` says whether the address is odd. No processor has these.
    /// Emission makes each a branch, with two loads of bytes out of line, and those destroy `t6`.
    TestedLoad,
    /// `rs2, imm(rs1)`
    Store(Class),
    /// `imm(rs1)`, where `imm` is a multiple of 32.
    Prefetch,
    /// `rs1, rs2, distance`
    Branch,
    /// `rd, distance`
    Jump,
    Bare,
}

/// The conditions under which 16 bits are enough, and how they are laid out.
#[derive(Clone, Copy, Debug)]
pub enum Short {
    /// `rd = rd op small`
    Small,
    /// `rd = zero op small`
    FromZero,
    /// `rd = rs1 op 0`
    Move,
    /// `sp = sp op multiple of 16`
    Stack,
    /// `rd = rd op count`
    Count,
    Upper,
    /// `rd = rd op other`, for an operation that commutes.
    Any,
    /// These name only `s0`, `s1` and `a0` to `a5`.
    PopularSmall,
    PopularCount,
    PopularPair,
    PopularCommuting,
    PopularWord,
    PopularBranch,
    /// A doubleword in the frame.
    LoadSlot,
    StoreSlot,
    /// These two apply only with `zero` as the link register.
    Jump,
    JumpRegister,
}

pub enum Extension {
    /// Every rv64gc processor has the instruction.
    Base,
    Zba,
    Zbb,
    Zbs,
}

pub struct Row {
    pub text: &'static str,
    pub extension: Extension,
    pub work: Work,
    pub format: Format,
    /// The encoding with every operand 0.
    pub bits: u32,
    pub short: &'static [(Short, u16)],
}

macro_rules! table {
    ($($name:ident $text:literal $extension:ident $work:ident, $format:expr, $bits:literal $(, $short:ident $half:literal)*;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Opcode { $($name),* }

        const ROWS: &[Row] = {
            use Format::*;
            &[$(Row { text: $text, extension: Extension::$extension, work: Work::$work, format: $format, bits: $bits, short: &[$((Short::$short, $half)),*] }),*]
        };

        #[cfg(test)]
        pub const OPCODES: &[Opcode] = &[$(Opcode::$name),*];
    };
}

table! {
    Lui      "lui"        Base Arithmetic,      Upper,        0x0000_0037, Upper 0x6001;
    Auipc    "auipc"      Base Arithmetic,      Upper,        0x0000_0017;
    Jal      "jal"        Base Branch,          Jump,         0x0000_006F, Jump 0xA001;
    Jalr     "jalr"       Base Branch,          Load(X),      0x0000_0067, JumpRegister 0x8002;
    Ecall    "ecall"      Base Branch,          Bare,         0x0000_0073;

    Beq      "beq"        Base Branch,          Branch,       0x0000_0063, PopularBranch 0xC001;
    Bne      "bne"        Base Branch,          Branch,       0x0000_1063, PopularBranch 0xE001;
    Blt      "blt"        Base Branch,          Branch,       0x0000_4063;
    Bge      "bge"        Base Branch,          Branch,       0x0000_5063;
    Bltu     "bltu"       Base Branch,          Branch,       0x0000_6063;
    Bgeu     "bgeu"       Base Branch,          Branch,       0x0000_7063;

    Lb       "lb"         Base Load,            Load(X),      0x0000_0003;
    Lbu      "lbu"        Base Load,            Load(X),      0x0000_4003;
    Lh       "lh"         Base Load,            Load(X),      0x0000_1003;
    Lhu      "lhu"        Base Load,            Load(X),      0x0000_5003;
    LhEven   "lh.even"    Base Load,            TestedLoad,   0x0000_1003;
    LhuEven  "lhu.even"   Base Load,            TestedLoad,   0x0000_5003;
    Lw       "lw"         Base Load,            Load(X),      0x0000_2003, PopularWord 0x4000;
    Ld       "ld"         Base Load,            Load(X),      0x0000_3003, LoadSlot 0x6002;
    Flw      "flw"        Base FloatLoad,       Load(F),      0x0000_2007;
    Fld      "fld"        Base FloatLoad,       Load(F),      0x0000_3007, LoadSlot 0x2002;
    Sb       "sb"         Base Store,           Store(X),     0x0000_0023;
    Sh       "sh"         Base Store,           Store(X),     0x0000_1023;
    Sw       "sw"         Base Store,           Store(X),     0x0000_2023, PopularWord 0xC000;
    Sd       "sd"         Base Store,           Store(X),     0x0000_3023, StoreSlot 0xE002;
    Fsw      "fsw"        Base Store,           Store(F),     0x0000_2027;
    Fsd      "fsd"        Base Store,           Store(F),     0x0000_3027, StoreSlot 0xA002;
    Prefetch "prefetch.r" Base Load,            Prefetch,     0x0010_6013;

    Addi     "addi"       Base Arithmetic,      Immediate,    0x0000_0013, FromZero 0x4001, Move 0x8002, Small 0x0001, Stack 0x6101;
    Addiw    "addiw"      Base Arithmetic,      Immediate,    0x0000_001B, Small 0x2001;
    Slti     "slti"       Base Arithmetic,      Immediate,    0x0000_2013;
    Sltiu    "sltiu"      Base Arithmetic,      Immediate,    0x0000_3013;
    Xori     "xori"       Base Arithmetic,      Immediate,    0x0000_4013;
    Ori      "ori"        Base Arithmetic,      Immediate,    0x0000_6013;
    Andi     "andi"       Base Arithmetic,      Immediate,    0x0000_7013, PopularSmall 0x8801;
    Slli     "slli"       Base Arithmetic,      Shift(64),    0x0000_1013, Count 0x0002;
    Srli     "srli"       Base Arithmetic,      Shift(64),    0x0000_5013, PopularCount 0x8001;
    Srai     "srai"       Base Arithmetic,      Shift(64),    0x4000_5013, PopularCount 0x8401;
    Slliw    "slliw"      Base Arithmetic,      Shift(32),    0x0000_101B;
    Srliw    "srliw"      Base Arithmetic,      Shift(32),    0x0000_501B;
    Sraiw    "sraiw"      Base Arithmetic,      Shift(32),    0x4000_501B;

    Add      "add"        Base Arithmetic,      Binary(X, X), 0x0000_0033, Any 0x9002;
    Sub      "sub"        Base Arithmetic,      Binary(X, X), 0x4000_0033, PopularPair 0x8C01;
    Slt      "slt"        Base Arithmetic,      Binary(X, X), 0x0000_2033;
    Sltu     "sltu"       Base Arithmetic,      Binary(X, X), 0x0000_3033;
    Xor      "xor"        Base Arithmetic,      Binary(X, X), 0x0000_4033, PopularCommuting 0x8C21;
    Or       "or"         Base Arithmetic,      Binary(X, X), 0x0000_6033, PopularCommuting 0x8C41;
    And      "and"        Base Arithmetic,      Binary(X, X), 0x0000_7033, PopularCommuting 0x8C61;
    Addw     "addw"       Base Arithmetic,      Binary(X, X), 0x0000_003B, PopularCommuting 0x9C21;
    Subw     "subw"       Base Arithmetic,      Binary(X, X), 0x4000_003B, PopularPair 0x9C01;
    Sllw     "sllw"       Base Arithmetic,      Binary(X, X), 0x0000_103B;
    Srlw     "srlw"       Base Arithmetic,      Binary(X, X), 0x0000_503B;
    Sraw     "sraw"       Base Arithmetic,      Binary(X, X), 0x4000_503B;
    Mulw     "mulw"       Base Multiply,        Binary(X, X), 0x0200_003B;
    Mul      "mul"        Base Multiply,        Binary(X, X), 0x0200_0033;
    Mulhu    "mulhu"      Base Multiply,        Binary(X, X), 0x0200_3033;
    Divuw    "divuw"      Base Divide,          Binary(X, X), 0x0200_503B;
    Remuw    "remuw"      Base Divide,          Binary(X, X), 0x0200_703B;
    Divw     "divw"       Base Divide,          Binary(X, X), 0x0200_403B;
    Remw     "remw"       Base Divide,          Binary(X, X), 0x0200_603B;

    Sh1add   "sh1add"     Zba  BitManipulation, Binary(X, X), 0x2000_2033;
    Sh2add   "sh2add"     Zba  BitManipulation, Binary(X, X), 0x2000_4033;
    Sh3add   "sh3add"     Zba  BitManipulation, Binary(X, X), 0x2000_6033;
    AddUw    "add.uw"     Zba  Arithmetic,      Binary(X, X), 0x0800_003B;

    Andn     "andn"       Zbb  Arithmetic,      Binary(X, X), 0x4000_7033;
    Orn      "orn"        Zbb  Arithmetic,      Binary(X, X), 0x4000_6033;
    Xnor     "xnor"       Zbb  Arithmetic,      Binary(X, X), 0x4000_4033;
    Min      "min"        Zbb  BitManipulation, Binary(X, X), 0x0A00_4033;
    Max      "max"        Zbb  BitManipulation, Binary(X, X), 0x0A00_6033;
    Rolw     "rolw"       Zbb  BitManipulation, Binary(X, X), 0x6000_103B;
    Rorw     "rorw"       Zbb  BitManipulation, Binary(X, X), 0x6000_503B;
    Roriw    "roriw"      Zbb  BitManipulation, Shift(32),    0x6000_501B;
    Clzw     "clzw"       Zbb  BitManipulation, Unary(X, X),  0x6000_101B;
    Cpopw    "cpopw"      Zbb  BitManipulation, Unary(X, X),  0x6020_101B;
    SextB    "sext.b"     Zbb  Arithmetic,      Unary(X, X),  0x6040_1013;
    SextH    "sext.h"     Zbb  Arithmetic,      Unary(X, X),  0x6050_1013;
    ZextH    "zext.h"     Zbb  Arithmetic,      Unary(X, X),  0x0800_403B;
    Rev8     "rev8"       Zbb  Arithmetic,      Unary(X, X),  0x6B80_5013;

    Bclri    "bclri"      Zbs  BitManipulation, Shift(64),    0x4800_1013;
    Bseti    "bseti"      Zbs  BitManipulation, Shift(64),    0x2800_1013;
    Binvi    "binvi"      Zbs  BitManipulation, Shift(64),    0x6800_1013;
    Bexti    "bexti"      Zbs  Arithmetic,      Shift(64),    0x4800_5013;

    Fadd     "fadd.s"     Base FloatArithmetic, Binary(F, F), 0x0000_7053;
    Fsub     "fsub.s"     Base FloatArithmetic, Binary(F, F), 0x0800_7053;
    Fmul     "fmul.s"     Base FloatArithmetic, Binary(F, F), 0x1000_7053;
    Fdiv     "fdiv.s"     Base FloatDivide,     Binary(F, F), 0x1800_7053;
    Fsgnj    "fsgnj.d"    Base FloatMove,       Binary(F, F), 0x2200_0053;
    Fle      "fle.s"      Base FloatMove,       Binary(X, F), 0xA000_0053;
    Flt      "flt.s"      Base FloatMove,       Binary(X, F), 0xA000_1053;
    Feq      "feq.s"      Base FloatMove,       Binary(X, F), 0xA000_2053;
    FcvtWS   "fcvt.w.s"   Base FloatMove,       Unary(X, F),  0xC000_1053;
    FcvtSW   "fcvt.s.w"   Base FloatMove,       Unary(F, X),  0xD000_7053;
    FmvXW    "fmv.x.w"    Base FloatMove,       Unary(X, F),  0xE000_0053;
    FmvWX    "fmv.w.x"    Base FloatMove,       Unary(F, X),  0xF000_0053;
    FmvXD    "fmv.x.d"    Base FloatMove,       Unary(X, F),  0xE200_0053;
    FmvDX    "fmv.d.x"    Base FloatMove,       Unary(F, X),  0xF200_0053;
}

impl Opcode {
    pub fn row(self) -> &'static Row {
        &ROWS[self as usize]
    }
}

impl Format {
    /// The class of `rd`, `rs1` and `rs2`, where it has them.
    pub fn operands(self) -> [Option<Class>; 3] {
        match self {
            Self::Binary(result, operand) => [Some(result), Some(operand), Some(operand)],
            Self::Unary(result, operand) => [Some(result), Some(operand), None],
            Self::Immediate | Self::Shift(_) => [Some(X), Some(X), None],
            Self::Upper | Self::Jump => [Some(X), None, None],
            Self::Load(class) => [Some(class), Some(X), None],
            Self::TestedLoad => [Some(X); 3],
            Self::Store(class) => [None, Some(X), Some(class)],
            Self::Prefetch => [None, Some(X), None],
            Self::Branch => [None, Some(X), Some(X)],
            Self::Bare => [None; 3],
        }
    }

    pub fn admits(self, imm: i32) -> bool {
        match self {
            Self::Binary(..) | Self::Unary(..) | Self::Bare => imm == 0,
            Self::Immediate | Self::Load(_) | Self::Store(_) => (-2048..2048).contains(&imm),
            Self::TestedLoad => (-2048..2047).contains(&imm),
            Self::Prefetch => (-2048..2048).contains(&imm) && imm % 32 == 0,
            Self::Shift(limit) => (0..limit).contains(&imm),
            Self::Upper => imm % 4096 == 0,
            Self::Branch => (-1 << 12..1 << 12).contains(&imm) && imm % 2 == 0,
            Self::Jump => (-1 << 20..1 << 20).contains(&imm) && imm % 2 == 0,
        }
    }
}

/// For each `(high, low, to)`, takes bits `high` down to `low` of `value`, and puts them at bit
/// `to`.
pub fn scatter(value: i32, fields: &[(u32, u32, u32)]) -> u32 {
    let mut bits = 0;
    for &(high, low, to) in fields {
        bits |= (value as u32 >> low & ((1 << (high - low + 1)) - 1)) << to;
    }
    bits
}
