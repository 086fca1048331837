//! Gives each value that stays within a block a register of its own, which removes the
//! antidependences that came from reusing names.
//!
//! Afterwards a register is either *local*, with one definition and all its uses in one block, or a
//! *variable*, which lives across blocks and is written at most once in each.

use cranelift_entity::EntityRef;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::ir::{Block, Function, Inst, Liveness, Op, Reg, Value};

/// Makes explicit the 0 that a register holds before its first write.
pub fn set_unwritten_registers(f: &mut Function) {
    let (entry, liveness) = (f.entry(), Liveness::new(f));
    // Each new instruction takes the first line that reads its register.
    let mut lines = FxHashMap::default();
    for inst in f.insts().filter(|_| !liveness.live_in(entry).is_empty()) {
        for reg in inst.uses().filter(|&reg| liveness.is_live_in(entry, reg)) {
            lines.entry(reg).or_insert(inst.line);
        }
    }
    let zero = |reg: &Reg| Inst::copy(*reg, Value::ZERO, lines.get(reg).copied().unwrap_or(f.line));
    let zeros: Vec<Inst> = liveness.live_in(entry).iter().map(zero).collect();
    f.insts_mut(entry).splice(0..0, zeros);
}

/// Renames the locals of a function in the named form. It also removes copies of locals, and
/// repeated or unused loads of constants.
pub fn rename_locals(f: &mut Function) {
    let (liveness, first_local) = (Liveness::new(f), f.reg_bound());
    for block in f.block_list() {
        let live_out = liveness.live_out(f, block).into_iter().collect();
        rename_in(f, block, live_out, first_local);
    }
    let uses = f.use_counts();
    for block in f.block_list() {
        f.insts_mut(block).retain(|inst| match (inst.op, inst.dst) {
            (Op::Copy, Some(dst)) => uses[dst] > 0 && inst.args[0] != dst.into(),
            _ => true,
        });
    }
}

fn rename_in(f: &mut Function, block: Block, mut live_out: FxHashSet<Reg>, first_local: usize) {
    let insts = std::mem::take(f.insts_mut(block));
    let mut writes_variable = vec![false; insts.len()];
    for (index, inst) in insts.iter().enumerate().rev() {
        writes_variable[index] = inst.dst.is_some_and(|dst| live_out.remove(&dst));
    }
    let mut current: FxHashMap<Value, Reg> = FxHashMap::default();
    let mut constants: FxHashMap<i32, Reg> = FxHashMap::default();
    for (mut inst, writes_variable) in insts.into_iter().zip(writes_variable) {
        read_current(&mut inst.args, &current);
        let copied = (inst.op == Op::Copy).then(|| inst.args[0]);
        match (inst.dst, copied) {
            (None, _) => {}
            (Some(dst), _) if writes_variable => _ = current.remove(&dst.into()),
            (Some(dst), Some(Value::Reg(source))) if source.index() >= first_local => {
                current.insert(dst.into(), source);
                continue;
            }
            (Some(dst), Some(Value::Const(constant))) if constants.contains_key(&constant) => {
                current.insert(dst.into(), constants[&constant]);
                continue;
            }
            (Some(dst), _) => {
                let local = f.new_version(dst);
                current.insert(dst.into(), local);
                constants
                    .extend(copied.and_then(Value::constant).map(|constant| (constant, local)));
                inst.dst = Some(local);
            }
        }
        f.insts_mut(block).push(inst);
    }
    read_current(&mut f.contents_mut(block).exit.args, &current);
}

fn read_current(args: &mut [Value], current: &FxHashMap<Value, Reg>) {
    for arg in args {
        if let Some(&local) = current.get(arg) {
            *arg = local.into();
        }
    }
}
