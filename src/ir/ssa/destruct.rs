//! Leaves SSA form: block parameters become copies on the edges.
//!
//! **Why it is sound.** An edge sets all its target's parameters at once, and only when it is
//! taken. The copies keep both rules. They are ordered so that none overwrites what another has yet
//! to read, which is the *swap problem*. And they stand where only that edge runs them, or where
//! the other way out of a branch reads nothing that they write, which is the *lost-copy problem*.

use rustc_hash::FxHashMap;

use super::coalesce::coalesce;
use crate::ir::{EdgeId, Form, Function, Inst, Liveness, Reg, Value};

/// `weight` says how often each edge is taken.
pub fn destruct(f: &mut Function, weight: impl Fn(EdgeId) -> f64) {
    if f.form == Form::Named {
        return;
    }
    f.remove_unreachable();
    coalesce(f, &weight);
    let liveness = Liveness::new(f);
    // Copies for the likelier edge of a branch can go before it, and so need no block of their own.
    params_to_copies(f, |f, edge, copies| {
        let exit = &f[edge.from].exit;
        if exit.edges.len() != 2 {
            return false;
        }
        let sibling = EdgeId { index: 1 - edge.index, ..edge };
        let is_still_needed = |reg: Reg| {
            exit.args.contains(&reg.into())
                || f.edge(sibling).args.contains(&reg.into())
                || liveness.is_live_in(f.edge(sibling).to, reg)
        };
        weight(edge) > weight(sibling) && !copies.iter().any(|&(dst, _)| is_still_needed(dst))
    });
}

/// Where an edge's copies go.
enum Site {
    EndOfSource,
    StartOfTarget,
    NewBlock,
}

/// `before_branch` says whether an edge's copies may run whichever way its branch goes.
pub fn params_to_copies(
    f: &mut Function,
    before_branch: impl Fn(&Function, EdgeId, &[(Reg, Value)]) -> bool,
) {
    let cfg = f.cfg();
    let mut plans = Vec::new();
    for &block in &cfg.rpo {
        for &edge in cfg.preds(block) {
            let pairs = f[block].params.iter().copied().zip(f.edge(edge).args.iter().copied());
            let copies: Vec<_> = pairs.filter(|&(param, arg)| arg != param.into()).collect();
            if copies.is_empty() {
                continue;
            }
            let site = if f[edge.from].exit.as_jump().is_some() {
                Site::EndOfSource
            } else if cfg.only_pred(block).is_some() {
                Site::StartOfTarget
            } else if before_branch(f, edge, &copies) {
                Site::EndOfSource
            } else {
                Site::NewBlock
            };
            plans.push((edge, site, copies));
        }
    }
    for (edge, site, copies) in plans {
        let insts = sequence_copies(f, &copies, f[edge.from].exit.line);
        let (block, at) = match site {
            Site::EndOfSource => (edge.from, f[edge.from].insts.len()),
            Site::StartOfTarget => (f.edge(edge).to, 0),
            Site::NewBlock => (f.split_edge(edge), 0),
        };
        f.insts_mut(block).splice(at..at, insts);
    }
    for block in f.block_list() {
        if block != f.entry() {
            f.contents_mut(block).params.clear();
        }
        for edge in &mut f.contents_mut(block).exit.edges {
            edge.args.clear();
        }
    }
    f.form = Form::Named;
}

/// Orders copies that are meant to happen at once.
fn sequence_copies(f: &mut Function, copies: &[(Reg, Value)], line: u32) -> Vec<Inst> {
    let mut pending: FxHashMap<Reg, Value> = copies.iter().copied().collect();
    let mut readers: FxHashMap<Reg, usize> = FxHashMap::default();
    for source in copies.iter().filter_map(|(_, source)| source.reg()) {
        *readers.entry(source).or_default() += 1;
    }
    let mut insts = Vec::new();

    // A copy may go once none that is pending reads its destination. That may free its source.
    for &(start, _) in copies {
        let mut dst = start;
        while readers.get(&dst).is_none_or(|&count| count == 0) {
            let Some(source) = pending.remove(&dst) else { break };
            insts.push(Inst::copy(dst, source, line));
            let Value::Reg(source) = source else { break };
            *readers.entry(source).or_default() -= 1;
            dst = source;
        }
    }

    // What is left is cycles. Each is broken by saving one member in a new register.
    for &(start, _) in copies {
        if !pending.contains_key(&start) {
            continue;
        }
        let saved = f.new_version(start);
        insts.push(Inst::copy(saved, start.into(), line));
        let mut dst = start;
        while let Some(Value::Reg(source)) = pending.remove(&dst) {
            let holder = if source == start { saved } else { source };
            insts.push(Inst::copy(dst, holder.into(), line));
            dst = source;
        }
    }
    insts
}
