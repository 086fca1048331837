//! An instruction is an opcode with its operands. This file makes, encodes and prints them.

use std::fmt;

use super::table::{Extension, Format, Opcode, scatter};
use crate::backend::riscv64::registers::{Class, RA, Reg, ZERO};
use crate::ir::{Extensions, Work};

/// An operand that the opcode lacks is `zero`, or 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Inst {
    pub op: Opcode,
    pub rd: Reg,
    pub rs1: Reg,
    pub rs2: Reg,
    pub imm: i32,
}

pub fn fits_12_bits(constant: i32) -> bool {
    (-2048..2048).contains(&constant)
}

/// Splits a constant into an operand for `lui` and a signed 12-bit rest, whose wrapping sum it is.
pub fn split_constant(constant: i32) -> (i32, i32) {
    let upper = constant.wrapping_add(0x800) & !0xFFF;
    (upper, constant.wrapping_sub(upper))
}

impl Opcode {
    /// The class of the register that it writes.
    pub fn result(self) -> Option<Class> {
        self.row().format.operands()[0]
    }

    pub fn work(self) -> Work {
        self.row().work
    }

    /// Whether a processor with these extensions has it.
    pub fn is_in(self, has: Extensions) -> bool {
        match self.row().extension {
            Extension::Base => true,
            Extension::Zba => has.zba,
            Extension::Zbb => has.zbb,
            Extension::Zbs => has.zbs,
        }
    }

    /// How many bytes it loads or stores.
    pub fn width(self) -> Option<i32> {
        let row = self.row();
        let is_access =
            matches!(row.format, Format::Load(_) | Format::TestedLoad | Format::Store(_));
        (is_access && self != Self::Jalr).then_some(1 << (row.bits >> 12 & 3))
    }

    pub fn is_tested_load(self) -> bool {
        self.row().format == Format::TestedLoad
    }

    /// Whether it does nothing but compute its result. A load may fault.
    pub fn is_pure(self) -> bool {
        use Format::*;
        matches!(self.row().format, Binary(..) | Unary(..) | Immediate | Shift(_) | Upper)
    }
}

impl Inst {
    pub const RETURN: Self = Self::immediate(Opcode::Jalr, ZERO, RA, 0);

    pub const fn registers(op: Opcode, rd: Reg, rs1: Reg, rs2: Reg) -> Self {
        Self { op, rd, rs1, rs2, imm: 0 }
    }

    pub const fn immediate(op: Opcode, rd: Reg, rs1: Reg, imm: i32) -> Self {
        Self { op, rd, rs1, rs2: ZERO, imm }
    }

    pub fn store(op: Opcode, value: Reg, base: Reg, offset: i32) -> Self {
        Self { op, rd: ZERO, rs1: base, rs2: value, imm: offset }
    }

    /// A branch that has no target yet.
    pub fn test(op: Opcode, rs1: Reg, rs2: Reg) -> Self {
        Self::registers(op, ZERO, rs1, rs2)
    }

    /// Copies all 64 bits between real registers of any class.
    pub fn copy(to: Reg, from: Reg) -> Self {
        match (to.class(), from.class()) {
            (Class::Integer, Class::Integer) => Self::immediate(Opcode::Addi, to, from, 0),
            (Class::Integer, Class::Float) => Self::immediate(Opcode::FmvXD, to, from, 0),
            (Class::Float, Class::Integer) => Self::immediate(Opcode::FmvDX, to, from, 0),
            (Class::Float, Class::Float) => Self::registers(Opcode::Fsgnj, to, from, from),
        }
    }

    pub fn with_imm(self, imm: i32) -> Self {
        Self { imm, ..self }
    }

    /// The branch that is taken exactly when this one is not.
    pub fn negated(self) -> Self {
        use Opcode::*;
        let op = match self.op {
            Beq => Bne,
            Bne => Beq,
            Blt => Bge,
            Bge => Blt,
            Bltu => Bgeu,
            Bgeu => Bltu,
            other => panic!("{other:?} is not a branch"),
        };
        Self { op, ..self }
    }

