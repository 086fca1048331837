//! Useless control flow: Shillner's four rewrites (§10.3.1, Figures 10.4 and 10.5).
//!
//! ```text
//! fold a redundant branch   A: if p goto B else B          =>   A: goto B
//! remove an empty block     A: goto B    B: goto C         =>   A: goto C
//! combine blocks            A: x; goto B    B: y           =>   A: x; y       (only A leads to B)
//! hoist a branch            A: goto B    B: if p C else D  =>   A: if p C else D
//! ```
//!
//! **Why it is sound.** Each path runs the same instructions as before, in the same order. A block
//! is passed over only if it has no instructions and only its own exit reads its parameters, so
//! putting the arguments in their place in a copy of that exit does all that the block did.
//!
//! **Why it ends.** The rounds are bounded. A cycle of empty blocks shrinks to one that jumps to
//! itself, and stays.

use cranelift_entity::SecondaryMap;

use crate::ir::{Block, Cfg, Edge, EdgeId, ExitKind, Form, Function, Substitution, ssa};
use crate::opt::{Context, Effort};
use crate::threshold::Threshold;

/// Hoisting a branch can make one that folds again, so the rounds need a bound.
const MAX_ROUNDS: Threshold = Threshold::new(32);

pub fn run(f: &mut Function, cx: &mut Context) {
    for _ in 0..MAX_ROUNDS.get() {
        let changes = cx.changes;
        one_pass(f, cx);
        if cx.changes == changes {
            break;
        }
    }
}

fn one_pass(f: &mut Function, cx: &mut Context) {
    let cfg = f.cfg();
    let skippable = skippable_blocks(f, &cfg);
    for &block in cfg.rpo.iter().rev() {
        for edge in f.edges_from(block) {
            if skippable[f.edge(edge).to] {
                bypass_empty_block(f, edge, cx);
            }
        }
        match f[block].exit.as_jump() {
            None => fold_redundant_branch(f, block, cx),
            Some(jump) if skippable[jump.to] => hoist_branch(f, &cfg, block, cx),
            Some(_) => {}
        }
    }
    // Combining needs true counts of predecessors, so it waits until the edges have settled.
    f.remove_unreachable();
    if f.form == Form::Ssa && ssa::remove_trivial_params(f) > 0 {
        cx.applied(f.line, "removed phis that had only one value");
    }
    combine_blocks(f, cx);
}

/// The blocks with no instructions, whose parameters only their own exit reads. A header is never
/// one: two loops that came to share a header would look like one loop, with no counter.
fn skippable_blocks(f: &Function, cfg: &Cfg) -> SecondaryMap<Block, bool> {
    let mut outside_uses = f.use_counts();
    let mut skippable = SecondaryMap::new();
    for block in f.blocks() {
        if !f[block].insts.is_empty() || cfg.is_cycle_entry(block) {
            continue;
        }
        let params = &f[block].params;
        for reg in f[block].uses().filter(|reg| params.contains(reg)) {
            outside_uses[reg] -= 1;
        }
        skippable[block] = params.iter().all(|&param| outside_uses[param] == 0);
    }
    skippable
}

fn fold_redundant_branch(f: &mut Function, block: Block, cx: &mut Context) {
    let exit = &f[block].exit;
    let Some(first) = exit.edges.first() else { return };
    if exit.edges.iter().all(|edge| edge.to == first.to && edge.args == first.args) {
        cx.applied(exit.line, "both sides of this branch go to the same place");
        f[block].exit.commit_to(0);
    }
}

/// Redirects an edge past the skippable block that it leads to. The block itself goes once nothing
/// leads to it.
fn bypass_empty_block(f: &mut Function, id: EdgeId, cx: &mut Context) {
    let edge = f.edge(id);
    let Some(jump) = f[edge.to].exit.as_jump() else { return };
    if jump.to == edge.to {
        return;
    }
    let args = jump.args.iter().map(|&arg| f.value_before(edge, arg)).collect();
    *f.edge_mut(id) = Edge { to: jump.to, args, probability: edge.probability };
    cx.applied(f[id.from].exit.line, "bypassed an empty block");
}

/// Replaces a jump to a skippable block by that block's branch.
fn hoist_branch(f: &mut Function, cfg: &Cfg, block: Block, cx: &mut Context) {
    let jump = &f[block].exit.edges[0];
    let exit = &f[jump.to].exit;
    // With one predecessor, combining does better. A copy of a latch would spoil its loop's shape.
    let is_worth_copying = matches!(exit.kind, ExitKind::Branch(_))
        && cfg.preds(jump.to).len() > 1
        && !exit.targets().any(|to| cfg.retreats(jump.to, to));
    if !is_worth_copying || cx.effort == Effort::Size {
        return;
    }
    let mut branch = exit.clone();
    for value in branch.values_mut() {
        *value = f.value_before(jump, *value);
    }
    let line = f[block].exit.line;
    cx.applied(line, format_args!("replaced this jump by the branch on line {}", branch.line));
    f[block].exit = branch;
}

fn combine_blocks(f: &mut Function, cx: &mut Context) {
    let cfg = f.cfg();
    let mut substitution = Substitution::default();
    // Going forward, each instruction moves once however long the chain is.
    for &block in &cfg.rpo {
        while let Some(jump) = f[block].exit.as_jump()
            && cfg.only_pred(jump.to).is_some()
        {
            let Edge { to, args, .. } = jump.clone();
            let absorbed = f.remove_block(to);
            cx.applied(absorbed.line(), "joined this block to the one before it");
            for (&param, arg) in absorbed.params.iter().zip(args) {
                substitution.replace(param, arg);
            }
            let data = &mut f[block];
            data.insts.extend(absorbed.insts);
            data.exit = absorbed.exit;
            data.label = data.label.or(absorbed.label);
        }
    }
    substitution.apply(f);
}
