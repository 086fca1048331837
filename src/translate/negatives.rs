//! Computes the negative constants that emitted ILOC may not spell.

use rustc_hash::FxHashMap;

use super::repertoire::Repertoire;
use crate::ir::{Function, Inst, Op, Value};

/// With `share`, a block computes each constant once, which takes more registers.
pub fn compute_negatives(f: &mut Function, repertoire: &Repertoire, share: bool) {
    for block in f.block_list() {
        let mut computed: FxHashMap<i32, Value> = FxHashMap::default();
        for mut inst in std::mem::take(f.insts_mut(block)) {
            if let (Op::Add, &[a, Value::Const(k)]) = (inst.op, &inst.args[..])
                && !repertoire.has_constant(k)
            {
                (inst.op, inst.args) = (Op::Sub, [a, k.wrapping_neg().into()].into());
            }
            for arg in &mut inst.args {
                let Some(constant) = arg.constant().filter(|&k| !repertoire.has_constant(k)) else {
                    continue;
                };
                *arg = *computed.entry(constant).or_insert_with(|| {
                    let (op, a, b) = if constant == i32::MIN {
                        (Op::Shl, 1, 31)
                    } else {
                        (Op::Sub, 0, -constant)
                    };
                    let dst = f.new_reg();
                    let args = [a.into(), b.into()];
                    f.insts_mut(block).push(Inst::new(op, Some(dst), &args, inst.line));
                    dst.into()
                });
            }
            f.insts_mut(block).push(inst);
            if !share {
                computed.clear();
            }
        }
    }
}
