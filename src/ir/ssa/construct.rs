//! Builds pruned SSA form, or mends it after a pass has copied code.
//!
//! Only registers that break the rules get new names. Their parameters go on the iterated
//! dominance frontier, found as Sreedhar and Gao do but only within the live range, so no
//! frontier sets are ever built. Renaming folds copies away.

use std::collections::BinaryHeap;

use cranelift_entity::{EntityRef, SecondaryMap};

use super::remove_trivial_params;
use crate::ir::liveness::Occurrences;
use crate::ir::{Block, Form, Function, Op, Reg, Value};

pub fn construct(f: &mut Function) {
    f.remove_unreachable();
    let offenders = offenders(f);
    let cfg = f.cfg();
    for (block, reg) in param_sites(f, &offenders) {
        f.contents_mut(block).params.push(reg);
        for edge in cfg.preds(block) {
            f.contents_mut(edge.from).exit.edges[edge.index].args.push(reg.into());
        }
    }
    rename(f, &offenders);
    f.form = Form::Ssa;
    remove_trivial_params(f);
}

/// The registers with several definitions, or with a use that no definition dominates.
fn offenders(f: &Function) -> Vec<bool> {
    let dominators = f.dominators();
    let mut offenders = vec![false; f.reg_bound()];
    let mut homes: Vec<Option<Block>> = vec![None; f.reg_bound()];
    for &block in &dominators.preorder {
        let mut note = |reg: Reg, is_def: bool| {
            let home = &mut homes[reg.index()];
            offenders[reg.index()] |= match is_def {
                true => home.replace(block).is_some(),
                false => !home.is_some_and(|home| dominators.dominates(home, block)),
            };
        };
        f[block].params.iter().for_each(|&param| note(param, true));
        for inst in &f[block].insts {
            inst.uses().for_each(|reg| note(reg, false));
            inst.dst.into_iter().for_each(|reg| note(reg, true));
        }
        f[block].exit.values().filter_map(Value::reg).for_each(|reg| note(reg, false));
    }
    offenders
}

fn param_sites(f: &Function, offenders: &[bool]) -> Vec<(Block, Reg)> {
    /// Each field holds the last register for which it was true, so nothing needs clearing.
    #[derive(Clone, Default)]
    struct Marks {
        live: Option<Reg>,
        visited: Option<Reg>,
        placed: Option<Reg>,
    }
    let dominators = f.dominators();
    let mut marks: SecondaryMap<Block, Marks> = SecondaryMap::new();
    let (mut sites, mut walk, mut roots) = (Vec::new(), Vec::new(), BinaryHeap::new());
    Occurrences::new(f, |reg| offenders[reg.index()]).trace(&f.cfg(), f.block_bound(), |range| {
        let reg = Some(range.reg);
        range.live_in.iter().for_each(|&block| marks[block].live = reg);
        roots.extend(range.defs.iter().map(|&(_, block)| (dominators.depth(block), block)));
        while let Some((depth, root)) = roots.pop() {
            walk.push(root);
            while let Some(block) = walk.pop() {
                if std::mem::replace(&mut marks[block].visited, reg) == reg {
                    continue;
                }
                for to in f[block].exit.targets().filter(|&to| dominators.depth(to) <= depth) {
                    if marks[to].live == reg && std::mem::replace(&mut marks[to].placed, reg) != reg
                    {
                        sites.push((to, range.reg));
                        roots.push((dominators.depth(to), to));
                    }
                }
                walk.extend(
                    dominators.children(block).iter().filter(|&&child| marks[child].live == reg),
                );
            }
        }
        true
    });
    sites
}

struct Renamer<'a> {
    offenders: &'a [bool],
    /// What each old register means here. At first that is 0, as for any unwritten register.
    current: Vec<Value>,
    /// Whether the old name has been given to a definition yet.
    taken: Vec<bool>,
    undo: Vec<(Block, Reg, Value)>,
}

impl Renamer<'_> {
    fn read(&self, value: &mut Value) {
        if let Value::Reg(reg) = *value {
            *value = self.current[reg.index()];
        }
    }

    fn bind(&mut self, block: Block, reg: Reg, value: Value) {
        let before = std::mem::replace(&mut self.current[reg.index()], value);
        if self.offenders[reg.index()] {
            self.undo.push((block, reg, before));
        }
    }

    fn define(&mut self, f: &mut Function, block: Block, reg: &mut Reg) {
        let old = *reg;
        if std::mem::replace(&mut self.taken[old.index()], true) {
            *reg = f.new_version(old);
        }
        self.bind(block, old, Value::Reg(*reg));
    }
}

fn rename(f: &mut Function, offenders: &[bool]) {
    let dominators = f.dominators();
    let (current, taken) = (vec![Value::ZERO; f.reg_bound()], vec![false; f.reg_bound()]);
    let mut renamer = Renamer { offenders, current, taken, undo: Vec::new() };
    for &block in &dominators.preorder {
        while let Some((_, reg, before)) =
            renamer.undo.pop_if(|last| !dominators.dominates(last.0, block))
        {
            renamer.current[reg.index()] = before;
        }
        let mut params = std::mem::take(&mut f.contents_mut(block).params);
        params.iter_mut().for_each(|param| renamer.define(f, block, param));
        let mut insts = std::mem::take(f.insts_mut(block));
        insts.retain_mut(|inst| {
            inst.args.iter_mut().for_each(|arg| renamer.read(arg));
            let is_folded = inst.op == Op::Copy && !f.keeps_copies;
            match &mut inst.dst {
                Some(dst) if is_folded => renamer.bind(block, *dst, inst.args[0]),
                Some(dst) => renamer.define(f, block, dst),
                None => {}
            }
            !is_folded
        });
        let data = f.contents_mut(block);
        (data.params, data.insts) = (params, insts);
        data.exit.values_mut().for_each(|value| renamer.read(value));
    }
}
