//! How many values are live at once: roughly in a loop, and exactly in a procedure.

use rustc_hash::FxHashSet;

use super::{Defs, Loop, Loops};
use crate::ir::{Function, Liveness, Reg, Value};

/// The values that stay live all through a loop: its parameters, and what it reads from outside.
/// This leaves out those that live for less than a trip, and serves only to choose what pays.
pub fn loop_pressure(f: &Function, loops: &Loops, defs: &Defs, id: Loop) -> usize {
    let uses = loops.blocks(id).iter().flat_map(|&block| f[block].uses());
    let invariants: FxHashSet<_> =
        uses.filter(|&reg| !loops.contains(id, defs.block(reg))).collect();
    invariants.len() + f[loops.header(id)].params.len()
}

/// The most values that are live at any point, which bounds the size of an activation.
pub fn peak_pressure(f: &Function) -> usize {
    let (liveness, mut peak) = (Liveness::new(f), 0);
    let mut live: FxHashSet<Reg> = FxHashSet::default();
    for &block in &f.cfg().rpo {
        live.clear();
        live.extend(liveness.live_out(f, block));
        live.extend(f[block].exit.values().filter_map(Value::reg));
        peak = peak.max(live.len());
        for inst in f[block].insts.iter().rev() {
            if let Some(dst) = inst.dst {
                live.remove(&dst);
            }
            live.extend(inst.uses());
            peak = peak.max(live.len());
        }
    }
    peak
}