    /// The 32-bit form. An operand that does not fit is an internal error.
    pub fn word(self) -> u32 {
        let row = self.op.row();
        assert!(!self.op.is_tested_load(), "emission has not expanded `{self}`");
        assert!(row.format.admits(self.imm), "the immediate of `{self}` does not fit");
        for (reg, class) in [self.rd, self.rs1, self.rs2].into_iter().zip(row.format.operands()) {
            let fits = class.map_or(reg == ZERO, |class| reg.class() == class);
            assert!(fits, "`{self}` cannot take {reg}");
        }
        let fields: &[(u32, u32, u32)] = match row.format {
            Format::Upper => &[(31, 12, 12)],
            Format::Store(_) => &[(11, 5, 25), (4, 0, 7)],
            Format::Branch => &[(12, 12, 31), (10, 5, 25), (4, 1, 8), (11, 11, 7)],
            Format::Jump => &[(20, 20, 31), (10, 1, 21), (11, 11, 20), (19, 12, 12)],
            _ => &[(11, 0, 20)],
        };
        let registers = self.rd.field() << 7 | self.rs1.field() << 15 | self.rs2.field() << 20;
        row.bits | registers | scatter(self.imm, fields)
    }

    /// Returns the text of this branch, with a label as its target.
    pub fn branch_text(self, target: &str) -> String {
        let name = self.op.row().text;
        match self.op {
            Opcode::Beq | Opcode::Bne | Opcode::Blt | Opcode::Bge if self.rs2 == ZERO => {
                format!("{name}z {}, {target}", self.rs1)
            }
            _ => format!("{name} {}, {}, {target}", self.rs1, self.rs2),
        }
    }
}

/// GNU syntax, with the usual pseudo-instructions.
impl fmt::Display for Inst {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        use Opcode::*;
        let (Self { op, rd, rs1, rs2, imm }, name) = (*self, self.op.row().text);
        match (op, op.row().format) {
            _ if *self == Self::RETURN => write!(out, "ret"),
            (Addi, _) if rs1 == ZERO => write!(out, "li {rd}, {imm}"),
            (Addi, _) if imm == 0 => write!(out, "mv {rd}, {rs1}"),
            (Addiw, _) if imm == 0 => write!(out, "sext.w {rd}, {rs1}"),
            (Xori, _) if imm == -1 => write!(out, "not {rd}, {rs1}"),
            (Sltiu, _) if imm == 1 => write!(out, "seqz {rd}, {rs1}"),
            (Sltu, _) if rs1 == ZERO => write!(out, "snez {rd}, {rs2}"),
            (Subw, _) if rs1 == ZERO => write!(out, "negw {rd}, {rs2}"),
            (Fsgnj, _) if rs1 == rs2 => write!(out, "fmv.d {rd}, {rs1}"),
            (FcvtWS, _) => write!(out, "{name} {rd}, {rs1}, rtz"),
            (_, Format::Binary(..)) => write!(out, "{name} {rd}, {rs1}, {rs2}"),
            (_, Format::Unary(..)) => write!(out, "{name} {rd}, {rs1}"),
            (_, Format::Immediate | Format::Shift(_)) => write!(out, "{name} {rd}, {rs1}, {imm}"),
            (_, Format::Upper) => write!(out, "{name} {rd}, {}", imm as u32 >> 12),
            (_, Format::Load(_)) => write!(out, "{name} {rd}, {imm}({rs1})"),
            (_, Format::TestedLoad) => write!(out, "{name} {rd}, {imm}({rs1}), {rs2}"),
            (_, Format::Store(_)) => write!(out, "{name} {rs2}, {imm}({rs1})"),
            (_, Format::Prefetch) => write!(out, "{name} {imm}({rs1})"),
            (_, Format::Branch) => out.write_str(&self.branch_text(&format!(".{imm:+}"))),
            (_, Format::Jump) if rd == ZERO => write!(out, "j .{imm:+}"),
            (_, Format::Jump) => write!(out, "{name} {rd}, .{imm:+}"),
            (_, Format::Bare) => out.write_str(name),
        }
    }
}
