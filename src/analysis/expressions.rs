//! Lexical expressions: the local sets of §10.3.2, availability and anticipability.
//!
//! The text assumes that each expression has a register to itself. Where the code keeps that
//! discipline, the register is the expression's *name*: computing it again kills nothing, so a
//! chain of expressions can move as a whole. Every other register is a variable.

use cranelift_entity::SecondaryMap;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::dataflow::{self, Set, Solution};
use super::{Loops, Postdominators};
use crate::ir::{Args, Block, Form, Function, Inst, Machine, Op, Reg, Value};

#[derive(Clone)]
pub struct LocalSets {
    pub downward_exposed: Set,
    pub upward_exposed: Set,
    pub killed: Set,
    /// What cannot move up through the block: `killed`, and what might fault ahead of its output.
    pub blocked: Set,
}

pub struct Expressions {
    /// The first instruction to compute each. Its `dst` is the expression's name, if it has one.
    pub all: Vec<Inst>,
    pub local: SecondaryMap<Block, LocalSets>,
    ids: FxHashMap<(Op, Args), usize>,
    named_by: SecondaryMap<Reg, Option<usize>>,
    readers: FxHashMap<Reg, Vec<usize>>,
    loads: Vec<usize>,
    may_fault: Set,
}

impl Expressions {
    /// `None` if the function is too large.
    pub fn new(f: &Function) -> Option<Self> {
        Self::among(f, |_| true)
    }

    /// Only those that more than one block computes.
    pub fn shared(f: &Function) -> Option<Self> {
        let mut homes: FxHashMap<(Op, Args), Option<Block>> = table_for(f);
        for block in f.blocks() {
            for inst in f[block].insts.iter().filter(|inst| !inst.op.has_effect()) {
                let only_home = homes.entry(inst.expression()).or_insert(Some(block));
                only_home.take_if(|home| *home != block);
            }
        }
        Self::among(f, |inst| homes.get(&inst.expression()) == Some(&None))
    }

    /// Only those that could be redundant: they occur twice, or may be invariant in a loop. In a real
    /// procedure that is a small part of all. Spare loops do not count, nor does what the machine
    /// recomputes anyway.
    pub fn repeated(f: &Function, machine: &Machine) -> Option<Self> {
        let (loops, mut counts) = (Loops::new(f), table_for::<u32>(f));
        let mut written_in: SecondaryMap<Reg, SmallVec<[Block; 1]>> = SecondaryMap::new();
        written_in.resize(f.reg_bound());
        for block in f.blocks() {
            for reg in f[block].defs().filter(|_| loops.depth(block) > 0) {
                written_in[reg].push(block);
            }
        }
        let mut is_invariant: SecondaryMap<Reg, bool> = SecondaryMap::new();
        for &block in f.cfg().rpo.iter().filter(|&&block| !f[block].spare) {
            for inst in f[block].insts.iter().filter(|inst| !inst.op.has_effect()) {
                let stays = |id| {
                    let is_outside = |reg: Reg| {
                        written_in[reg].iter().take(8).all(|&at| !loops.contains(id, at))
                    };
                    inst.uses().all(|reg| is_invariant[reg] || is_outside(reg))
                };
                let may_leave = loops.innermost(block).is_some_and(stays);
                if let Some(dst) = inst.dst {
                    is_invariant[dst] = may_leave;
                }
                *counts.entry(inst.expression()).or_default() += 1 + u32::from(may_leave);
            }
        }
        Self::among(f, |inst| {
            counts.get(&inst.expression()) > Some(&1) && !machine.recomputes(inst)
        })
    }

    fn among(f: &Function, is_wanted: impl Fn(&Inst) -> bool) -> Option<Self> {
        const ATTEMPTS: usize = 6;
        if f.form == Form::Ssa {
            return Self::with_names(f, &SecondaryMap::new(), &is_wanted);
        }
        let mut is_name = name_candidates(f);
        for _ in 0..ATTEMPTS {
            let expressions = Self::with_names(f, &is_name, &is_wanted)?;
            let stale = expressions.names_read_when_stale(f);
            if stale.is_empty() {
                return Some(expressions);
            }
            stale.into_iter().for_each(|reg| is_name[reg] = false);
        }
        Self::with_names(f, &SecondaryMap::new(), &is_wanted)
    }

    fn with_names(
        f: &Function,
        is_name: &SecondaryMap<Reg, bool>,
        is_wanted: &impl Fn(&Inst) -> bool,
    ) -> Option<Self> {
        let (mut all, mut ids) = (Vec::new(), FxHashMap::default());
        let mut named_by = SecondaryMap::new();
        let mut readers: FxHashMap<Reg, Vec<usize>> = FxHashMap::default();
        for inst in f.cfg().rpo.iter().flat_map(|&block| &f[block].insts) {
            let name = inst.dst.filter(|&dst| is_name[dst]);
            // A constant that goes straight into a variable is an assignment, not an expression.
            if inst.op.has_effect() || inst.op == Op::Copy && name.is_none() || !is_wanted(inst) {
                continue;
            }
            ids.entry(inst.expression()).or_insert_with(|| {
                inst.uses().for_each(|reg| readers.entry(reg).or_default().push(all.len()));
                name.into_iter().for_each(|name| named_by[name] = Some(all.len()));
                all.push(Inst { dst: name, ..inst.clone() });
                all.len() - 1
            });
        }
        if !dataflow::affordable(f, all.len()) {
            return None;
        }
        let empty = Set::with_capacity(all.len());
        let [downward_exposed, upward_exposed, killed, blocked] = [(); 4].map(|()| empty.clone());
        let local = SecondaryMap::with_default(LocalSets {
            downward_exposed,
            upward_exposed,
            killed,
            blocked,
        });
        let loads = (0..all.len()).filter(|&id| all[id].may_read_memory()).collect();
        let mut found = Self { all, local, ids, named_by, readers, loads, may_fault: empty };
        let faulting = (0..found.all.len()).filter(|&id| !found.all[id].is_speculable());
        let faulting = found.with_dependents(faulting.collect());
        found.may_fault.extend(faulting);
        for &block in &f.cfg().rpo {
            found.local[block] = found.local_sets(f, block);
        }
        Some(found)
    }

