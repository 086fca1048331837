//! Local value numbering (§10.3.5): each block starts with an empty table.
//!
//! ```text
//! a = x + y           a = x + y
//! b = y + x     =>    c = a * a
//! c = a * b
//! ```
//!
//! **Why it is sound.** The [`ValueTable`] holds only what this block has already computed, and a
//! load matches only if nothing that may write memory has come since.
//!
//! **Why it ends.** Each instruction is visited once.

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
