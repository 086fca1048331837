//! Handles a fragment's names with no value, which ILOC allows only where it takes a constant.

use rustc_hash::FxHashSet;

use crate::iloc::{Arith, Mode, Opcode};
use crate::ir::{Block, Function, Inst, Op, Reg, Value};

/// The parameters that stand for such names.
pub fn unbound_params(f: &Function) -> FxHashSet<Reg> {
    let Some(boundary) = &f.boundary else { return FxHashSet::default() };
    let inputs = f.params().iter().zip(&boundary.inputs);
    inputs.filter(|(_, name)| boundary.unbound.contains(name)).map(|(&param, _)| param).collect()
}

/// Makes each such name the last operand of an instruction with an immediate form, or else loads
/// it.
pub fn place_unbound_names(f: &mut Function) {
    let unbound = unbound_params(f);
    let is_unbound = |value: Value| value.reg().is_some_and(|reg| unbound.contains(&reg));
    for block in f.block_list() {
        for mut inst in std::mem::take(f.insts_mut(block)) {
            let last = inst.args.len().saturating_sub(1);
            let may_swap = inst.op.is_commutative() || inst.op.is_indexed();
            if may_swap && is_unbound(inst.args[0]) && inst.args[last].reg().is_some() {
                inst.args.swap(0, last);
            }
            for index in 0..inst.args.len() {
                if is_unbound(inst.args[index]) && !(index == last && has_immediate_form(&inst)) {
                    inst.args[index] = load(f, block, inst.args[index], inst.line);
                }
            }
            f.insts_mut(block).push(inst);
        }
        let exit = &f[block].exit;
        if let Some(&tested) = exit.args.first().filter(|&&tested| is_unbound(tested)) {
            f.contents_mut(block).exit.args[0] = load(f, block, tested, exit.line);
        }
    }
}

fn load(f: &mut Function, block: Block, name: Value, line: u32) -> Value {
    let holder = f.new_reg();
    f.insts_mut(block).push(Inst::copy(holder, name, line));
    holder.into()
}

fn has_immediate_form(inst: &Inst) -> bool {
    let has_all_registers = inst.args.iter().all(|arg| arg.reg().is_some());
    matches!(inst.op, Op::Copy | Op::Output(_, 0))
        || has_all_registers
            && (inst.op.is_indexed() || inst.op.arith().is_some_and(|arith| arith != Arith::Mod))
}

/// The form of an operation whose last source is such a name.
pub fn immediate_form_of(opcode: Opcode) -> Opcode {
    match opcode {
        Opcode::I2i => Opcode::LoadI,
        Opcode::Arith(arith) => Opcode::ArithI(arith),
        Opcode::Load(cell, Mode::Offset) => Opcode::Load(cell, Mode::Immediate),
        Opcode::Store(cell, Mode::Offset) => Opcode::Store(cell, Mode::Immediate),
        other => other,
    }
}
