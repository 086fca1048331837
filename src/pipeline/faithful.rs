//! Runs a pass so that its own change is the only one that shows: the code goes into SSA form just
//! for that pass, and comes back with the source's copies, constants and names.

use super::table::Pass;
use crate::analysis::Frequencies;
use crate::ir::ssa::{self, Unfolding};
use crate::ir::{Form, Function, Machine};

/// In the book these remove or move a `loadI` like any other operation, so they see the copies.
const SEE_COPIES: [&str; 7] = ["dead", "rename", "licm", "hoist", "sink", "delay", "schedule"];

pub fn before(f: &mut Function, pass: &Pass) {
    if pass.form == Some(Form::Ssa) {
        f.keeps_copies = true;
        ssa::construct(f);
        if !SEE_COPIES.contains(&pass.name) {
            f.keeps_copies = false;
            ssa::fold(f);
        }
    }
}

/// Whether the folding itself is this pass's job, so that it changes the code even when it reports
/// nothing.
pub fn keeps_folding(pass: &Pass) -> bool {
    pass.name == "peephole"
}

pub fn after(f: &mut Function, pass: &Pass, machine: &Machine) {
    f.keeps_copies = false;
    if f.form == Form::Ssa {
        let unfolding = if keeps_folding(pass) {
            Unfolding::OnlyConstants { has_immediates: machine.offer.immediates }
        } else {
            Unfolding::Everything
        };
        ssa::unfold(f, unfolding);
        let frequencies = Frequencies::of(f);
        ssa::destruct(f, |edge| frequencies.edge(edge));
    }
    // The whole point of `rename` is the names that it chooses.
    if pass.name != "rename" {
        f.restore_names(|_| false);
    }
}
