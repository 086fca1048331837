//! Works on 32 bits wherever nothing reads the upper half of the result. That deletes many zero
//! extensions, and often saves a byte. Addresses and arguments are held in 64 bits, but only their
//! lower halves count.
//!
//! It is sound because the lower half of each of these results depends only on the lower halves
//! of the operands. Every other instruction is taken to read all that it names.

use iced_x86::{Code as Opcode, Instruction, Mnemonic, OpKind, Register};

use super::code::{Code, Inst};
use super::frame::links_frame;
use super::liveness::Liveness;
use super::places::Places;

/// It finds more if dead instructions have been swept away.
pub fn narrow(code: &mut Code) {
    let uppers = Liveness::new(code, uppers_before);
    for block in code.insts.keys() {
        let mut needed = uppers.at_end(code, block);
        for inst in std::mem::take(&mut code.insts[block]).into_iter().rev() {
            let is_upper_dead = !inst.effect.writes.intersects(needed);
            needed = uppers_before(&inst, needed);
            if is_upper_dead && inst.effect.copy.is_some_and(|copy| copy.to == copy.from) {
                continue;
            }
            let wanted = narrowed(&inst.decoded).filter(|_| is_upper_dead && can_narrow(&inst));
            let narrower = wanted.and_then(|wanted| code.reader.remake(&inst, &wanted));
            if narrower.is_some() {
                code.count("narrowed to 32 bits");
            }
            code.insts[block].push(narrower.unwrap_or(inst));
        }
        code.insts[block].reverse();
    }
}

/// The places whose upper halves are needed before an instruction. The flags count as one, because
/// an instruction that sets them from 64 bits must stay as it is.
fn uppers_before(inst: &Inst, after: Places) -> Places {
    let effect = &inst.effect;
    let rest = (after - effect.writes) | (effect.reads & Places::FLAGS);
    let narrows = can_narrow(inst) && !effect.writes.intersects(after);
    if narrows { rest } else { rest | effect.reads_whole }
}

/// A host address needs all of its bits, and so does a store to a slot that is not a variable.
fn can_narrow(Inst { decoded, effect, .. }: &Inst) -> bool {
    let base = decoded.memory_base();
    let has_host_address = match decoded.mnemonic() {
        Mnemonic::Lea => base == Register::RIP,
        _ => base != Register::RSP && base.size() == 8,
    };
    let has_variable_result = match decoded.op0_kind() {
        OpKind::Register => decoded.op0_register() != Register::RSP && !links_frame(decoded),
        _ => effect.writes.intersects(Places::SLOTS),
    };
    narrow_form(decoded).is_some() && has_variable_result && !has_host_address
}

fn narrowed(inst: &Instruction) -> Option<Instruction> {
    let mut narrower = *inst;
    narrower.set_code(narrow_form(inst)?);
    for operand in 0..inst.op_count() {
        match inst.op_kind(operand) {
            OpKind::Register if inst.op_register(operand).is_gpr64() => {
                narrower.set_op_register(operand, inst.op_register(operand).full_register32());
            }
            OpKind::Immediate8to64 => narrower.set_op_kind(operand, OpKind::Immediate8to32),
            OpKind::Immediate32to64 => narrower.set_op_kind(operand, OpKind::Immediate32),
            _ => {}
        }
    }
    Some(narrower)
}

/// For a 64-bit operation, the 32-bit one that gives the same lower half.
fn narrow_form(inst: &Instruction) -> Option<Opcode> {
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
