//! The two lowest bits of every value in a program, which say whether an address is aligned.
//!
//! A procedure's parameters have the bits that all its calls agree on, so the frames and the arrays
//! that are passed down keep their alignment. Nothing is known of what is loaded or returned.
//!
//! **Why it is sound.** At the end, each call's arguments have the bits that its callee assumes. So
//! by induction on the calls of a run, every assumption holds.
//!
//! **Why it ends.** A procedure is looked at again only when a parameter has lost a bit.

use std::collections::BTreeSet;

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

use super::{Bits, CallGraph, KnownBits};
use crate::ir::{FuncId, Program};

/// Finds the low bits in each procedure that the entry reaches. All must be in SSA form.
pub fn low_bits(program: &Program, calls: &CallGraph) -> FxHashMap<FuncId, KnownBits> {
    let mut ranks: SecondaryMap<FuncId, usize> = SecondaryMap::new();
    for (rank, id) in calls.top_down().enumerate() {
        ranks[id] = rank;
    }
    let mut params: FxHashMap<FuncId, Vec<Bits>> = FxHashMap::default();
    params.insert(program.entry, Vec::new());
    let mut found = FxHashMap::default();
    let mut work = BTreeSet::from([(ranks[program.entry], program.entry)]);
    while let Some((_, id)) = work.pop_first() {
        let f = &program.functions[id];
        let known = KnownBits::lowest(f, &program.machine, &params[&id]);
        for inst in f.insts() {
            let Some(callee) = inst.op.callee() else { continue };
            let mut agreed: Vec<Bits> = inst.args.iter().map(|&arg| known.of(arg).low()).collect();
            if let Some(earlier) = params.get(&callee) {
                agreed = earlier.iter().zip(agreed).map(|(old, new)| old.meet(new)).collect();
            }
            if params.get(&callee) != Some(&agreed) {
                params.insert(callee, agreed);
                work.insert((ranks[callee], callee));
            }
        }
        found.insert(id, known);
    }
    found
}
