//! Local value numbering (§10.3.5): each block starts with an empty table.

use crate::ir::Function;
use crate::opt::Context;
use crate::opt::shared::value_table::{Scope, ValueTable};

pub fn run(f: &mut Function, cx: &mut Context) {
    let mut table = ValueTable::default();
    for &block in &f.cfg().rpo {
        table.number(f, block, Scope::default(), cx);
    }
    table.substitution.apply(f);
}
