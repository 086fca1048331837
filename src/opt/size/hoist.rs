//! Code hoisting (§10.3.2): an expression that is very busy at a branch is computed once, before
//! the branch, in place of its copies below.
//!
//! ```text
//! if p { x = a * b; ... }      =>    t = a * b
//! else { y = a * b; ... }            if p { ... } else { ... }
//! ```
//!
//! **Why it is sound.** Very busy means that every path from the branch computes the expression,
//! and before any output if it may fault. So no path gets longer, and no fault is added or comes
//! too soon. In SSA form, a copy that the branch dominates has the same operands, and so the same
//! value. A load also needs the same memory, so it is replaced only in a block that the branch
//! alone leads to, ahead of any store that may change it.
//!
//! **Why it ends.** A round moves one link of a chain of expressions, and the rounds are bounded.

use cranelift_entity::SecondaryMap;

use crate::analysis::{Expressions, RegisterFiles};
use crate::ir::{Block, Function, Inst, Reg, Substitution};
use crate::opt::{Context, Effort};
use crate::threshold::Threshold;

const MAX_ROUNDS: Threshold = Threshold::new(6);

/// Where a block first computes an expression, with the value that it had on entry.
#[derive(Clone, Copy)]
struct Computation {
    block: Block,
    result: Reg,
}

pub fn run(f: &mut Function, cx: &mut Context) {
    for _ in 0..MAX_ROUNDS.get() {
        let changes = cx.changes;
        round(f, cx);
        if cx.changes == changes {
            break;
        }
    }
}

fn round(f: &mut Function, cx: &mut Context) {
    if f.blocks().all(|block| f[block].exit.edges.len() < 2) {
        return;
    }
    let Some(expressions) = Expressions::shared(f) else { return cx.backed_off(f.line) };
    if expressions.all.is_empty() {
        return;
    }
    let very_busy = expressions.anticipated(f).end;
    let (cfg, dominators) = (f.cfg(), f.dominators());
    let (homes, files) = (homes(f), RegisterFiles::new(f, cx.machine));
    let mut computations = computations(f, &expressions);

    let mut substitution = Substitution::default();
    for &branch in &dominators.preorder {
        if f[branch].exit.edges.len() < 2 {
            continue;
        }
        for id in very_busy[branch].ones() {
            let expression = &expressions.all[id];
            let has_operands =
                expression.uses().all(|reg| dominators.dominates(homes[reg], branch));
            if !has_operands || cx.effort != Effort::Size && cx.machine.recomputes(expression) {
                continue;
            }
            let is_covered = |copy: &Computation| {
                if expression.may_read_memory() {
                    cfg.only_pred(copy.block).is_some_and(|edge| edge.from == branch)
                } else {
                    dominators.strictly_dominates(branch, copy.block)
                }
            };
            let results =
                computations[id].iter().filter(|copy| is_covered(copy)).map(|copy| copy.result);
            if results.clone().count() < 2 || files.are_mixed(results) {
                continue;
            }

            let dst = f.new_reg_of_kind(expression.op.gives_vector());
            f.insts_mut(branch).push(Inst { dst: Some(dst), ..expression.clone() });
            for copy in computations[id].extract_if(.., |copy| is_covered(copy)) {
                substitution.replace(copy.result, dst.into());
            }
            let (op, line) = (expression.op, f[branch].exit.line);
            let remark = format_args!("hoisted this `{op}` above the branch on line {line}");
            cx.applied(expression.line, remark);
        }
    }
    substitution.apply_and_remove(f);
}

/// The block that defines each register.
fn homes(f: &Function) -> SecondaryMap<Reg, Block> {
    let mut homes = SecondaryMap::new();
    for &block in &f.cfg().rpo {
        for reg in f[block].defs() {
            homes[reg] = block;
        }
    }
    homes
}

/// Lists the computations of each expression.
fn computations(f: &Function, expressions: &Expressions) -> Vec<Vec<Computation>> {
    let mut found: Vec<Vec<Computation>> = vec![Vec::new(); expressions.all.len()];
    for &block in &f.cfg().rpo {
        for inst in &f[block].insts {
            let (Some(id), Some(result)) = (expressions.id(inst), inst.dst) else { continue };
            let is_first = found[id].last().is_none_or(|last| last.block != block);
            if is_first && expressions.local[block].upward_exposed[id] {
                found[id].push(Computation { block, result });
            }
        }
    }
    found
}
