//! Sparse conditional constant propagation (§10.4.1; Wegman and Zadeck, 1991).
//!
//! Constants and reachability are solved together: a value on an edge that is never taken does
//! not spoil a phi, and that can be what shows the edge to be never taken. It tracks edges where
//! the text tracks blocks. `specialize` uses the same propagation on its copies.

use crate::ir::Function;
use crate::opt::Context;
use crate::opt::shared::lattice::{propagate_conditionally, rewrite};

pub fn run(f: &mut Function, cx: &mut Context) {
    let levels = propagate_conditionally(f);
    rewrite(f, &levels, cx);
}
