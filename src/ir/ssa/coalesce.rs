//! Gives a block parameter and its arguments one name wherever their live ranges allow, so that
//! leaving SSA form needs few copies.

use cranelift_entity::EntityRef;
use smallvec::SmallVec;

use crate::ir::{EdgeId, Function, Liveness, Reg, Value};
use crate::support::UnionFind;

/// Copies on heavier edges are the first to go.
pub fn coalesce(f: &mut Function, weight: impl Fn(EdgeId) -> f64) {
    let cfg = f.cfg();
    let mut copies = Vec::new();
    let mut webs = UnionFind::new(f.reg_bound());
    for &block in &cfg.rpo {
        for &edge in cfg.preds(block) {
            for (&param, arg) in f[block].params.iter().zip(&f.edge(edge).args) {
                let Value::Reg(arg) = *arg else { continue };
                webs.unite(param.index(), arg.index());
                copies.push((weight(edge), param, arg));
            }
        }
    }
    if copies.is_empty() {
        return;
    }
    let mut web_of = vec![None; f.reg_bound()];
    for reg in copies.iter().flat_map(|&(_, param, arg)| [param, arg]) {
        web_of[reg.index()] = Some(webs.find(reg.index()));
    }
    let mut conflicts = conflicts(f, &web_of);

    copies.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut classes = UnionFind::new(f.reg_bound());
    for (_, param, arg) in copies {
        let mut pair = [param, arg].map(|reg| classes.find(reg.index()));
        pair.sort_by_key(|&class| conflicts[class].len());
        let [small, large] = pair;
        if small != large
            && conflicts[small].iter().all(|other| classes.find(other.index()) != large)
        {
            classes.attach(small, large);
            let moved = std::mem::take(&mut conflicts[small]);
            conflicts[large].extend(moved);
        }
    }
    f.rename_regs(|reg| Reg::new(classes.find(reg.index())));
}

/// For each register, those of its own web that are live where it is defined, and the reverse.
fn conflicts(f: &Function, web_of: &[Option<usize>]) -> Vec<SmallVec<[Reg; 2]>> {
    let liveness = Liveness::of(f, |reg| web_of[reg.index()].is_some());
    let mut conflicts = vec![SmallVec::new(); f.reg_bound()];
    let mut live: Vec<SmallVec<[Reg; 2]>> = vec![SmallVec::new(); f.reg_bound()];
    let mut note = |reg: Reg, is_def: bool, live: &mut [SmallVec<[Reg; 2]>]| {
        let Some(web) = web_of[reg.index()] else { return };
        live[web].retain(|other| *other != reg);
        if !is_def {
            return live[web].push(reg);
        }
        for &other in &live[web] {
            conflicts[reg.index()].push(other);
            conflicts[other.index()].push(reg);
        }
    };
    for &block in &f.cfg().rpo {
        let data = &f[block];
        let at_end = liveness
            .live_out(f, block)
            .into_iter()
            .chain(data.exit.values().filter_map(Value::reg));
        at_end.for_each(|reg| note(reg, false, &mut live));
        for inst in data.insts.iter().rev() {
            inst.dst.into_iter().for_each(|reg| note(reg, true, &mut live));
            inst.uses().for_each(|reg| note(reg, false, &mut live));
        }
        // Parameters are all written at once, even the unused ones.
        data.params.iter().for_each(|&param| note(param, false, &mut live));
        data.params.iter().for_each(|&param| note(param, true, &mut live));
        for web in liveness.live_in(block).iter().filter_map(|reg| web_of[reg.index()]) {
            live[web].clear();
        }
    }
    conflicts
}
