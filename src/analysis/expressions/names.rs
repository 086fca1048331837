//! Which registers are the names of expressions.
//!
//! A name holds only one expression, which goes nowhere else, and is read only where that is
//! available. Availability depends on the names in turn, so this starts from the most that there
//! could be, and strikes out those that fail. It is always safe to have none.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

use super::{Expressions, table_for};
use crate::analysis::dataflow::Set;
use crate::ir::{Args, Form, Function, Inst, Op, Reg};
use crate::threshold::Threshold;

/// After this many rounds of striking out, every register is taken for a variable.
const MAX_ROUNDS: Threshold = Threshold::new(6);

impl Expressions {
    pub(super) fn among(f: &Function, is_wanted: impl Fn(&Inst) -> bool) -> Option<Self> {
        if f.form == Form::Named {
            let mut is_name = candidates(f);
            for _ in 0..MAX_ROUNDS.get() {
                let expressions = Self::with_names(f, &is_name, &is_wanted)?;
                let stale = expressions.names_read_when_stale(f);
                if stale.is_empty() {
                    return Some(expressions);
                }
                for reg in stale {
                    is_name[reg] = false;
                }
            }
        }
        Self::with_names(f, &SecondaryMap::with_default(false), &is_wanted)
    }

    /// A name that is read when its expression is not available is really a variable.
    fn names_read_when_stale(&self, f: &Function) -> Vec<Reg> {
        let mut stale = Vec::new();
        if self.all.iter().all(|expression| expression.dst.is_none()) {
            return stale;
        }
        let is_stale =
            |reg: Reg, available: &Set| self.named_by[reg].is_some_and(|id| !available[id]);
        let solution = self.available(f);
        for &block in &f.cfg().rpo {
            let mut available = solution.start[block].clone();
            for inst in &f[block].insts {
                stale.extend(inst.uses().filter(|&reg| is_stale(reg, &available)));
                if let Some(id) = self.id(inst) {
                    available.insert(id);
                }
                for id in self.killed_by(inst) {
                    available.remove(id);
                }
            }
            let read_by_exit = f[block].exit.uses();
            stale.extend(read_by_exit.filter(|&reg| is_stale(reg, &available)));
        }
        stale
    }
}

/// Registers that hold only one expression, which goes nowhere else.
fn candidates(f: &Function) -> SecondaryMap<Reg, bool> {
    let mut candidates = SecondaryMap::with_default(true);
    for &param in f.params() {
        candidates[param] = false;
    }
    let mut first_holders: FxHashMap<(Op, Args), Reg> = table_for(f);
    let mut first_writers: SecondaryMap<Reg, Option<&Inst>> = SecondaryMap::new();
    for inst in f.insts() {
        let Some(dst) = inst.dst else { continue };
        let expression = inst.expression();
        let is_plain_copy = inst.copied().is_some();
        let first_writer = *first_writers[dst].get_or_insert(inst);
        if inst.op.has_effect() || is_plain_copy || first_writer.expression() != expression {
            candidates[dst] = false;
        }
        let first_holder = *first_holders.entry(expression).or_insert(dst);
        if first_holder != dst {
            candidates[first_holder] = false;
            candidates[dst] = false;
        }
    }
    candidates
}
