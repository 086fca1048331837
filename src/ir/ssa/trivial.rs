//! Removes block parameters that only ever receive one value.

use cranelift_entity::EntityRef;
use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::ir::{Block, Function, Reg, Substitution, Value};

/// Returns how many it removed.
pub fn remove_trivial_params(f: &mut Function) -> usize {
    let cfg = f.cfg();
    let mut substitution = Substitution::default();
    // The parameters that may turn trivial once a register is replaced.
    let mut waiting: FxHashMap<Reg, SmallVec<[(Block, usize); 1]>> = FxHashMap::default();
    let blocks = cfg.rpo[1..].iter().rev();
    let mut work: Vec<_> = blocks
        .flat_map(|&block| (0..f[block].params.len()).map(move |index| (block, index)))
        .collect();
    let mut is_param = FixedBitSet::with_capacity(f.reg_bound());
    is_param.extend(work.iter().map(|&(block, index)| f[block].params[index].index()));
    let mut removed = 0;
    while let Some((block, index)) = work.pop() {
        let param = f[block].params[index];
        if substitution.replaces(param) {
            continue;
        }
        let incoming =
            cfg.preds(block).iter().map(|&edge| substitution.resolve(f.edge(edge).args[index]));
        let mut others = incoming.filter(|&value| value != param.into());
        let first = others.next().unwrap_or(Value::ZERO);
        if let Some(second) = others.find(|&value| value != first) {
            for reg in [first, second].into_iter().filter_map(Value::reg) {
                if is_param.contains(reg.index()) {
                    waiting.entry(reg).or_default().push((block, index));
                }
            }
        } else {
            substitution.replace(param, first);
            work.extend(waiting.remove(&param).unwrap_or_default());
            removed += 1;
        }
    }
    if removed > 0 {
        f.retain_params(|param| !substitution.replaces(param));
        substitution.apply(f);
    }
    removed
}
