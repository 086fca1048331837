//! Available assignments: those `x := e` that have run on every path, with x and e unchanged since.
//! Where one is available, x holds what e would give. The presentation and the notation follow the
//! chapter on data-flow analysis and optimisation in Mogensen's *Introduction to Compiler Design*.
//!
//! **Why it is sound.** An assignment makes that true as it runs, unless e reads x; those are left
//! out. Only a write of x, of an operand or, for a load, of memory can make it false, and each of
//! those kills it. Here the writes of memory also include calls and reads of input.

use cranelift_entity::SecondaryMap;
use rustc_hash::{FxHashMap, FxHashSet};

use super::dataflow::{self, Set, Solution};
use crate::ir::{Args, Function, Inst, Op, Reg};

#[derive(Default)]
pub struct Assignments {
    /// The first instruction to make each assignment.
    pub all: Vec<Inst>,
    by_expression: FxHashMap<(Op, Args), Vec<usize>>,
    /// assg(x): the assignments that have the register on either side.
    mentioning: SecondaryMap<Reg, Vec<usize>>,
    loads: Vec<usize>,
}

impl Assignments {
    /// `None` if the function is too large.
    pub fn new(f: &Function) -> Option<Self> {
        let mut found = Self::default();
        let mut seen = FxHashSet::default();
        for inst in f.insts().filter(|inst| is_assignment(inst)) {
            if seen.insert((inst.dst, inst.expression())) {
                found.add(inst);
            }
        }
        dataflow::affordable(f, found.all.len()).then_some(found)
    }

    fn add(&mut self, inst: &Inst) {
        let id = self.all.len();
        self.all.push(inst.clone());
        self.by_expression.entry(inst.expression()).or_default().push(id);
        for reg in inst.uses().chain(inst.dst) {
            self.mentioning[reg].push(id);
        }
        if inst.may_read_memory() {
            self.loads.push(id);
        }
    }

    /// The assignments with the same right-hand side as `inst`.
    pub fn computing(&self, inst: &Inst) -> impl Iterator<Item = usize> {
        self.by_expression.get(&inst.expression()).into_iter().flatten().copied()
    }

    pub fn generated(&self, inst: &Inst) -> Option<usize> {
        self.computing(inst).find(|&id| self.all[id].dst == inst.dst)
    }

    pub fn killed(&self, inst: &Inst) -> impl Iterator<Item = usize> {
        let by_result = inst.dst.map_or(&[][..], |dst| &self.mentioning[dst]);
        let loads = if inst.may_write_memory() { &self.loads[..] } else { &[] };
        by_result.iter().chain(loads).copied()
    }

    /// out = gen ∪ (in − kill)
    pub fn step(&self, inst: &Inst, available: &mut Set) {
        for id in self.killed(inst) {
            available.remove(id);
        }
        if let Some(id) = self.generated(inst) {
            available.insert(id);
        }
    }

    pub fn solve(&self, f: &Function) -> Solution<Set> {
        let transfer = |block, available: &mut Set| {
            for inst in &f[block].insts {
                self.step(inst, available);
            }
        };
        dataflow::on_all_paths_to(f, self.all.len(), transfer, |_, _| {})
    }
}

fn is_assignment(inst: &Inst) -> bool {
    let is_plain_copy = inst.copied().is_some();
    let reads_own_result = inst.uses().any(|reg| Some(reg) == inst.dst);
    !inst.op.has_effect() && !is_plain_copy && !reads_own_result
}
