//! Available and anticipable expressions, with the local sets that lazy code motion (§10.3.2)
//! defines for each lexical expression.
//!
//! The book assumes that each expression has a register to itself. Where the code keeps that
//! discipline, the register is the expression's *name*: computing it again kills nothing, so a
//! chain of expressions can move as a whole. Every other register is a *variable*. [`names`] tells
//! them apart, and [`wanted`] picks the expressions that a pass could gain from.
//!
//! **Why it is sound.** A name is read only where its expression is available, so it always stands
//! for that expression on the present variables and memory. An expression's value can then change
//! only when a variable or a cell beneath it is written, and that kills it, through any chain of
//! names. For anticipability, whatever may fault is also stopped by an output, by a stack check,
//! and by an edge that closes a cycle: a run may go round that for ever, and never come to what
//! lies beyond.

mod names;
mod wanted;

use cranelift_entity::SecondaryMap;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use super::Postdominators;
use super::dataflow::{self, Set, Solution};
use crate::ir::{Args, Block, Function, Inst, Op, Reg, Value};

#[derive(Clone, Default)]
pub struct LocalSets {
    /// DEExpr: computed here, and not killed afterwards.
    pub downward_exposed: Set,
    /// UEExpr: computed here, before anything that it could not move up past.
    pub upward_exposed: Set,
    /// ExprKill.
    pub killed: Set,
    /// What cannot move up through the block: `killed`, and what might fault ahead of its output or
    /// of a cycle that it closes.
    pub blocked: Set,
}

#[derive(Default)]
pub struct Expressions {
    /// The first instruction to compute each. Its `dst` is the expression's name, if it has one.
    pub all: Vec<Inst>,
    pub local: SecondaryMap<Block, LocalSets>,
    ids: FxHashMap<(Op, Args), usize>,
    named_by: SecondaryMap<Reg, Option<usize>>,
    /// The expressions that have each register as an operand.
    readers: FxHashMap<Reg, Vec<usize>>,
    loads: Vec<usize>,
    may_fault: Set,
}

impl Expressions {
    /// `None` if the function is too large.
    pub fn new(f: &Function) -> Option<Self> {
        Self::among(f, |_| true)
    }

    fn with_names(
        f: &Function,
        is_name: &SecondaryMap<Reg, bool>,
        is_wanted: &impl Fn(&Inst) -> bool,
    ) -> Option<Self> {
        let cfg = f.cfg();
        let mut found = Self::default();
        for inst in f.insts_in(&cfg.rpo) {
            let name = inst.dst.filter(|&dst| is_name[dst]);
            // A constant that goes straight into a variable is an assignment, not an expression.
            let is_assignment = inst.op == Op::Copy && name.is_none();
            if !inst.op.has_effect() && !is_assignment && is_wanted(inst) {
                found.add(inst, name);
            }
        }
        let count = found.all.len();
        if !dataflow::affordable(f, count) {
            return None;
        }
        let faulting = (0..count).filter(|&id| !found.all[id].is_speculable()).collect();
        found.may_fault = Set::with_capacity(count);
        found.may_fault.extend(found.with_dependents(faulting));
        found.local = SecondaryMap::with_default(found.empty_sets());
        for &block in &cfg.rpo {
            found.local[block] = found.local_sets(f, block);
        }
        Some(found)
    }

    /// Does nothing if the expression is known already.
    fn add(&mut self, inst: &Inst, name: Option<Reg>) {
        let id = *self.ids.entry(inst.expression()).or_insert(self.all.len());
        if id < self.all.len() {
            return;
        }
        self.all.push(Inst { dst: name, ..inst.clone() });
        for reg in inst.uses() {
            self.readers.entry(reg).or_default().push(id);
        }
        if let Some(name) = name {
            self.named_by[name] = Some(id);
        }
        if inst.may_read_memory() {
            self.loads.push(id);
        }
    }

    pub fn id(&self, inst: &Inst) -> Option<usize> {
        let id = *self.ids.get(&inst.expression())?;
        let is_assignment = inst.op == Op::Copy && self.all[id].dst != inst.dst;
        (!is_assignment).then_some(id)
    }

    /// The expressions whose names are operands of this one.
    pub fn operands(&self, id: usize) -> impl Iterator<Item = usize> {
        self.all[id].uses().filter_map(|reg| self.named_by[reg])
    }

