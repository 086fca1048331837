//! Merges the phis that only optimistic value numbering finds equal, such as twin counters.

use rustc_hash::FxHashSet;

use crate::analysis::congruence_classes;
use crate::ir::{Block, Function, Substitution};
use crate::opt::Context;

/// Whether some loop has two parameters that start alike, which is cheap to tell.
pub fn may_have_twins(f: &Function) -> bool {
    let cfg = f.cfg();
    cfg.rpo.iter().filter(|&&block| cfg.is_cycle_entry(block)).any(|&block: &Block| {
        let mut starts = FxHashSet::default();
        f.edge(cfg.preds(block)[0]).args.iter().any(|&start| !starts.insert(start))
    })
}

pub fn merge_congruent_params(f: &mut Function, cx: &mut Context) {
    let Some(leaders) = congruence_classes(f) else { return };
    let mut substitution = Substitution::default();
    for block in f.blocks() {
        for &param in &f[block].params {
            if let Some(leader) = leaders[param].filter(|&leader| leader != param) {
                let (twin, first) = (f.show(param), f.show(leader));
                cx.applied(f[block].line(), format_args!("the phi for {twin} equals {first}"));
                substitution.replace(param, leader.into());
            }
        }
    }
    f.retain_params(|param| !substitution.replaces(param));
    substitution.apply(f);
}
