//! Builds pruned SSA form, or mends it after a pass has copied code.
//!
//! Only the *offenders*, the registers that break the rules, get new names. Their parameters go on
//! the iterated dominance frontier, found as Sreedhar and Gao do but only within the live range, so
//! no frontier sets are ever built. Renaming folds copies away.
//!
//! **Why it is sound.** Two definitions of a register can first meet only on that frontier, and
//! where it is not live nothing reads the outcome. So with a parameter at each other place, the
//! definition that reaches a use is the nearest that dominates it, which is the one that a walk of
//! the dominator tree has last seen. If there is none, the register is unwritten, and so is 0.

use std::collections::BinaryHeap;
use std::iter::repeat;

use cranelift_entity::{EntityRef, SecondaryMap};

use super::remove_trivial_params;
use crate::ir::block::Mention;
use crate::ir::liveness::{Range, visit_ranges};
use crate::ir::{Block, Dominators, Form, Function, Op, Reg, Value};

pub fn construct(f: &mut Function) {
    f.remove_unreachable();
    let offenders = offenders(f);
    for (block, reg) in param_sites(f, &offenders) {
        f.add_param(block, reg, repeat(reg.into()));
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
        f[block].visit_regs(|reg, mention| {
            let home = homes[reg.index()];
            match mention {
                Mention::Def => {
                    offenders[reg.index()] |= home.is_some();
                    homes[reg.index()] = Some(block);
                }
                Mention::Use => {
                    let is_defined = home.is_some_and(|home| dominators.dominates(home, block));
                    offenders[reg.index()] |= !is_defined;
                }
            }
        });
    }
    offenders
}

fn param_sites(f: &Function, offenders: &[bool]) -> Vec<(Block, Reg)> {
    let mut placer = Placer {
        f,
        dominators: &f.dominators(),
        marks: SecondaryMap::new(),
        roots: BinaryHeap::new(),
        walk: Vec::new(),
        sites: Vec::new(),
    };
    visit_ranges(f, |reg| offenders[reg.index()], |range| placer.place(range));
    placer.sites
}

/// Each field holds the last register for which it was true, so nothing needs clearing.
#[derive(Clone, Default)]
struct Marks {
    live: Option<Reg>,
    visited: Option<Reg>,
    placed: Option<Reg>,
}

struct Placer<'a> {
    f: &'a Function,
    dominators: &'a Dominators,
    marks: SecondaryMap<Block, Marks>,
    /// The blocks that define the register, by their depth in the dominator tree.
    roots: BinaryHeap<(u32, Block)>,
    walk: Vec<Block>,
    sites: Vec<(Block, Reg)>,
}

impl Placer<'_> {
    /// The deepest definition goes first, so that no block has to be visited for a second one.
    fn place(&mut self, range: Range) {
        for &block in range.live_in {
            self.marks[block].live = Some(range.reg);
        }
        for def in range.defs {
            self.add_root(def.block);
        }
        while let Some((depth, root)) = self.roots.pop() {
            self.place_on_frontier(range.reg, root, depth);
        }
    }

    fn add_root(&mut self, block: Block) {
        self.roots.push((self.dominators.depth(block), block));
    }

    /// The frontier of `root` is where edges from its subtree lead that are no deeper than it is.
    fn place_on_frontier(&mut self, reg: Reg, root: Block, depth: u32) {
        let mark = Some(reg);
        self.walk.push(root);
        while let Some(block) = self.walk.pop() {
            if self.marks[block].visited == mark {
                continue;
            }
            self.marks[block].visited = mark;
            for to in self.f[block].exit.targets() {
                let is_on_frontier = self.dominators.depth(to) <= depth;
                if is_on_frontier && self.marks[to].live == mark && self.marks[to].placed != mark {
                    self.marks[to].placed = mark;
                    self.sites.push((to, reg));
                    // The parameter is a definition too.
                    self.add_root(to);
                }
            }
            for &child in self.dominators.children(block) {
                if self.marks[child].live == mark {
                    self.walk.push(child);
                }
            }
        }
    }
}

fn rename(f: &mut Function, offenders: &[bool]) {
    let dominators = f.dominators();
    let mut renamer = Renamer {
        offenders,
        current: vec![Value::ZERO; f.reg_bound()],
        taken: vec![false; f.reg_bound()],
        hidden: Vec::new(),
    };
    for &block in &dominators.preorder {
        renamer.leave_scopes(|scope| !dominators.dominates(scope, block));
        renamer.rename_block(f, block);
    }
}

/// What a register meant before a definition in `block`.
struct Hidden {
    block: Block,
    reg: Reg,
    meaning: Value,
}

struct Renamer<'a> {
    offenders: &'a [bool],
    /// What each old register means here. At first that is 0, as for any unwritten register.
    current: Vec<Value>,
    /// Whether the old name has been given to a definition yet.
    taken: Vec<bool>,
    /// One stack for all the offenders, where a textbook has one for each.
    hidden: Vec<Hidden>,
}

impl Renamer<'_> {
    fn leave_scopes(&mut self, is_left: impl Fn(Block) -> bool) {
        while let Some(Hidden { reg, meaning, .. }) = self.hidden.pop_if(|top| is_left(top.block)) {
            self.current[reg.index()] = meaning;
        }
    }

    fn rename_block(&mut self, f: &mut Function, block: Block) {
        let mut params = std::mem::take(&mut f.contents_mut(block).params);
        for param in &mut params {
            self.define(f, block, param);
        }
        let mut insts = std::mem::take(f.insts_mut(block));
        for inst in &mut insts {
            for arg in &mut inst.args {
                self.read(arg);
            }
            match &mut inst.dst {
                Some(dst) if inst.op == Op::Copy && !f.keeps_copies => {
                    self.bind(block, *dst, inst.args[0])
                }
                Some(dst) => self.define(f, block, dst),
                None => {}
            }
        }
        insts.retain(|inst| inst.op != Op::Copy || f.keeps_copies);

        let data = f.contents_mut(block);
        data.params = params;
        data.insts = insts;
        for value in data.exit.values_mut() {
            self.read(value);
        }
    }

    fn read(&self, value: &mut Value) {
        if let Value::Reg(reg) = *value {
            *value = self.current[reg.index()];
        }
    }

    fn define(&mut self, f: &mut Function, block: Block, reg: &mut Reg) {
        let old = *reg;
        if self.taken[old.index()] {
            *reg = f.new_version(old);
        }
        self.taken[old.index()] = true;
        self.bind(block, old, Value::Reg(*reg));
    }

    fn bind(&mut self, block: Block, reg: Reg, value: Value) {
        // Any other register is read only below its one definition.
        if self.offenders[reg.index()] {
            self.hidden.push(Hidden { block, reg, meaning: self.current[reg.index()] });
        }
        self.current[reg.index()] = value;
    }
}
