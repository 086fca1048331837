//! Runs a pass so that its own change is the only one that shows: the code goes into SSA form just
//! for that pass, and comes back with the source's copies, constants and names.

use super::table::{Pass, Trait};
use crate::analysis::Frequencies;
use crate::ir::ssa::{self, Unfolding};
use crate::ir::{Form, Function, Machine};

pub fn before(f: &mut Function, pass: &Pass) {
    if pass.form == Some(Form::Ssa) {
        f.keeps_copies = true;
        ssa::construct(f);
        if !pass.has(Trait::SeesCopies) {
            f.keeps_copies = false;
            ssa::fold(f);
        }
    }
}

pub fn after(f: &mut Function, pass: &Pass, machine: &Machine) {
    f.keeps_copies = false;
    if f.form == Form::Ssa {
        let unfolding = if pass.has(Trait::KeepsFolding) {
            Unfolding::OnlyConstants { has_immediates: machine.offer.immediates }
        } else {
            Unfolding::Everything
        };
        ssa::unfold(f, unfolding);
        let frequencies = Frequencies::of(f);
        ssa::destruct(f, |edge| frequencies.edge(edge));
    }
    if !pass.has(Trait::ChoosesNames) {
        f.restore_names(|_| false);
    }
}
