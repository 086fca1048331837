//! Superlocal value numbering (§10.3.5): the table flows down each extended basic block, and is
//! emptied at a join.

use crate::ir::Function;
use crate::opt::Context;
use crate::opt::shared::value_table::{Scope, ValueTable};

pub fn run(f: &mut Function, cx: &mut Context) {
    let cfg = f.cfg();
    let mut table = ValueTable::default();
    for &root in cfg.rpo.iter().filter(|&&block| cfg.only_pred(block).is_none()) {
        let mut stack = vec![(root, Scope::default())];
        while let Some((block, inherited)) = stack.pop() {
            let scope = table.number(f, block, inherited, cx);
            let members = f[block].exit.targets().filter(|&to| cfg.only_pred(to).is_some());
            stack.extend(members.map(|member| (member, scope)));
        }
    }
    table.substitution.apply(f);
}
