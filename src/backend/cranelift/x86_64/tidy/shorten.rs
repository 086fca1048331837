//! Picks shorter encodings than Cranelift does, of instructions that do just the same.

use iced_x86::{Code, Instruction, OpKind, Register};

use crate::backend::image::{Action, Block};
use crate::backend::x86_64::{X86_64, read, write};

/// In each pair, the first form takes four bytes of immediate and the second takes one.
const SHORT_IMMEDIATES: [(Code, Code); 16] = [
    (Code::Add_rm32_imm32, Code::Add_rm32_imm8),
    (Code::Add_rm64_imm32, Code::Add_rm64_imm8),
    (Code::Add_EAX_imm32, Code::Add_rm32_imm8),
    (Code::Sub_rm32_imm32, Code::Sub_rm32_imm8),
    (Code::Sub_rm64_imm32, Code::Sub_rm64_imm8),
    (Code::Sub_EAX_imm32, Code::Sub_rm32_imm8),
    (Code::And_rm32_imm32, Code::And_rm32_imm8),
    (Code::And_rm64_imm32, Code::And_rm64_imm8),
    (Code::And_EAX_imm32, Code::And_rm32_imm8),
    (Code::Or_rm32_imm32, Code::Or_rm32_imm8),
    (Code::Or_rm64_imm32, Code::Or_rm64_imm8),
    (Code::Or_EAX_imm32, Code::Or_rm32_imm8),
    (Code::Xor_rm32_imm32, Code::Xor_rm32_imm8),
    (Code::Xor_rm64_imm32, Code::Xor_rm64_imm8),
    (Code::Xor_EAX_imm32, Code::Xor_rm32_imm8),
    (Code::Cmp_rm32_imm32, Code::Cmp_rm32_imm8),
];

/// A move of floats is a byte shorter than one of integers, and moves the same bits.
const VECTOR_MOVES: [(Code, Code); 3] = [
    (Code::Movdqa_xmm_xmmm128, Code::Movaps_xmm_xmmm128),
    (Code::Movdqu_xmm_xmmm128, Code::Movups_xmm_xmmm128),
    (Code::Movdqu_xmmm128_xmm, Code::Movups_xmmm128_xmm),
];

pub fn shorten(blocks: &mut [Block<X86_64>]) {
    for step in blocks.iter_mut().flat_map(|block| &mut block.steps) {
        let Action::Plain(bytes) = &mut step.action else { continue };
        let original = read(bytes, 0).0;
        let recoded = equivalent(original);
        if let Some(wanted) = without_zero_displacement(recoded.unwrap_or(original)).or(recoded)
            && let Some(shorter) = write(&wanted)
            && shorter.len() < bytes.len()
        {
            *bytes = shorter;
        }
    }
}

/// The encoder gives `rbp` and `r13` the displacement that they cannot do without.
fn without_zero_displacement(mut inst: Instruction) -> Option<Instruction> {
    let has_one = inst.memory_displ_size() == 1 && inst.memory_displacement64() == 0;
    inst.set_memory_displ_size(0);
    has_one.then_some(inst)
}

fn equivalent(mut inst: Instruction) -> Option<Instruction> {
    let (code, to) = (inst.code(), inst.op0_register());
    if let Some(&(_, short)) = SHORT_IMMEDIATES.iter().find(|&&(long, _)| long == code) {
        let is_wide = inst.op1_kind() == OpKind::Immediate32to64;
        let immediate = i8::try_from(inst.immediate32() as i32).ok()?;
        inst.set_code(short);
        inst.set_op1_kind(if is_wide { OpKind::Immediate8to64 } else { OpKind::Immediate8to32 });
        inst.set_immediate8(immediate as u8);
        return Some(inst);
    }
    if let Some(&(_, short)) = VECTOR_MOVES.iter().find(|&&(long, _)| long == code) {
        inst.set_code(short);
        return Some(inst);
    }
    // Writing the lower half of a register clears the upper.
    let narrower = match code {
        Code::Mov_rm32_imm32 if to != Register::None => Code::Mov_r32_imm32,
        Code::Movzx_r64_rm8 => Code::Movzx_r32_rm8,
        Code::Movzx_r64_rm16 => Code::Movzx_r32_rm16,
        Code::Xor_r64_rm64 | Code::Xor_rm64_r64
            if to != Register::None && to == inst.op1_register() =>
        {
            inst.set_op1_register(to.full_register32());
            Code::Xor_rm32_r32
        }
        _ => return None,
    };
    inst.set_code(narrower);
    inst.set_op0_register(to.full_register32());
    Some(inst)
}
