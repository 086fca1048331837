//! The calls of a program, and how much each is likely to matter.

use cranelift_entity::SecondaryMap;

use crate::analysis::{CallGraph, callers_frequencies, function_frequencies};
use crate::ir::{Block, FuncId, Inst, Program};

/// Guesses compound from caller to callee, so a call passes on only this power of its frequency,
/// and none is taken to be rarer than this. The figures suit real programs' profiles best.
const TRUST_IN_CALLERS: f64 = 0.2;
const RAREST: f64 = 0.2;
/// The power of a call's own frequency that is believed.
const TRUST: f64 = 0.4;

#[derive(Clone, Copy)]
pub struct CallSite {
    pub caller: FuncId,
    pub block: Block,
    pub index: usize,
    pub callee: FuncId,
    /// How often the call runs for one entry of the caller.
    pub frequency: f64,
    /// It rises with how often the call runs in a whole run.
    pub heat: f64,
}

impl CallSite {
    pub fn inst<'p>(&self, program: &'p Program) -> &'p Inst {
        &program.functions[self.caller][self.block].insts[self.index]
    }
}

/// Lists the call sites, with those in a callee before those in its callers.
pub fn call_sites(program: &Program, calls: &CallGraph) -> Vec<CallSite> {
    let frequencies = callers_frequencies(program);
    // A profile gives each procedure's entries itself.
    let entries: SecondaryMap<FuncId, f64> = function_frequencies(program, calls, |id, block| {
        frequencies[&id].block(block).max(RAREST).powf(TRUST_IN_CALLERS)
    });
    let mut sites = Vec::new();
    for &caller in calls.bottom_up().flatten().filter(|id| frequencies.contains_key(id)) {
        let f = &program.functions[caller];
        let trust = if f.entry_count.is_some() { 1.0 } else { TRUST };
        for &block in &f.cfg().rpo {
            for (index, inst) in f[block].insts.iter().enumerate() {
                let Some(callee) = inst.op.callee() else { continue };
                let frequency = frequencies[&caller].block(block);
                let heat = entries[caller] * frequency.powf(trust);
                sites.push(CallSite { caller, block, index, callee, frequency, heat });
            }
        }
    }
    sites
}

/// Sorts the sites from the end of each block back, so that editing one leaves the places of the
/// rest as they are.
pub fn sort_for_editing(sites: &mut [CallSite]) {
    sites.sort_by_key(|site| std::cmp::Reverse((site.caller, site.block, site.index)));
}
