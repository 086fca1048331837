//! Jump-to-jump elimination: every edge goes straight to the first label where work is done.
//!
//! Backward data flow finds that label, so it sees through any tangle of jumps and branches that
//! all lead to one place, where `clean` works a block at a time.

use crate::analysis::destinations;
use crate::ir::Function;
use crate::opt::Context;

pub fn run(f: &mut Function, cx: &mut Context) {
    let destinations = destinations(f);
    for block in f.block_list() {
        let line = f[block].exit.line;
        for index in 0..f[block].exit.edges.len() {
            let to = f[block].exit.edges[index].to;
            if destinations[to] != to {
                cx.applied(
                    line,
                    format_args!("now goes straight to line {}", f[destinations[to]].line()),
                );
                f[block].exit.edges[index].to = destinations[to];
            }
        }
    }
}
