//! Sparse simple constant propagation (§10.3.3, Figure 10.10; Reif and Lewis, 1977).
//!
//! ```text
//! x0 = 17
//! loop: x1 = phi(x0, x2)    =>    every x is 17
//!       x2 = x1 * 1
//! ```
//!
//! Every register starts at ⊤, so a constant can enter a loop on the hope that the back edge
//! agrees. Unlike `sccp`, it assumes that every edge may be taken.
//!
//! **Why it is sound.** When the worklist is empty, each register's level is at or below what its
//! definition gives on the levels of its operands. So, by induction on the steps of a run, a
//! register whose level is a constant never gets any other value.
//!
//! **Why it ends.** A level drops at most twice, and only a drop puts uses on the worklist.

use crate::ir::Function;
use crate::opt::Context;
use crate::opt::shared::lattice::{Propagation, rewrite};

pub fn run(f: &mut Function, cx: &mut Context) {
    let cfg = f.cfg();
    let mut state = Propagation::new(f, &[]);
    for &block in &cfg.rpo {
        for &edge in cfg.preds(block) {
            state.enter_edge(edge);
        }
        state.enter_block(block);
    }
    state.propagate();
    let levels = state.finish();
    rewrite(f, &levels, cx);
}
