//! Puts a block's steps into the function. Each result gets a register of its own.

use rustc_hash::FxHashMap;

use super::Role;
use super::model::Model;
use super::search::Code;
use super::slots::Slots;
use super::steps::{Kind, Step};
use crate::ir::{Block, Function, Inst, Op, Reg, Value, Width};

pub fn rewrite(
    f: &mut Function,
    block: Block,
    model: &Model,
    code: &Code,
    slots: &mut Slots,
) -> Result<Vec<Role>, String> {
    let addresses = slot_addresses(model, code, slots)?;
    let (old, lines) = (std::mem::take(f.insts_mut(block)), f[block].exit.line);
    let lines = lines_of(model, code, &old, lines);
    let mut results = vec![Reg::default(); code.steps.len()];
    let mut is_loaded = vec![false; model.locals.len()];
    let mut roles = Vec::new();
    for &index in &code.order {
        let (step, line) = (&code.steps[index], lines[index]);
        let operands: Vec<Value> = step.reads.iter().map(|&read| results[read].into()).collect();
        results[index] = new_result(f, model, step);
        let (result, reg_of) = (results[index], |local: usize| model.locals[local].reg);
        let (inst, role) = match step.kind {
            Kind::Own(at) => {
                let operation = &model.operations[at];
                let rename = |args: &mut [Value]| {
                    for arg in args {
                        let place =
                            operation.reads.iter().position(|it| *arg == reg_of(it.local).into());
                        *arg = place.map_or(*arg, |place| operands[place]);
                    }
                };
                let Some(mut inst) = operation.inst.map(|at| old[at].clone()) else {
                    rename(&mut f.contents_mut(block).exit.args);
                    continue;
                };
                rename(&mut inst.args);
                inst.dst = if step.has_result { Some(result) } else { inst.dst };
                (inst, Role::Own)
            }
            Kind::Constant(local, constant) => {
                let is_first = !std::mem::replace(&mut is_loaded[local], true)
                    && model.locals[local].writer.is_none()
                    && !model.locals[local].is_variable;
                match is_first {
                    true => {
                        (Inst::copy(result, constant.into(), model.locals[local].line), Role::Own)
                    }
                    false => (
                        Inst::copy(result, constant.into(), line),
                        Role::Rematerialize(reg_of(local)),
                    ),
                }
            }
            Kind::CellAddress(local, address) => {
                (Inst::copy(result, address.into(), line), Role::Address(reg_of(local)))
            }
            Kind::SlotAddress(local) => {
                (Inst::copy(result, addresses[&local].into(), line), Role::Address(reg_of(local)))
            }
            Kind::Restore(local) => {
                let load = Inst::new(Op::Load(Width::Word, 0), Some(result), &operands, line);
                (load, Role::Restore(reg_of(local)))
            }
            Kind::Spill(local) => (
                Inst::new(Op::Store(Width::Word, 0), None, &operands, line),
                Role::Spill(reg_of(local)),
            ),
        };
        f.insts_mut(block).push(inst);
        roles.push(role);
    }
    Ok(roles)
}

fn new_result(f: &mut Function, model: &Model, step: &Step) -> Reg {
    let local = match step.kind {
        Kind::Own(at) => model.operations[at].writes,
        Kind::Constant(local, _) | Kind::Restore(local) => Some(local),
        _ => None,
    };
    match local {
        Some(local) => f.new_version(model.locals[local].reg),
        None => f.new_reg(),
    }
}

/// A spill takes the line that computed its value, and a fetch takes the line that needs it.
fn lines_of(model: &Model, code: &Code, insts: &[Inst], exit_line: u32) -> Vec<u32> {
    let mut lines = vec![exit_line; code.steps.len()];
    for (index, step) in code.steps.iter().enumerate().rev() {
        match step.kind {
            Kind::Own(at) => {
                lines[index] = model.operations[at].inst.map_or(exit_line, |at| insts[at].line)
            }
            Kind::Spill(local) => lines[index] = model.locals[local].line,
            _ => lines[index] = lines[index + 1],
        }
    }
    lines
}

/// Returns the slot of each local that has one. A slot is reused once its last restore has issued.
fn slot_addresses(
    model: &Model,
    code: &Code,
    slots: &mut Slots,
) -> Result<FxHashMap<usize, i32>, String> {
    let slot_user = |step: &Step| match step.reads.first().map(|&address| code.steps[address].kind)
    {
        Some(Kind::SlotAddress(local)) => Some(local),
        _ => None,
    };
    let mut accesses_left = vec![0; model.locals.len()];
    for local in code.steps.iter().filter_map(slot_user) {
        accesses_left[local] += 1;
    }
    let mut addresses = FxHashMap::default();
    for local in code.order.iter().filter_map(|&index| slot_user(&code.steps[index])) {
        accesses_left[local] -= 1;
        let is_variable = model.locals[local].is_variable;
        let address = match addresses.get(&local) {
            Some(&address) => address,
            None if is_variable => slots.of_variable(model.locals[local].reg)?,
            None => slots.borrow()?,
        };
        addresses.insert(local, address);
        if accesses_left[local] == 0 && !is_variable {
            slots.give_back(address);
        }
    }
    Ok(addresses)
}
