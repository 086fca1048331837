//! The rewrites that involve loads and stores, which the table's terms cannot name.

use super::Step;
use crate::analysis::Defs;
use crate::ir::Value::Const;
use crate::ir::{Inst, Machine, Op, Width};

pub fn improve(inst: &mut Inst, defs: &Defs, machine: &Machine) -> Option<Step> {
    if fold_offset(inst, defs, machine) {
        Some("a constant joins the offset")
    } else if store_low_byte(inst, defs) {
        Some("it keeps only a byte anyway")
    } else if trust_signed_load(inst, defs, machine) {
        Some("the load extends the sign")
    } else {
        None
    }
}

/// An address is base plus offset modulo 2^32, so a constant may move from one to the other.
fn fold_offset(inst: &mut Inst, defs: &Defs, machine: &Machine) -> bool {
    let Some(offset) = inst.op.offset_mut() else { return false };
    match (inst.args[0], defs.inst(inst.args[0])) {
        (Const(base), _) if *offset != 0 => {
            inst.args[0] = Const(base.wrapping_add(*offset));
            *offset = 0;
        }
        (_, Some((Op::Add, base, Const(k))))
            if machine.offer.immediates && machine.takes_offset(offset.wrapping_add(k)) =>
        {
            inst.args[0] = base;
            *offset = offset.wrapping_add(k);
        }
        _ => return false,
    }
    true
}

/// A byte store ignores the upper bits.
fn store_low_byte(inst: &mut Inst, defs: &Defs) -> bool {
    let Op::Store(Width::Byte, _) = inst.op else { return false };
    match defs.inst(inst.args[1]) {
        Some((Op::SignExtendByte, value, _) | (Op::And, value, Const(0xFF))) => {
            inst.args[1] = value
        }
        _ => return false,
    }
    true
}

/// Where a load extends the sign, nothing need extend it again.
fn trust_signed_load(inst: &mut Inst, defs: &Defs, machine: &Machine) -> bool {
    let is_idle = inst.op == Op::SignExtendByte
        && machine.loaded_values(Width::Byte).0 < 0
        && matches!(defs.inst(inst.args[0]), Some((Op::Load(Width::Byte, _), ..)));
    if is_idle {
        inst.op = Op::Copy;
    }
    is_idle
}
