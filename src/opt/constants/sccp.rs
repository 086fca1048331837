//! Sparse conditional constant propagation (§10.4.1, Figure 10.20; Wegman and Zadeck, 1991).
//!
//! ```text
//! n = 3
//! if n > 0 { x1 = 5 } else { x2 = 7 }    =>    write 5
//! write phi(x1, x2)
//! ```
//!
//! Constants and reachability are solved together: a value on an edge that is never taken does
//! not spoil a phi, and that can be what shows the edge to be never taken. It tracks edges where
//! the figure tracks blocks. The algorithm is [`propagate_conditionally`], which `specialize` and
//! `inline` use too.
//!
//! **Why it is sound.** When both worklists are empty, each edge that the levels allow out of a
//! reached block is executable, and each level is at or below what the executable code gives it.
//! So, by induction on its steps, a run takes only executable edges, and a register whose level is
//! a constant never gets any other value.
//!
//! **Why it ends.** A level drops at most twice, and an edge becomes executable once.

use crate::ir::Function;
use crate::opt::Context;
use crate::opt::shared::lattice::{propagate_conditionally, rewrite};

pub fn run(f: &mut Function, cx: &mut Context) {
    let levels = propagate_conditionally(f, &[]).levels;
    rewrite(f, &levels, cx);
}
