//! Lazy code motion (§10.3.2; Knoop, Rüthing and Steffen, 1992).
//!
//! ```text
//! if p { t = a * b }    =>    if p { t = a * b } else { t = a * b }
//! t = a * b
//! ```
//!
//! It inserts an expression on the edges that lack it, as late as possible, and deletes the
//! computations that this makes redundant. No path gets longer, and a loop invariant ends up on
//! the edge into its loop. [`Placement`] solves the equations; this file is the rewriting step.
//!
//! **Why it is sound.** An expression is inserted only where it is anticipated: every path on
//! would compute it from the same operands, and before any output if it may fault. So no fault is
//! added or comes too soon. It is deleted only where, with the insertions, it is available. All
//! its computations write one *holder*, which nothing else writes, so the holder has the value.
//!
//! The holder is the expression's name, or a new register if it has none, so any input is safe.
//! But only named expressions move as chains, which is why `rename` comes first.
//!
//! **Why it ends.** Once the equations are solved, each block and each edge is rewritten once.

use crate::analysis::dataflow::Set;
use crate::analysis::{Expressions, Placement};
use crate::ir::{Block, Cfg, EdgeId, Function, Inst, Reg};
use crate::opt::Context;

pub fn run(f: &mut Function, cx: &mut Context) {
    let Some(expressions) = Expressions::repeated(f, cx.machine) else {
        return cx.backed_off(f.line);
    };
    if expressions.all.is_empty() {
        return;
    }
    let cfg = f.cfg();
    let placement = Placement::new(f, &expressions);
    let (mut deletions, mut insertions) = (Vec::new(), Vec::new());
    for &block in &cfg.rpo {
        deletions.push((block, placement.delete(block)));
        for &edge in cfg.preds(block) {
            insertions.push((edge, insert_with_operands(&placement, &expressions, edge)));
        }
    }

    // An expression with no name needs a holder only if some computation of it goes.
    let mut holders: Vec<Option<Reg>> = expressions.all.iter().map(|inst| inst.dst).collect();
    for id in deletions.iter().flat_map(|(_, deleted)| deleted.ones()) {
        if holders[id].is_none() {
            holders[id] = Some(f.new_reg_of_kind(expressions.all[id].op.gives_vector()));
        }
    }
    let rewriter = Rewriter { expressions: &expressions, cfg: &cfg, holders };
    for (block, deleted) in deletions {
        rewriter.delete(f, block, deleted, cx);
    }
    for (edge, inserted) in insertions {
        rewriter.insert(f, edge, &inserted, cx);
    }
}

/// Insert(i, j), with any operand whose name does not hold its value there.
fn insert_with_operands(placement: &Placement, expressions: &Expressions, edge: EdgeId) -> Set {
    let available = &placement.available.end[edge.from];
    let mut inserted = placement.insert(edge);
    let mut work: Vec<usize> = inserted.ones().collect();
    while let Some(id) = work.pop() {
        for operand in expressions.operands(id) {
            if !available[operand] && !inserted[operand] {
                inserted.insert(operand);
                work.push(operand);
            }
        }
    }
    inserted
}

struct Rewriter<'a> {
    expressions: &'a Expressions,
    /// The graph as it was before any edge was split.
    cfg: &'a Cfg,
    /// The holder of each expression.
    holders: Vec<Option<Reg>>,
}

impl Rewriter<'_> {
    /// Removes the block's first computation of each of `deleted`, and sends the results of all
    /// others through their holders.
    fn delete(&self, f: &mut Function, block: Block, mut deleted: Set, cx: &mut Context) {
        let insts = f.insts_mut(block);
        for inst in std::mem::take(insts) {
            let held = self.expressions.id(&inst).and_then(|id| Some((id, self.holders[id]?)));
            let (Some((id, holder)), Some(dst)) = (held, inst.dst) else {
                insts.push(inst);
                continue;
            };
            let (op, line) = (inst.op, inst.line);
            if deleted.contains(id) {
                deleted.remove(id);
                cx.applied(line, format_args!("this `{op}` is now computed earlier on every path"));
            } else {
                insts.push(Inst { dst: Some(holder), ..inst });
            }
            if holder != dst {
                insts.push(Inst::copy(dst, holder.into(), line));
            }
        }
    }

    fn insert(&self, f: &mut Function, edge: EdgeId, inserted: &Set, cx: &mut Context) {
        let (to, line) = (f.edge(edge).to, f[edge.from].exit.line);
        let mut insts = Vec::new();
        // Ids follow the order of first computation, which puts operands first.
        for id in inserted.ones().filter(|&id| self.holders[id].is_some()) {
            let inst = Inst { dst: self.holders[id], ..self.expressions.all[id].clone() };
            let op = inst.op;
            cx.applied(inst.line, format_args!("inserted this `{op}` on an edge from line {line}"));
            insts.push(inst);
        }
        if insts.is_empty() {
            return;
        }
        // They go before a jump, or into a block with no other way in, or in a block of their own.
        if f[edge.from].exit.args.is_empty() {
            f.insts_mut(edge.from).extend(insts);
        } else {
            let home = if self.cfg.only_pred(to).is_some() { to } else { f.split_edge(edge) };
            f.insts_mut(home).splice(0..0, insts);
        }
    }
}
