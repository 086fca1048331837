//! Global common-subexpression elimination by available assignments, loads included (§10.3.5).
//!
//! ```text
//! if p { y = a * b } else { y = a * b }    =>    if p { y = a * b } else { y = a * b }
//! x = a * b                                      x = y
//! ```
//!
//! It goes by names alone, so one run does not see that two operands have just become equal; a
//! second run can.
//!
//! **Why it is sound.** Where `y := e` is available, y holds what e would give. So `x := y` does
//! what `x := e` did, and if x is y there is nothing to do. Every register keeps the value that it
//! had at every point, so the analysis of the old code stays true as the code changes.
//!
//! **Why it ends.** Once the [`Assignments`] are solved, each instruction is visited once.

use crate::analysis::Assignments;
use crate::analysis::dataflow::Set;
use crate::ir::{Function, Inst, Op};
use crate::opt::Context;

pub fn run(f: &mut Function, cx: &mut Context) {
    let Some(assignments) = Assignments::new(f) else { return cx.backed_off(f.line) };
    let solution = assignments.solve(f);
    for block in f.block_list() {
        let mut available = solution.start[block].clone();
        f.insts_mut(block).retain_mut(|inst| {
            let earlier = best_available(&assignments, &available, inst);
            assignments.step(inst, &mut available);
            let (Some(dst), Some(&Inst { dst: Some(holder), line, op, .. })) = (inst.dst, earlier)
            else {
                return true;
            };
            if holder == dst {
                cx.applied(
                    inst.line,
                    format_args!("removed this `{op}`: its register still holds the result"),
                );
                return false;
            }
            // Loading a constant is no dearer than a copy.
            if op != Op::Copy {
                let remark = format_args!("this `{op}` reuses the value from line {line}");
                cx.applied(inst.line, remark);
                *inst = Inst::copy(dst, holder.into(), inst.line);
            }
            true
        });
    }
}

/// An available assignment of the same expression. One to the same register is best.
fn best_available<'a>(
    assignments: &'a Assignments,
    available: &Set,
    inst: &Inst,
) -> Option<&'a Inst> {
    let ids = assignments.computing(inst).filter(|&id| available[id]);
    ids.map(|id| &assignments.all[id]).max_by_key(|earlier| earlier.dst == inst.dst)
}
