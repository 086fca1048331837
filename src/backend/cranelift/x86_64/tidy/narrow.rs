//! Works on 32 bits wherever nothing reads the upper half of the result, which often saves a byte.
//! Addresses and arguments are held in 64 bits, but only their lower halves count.
//!
//! It is sound because the lower half of each of these results depends only on the lower halves
//! of the operands. Every other instruction is taken to read all that it names.

use iced_x86::{Instruction, OpKind};

use super::code::Code;
use super::effect::Effect;
use super::forms::narrow_form;
use super::liveness::Liveness;
use super::places::{Place, Places};

pub fn narrow(code: &mut Code) {
    // The flags stand for themselves here, as an instruction that sets them from 64 bits must stay.
    let uppers = Liveness::solve(code, uppers_before);
    for &block in &uppers.order {
        let mut needed = uppers.at_end(code, block);
        for at in (0..code.insts[block].len()).rev() {
            let inst = &mut code.insts[block][at];
            let effect = inst.effect;
            if !effect.writes.meets(needed) {
                if effect.copy.is_some_and(|copy| copy.to == copy.from) {
                    // With no result, the next sweep takes it.
                    inst.effect = Effect { is_pure: true, ..Effect::default() };
                } else if effect.has_narrow_form
                    && let Some(narrower) = narrowed(&inst.decoded)
                    && code.reader.replace(inst, &narrower)
                {
                    code.tally.add("narrowed to 32 bits");
                }
            }
            needed = uppers_before(&effect, needed);
        }
    }
    code.find_slots();
}

/// The places whose upper halves are needed before an instruction.
fn uppers_before(effect: &Effect, after: Places) -> Places {
    let rest = (after - effect.writes) | (effect.reads & Place::FLAGS.into());
    if effect.has_narrow_form && !effect.writes.meets(after) {
        rest
    } else {
        rest | effect.reads_whole
    }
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