    fn readers_of(&self, reg: Reg) -> &[usize] {
        self.readers.get(&reg).map_or(&[], Vec::as_slice)
    }

    /// These, and all that read their names, however indirectly. Some may be there twice.
    fn with_dependents(&self, mut ids: Vec<usize>) -> Vec<usize> {
        let mut seen = FxHashSet::default();
        let mut next = 0;
        while let Some(&id) = ids.get(next) {
            next += 1;
            if let Some(name) = self.all[id].dst
                && seen.insert(id)
            {
                ids.extend(self.readers_of(name));
            }
        }
        ids
    }

    fn killed_by(&self, inst: &Inst) -> Vec<usize> {
        let mut killed = Vec::new();
        if let Some(dst) = inst.dst
            && self.named_by[dst].is_none()
        {
            killed.extend(self.readers_of(dst));
        }
        if inst.may_write_memory() {
            killed.extend(self.loads.iter().filter(|&&load| !are_apart(inst, &self.all[load])));
        }
        self.with_dependents(killed)
    }

    fn empty_sets(&self) -> LocalSets {
        let empty = || Set::with_capacity(self.all.len());
        LocalSets {
            downward_exposed: empty(),
            upward_exposed: empty(),
            killed: empty(),
            blocked: empty(),
        }
    }

    fn local_sets(&self, f: &Function, block: Block) -> LocalSets {
        let mut sets = self.empty_sets();
        // A block writes its parameters before anything else.
        if block != f.entry() {
            let readers = f[block].params.iter().flat_map(|&param| self.readers_of(param));
            sets.killed.extend(self.with_dependents(readers.copied().collect()));
        }
        let mut after_barrier = false;
        for inst in &f[block].insts {
            if let Some(id) = self.id(inst) {
                sets.downward_exposed.insert(id);
                let is_blocked = sets.killed[id] || after_barrier && self.may_fault[id];
                if !is_blocked {
                    sets.upward_exposed.insert(id);
                }
            }
            for id in self.killed_by(inst) {
                sets.killed.insert(id);
                sets.downward_exposed.remove(id);
            }
            after_barrier |= inst.op.holds_back_faults();
        }
        sets.blocked.union_with(&sets.killed);
        let cfg = f.cfg();
        let closes_cycle = f[block].exit.targets().any(|to| cfg.retreats(block, to));
        if after_barrier || closes_cycle {
            sets.blocked.union_with(&self.may_fault);
        }
        sets
    }

    /// AvailOut = DEExpr ∪ (AvailIn − ExprKill)
    pub fn available(&self, f: &Function) -> Solution<Set> {
        let transfer = |block, set: &mut Set| {
            set.difference_with(&self.local[block].killed);
            set.union_with(&self.local[block].downward_exposed);
        };
        dataflow::on_all_paths_to(f, self.all.len(), transfer, |_, _| {})
    }

    /// AntIn = UEExpr ∪ (AntOut − blocked). Also called very busy: computed on every path from
    /// here, with the value it would have here.
    pub fn anticipated(&self, f: &Function) -> Solution<Set> {
        let postdominators = Postdominators::new(f);
        dataflow::on_all_paths_from(f, self.all.len(), |block, set| {
            // In a loop with no exit, "on every path" would hold of anything.
            if postdominators.is_endless(block) {
                set.clear();
            }
            set.difference_with(&self.local[block].blocked);
            set.union_with(&self.local[block].upward_exposed);
        })
    }
}

/// An empty table with room for each of the function's expressions.
fn table_for<T>(f: &Function) -> FxHashMap<(Op, Args), T> {
    FxHashMap::with_capacity_and_hasher(f.size(), FxBuildHasher)
}

/// Whether two accesses use one base with offsets that keep them apart, as two fields do.
fn are_apart(a: &Inst, b: &Inst) -> bool {
    let (Some(a), Some(b)) = (a.access(), b.access()) else { return false };
    let bases = match (a.base, b.base) {
        (Value::Const(x), Value::Const(y)) => y.wrapping_sub(x),
        (x, y) if x == y => 0,
        _ => return false,
    };
    let distance = bases.wrapping_add(b.offset).wrapping_sub(a.offset);
    distance >= a.width.bytes() || distance <= -b.width.bytes()
}
