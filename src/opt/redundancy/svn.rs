//! Superlocal value numbering (§10.3.5): the table flows down each extended basic block, and is
//! emptied at a join.
//!
//! ```text
//! a = x + y                     a = x + y
//! if p { write x + y }    =>    if p { write a }
//! write x + y                   write x + y
//! ```
//!
//! **Why it is sound.** A block inherits the [`ValueTable`] only from its sole predecessor. So all
//! that is in the table has run on the one path to it, and every store since has been seen.
//!
//! **Why it ends.** Each block is in one extended block, which is a tree, and is visited once.

use crate::ir::Function;
use crate::opt::Context;
use crate::opt::shared::value_table::{Scope, ValueTable};

pub fn run(f: &mut Function, cx: &mut Context) {
    let cfg = f.cfg();
    let is_root = |block| cfg.only_pred(block).is_none();
    let mut table = ValueTable::default();
    for &root in cfg.rpo.iter().filter(|&&block| is_root(block)) {
        let mut stack = vec![(root, Scope::default())];
        while let Some((block, inherited)) = stack.pop() {
            let scope = table.number(f, block, inherited, cx);
            for next in f[block].exit.targets().filter(|&to| !is_root(to)) {
                stack.push((next, scope));
            }
        }
    }
    table.substitution.apply(f);
}
