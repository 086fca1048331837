//! Sparse simple constant propagation (§10.3.3; Reif and Lewis, 1977).
//!
//! Every register starts at ⊤, so a constant can enter a loop on the hope that the back edge
//! agrees. Unlike `sccp`, it assumes that every edge may be taken.

use crate::ir::Function;
use crate::opt::Context;
use crate::opt::shared::lattice::{Propagation, rewrite};

pub fn run(f: &mut Function, cx: &mut Context) {
    let cfg = f.cfg();
    let mut state = Propagation::new(f);
    for &block in &cfg.rpo {
        cfg.preds(block).iter().for_each(|&edge| state.enter_edge(edge));
        state.enter_block(block);
    }
    while state.next_exit().is_some() {}
    let levels = state.finish();
    rewrite(f, &levels, cx);
}
