//! If-conversion: a short branch that only chooses values becomes conditional moves.
//!
//! Both arms then always run, so they must be a few operations that cannot fault. It is for
//! x86-64, where a mispredicted branch costs far more than that; a branch that a profile shows to
//! be one-sided stays.

use crate::ir::{Block, Builder, Cfg, Edge, Exit, ExitKind, Function, Inst, Op};
use crate::opt::Context;

/// The most operations and moves that a conversion may leave.
const MAX_COST: usize = 5;
const ONE_SIDED: f32 = 0.03;

pub fn run(f: &mut Function, cx: &mut Context) {
    let cfg = f.cfg();
    for &block in cfg.rpo.iter().rev() {
        let Exit { kind: ExitKind::Branch(cond), args, edges, line } = &f[block].exit else {
            continue;
        };
        let (cond, test, line) = (*cond, args.clone(), *line);
        if !cx.machine.offers(Op::Select(cond)) || cond.is_float() {
            continue;
        }
        let [(yes_insts, yes), (no_insts, no)] = [0, 1].map(|index| arm(f, &cfg, block, index));
        let moves = yes.args.iter().zip(&no.args).filter(|(a, b)| a != b).count();
        if yes.to != no.to || cfg.is_cycle_entry(yes.to) && cfg.preds(yes.to).len() > 3 {
            continue;
        } else if yes_insts.len() + no_insts.len() + moves > MAX_COST {
            cx.declined(line, format_args!("kept this branch: its arms do too much to run both"));
            continue;
        } else if edges.iter().any(|edge| edge.probability.is_some_and(|p| p < ONE_SIDED)) {
            cx.declined(line, format_args!("kept this branch: it nearly always goes one way"));
            continue;
        }
        f.insts_mut(block).extend(yes_insts.into_iter().chain(no_insts));
        let mut out = Builder { f, block, line };
        let chosen: Vec<_> = yes
            .args
            .iter()
            .zip(&no.args)
            .map(|(&a, &b)| out.op(Op::Select(cond), &[test[0], test[1], a, b]))
            .collect();
        f[block].exit = Exit::jump(Edge::new(yes.to, &chosen), line);
        cx.applied(line, format_args!("replaced this branch by conditional moves"));
    }
}

/// What one side of a branch computes, and the edge by which it goes on.
fn arm(f: &Function, cfg: &Cfg, block: Block, index: usize) -> (Vec<Inst>, Edge) {
    let edge = &f[block].exit.edges[index];
    let data = &f[edge.to];
    let is_cheap =
        |inst: &Inst| inst.is_speculable() && !inst.op.divides() && !inst.op.takes_floats();
    let is_arm = cfg.only_pred(edge.to).is_some()
        && data.params.is_empty()
        && data.exit.kind == ExitKind::Jump;
    if is_arm && data.insts.iter().all(is_cheap) {
        (data.insts.clone(), data.exit.edges[0].clone())
    } else {
        (Vec::new(), edge.clone())
    }
}
