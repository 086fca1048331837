//! Block placement (§10.4.2; Pettis and Hansen, 1990): blocks are chained along the heaviest
//! edges, so that the usual path falls through.
//!
//! Emitting ILOC and machine code both add blocks, so they repeat the placement on any function
//! that this pass has marked.

use crate::analysis::block_order;
use crate::ir::Function;
use crate::opt::Context;

pub fn run(f: &mut Function, cx: &mut Context) {
    f.placed = true;
    let order = block_order(f, cx.machine);
    for pair in order.windows(2).filter(|pair| f.next_block(pair[0]) != Some(pair[1])) {
        cx.applied(
            f[pair[1]].line(),
            format_args!("this block now follows line {}", f[pair[0]].exit.line),
        );
    }
    f.set_layout(&order);
}