    pub fn id(&self, inst: &Inst) -> Option<usize> {
        let id = *self.ids.get(&inst.expression())?;
        (inst.op != Op::Copy || self.all[id].dst == inst.dst).then_some(id)
    }

    /// The expressions whose names are operands of this one.
    pub fn operands(&self, id: usize) -> impl Iterator<Item = usize> {
        self.all[id].uses().filter_map(|reg| self.named_by[reg])
    }

    fn readers_of(&self, reg: Reg) -> &[usize] {
        self.readers.get(&reg).map_or(&[], Vec::as_slice)
    }

    fn with_dependents(&self, mut ids: Vec<usize>) -> Vec<usize> {
        let mut seen = FxHashSet::default();
        let mut next = 0;
        while let Some(&id) = ids.get(next) {
            next += 1;
            if let Some(name) = self.all[id].dst.filter(|_| seen.insert(id)) {
                ids.extend(self.readers_of(name));
            }
        }
        ids
    }

    fn killed_by(&self, inst: &Inst) -> Vec<usize> {
        let variable = inst.dst.filter(|&dst| self.named_by[dst].is_none());
        let loads = if inst.may_write_memory() { &self.loads[..] } else { &[] };
        if loads.is_empty() && variable.is_none_or(|reg| self.readers_of(reg).is_empty()) {
            return Vec::new();
        }
        let loads = loads.iter().filter(|&&load| !are_apart(inst, &self.all[load]));
        self.with_dependents(
            variable.iter().flat_map(|&reg| self.readers_of(reg)).chain(loads).copied().collect(),
        )
    }

    fn local_sets(&self, f: &Function, block: Block) -> LocalSets {
        let mut sets = self.local[block].clone();
        let params = f[block].params.iter().filter(|_| block != f.entry());
        sets.killed.extend(
            self.with_dependents(params.flat_map(|&p| self.readers_of(p)).copied().collect()),
        );
        let mut after_output = false;
        for inst in &f[block].insts {
            if let Some(id) = self.id(inst) {
                sets.downward_exposed.insert(id);
                if !(sets.killed[id] || after_output && self.may_fault[id]) {
                    sets.upward_exposed.insert(id);
                }
            }
            for id in self.killed_by(inst) {
                sets.killed.insert(id);
                sets.downward_exposed.remove(id);
            }
            after_output |= inst.op.is_observable();
        }
        sets.blocked =
            if after_output { &sets.killed | &self.may_fault } else { sets.killed.clone() };
        sets
    }

    /// A name that is read when its expression is not available is really a variable.
    fn names_read_when_stale(&self, f: &Function) -> Vec<Reg> {
        let mut stale = Vec::new();
        if self.all.iter().all(|expression| expression.dst.is_none()) {
            return stale;
        }
        let solution = self.available(f);
        for &block in &f.cfg().rpo {
            let mut available = solution.start[block].clone();
            let is_stale =
                |available: &Set, reg: Reg| self.named_by[reg].is_some_and(|id| !available[id]);
            for inst in &f[block].insts {
                stale.extend(inst.uses().filter(|&reg| is_stale(&available, reg)));
                available.extend(self.id(inst));
                self.killed_by(inst).into_iter().for_each(|id| available.remove(id));
            }
            stale.extend(
                f[block]
                    .exit
                    .values()
                    .filter_map(Value::reg)
                    .filter(|&reg| is_stale(&available, reg)),
            );
        }
        stale
    }

    pub fn available(&self, f: &Function) -> Solution<Set> {
        let transfer = |block, set: &mut Set| {
            set.difference_with(&self.local[block].killed);
            set.union_with(&self.local[block].downward_exposed);
        };
        dataflow::on_all_paths_to(f, self.all.len(), transfer, |_, _| {})
    }

    /// Also called very busy: computed on every path from here, with the value it would have here.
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

/// With room for each of the function's expressions.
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

/// Registers that hold only one expression, which goes nowhere else.
fn name_candidates(f: &Function) -> SecondaryMap<Reg, bool> {
    let mut candidates = SecondaryMap::with_default(true);
    f.params().iter().for_each(|&param| candidates[param] = false);
    let mut homes: FxHashMap<(Op, Args), Reg> = table_for(f);
    let mut contents: SecondaryMap<Reg, Option<&Inst>> = SecondaryMap::new();
    for inst in f.insts() {
        let (Some(dst), expression) = (inst.dst, inst.expression()) else { continue };
        let is_variable =
            inst.op.has_effect() || inst.op == Op::Copy && inst.args[0].reg().is_some();
        if is_variable || contents[dst].get_or_insert(inst).expression() != expression {
            candidates[dst] = false;
        }
        let home = *homes.entry(expression).or_insert(dst);
        if home != dst {
            (candidates[home], candidates[dst]) = (false, false);
        }
    }
    candidates
}
