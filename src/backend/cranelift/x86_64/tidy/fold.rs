//! A peephole optimizer (§11.5) with one job: a load joins the operation that follows and uses it.
//!
//! ```text
//! mov M, a; add a, b    =>    add M, b          mov M, a; cmp $7, a    =>    cmp $7, M
//! ```
//!
//! It is sound because `a` must be dead afterwards, and the two instructions are neighbours, so a
//! fault comes after the same output.

use iced_x86::{Code as Opcode, Instruction, Mnemonic};

use super::code::Code;
use super::liveness::sweep;
use super::places::Places;
use crate::backend::image::End;
use crate::backend::x86_64::{ZERO_TESTS, memory_operand, operand_of};

pub fn fold_loads(code: &mut Code) {
    let liveness = sweep(code);
    for block in code.insts.keys() {
        let mut live = liveness.at_end(code, block);
        let mut reads_only_zero_flag = !liveness.beyond[block].contains(Places::FLAGS)
            && matches!(code.block(block).end, End::Branch(test) if ZERO_TESTS.contains(&test));
        let mut earlier = std::mem::take(&mut code.insts[block]);
        while let Some(mut inst) = earlier.pop() {
            if let Some(load) = earlier.last().filter(|load| !load.effect.writes.intersects(live))
                && let Some(wanted) = folded(&load.decoded, &inst.decoded, reads_only_zero_flag)
                && let Some(made) = code.reader.remake(&inst, &wanted).filter(|_| load.is_plain())
            {
                earlier.pop();
                inst = made;
                code.count("folded a load");
            }
            live = inst.effect.live_before(live);
            reads_only_zero_flag &= !inst.effect.reads.contains(Places::FLAGS);
            code.insts[block].push(inst);
        }
        code.insts[block].reverse();
    }
}

fn folded(load: &Instruction, user: &Instruction, tests_zero: bool) -> Option<Instruction> {
    if memory_operand(load) != Some(1) {
        return None;
    }
    let (loaded, address) = (load.op0_register(), operand_of(load));
    let (first, second) = (user.op0_register(), user.op1_register());
    let compared_with = match user.mnemonic() {
        Mnemonic::Test if [first, second] == [loaded; 2] => Some(0),
        Mnemonic::Cmp if first == loaded => user.try_immediate(1).ok().map(|bits| bits as i32),
        _ => None,
    };
    let made = match (load.code(), compared_with) {
        (Opcode::Mov_r32_rm32, Some(constant)) => {
            Instruction::with2(Opcode::Cmp_rm32_imm32, address, constant)
        }
        // The sign of a byte is not that of its extension, so only the zero flag is the same.
        (Opcode::Movzx_r32_rm8, Some(constant @ 0..=0xFF)) if tests_zero => {
            Instruction::with2(Opcode::Cmp_rm8_imm8, address, constant)
        }
        _ if load.code() != Opcode::Mov_r32_rm32 || first == second => return None,
        _ if !first.is_gpr32() || !second.is_gpr32() => return None,
        _ if second == loaded => Instruction::with2(reading_memory(user)?, first, address),
        _ if first == loaded && user.mnemonic() == Mnemonic::Cmp => {
            Instruction::with2(Opcode::Cmp_rm32_r32, address, second)
        }
        _ => return None,
    };
    made.ok()
}

/// The 32-bit form of an operation that takes its second operand from memory.
fn reading_memory(inst: &Instruction) -> Option<Opcode> {
    Some(match inst.mnemonic() {
        Mnemonic::Add => Opcode::Add_r32_rm32,
        Mnemonic::Sub => Opcode::Sub_r32_rm32,
        Mnemonic::And => Opcode::And_r32_rm32,
        Mnemonic::Or => Opcode::Or_r32_rm32,
        Mnemonic::Xor => Opcode::Xor_r32_rm32,
        Mnemonic::Cmp => Opcode::Cmp_r32_rm32,
        _ => return None,
    })
}
