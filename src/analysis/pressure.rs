//! A rough count of the registers that a loop needs. It leaves out the values that live for less
//! than a trip, and serves only to choose what pays.

use rustc_hash::FxHashSet;

use super::{Defs, Loop, Loops};
use crate::ir::Function;

/// The values that stay live all through a loop: its parameters, and what it reads from outside.
pub fn loop_pressure(f: &Function, loops: &Loops, defs: &Defs, id: Loop) -> usize {
    let uses = loops.blocks(id).iter().flat_map(|&block| f[block].uses());
    let invariants: FxHashSet<_> =
        uses.filter(|&reg| !loops.contains(id, defs.block(reg))).collect();
    invariants.len() + f[loops.header(id)].params.len()
}
