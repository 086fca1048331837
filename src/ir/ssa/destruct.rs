//! Leaves SSA form: block parameters become copies on the edges.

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
    params_to_copies(f, |f, id, copies| {
        let exit = &f[id.from].exit;
        let [first, second] = &exit.edges[..] else { return false };
        let other = if id.index == 0 { second } else { first };
        let harmless = |dst: Reg| {
            let read = exit.args.iter().chain(&other.args).any(|&value| value == dst.into());
            !read && !liveness.is_live_in(other.to, dst)
        };
        weight(id) > weight(EdgeId { index: 1 - id.index, ..id })
            && copies.iter().all(|copy| harmless(copy.0))
    });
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
            if !copies.is_empty() {
                let at_source = f[edge.from].exit.edges.len() == 1
                    && f[edge.from].exit.args.is_empty()
                    || cfg.preds(block).len() > 1 && before_branch(f, edge, &copies);
                plans.push((edge, block, at_source, copies));
            }
        }
    }
    for (edge, to, at_source, copies) in plans {
        let line = f[edge.from].exit.line;
        let insts = sequence_copies(f, copies, line);
        if at_source {
            f.insts_mut(edge.from).extend(insts);
        } else {
            let home = if cfg.preds(to).len() == 1 { to } else { f.split_edge(edge) };
            f.insts_mut(home).splice(0..0, insts);
        }
    }
    for block in f.block_list() {
        let is_entry = block == f.entry();
        let data = f.contents_mut(block);
        data.params.retain(|_| is_entry);
        data.exit.edges.iter_mut().for_each(|edge| edge.args.clear());
    }
    f.form = Form::Named;
}

/// Orders copies that are meant to happen at once. A cycle goes through a new register.
fn sequence_copies(f: &mut Function, copies: Vec<(Reg, Value)>, line: u32) -> Vec<Inst> {
    let mut pending: FxHashMap<Reg, Value> = copies.iter().copied().collect();
    let mut readers: FxHashMap<Reg, usize> = FxHashMap::default();
    copies
        .iter()
        .filter_map(|copy| copy.1.reg())
        .for_each(|source| *readers.entry(source).or_default() += 1);
    let mut insts = Vec::new();
    for &(start, _) in &copies {
        let mut next = Some(start);
        while let Some(dst) = next.filter(|dst| readers.get(dst).is_none_or(|&count| count == 0))
            && let Some(value) = pending.remove(&dst)
        {
            insts.push(Inst::copy(dst, value, line));
            next = value.reg().inspect(|source| *readers.entry(*source).or_default() -= 1);
        }
    }
    for &(start, _) in &copies {
        if pending.contains_key(&start) {
            let saved = f.new_version(start);
            insts.push(Inst::copy(saved, start.into(), line));
            let mut dst = start;
            while let Some(Value::Reg(source)) = pending.remove(&dst) {
                insts.push(Inst::copy(
                    dst,
                    if source == start { saved } else { source }.into(),
                    line,
                ));
                dst = source;
            }
        }
    }
    insts
}
