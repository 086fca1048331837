//! Sparse simple constant propagation (§10.3.3; Reif and Lewis, 1977).
//!
//! Every register starts at ⊤, so a constant can enter a loop on the hope that the back edge
//! agrees. Unlike `sccp`, it assumes that every edge may be taken.

use crate::ir::Function;
use crate::opt::Context;
use crate::opt::shared::lattice::{Propagation, Use, rewrite};

pub fn run(f: &mut Function, cx: &mut Context) {
    let cfg = f.cfg();
    let mut state = Propagation::new(f);
    for &block in &cfg.rpo {
        for &edge in cfg.preds(block) {
            (0..f[block].params.len()).for_each(|position| state.visit_argument(edge, position));
        }
        f[block].insts.iter().for_each(|inst| state.visit_inst(inst));
    }
    while let Some(uses) = state.next_uses() {
        for place in uses {
            match place {
                Use::Inst(block, index) => state.visit_inst(&f[block].insts[index]),
                Use::Argument(edge, position) => state.visit_argument(edge, position),
                Use::Exit(_) => {}
            }
        }
    }
    let levels = state.finish();
    rewrite(f, &levels, cx);
}
