//! Merges the phis that only optimistic value numbering finds equal, such as twin counters.

use rustc_hash::FxHashSet;

use crate::analysis::congruence_classes;
use crate::ir::{Function, Substitution};
use crate::opt::Context;

/// Whether some loop has two parameters that start alike, which is cheap to tell.
pub fn may_have_twins(f: &Function) -> bool {
    let cfg = f.cfg();
    for &header in cfg.rpo.iter().filter(|&&block| cfg.is_cycle_entry(block)) {
        let starts = &f.edge(cfg.preds(header)[0]).args;
        let distinct: FxHashSet<_> = starts.iter().collect();
        if distinct.len() < starts.len() {
            return true;
        }
    }
    false
}

/// Congruent phis belong to one block, so either can be read wherever the other can.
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
    substitution.apply_and_remove_params(f);
}
