//! Jump-to-jump elimination: every edge goes straight to the first label where work is done.
//!
//! ```text
//!    goto A                     goto C
//! A: if p goto B else C   =>
//! B: goto C
//! ```
//!
//! Backward data flow finds that label, so it sees through any tangle of jumps and branches that
//! all lead to one place, where `clean` works a block at a time.
//!
//! **Why it is sound.** All paths from a block to its destination hold no instruction, and in the
//! named form an edge assigns nothing. They may hold an empty loop with an exit, which the language
//! lets go. A loop with no exit keeps a destination inside itself.
//!
//! **Why it ends.** Once [`destinations`] is solved, each edge is visited once.

use crate::analysis::destinations;
use crate::ir::Function;
use crate::opt::Context;

pub fn run(f: &mut Function, cx: &mut Context) {
    let destinations = destinations(f);
    for block in f.block_list() {
        for edge in f.edges_from(block) {
            let target = f.edge(edge).to;
            let destination = destinations[target];
            if destination != target {
                f.edge_mut(edge).to = destination;
                let (line, to) = (f[block].exit.line, f[destination].line());
                cx.applied(line, format_args!("now goes straight to line {to}"));
            }
        }
    }
}
