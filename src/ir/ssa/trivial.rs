//! Removes block parameters that only ever receive one value.
//!
//! **Why it is sound.** If each argument is either one value or the parameter itself, the parameter
//! never holds anything else. Every first arrival at the block passes that value, so its definition
//! dominates the block, and it can be read wherever the parameter was.
//!
//! **Why it ends.** A parameter is looked at again only when another has been removed.

use cranelift_entity::EntityRef;
use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::ir::{Block, Function, Reg, Substitution, Value};

#[derive(Clone, Copy)]
struct Phi {
    block: Block,
    index: usize,
}

/// Returns how many it removed.
pub fn remove_trivial_params(f: &mut Function) -> usize {
    let cfg = f.cfg();
    let mut work = Vec::new();
    let mut is_param = FixedBitSet::with_capacity(f.reg_bound());
    for &block in cfg.rpo[1..].iter().rev() {
        for (index, param) in f[block].params.iter().enumerate() {
            work.push(Phi { block, index });
            is_param.insert(param.index());
        }
    }

    let mut substitution = Substitution::default();
    // The phis that may turn trivial once a parameter is replaced.
    let mut waiting: FxHashMap<Reg, SmallVec<[Phi; 1]>> = FxHashMap::default();
    let mut removed = 0;
    while let Some(phi) = work.pop() {
        let param = f[phi.block].params[phi.index];
        if substitution.replaces(param) {
            continue;
        }
        let args = cfg.arguments(f, phi.block, phi.index).map(|arg| substitution.resolve(arg));
        let mut others = args.filter(|&arg| arg != param.into());
        let first = others.next().unwrap_or(Value::ZERO);
        let second = others.find(|&arg| arg != first);
        drop(others);
        if let Some(second) = second {
            // It stays for as long as these two differ.
            for reg in [first, second].into_iter().filter_map(Value::reg) {
                if is_param.contains(reg.index()) {
                    waiting.entry(reg).or_default().push(phi);
                }
            }
        } else {
            substitution.replace(param, first);
            work.extend(waiting.remove(&param).unwrap_or_default());
            removed += 1;
        }
    }
    substitution.apply_and_remove_params(f);
    removed
}
