//! Block placement (§10.4.2; Pettis and Hansen, 1990): blocks are chained along the heaviest
//! edges, so that the usual path falls through.
//!
//! ```text
//! test; rare side; usual side; join    =>    test; usual side; join; rare side
//! ```
//!
//! Emitting ILOC adds blocks, so it repeats the placement on any function that this pass has laid
//! out. The back ends order their own blocks in the same way, at every level but `-O0`.
//!
//! **Why it is sound.** Every edge names its target, so the order of the blocks means nothing.
//! [`block_order`] gives each block once, and the entry first.
//!
//! **Why it ends.** Each edge is tried once as a link of a chain.

use crate::analysis::block_order;
use crate::ir::Function;
use crate::opt::Context;

pub fn run(f: &mut Function, cx: &mut Context) {
    f.placed = true;
    let order = block_order(f, cx.machine);
    for pair in order.windows(2) {
        let (before, block) = (pair[0], pair[1]);
        if f.next_block(before) != Some(block) {
            let line = f[before].exit.line;
            cx.applied(f[block].line(), format_args!("this block now follows line {line}"));
        }
    }
    f.set_layout(&order);
}
