//! Useless control flow: Shillner's four rewrites (§10.3.1), repeated until nothing changes.
//!
//! It folds a branch whose edges agree, bypasses an empty block, joins a block to its only
//! predecessor, and copies the branch of an empty block into a predecessor that jumps to it.
//! It does not copy the branch of a loop's header or latch, which would spoil the loop's shape.
//! A cycle of empty blocks shrinks to one that jumps to itself, and stays.

use cranelift_entity::SecondaryMap;

use crate::ir::{Block, Edge, ExitKind, Form, Function, Substitution, Value, ssa};
use crate::opt::{Context, Effort};

/// Copying a branch can make one that folds again, so the rounds need a bound.
const MAX_ROUNDS: usize = 32;

pub fn run(f: &mut Function, cx: &mut Context) {
    for _ in 0..MAX_ROUNDS {
        let changes = cx.changes;
        shorten_edges(f, cx);
        f.remove_unreachable();
        if f.form == Form::Ssa && ssa::remove_trivial_params(f) > 0 {
            cx.applied(f.line, format_args!("removed phis that had only one value"));
        }
        combine_blocks(f, cx);
        if cx.changes == changes {
            break;
        }
    }
}

fn shorten_edges(f: &mut Function, cx: &mut Context) {
    let cfg = f.cfg();
    let skippable = skippable_blocks(f);
    for &block in cfg.rpo.iter().rev() {
        let line = f[block].exit.line;
        for index in 0..f[block].exit.edges.len() {
            let edge = &f[block].exit.edges[index];
            let exit = &f[edge.to].exit;
            // A header stays: two loops that came to share one would look like one, with no counter.
            let is_bypassed = skippable[edge.to] && !cfg.is_cycle_entry(edge.to);
            if is_bypassed && exit.kind == ExitKind::Jump && exit.edges[0].to != edge.to {
                let mut onward = Edge { probability: edge.probability, ..exit.edges[0].clone() };
                translate(f, edge, &mut onward.args);
                f[block].exit.edges[index] = onward;
                cx.applied(line, format_args!("bypassed an empty block"));
            }
        }
        let exit = &f[block].exit;
        let Some(first) = exit.edges.first() else { continue };
        if exit.kind != ExitKind::Jump {
            if exit.edges.iter().all(|edge| edge.to == first.to && edge.args == first.args) {
                f[block].exit.commit_to(0);
                cx.applied(line, format_args!("both sides of this branch go to the same place"));
            }
        } else if skippable[first.to]
            && matches!(f[first.to].exit.kind, ExitKind::Branch(_))
            && cfg.preds(first.to).len() > 1
            && !cfg.is_cycle_entry(first.to)
            && !f[first.to].exit.targets().any(|to| cfg.retreats(first.to, to))
            && cx.effort != Effort::Size
        {
            let mut branch = f[first.to].exit.clone();
            translate(f, first, branch.values_mut());
            cx.applied(
                line,
                format_args!("replaced this jump by the branch on line {}", branch.line),
            );
            f[block].exit = branch;
        }
    }
}

/// The blocks with no instructions, whose parameters only their own exit reads.
fn skippable_blocks(f: &Function) -> SecondaryMap<Block, bool> {
    let mut outside_uses = f.use_counts();
    let mut skippable = SecondaryMap::new();
    for block in f.blocks().filter(|&block| f[block].insts.is_empty()) {
        let params = &f[block].params;
        f[block].uses().filter(|reg| params.contains(reg)).for_each(|reg| outside_uses[reg] -= 1);
        skippable[block] = params.iter().all(|&param| outside_uses[param] == 0);
    }
    skippable
}

/// Rewrites the parameters of an edge's target as the edge's arguments.
fn translate<'a>(f: &Function, edge: &Edge, values: impl IntoIterator<Item = &'a mut Value>) {
    for value in values {
        if let Some(index) = f[edge.to].params.iter().position(|&param| *value == param.into()) {
            *value = edge.args[index];
        }
    }
}

fn combine_blocks(f: &mut Function, cx: &mut Context) {
    let cfg = f.cfg();
    let mut substitution = Substitution::default();
    // Going forward, each instruction moves once however long the chain is.
    for &block in &cfg.rpo {
        while let (ExitKind::Jump, [edge]) = (&f[block].exit.kind, &f[block].exit.edges[..])
            && cfg.only_pred(edge.to).is_some()
        {
            let Edge { to, args, .. } = edge.clone();
            let absorbed = f.remove_block(to);
            cx.applied(absorbed.line(), format_args!("joined this block to the one before it"));
            absorbed
                .params
                .iter()
                .zip(args)
                .for_each(|(&param, arg)| substitution.replace(param, arg));
            let data = &mut f[block];
            data.insts.extend(absorbed.insts);
            (data.exit, data.label) = (absorbed.exit, data.label.or(absorbed.label));
        }
    }
    substitution.apply(f);
}
