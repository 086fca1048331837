//! Drops the blocks that no path reaches, and then the procedures that no call does (§10.3.1).

use crate::analysis::CallGraph;
use crate::ir::{Function, Program};
use crate::opt::Context;

pub fn run(program: &mut Program, cx: &mut Context) {
    for &id in &program.order {
        for lost in program.functions[id].remove_unreachable() {
            cx.applied(lost.line(), format_args!("removed a block that nothing reaches"));
        }
    }
    let calls = CallGraph::new(program);
    for id in program.order.extract_if(.., |id| !calls.is_reachable(*id)) {
        let f = &mut program.functions[id];
        cx.applied(f.line, format_args!("removed `{}`, which nothing calls", f.name));
        *f = Function::new(f.name.clone(), f.line, f.names.clone());
    }
}
