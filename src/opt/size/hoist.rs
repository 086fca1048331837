//! Code hoisting (§10.3.2): an expression that is very busy at a branch is computed once, before
//! the branch, in place of its copies below.
//!
//! No path gets longer, since every path computed it anyway. A round moves one link of a chain
//! of expressions, so there are a few rounds.

use cranelift_entity::SecondaryMap;

use crate::analysis::{Expressions, RegisterFiles};
use crate::ir::{Block, Function, Inst, Reg, Substitution};
use crate::opt::{Context, Effort};

const MAX_ROUNDS: usize = 6;

pub fn run(f: &mut Function, cx: &mut Context) {
    for _ in 0..MAX_ROUNDS {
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
    let (busy, cfg, dominators) = (expressions.anticipated(f), f.cfg(), f.dominators());
    let files = RegisterFiles::new(f, cx.machine);
    let mut homes: SecondaryMap<Reg, Block> = SecondaryMap::new();
    // Where each expression is first computed in a block, with the value it had on entry.
    let mut copies: Vec<Vec<(Block, Reg)>> = vec![Vec::new(); expressions.all.len()];
    for &block in &cfg.rpo {
        f[block].defs().for_each(|reg| homes[reg] = block);
        for (id, dst) in f[block].insts.iter().filter_map(|inst| expressions.id(inst).zip(inst.dst))
        {
            if expressions.local[block].upward_exposed[id]
                && copies[id].last().is_none_or(|last| last.0 != block)
            {
                copies[id].push((block, dst));
            }
        }
    }

    let mut substitution = Substitution::default();
    let mut hoisted = Vec::new();
    let branches: Vec<Block> = dominators
        .preorder
        .iter()
        .copied()
        .filter(|&block| f[block].exit.edges.len() > 1)
        .collect();
    for branch in branches {
        for id in busy.end[branch].ones().filter(|&id| {
            expressions.all[id].uses().all(|reg| dominators.dominates(homes[reg], branch))
        }) {
            let expression = &expressions.all[id];
            if cx.effort != Effort::Size && cx.machine.recomputes(expression) {
                continue;
            }
            // Further down, a store may come between the branch and a copy of a load.
            let is_covered = |&(block, _): &(Block, Reg)| match expression.may_read_memory() {
                true => cfg.only_pred(block).is_some_and(|edge| edge.from == branch),
                false => dominators.strictly_dominates(branch, block),
            };
            let results = copies[id].iter().filter(|copy| is_covered(copy)).map(|copy| copy.1);
            if results.clone().count() > 1 && !files.are_mixed(results) {
                let dst = f.new_reg();
                copies[id]
                    .extract_if(.., |copy| is_covered(copy))
                    .for_each(|(_, old)| substitution.replace(old, dst.into()));
                hoisted.push((branch, Inst { dst: Some(dst), ..expression.clone() }));
                cx.applied(
                    expression.line,
                    format_args!(
                        "hoisted this `{}` above the branch on line {}",
                        expression.op, f[branch].exit.line
                    ),
                );
            }
        }
    }
    for block in f.block_list() {
        f.insts_mut(block).retain(|inst| !inst.dst.is_some_and(|dst| substitution.replaces(dst)));
    }
    hoisted.into_iter().for_each(|(branch, inst)| f.insts_mut(branch).push(inst));
    substitution.apply(f);
}
