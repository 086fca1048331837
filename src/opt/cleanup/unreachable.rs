//! Unreachable-code elimination (§10.3.1): drops the blocks that no path reaches, and then the
//! procedures that no call does.
//!
//! ```text
//!    goto B              goto B
//! A: call p    =>     B: halt          and p goes too, if that was its only call
//! B: halt
//! ```
//!
//! In native code a path also ends at a call that never returns, so error paths look cold.
//!
//! **Why it is sound.** Lifting turns computed jumps and calls into switches, so the graphs of
//! blocks and of calls hold every transfer that a run can make. What they do not reach never runs.
//!
//! **Why it ends.** Each search visits a block or a procedure once.

use crate::analysis::{CallGraph, returning};
use crate::ir::{Function, Program};
use crate::opt::Context;

pub fn run(program: &mut Program, cx: &mut Context) {
    let returns = program.machine.target.is_native.then(|| returning(program));
    for &id in &program.order {
        if let Some(returns) = &returns {
            for line in program.functions[id].cut_after_last_calls(|callee| !returns[callee]) {
                cx.applied(line, "this call never returns, so nothing follows it");
            }
        }
        for lost in program.functions[id].remove_unreachable() {
            cx.applied(lost.line(), "removed a block that nothing reaches");
        }
    }
    let calls = CallGraph::new(program);
    for id in program.order.extract_if(.., |id| !calls.is_reachable(*id)) {
        let f = &mut program.functions[id];
        cx.applied(f.line, format_args!("removed `{}`, which nothing calls", f.name));
        *f = Function::new(f.name.clone(), f.line, f.names.clone());
    }
}
