//! Block cloning (§10.3.4): a predecessor gets its own copy of a small join block.
//!
//! That pays when the block's branch is already decided on the way in, so the copy can jump
//! straight on; or when the block ends the procedure, so the copy saves a jump. Loop headers are
//! left alone, since copying one would give the loop a second way in.

use crate::analysis::{Frequencies, Point, Values};
use crate::ir::{Args, Block, EdgeId, ExitKind, Function, Reg, Value, ssa};
use crate::opt::Context;

const MAX_EDGES: usize = 16;

pub fn run(f: &mut Function, cx: &mut Context) {
    let cfg = f.cfg();
    let is_small_join = |&block: &Block| {
        (2..=MAX_EDGES).contains(&cfg.preds(block).len())
            && !cfg.is_cycle_entry(block)
            && f[block].insts.len() <= cx.limit(4, 10)
    };
    let joins: Vec<Block> = cfg.rpo.iter().copied().filter(is_small_join).collect();
    if joins.is_empty() {
        return;
    }
    let (values, frequencies) = (Values::ranges_only(f, cx.machine), Frequencies::of(f));
    let mut plans = Vec::new();
    for join in joins {
        let (size, line) = (f[join].insts.len(), f[join].exit.line);
        let hottest = cfg
            .preds(join)
            .iter()
            .copied()
            .max_by(|&a, &b| frequencies.edge(a).total_cmp(&frequencies.edge(b)));
        for &edge in cfg
            .preds(join)
            .iter()
            .filter(|&&edge| frequencies.edge(edge) > 0.02 * frequencies.block(join))
        {
            let taken = decided_edge(f, &values, edge);
            let saves_jump = f[join].exit.kind == ExitKind::Return
                && f[edge.from].exit.kind == ExitKind::Jump
                && Some(edge) != hottest;
            if (taken.is_some() || saves_jump && size <= 2)
                && cx.afford(size + usize::from(taken.is_none()), line, "cloned")
            {
                plans.push((edge, join, taken));
            }
        }
    }
    for &(edge, join, taken) in &plans {
        let copy = f.copy_blocks(&[join], edge.from).last;
        f.edge_mut(edge).to = copy;
        let (line, from) = (f[join].exit.line, f[edge.from].exit.line);
        if let Some(index) = taken {
            f[copy].exit.commit_to(index);
            cx.applied(
                line,
                format_args!("coming from line {from}, this branch is already decided"),
            );
        } else {
            cx.applied(line, format_args!("copied this return, to save the jump on line {from}"));
        }
    }
    if !plans.is_empty() {
        ssa::construct(f);
    }
}

/// The edge by which a join is left whenever it is entered by `id`.
fn decided_edge(f: &Function, values: &Values, id: EdgeId) -> Option<usize> {
    let edge = f.edge(id);
    let join = &f[edge.to];
    // What the join's own registers would be, where that is a value from outside it.
    let mut known: Vec<(Reg, Option<Value>)> =
        join.params.iter().copied().zip(edge.args.iter().copied().map(Some)).collect();
    let translate = |args: &Args, known: &[(Reg, Option<Value>)]| -> Option<Args> {
        args.iter()
            .map(|&arg| {
                known.iter().find(|entry| arg == entry.0.into()).map_or(Some(arg), |entry| entry.1)
            })
            .collect()
    };
    for inst in &join.insts {
        let value = translate(&inst.args, &known).and_then(|args| inst.op.simplify(&args));
        known.extend(inst.dst.map(|dst| (dst, value)));
    }
    let args = translate(&join.exit.args, &known)?;
    join.exit.decide(&args).or_else(|| {
        let ExitKind::Branch(cond) = join.exit.kind else { return None };
        values.decide((cond, args[0], args[1]), Point::on(f, id)).map(|holds| usize::from(!holds))
    })
}
