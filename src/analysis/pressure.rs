//! How many values are live at once: roughly in a loop, and exactly in a procedure.
//!
//! The schedulers ask another question, which is how each move of an operation changes the count
//! at every point. `scheduling::Pressure` answers that one.

use rustc_hash::FxHashSet;

use super::{Affine, Defs, Loop, Loops};
use crate::ir::{Function, Liveness, Machine, Reg};

/// The values that stay live all through a loop. This leaves out those that live for less than a
/// trip, and serves only to choose what pays.
#[derive(Clone, Copy, Default)]
pub struct LoopPressure {
    /// The values that one trip passes to the next.
    pub carried: usize,
    /// The values that it reads from outside, such as the starts of arrays.
    pub invariant: usize,
}

impl LoopPressure {
    pub fn of(f: &Function, loops: &Loops, defs: &Defs, id: Loop) -> Self {
        let uses = loops.blocks(id).iter().flat_map(|&block| f[block].uses());
        let invariants: FxHashSet<_> =
            uses.filter(|&reg| !loops.contains(id, defs.block(reg))).collect();
        Self { carried: f[loops.header(id)].params.len(), invariant: invariants.len() }
    }

    /// For a loop that has yet to be built, and that will do `lanes` outer trips at once. Addresses
    /// share a pointer if they move together, and an offset reaches from one to the other.
    pub fn planned<'a>(
        carried: usize,
        addresses: impl Iterator<Item = &'a Affine>,
        lanes: usize,
        machine: &Machine,
    ) -> Self {
        let (reach, mut streams, mut invariant) = (machine.target.offset_reach, Vec::new(), 0);
        for address in addresses {
            let stream = (&address.steps, &address.start.terms, address.start.constant / reach);
            if !streams.contains(&stream) {
                streams.push(stream);
                let step = address.steps[0].as_constant();
                let is_shared = step.is_some_and(|step| step.abs() <= 2 * reach / lanes as i32);
                invariant += if is_shared { 1 } else { lanes };
            }
        }
        Self { carried, invariant }
    }

    /// How many of some registers it leaves free, if it fits in them.
    pub fn room_in(self, registers: usize) -> Option<usize> {
        registers.checked_sub(self.carried + self.invariant)
    }
}

/// The most values that are live at any point, which bounds the size of an activation.
pub fn peak_pressure(f: &Function) -> usize {
    let (liveness, mut peak) = (Liveness::new(f), 0);
    let mut live: FxHashSet<Reg> = FxHashSet::default();
    for &block in &f.cfg().rpo {
        live.clear();
        live.extend(liveness.live_out(f, block));
        live.extend(f[block].exit.uses());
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
