//! Loop rotation: `while (c) body` becomes `if (c) do body while (c)`.
//!
//! A trip then takes one branch instead of a branch and a jump, and the body is sure to run once
//! the loop is entered, which is what lets invariant loads leave it. It copies only the header.
//!
//! **Why it is sound.** The copy has all of the header's instructions and both of its edges, and
//! only the preheader leads to it. So the copy does the header's first run and the original does
//! the rest. Every run executes the same instructions in the same order, and nothing is speculated.
//!
//! **Why it ends.** The loops are chosen before any is changed, and each is rotated once.

use crate::ir::Function;
use crate::opt::shared::loop_edits::{rotatable, rotate_loop, simple_loops, with_simple_loops};
use crate::opt::{Context, Limit};

/// The most instructions in a header that is copied.
const MAX_HEADER: Limit = Limit { balanced: 16, speed: 32 };

pub fn run(f: &mut Function, cx: &mut Context) {
    with_simple_loops(f, cx, |f, loops, cx| {
        let cycles = simple_loops(f, loops, loops.inner_first());
        let plan = |cycle| Some((cycle, rotatable(f, loops, cycle)?));
        let plans: Vec<_> = cycles.into_iter().filter_map(plan).collect();
        for (cycle, stay) in plans {
            let (size, line) = (f[cycle.header].insts.len(), f[cycle.header].exit.line);
            if size > cx.limit(MAX_HEADER) {
                cx.declined(line, format_args!("not rotated: its test takes {size} operations"));
            } else if size <= 2 || cx.afford(size, line, "rotated") {
                rotate_loop(f, cycle, stay);
                cx.applied(line, "moved this test to the bottom of its loop");
            }
        }
    });
}
