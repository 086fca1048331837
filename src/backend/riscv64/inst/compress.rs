//! The 16-bit forms of instructions.

use super::instruction::Inst;
use super::table::{Format, Short, scatter};
use crate::backend::riscv64::registers::{Reg, SP, ZERO};

/// The number of one of the eight registers that most compressed forms are limited to.
fn popular(reg: Reg) -> Option<u32> {
    (8..16).contains(&reg.field()).then(|| reg.field() - 8)
}

impl Inst {
    /// Encodes the instruction in the first compressed form that its operands fit, if any does.
    pub fn half(self) -> Option<u16> {
        let mut forms = self.op.row().short.iter();
        forms.find_map(|&(short, bits)| Some(bits | self.operand_bits(short)? as u16))
    }

    /// Appends its shortest encoding.
    pub fn encode(self, out: &mut Vec<u8>) {
        let word = self.word();
        match self.half() {
            Some(half) => out.extend(half.to_le_bytes()),
            None => out.extend(word.to_le_bytes()),
        }
    }

    fn operand_bits(self, short: Short) -> Option<u32> {
        let Self { rd, rs1, rs2, imm, .. } = self;
        let (in_place, at_rd) = (rd == rs1 && rd != ZERO, rd.field() << 7);
        let is_small = (-32..32).contains(&imm);
        let six_bits = scatter(imm, &[(5, 5, 12), (4, 0, 2)]);
        let is_offset = |size: i32, limit: i32| (0..limit).contains(&imm) && imm % size == 0;
        let other = if rd == rs1 { Some(rs2) } else { (rd == rs2).then_some(rs1) };
        Some(match short {
            Short::Small if in_place && is_small => at_rd | six_bits,
            Short::FromZero if rd != ZERO && rs1 == ZERO && is_small => at_rd | six_bits,
            Short::Move if rd != ZERO && rs1 != ZERO && imm == 0 => at_rd | rs1.field() << 2,
            Short::Stack if in_place && rd == SP && imm % 16 == 0 && (-512..512).contains(&imm) => {
                scatter(imm, &[(9, 9, 12), (4, 4, 6), (6, 6, 5), (8, 7, 3), (5, 5, 2)])
            }
            Short::Count if in_place && imm != 0 => at_rd | six_bits,
            Short::Upper
                if ![ZERO, SP].contains(&rd) && imm != 0 && (-32..32).contains(&(imm >> 12)) =>
            {
                at_rd | scatter(imm, &[(17, 17, 12), (16, 12, 2)])
            }
            Short::Any if rd != ZERO && other != Some(ZERO) => at_rd | other?.field() << 2,
            Short::PopularSmall if in_place && is_small => popular(rd)? << 7 | six_bits,
            Short::PopularCount if in_place && imm != 0 => popular(rd)? << 7 | six_bits,
            Short::PopularPair if in_place => popular(rd)? << 7 | popular(rs2)? << 2,
            Short::PopularCommuting => popular(rd)? << 7 | popular(other?)? << 2,
            Short::PopularWord if is_offset(4, 128) => {
                let data = if matches!(self.op.row().format, Format::Load(_)) { rd } else { rs2 };
                let offset = scatter(imm, &[(5, 3, 10), (2, 2, 6), (6, 6, 5)]);
                offset | popular(rs1)? << 7 | popular(data)? << 2
            }
            Short::PopularBranch if rs2 == ZERO && (-256..256).contains(&imm) => {
                let distance = [(8, 8, 12), (4, 3, 10), (7, 6, 5), (2, 1, 3), (5, 5, 2)];
                popular(rs1)? << 7 | scatter(imm, &distance)
            }
            Short::LoadSlot if rs1 == SP && rd != ZERO && is_offset(8, 512) => {
                at_rd | scatter(imm, &[(5, 5, 12), (4, 3, 5), (8, 6, 2)])
            }
            Short::StoreSlot if rs1 == SP && is_offset(8, 512) => {
                scatter(imm, &[(5, 3, 10), (8, 6, 7)]) | rs2.field() << 2
            }
            Short::Jump if rd == ZERO && (-2048..2048).contains(&imm) => {
                scatter(imm, &[(11, 11, 12), (4, 4, 11), (9, 8, 9), (10, 10, 8)])
                    | scatter(imm, &[(6, 6, 7), (7, 7, 6), (3, 1, 3), (5, 5, 2)])
            }
            Short::JumpRegister if rd == ZERO && rs1 != ZERO && imm == 0 => rs1.field() << 7,
            _ => return None,
        })
    }
}
