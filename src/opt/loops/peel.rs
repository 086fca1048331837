//! Peels the first trip off an innermost loop that computes an invariant.
//!
//! The invariant is then available on entry to the loop, and `gcse` or `dvn` removes it there.
//! Nothing is speculated, so this suits what may fault. In the named form the copy keeps its
//! names, as `gcse` needs. Each loop is peeled once a run, within the growth budget.

use rustc_hash::FxHashSet;

use crate::analysis::{Loops, SimpleLoop};
use crate::ir::{Function, Inst, Op, Reg};
use crate::opt::Context;
use crate::opt::shared::loop_edits::{copy_loop, hot_leaves, with_simple_loops};

pub fn run(f: &mut Function, cx: &mut Context) {
    with_simple_loops(f, cx, |f, loops, cx| {
        for cycle in hot_leaves(f, loops) {
            let Some(line) = first_invariant(f, loops, cycle) else { continue };
            let size = f.size_of(loops.blocks(cycle.id));
            if size > cx.limit(80, 200) {
                cx.declined(line, format_args!("not peeled: the loop has {size} operations"));
            } else if cx.afford(size, line, "peeled") {
                let first = copy_loop(f, loops, cycle);
                f.redirect(cycle.preheader, cycle.header, first.of(cycle.header));
                f.redirect(first.of(cycle.latch()), first.of(cycle.header), cycle.header);
                cx.applied(
                    line,
                    format_args!("peeled one trip off the loop around this invariant"),
                );
            }
        }
    });
}

fn first_invariant(f: &Function, loops: &Loops, cycle: SimpleLoop) -> Option<u32> {
    let blocks = loops.blocks(cycle.id);
    let written: FxHashSet<Reg> = blocks.iter().flat_map(|&block| f[block].defs()).collect();
    let mut insts = blocks.iter().flat_map(|&block| &f[block].insts);
    let stores = insts.clone().any(Inst::may_write_memory);
    let can_repeat =
        |op: Op| op != Op::Copy && (op.is_arithmetic() || matches!(op, Op::Load(..)) && !stores);
    insts
        .find(|inst| can_repeat(inst.op) && inst.uses().all(|reg| !written.contains(&reg)))
        .map(|inst| inst.line)
}
