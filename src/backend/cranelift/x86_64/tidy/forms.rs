//! The other encodings of an operation.

use iced_x86::{Code as Opcode, Instruction, Mnemonic};

/// The 32-bit encodings of an operation.
pub struct Forms {
    pub from_memory: Opcode,
    pub to_memory: Opcode,
    pub with_constant: Opcode,
}

impl Forms {
    pub fn of(inst: &Instruction) -> Option<Self> {
        use Opcode::*;
        let (from_memory, to_memory, with_constant) = match inst.mnemonic() {
            Mnemonic::Add => (Add_r32_rm32, Add_rm32_r32, Add_rm32_imm32),
            Mnemonic::Sub => (Sub_r32_rm32, Sub_rm32_r32, Sub_rm32_imm32),
            Mnemonic::And => (And_r32_rm32, And_rm32_r32, And_rm32_imm32),
            Mnemonic::Or => (Or_r32_rm32, Or_rm32_r32, Or_rm32_imm32),
            Mnemonic::Xor => (Xor_r32_rm32, Xor_rm32_r32, Xor_rm32_imm32),
            Mnemonic::Cmp => (Cmp_r32_rm32, Cmp_rm32_r32, Cmp_rm32_imm32),
            _ => return None,
        };
        Some(Self { from_memory, to_memory, with_constant })
    }
}

/// For a 64-bit operation, the 32-bit one that gives the same lower half.
pub fn narrow_form(inst: &Instruction) -> Option<Opcode> {
    use Opcode::*;
    Some(match inst.code() {
        Mov_r64_rm64 => Mov_r32_rm32,
        Mov_rm64_r64 => Mov_rm32_r32,
        Mov_rm64_imm32 => Mov_rm32_imm32,
        Lea_r64_m => Lea_r32_m,
        Add_r64_rm64 => Add_r32_rm32,
        Add_rm64_r64 => Add_rm32_r32,
        Add_rm64_imm8 => Add_rm32_imm8,
        Add_rm64_imm32 => Add_rm32_imm32,
        Sub_r64_rm64 => Sub_r32_rm32,
        Sub_rm64_r64 => Sub_rm32_r32,
        Sub_rm64_imm8 => Sub_rm32_imm8,
        Sub_rm64_imm32 => Sub_rm32_imm32,
        Shl_rm64_1 => Shl_rm32_1,
        Shl_rm64_imm8 if inst.immediate8() < 32 => Shl_rm32_imm8,
        Neg_rm64 => Neg_rm32,
        Imul_r64_rm64_imm8 => Imul_r32_rm32_imm8,
        Imul_r64_rm64_imm32 => Imul_r32_rm32_imm32,
        Movzx_r64_rm8 => Movzx_r32_rm8,
        Movsx_r64_rm8 => Movsx_r32_rm8,
        Movsx_r64_rm16 => Movsx_r32_rm16,
        _ => return None,
    })
}
