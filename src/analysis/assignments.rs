//! Available assignments: those `x := e` that have run on every path, with x and e unchanged since.

use cranelift_entity::SecondaryMap;
use rustc_hash::{FxHashMap, FxHashSet};

use super::dataflow::{self, Set, Solution};
use crate::ir::{Args, Function, Inst, Op, Reg};

pub struct Assignments {
    /// The first instruction to make each assignment.
    pub all: Vec<Inst>,
    by_expression: FxHashMap<(Op, Args), Vec<usize>>,
    mentioning: SecondaryMap<Reg, Vec<usize>>,
    loads: Vec<usize>,
}

impl Assignments {
    /// `None` if the function is too large.
    pub fn new(f: &Function) -> Option<Self> {
        let (all, loads) = (Vec::new(), Vec::new());
        let mut found = Self {
            all,
            by_expression: FxHashMap::default(),
            mentioning: SecondaryMap::new(),
            loads,
        };
        let mut seen = FxHashSet::default();
        for inst in f.insts().filter(|inst| is_assignment(inst)) {
            if !seen.insert((inst.dst, inst.expression())) {
                continue;
            }
            let id = found.all.len();
            found.all.push(inst.clone());
            found.by_expression.entry(inst.expression()).or_default().push(id);
            inst.uses().chain(inst.dst).for_each(|reg| found.mentioning[reg].push(id));
            found.loads.extend(inst.may_read_memory().then_some(id));
        }
        dataflow::affordable(f, found.all.len()).then_some(found)
    }

    /// The assignments with the same right-hand side as `inst`.
    pub fn computing(&self, inst: &Inst) -> impl Iterator<Item = usize> {
        self.by_expression.get(&inst.expression()).into_iter().flatten().copied()
    }

    pub fn generated(&self, inst: &Inst) -> Option<usize> {
        self.computing(inst).find(|&id| self.all[id].dst == inst.dst)
    }

    pub fn killed(&self, inst: &Inst) -> impl Iterator<Item = usize> {
        let loads = if inst.may_write_memory() { &self.loads[..] } else { &[] };
        inst.dst.into_iter().flat_map(|dst| &self.mentioning[dst]).chain(loads).copied()
    }

    pub fn step(&self, inst: &Inst, available: &mut Set) {
        self.killed(inst).for_each(|id| available.remove(id));
        available.extend(self.generated(inst));
    }

    pub fn solve(&self, f: &Function) -> Solution<Set> {
        let transfer =
            |block, set: &mut Set| f[block].insts.iter().for_each(|inst| self.step(inst, set));
        dataflow::on_all_paths_to(f, self.all.len(), transfer, |_, _| {})
    }
}

fn is_assignment(inst: &Inst) -> bool {
    let is_plain_copy = inst.op == Op::Copy && inst.args[0].reg().is_some();
    !inst.op.has_effect() && !is_plain_copy && inst.uses().all(|reg| Some(reg) != inst.dst)
}
