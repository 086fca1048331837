//! Lazy code motion (§10.3.2; Knoop, Rüthing and Steffen, 1992).
//!
//! It inserts an expression on the edges that lack it, as late as possible, and deletes the
//! computations that this makes redundant. No path gets longer, and a loop invariant ends up on
//! the edge into its loop. Nothing that may fault moves above an output.
//!
//! An expression with no name of its own goes through a new register, so any input is safe; but
//! only named ones move as chains, which is why `rename` comes first.

use crate::analysis::dataflow::Set;
use crate::analysis::{Expressions, Placement};
use crate::ir::{Block, EdgeId, Function, Inst, Reg};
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
    let deletions: Vec<(Block, Set)> =
        cfg.rpo.iter().map(|&block| (block, placement.delete(block))).collect();
    let edges = cfg.rpo.iter().flat_map(|&block| cfg.preds(block));
    let insertions: Vec<(EdgeId, Set)> =
        edges.map(|&edge| (edge, with_operands(&placement, &expressions, edge))).collect();

    let mut holders: Vec<Option<Reg>> =
        expressions.all.iter().map(|expression| expression.dst).collect();
    for id in deletions.iter().flat_map(|(_, deleted)| deleted.ones()) {
        holders[id].get_or_insert_with(|| f.new_reg());
    }
    for (block, deleted) in deletions {
        rewrite_block(f, block, deleted, &expressions, &holders, cx);
    }
    for (edge, inserted) in insertions {
        // Ids follow the order of first computation, which puts operands first.
        let needed = inserted.ones().filter(|&id| holders[id].is_some());
        let insts: Vec<Inst> =
            needed.map(|id| Inst { dst: holders[id], ..expressions.all[id].clone() }).collect();
        if insts.is_empty() {
            continue;
        }
        let (to, line) = (f.edge(edge).to, f[edge.from].exit.line);
        for inst in &insts {
            cx.applied(
                inst.line,
                format_args!("inserted this `{}` on an edge from line {line}", inst.op),
            );
        }
        if f[edge.from].exit.args.is_empty() {
            f.insts_mut(edge.from).extend(insts);
        } else {
            let home = if cfg.only_pred(to).is_some() { to } else { f.split_edge(edge) };
            f.insts_mut(home).splice(0..0, insts);
        }
    }
}

/// Insert(i, j), with any operand whose name does not hold its value there.
fn with_operands(placement: &Placement, expressions: &Expressions, edge: EdgeId) -> Set {
    let mut inserted = placement.insert(edge);
    let mut work: Vec<usize> = inserted.ones().collect();
    while let Some(id) = work.pop() {
        let missing = expressions
            .operands(id)
            .filter(|&operand| !placement.available.end[edge.from][operand]);
        work.extend(missing.filter(|&operand| !inserted.put(operand)));
    }
    inserted
}

fn rewrite_block(
    f: &mut Function,
    block: Block,
    mut deleted: Set,
    expressions: &Expressions,
    holders: &[Option<Reg>],
    cx: &mut Context,
) {
    for inst in std::mem::take(f.insts_mut(block)) {
        let id = expressions.id(&inst);
        let (Some(id), Some(holder), Some(dst)) = (id, id.and_then(|id| holders[id]), inst.dst)
        else {
            f.insts_mut(block).push(inst);
            continue;
        };
        let line = inst.line;
        if deleted.contains(id) {
            deleted.remove(id);
            cx.applied(
                line,
                format_args!("this `{}` is now computed earlier on every path", inst.op),
            );
        } else {
            f.insts_mut(block).push(Inst { dst: Some(holder), ..inst });
        }
        f.insts_mut(block).extend((holder != dst).then(|| Inst::copy(dst, holder.into(), line)));
    }
}
