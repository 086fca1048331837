//! The expressions that a pass could gain from. In a real procedure that is a small part of all, so
//! the sets stay short. To leave one out only loses a chance.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::{Expressions, table_for};
use crate::analysis::Loops;
use crate::ir::{Args, Block, Function, Machine, Op, Reg};
use crate::threshold::Threshold;

/// How many of a register's definitions are looked at, to guess whether a loop changes it.
const MAX_DEFINITIONS: Threshold = Threshold::new(8);

#[derive(Clone, Copy, PartialEq)]
enum Spread {
    OneBlock(Block),
    Several,
}

impl Expressions {
    /// Collects only the expressions that more than one block computes.
    pub fn shared(f: &Function) -> Option<Self> {
        let mut spreads: FxHashMap<(Op, Args), Spread> = table_for(f);
        for block in f.blocks() {
            for inst in f[block].insts.iter().filter(|inst| !inst.op.has_effect()) {
                let spread = spreads.entry(inst.expression()).or_insert(Spread::OneBlock(block));
                if *spread != Spread::OneBlock(block) {
                    *spread = Spread::Several;
                }
            }
        }
        Self::among(f, |inst| spreads.get(&inst.expression()) == Some(&Spread::Several))
    }

    /// Collects only the expressions that could be redundant, and that the machine does not
    /// recompute anyway.
    pub fn repeated(f: &Function, machine: &Machine) -> Option<Self> {
        let counts = count_computations(f);
        Self::among(f, |inst| {
            let is_repeated = counts.get(&inst.expression()).is_some_and(|&count| count > 1);
            is_repeated && !machine.recomputes(inst)
        })
    }
}

/// One that may be invariant in a loop counts twice, and one in a fallback loop not at all.
fn count_computations(f: &Function) -> FxHashMap<(Op, Args), u32> {
    let loops = Loops::new(f);
    let mut written_in: SecondaryMap<Reg, SmallVec<[Block; 1]>> = SecondaryMap::new();
    written_in.resize(f.reg_bound());
    for block in f.blocks().filter(|&block| loops.depth(block) > 0) {
        for reg in f[block].defs() {
            written_in[reg].push(block);
        }
    }
    let is_written_in = |id, reg: Reg| {
        written_in[reg].iter().take(MAX_DEFINITIONS.get()).any(|&block| loops.contains(id, block))
    };

    let mut counts = table_for(f);
    let mut seems_invariant: SecondaryMap<Reg, bool> = SecondaryMap::new();
    for &block in f.cfg().rpo.iter().filter(|&&block| !f[block].is_fallback) {
        for inst in f[block].insts.iter().filter(|inst| !inst.op.has_effect()) {
            let may_leave_loop = loops.innermost(block).is_some_and(|id| {
                inst.uses().all(|reg| seems_invariant[reg] || !is_written_in(id, reg))
            });
            if let Some(dst) = inst.dst {
                seems_invariant[dst] = may_leave_loop;
            }
            *counts.entry(inst.expression()).or_default() += if may_leave_loop { 2 } else { 1 };
        }
    }
    counts
}
