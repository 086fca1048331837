//! Loop peeling: copies the first trip out of an innermost loop that computes an invariant.
//!
//! ```text
//! do { x = a / b; ... } while p    =>    x = a / b; ...
//!                                        if p { do { x = a / b; ... } while p }
//! ```
//!
//! The invariant is then available on entry to the loop, and `gcse` or `dvn` removes it there. In
//! the named form the copy keeps its names, as `gcse` needs.
//!
//! **Why it is sound.** The copy has all the loop's tests and exits, and its back edge leads to the
//! loop. So every run does just what it did. Nothing is speculated, which suits what may fault.
//!
//! **Why it ends.** Each loop is peeled once a run, and the copy is no loop.

use rustc_hash::FxHashSet;

use crate::analysis::{Loops, SimpleLoop};
use crate::ir::{Function, Inst, Op, Reg};
use crate::opt::shared::loop_edits::{copy_loop, hot_leaves, with_simple_loops};
use crate::opt::{Context, Limit};

/// The most operations in a loop that is peeled.
const MAX_SIZE: Limit = Limit { balanced: 80, speed: 200 };

pub fn run(f: &mut Function, cx: &mut Context) {
    with_simple_loops(f, cx, |f, loops, cx| {
        for cycle in hot_leaves(f, loops) {
            let Some(line) = line_of_first_invariant(f, loops, cycle) else { continue };
            let size = f.size_of(loops.blocks(cycle.id));
            if size > cx.limit(MAX_SIZE) {
                cx.declined(line, format_args!("not peeled: the loop has {size} operations"));
            } else if cx.afford(size, line, "peeled") {
                peel(f, loops, cycle);
                cx.applied(line, "peeled one trip off the loop around this invariant");
            }
        }
    });
}

fn peel(f: &mut Function, loops: &Loops, cycle: SimpleLoop) {
    let first = copy_loop(f, loops, cycle);
    f.redirect(cycle.preheader, cycle.header, first.of(cycle.header));
    f.redirect(first.of(cycle.latch()), first.of(cycle.header), cycle.header);
}

fn line_of_first_invariant(f: &Function, loops: &Loops, cycle: SimpleLoop) -> Option<u32> {
    let blocks = loops.blocks(cycle.id);
    let written: FxHashSet<Reg> = blocks.iter().flat_map(|&block| f[block].defs()).collect();
    let writes_memory = f.insts_in(blocks).any(Inst::may_write_memory);
    let is_invariant = |inst: &&Inst| {
        let can_be_reused = match inst.op {
            Op::Copy => false,
            Op::Load(..) => !writes_memory,
            op => op.is_arithmetic(),
        };
        can_be_reused && inst.uses().all(|reg| !written.contains(&reg))
    };
    f.insts_in(blocks).find(is_invariant).map(|inst| inst.line)
}
