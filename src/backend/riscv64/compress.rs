//! The 16-bit forms of RISC-V instructions.

use super::word::*;

/// The number of one of the eight registers that most compressed forms are limited to.
fn popular(register: u8) -> Option<u32> {
    (8..16).contains(&register).then(|| u32::from(register - 8))
}

pub fn compress(word: Word) -> Option<u16> {
    let (rd, rs1, rs2, value) = (word.rd(), word.rs1(), word.rs2(), word.immediate());
    let small = (-32..32).contains(&value).then(|| bits(value, 5, 5, 12) | bits(value, 4, 0, 2));
    let in_place = rd == rs1 && rd != ZERO;
    let at_rd = u32::from(rd) << 7;
    let scaled = |size: i32, limit: i32| (0..limit).contains(&value) && value % size == 0;
    // The other operand, if the result replaces one of them.
    let other =
        |commutes: bool| if rd == rs1 { Some(rs2) } else { (commutes && rd == rs2).then_some(rs1) };
    let arithmetic =
        |code: u32, commutes| Some(code | popular(rd)? << 7 | popular(other(commutes)?)? << 2);
    let word_offset = bits(value, 5, 3, 10) | bits(value, 2, 2, 6) | bits(value, 6, 6, 5);
    let half = match (word.opcode(), word.funct3(), word.funct7()) {
        (OP_IMM, 0, _) if rd != ZERO && rs1 == ZERO => 0x4001 | at_rd | small?,
        (OP_IMM, 0, _) if rd != ZERO && value == 0 => 0x8002 | at_rd | u32::from(rs1) << 2,
        (OP_IMM, 0, _)
            if in_place && rd == SP && value % 16 == 0 && (-512..512).contains(&value) =>
        {
            0x6101
                | bits(value, 9, 9, 12)
                | bits(value, 4, 4, 6)
                | bits(value, 6, 6, 5)
                | bits(value, 8, 7, 3)
                | bits(value, 5, 5, 2)
        }
        (OP_IMM, 0, _) if in_place => 0x0001 | at_rd | small?,
        (OP_IMM_32, 0, _) if in_place => 0x2001 | at_rd | small?,
        (OP_IMM, 1, _) if in_place && value != 0 => {
            0x0002 | at_rd | bits(value, 5, 5, 12) | bits(value, 4, 0, 2)
        }
        (OP_IMM, 7, _) if in_place => 0x8801 | popular(rd)? << 7 | small?,
        (LUI, ..) if rd != ZERO && rd != SP && value != 0 && (-32..32).contains(&(value >> 12)) => {
            0x6001 | at_rd | bits(value, 17, 17, 12) | bits(value, 16, 12, 2)
        }
        (OP, 0, 0) if rd != ZERO => {
            0x9002 | at_rd | u32::from(other(true).filter(|&other| other != ZERO)?) << 2
        }
        (OP, 0, 0x20) => arithmetic(0x8C01, false)?,
        (OP, 4, 0) => arithmetic(0x8C21, true)?,
        (OP, 6, 0) => arithmetic(0x8C41, true)?,
        (OP, 7, 0) => arithmetic(0x8C61, true)?,
        (OP_32, 0, 0x20) => arithmetic(0x9C01, false)?,
        (OP_32, 0, 0) => arithmetic(0x9C21, true)?,
        (LOAD, 2, _) if scaled(4, 128) => {
            0x4000 | word_offset | popular(rs1)? << 7 | popular(rd)? << 2
        }
        (STORE, 2, _) if scaled(4, 128) => {
            0xC000 | word_offset | popular(rs1)? << 7 | popular(rs2)? << 2
        }
        (LOAD, 3, _) if rs1 == SP && rd != ZERO && scaled(8, 512) => {
            0x6002 | at_rd | bits(value, 5, 5, 12) | bits(value, 4, 3, 5) | bits(value, 8, 6, 2)
        }
        (STORE, 3, _) if rs1 == SP && scaled(8, 512) => {
            0xE002 | bits(value, 5, 3, 10) | bits(value, 8, 6, 7) | u32::from(rs2) << 2
        }
        _ if word == Word::RETURN => 0x8082,
        _ => return None,
    };
    Some(half as u16)
}

pub fn jump(by: i32) -> u16 {
    let high = bits(by, 11, 11, 12) | bits(by, 4, 4, 11) | bits(by, 9, 8, 9) | bits(by, 10, 10, 8);
    (0xA001 | high | bits(by, 6, 6, 7) | bits(by, 7, 7, 6) | bits(by, 3, 1, 3) | bits(by, 5, 5, 2))
        as u16
}

/// Only `beqz` and `bnez` have one.
pub fn branch(test: Word, by: i32) -> Option<u16> {
    let register = popular(test.rs1()).filter(|_| test.funct3() <= 1 && test.rs2() == ZERO)?;
    let offset = bits(by, 8, 8, 12)
        | bits(by, 4, 3, 10)
        | bits(by, 7, 6, 5)
        | bits(by, 2, 1, 3)
        | bits(by, 5, 5, 2);
    Some((0xC001 | test.funct3() << 13 | register << 7 | offset) as u16)
}
