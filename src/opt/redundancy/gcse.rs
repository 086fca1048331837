//! Global common-subexpression elimination by available assignments, loads included.
//!
//! Where `y := e` is available, `x := e` becomes `x := y`, or goes if x is y. It goes by names
//! alone, so one run does not see that two operands have just become equal; a second run can.

use crate::analysis::Assignments;
use crate::ir::{Function, Inst, Op};
use crate::opt::Context;

pub fn run(f: &mut Function, cx: &mut Context) {
    let Some(assignments) = Assignments::new(f) else { return cx.backed_off(f.line) };
    let solution = assignments.solve(f);
    for block in f.block_list() {
        let mut available = solution.start[block].clone();
        f.insts_mut(block).retain_mut(|inst| {
            let earlier = assignments
                .computing(inst)
                .filter(|&id| available[id])
                .map(|id| &assignments.all[id]);
            let best = earlier.max_by_key(|earlier| earlier.dst == inst.dst);
            assignments.step(inst, &mut available);
            let (Some(dst), Some(&Inst { dst: Some(holder), line, op, .. })) = (inst.dst, best)
            else {
                return true;
            };
            if holder == dst {
                cx.applied(
                    inst.line,
                    format_args!("removed this `{op}`: its register still holds the result"),
                );
            } else if op != Op::Copy {
                cx.applied(
                    inst.line,
                    format_args!("this `{op}` reuses the value from line {line}"),
                );
                *inst = Inst::copy(dst, holder.into(), inst.line);
            }
            holder != dst
        });
    }
}
