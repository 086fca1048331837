//! Moves arithmetic later, to spare the paths that do not need it and to free registers.
//!
//! ```text
//! t = a * b;  if p { use t }      =>    if p { t = a * b;  use t }
//! j = i + 4;  x = load [i + 8]    =>    j = i + 4;  x = load [j + 4]
//! ```
//!
//! A value that only one side of a branch uses is computed on that side. A loop variable is stepped
//! as late as possible, and code that still wants the old value gets it from the new one. Old and
//! new are then never live together, so they share a register and the back edge needs no copy.
//!
//! **Why it is sound.** Only arithmetic that cannot fault sinks, and only into a successor that has
//! no other predecessor and dominates all its uses. In SSA form its operands are the same there. A
//! step moves down its block no further than its first use. Wherever the step `new = old + k`
//! dominates, `old` is `new - k` modulo 2^32, since no path can get there from a later definition
//! of `old` without running the step again.

use cranelift_entity::SecondaryMap;
use itertools::Itertools;

use crate::analysis::{Defs, Loop, Loops, SimpleLoop};
use crate::ir::{Block, Function, Inst, Op, Reg, Value};
use crate::opt::Context;
use crate::opt::shared::loop_edits::{simple_loops, with_simple_loops};

/// How many branches one instruction is carried past in a run.
const MAX_HOPS: usize = 8;

pub fn run(f: &mut Function, cx: &mut Context) {
    sink_into_branches(f, cx);
    with_simple_loops(f, cx, |f, loops, cx| {
        let defs = Defs::new(f);
        let mut steps = SecondaryMap::new();
        for cycle in simple_loops(f, loops, loops.inner_first()) {
            for index in 0..f[cycle.header].params.len() {
                if let Some(step) = Step::of(f, loops, &defs, cycle, index) {
                    step_last(f, loops, step, cx);
                    steps[step.old] = Some(step);
                }
            }
        }
        rebase_after_loops(f, loops, &steps, cx);
    });
}

/// `new = old + by`, in block `home` of a loop, which passes `new` round as `old`.
#[derive(Clone, Copy)]
struct Step {
    id: Loop,
    home: Block,
    old: Reg,
    new: Reg,
    by: i32,
}

impl Step {
    fn of(
        f: &Function,
        loops: &Loops,
        defs: &Defs,
        cycle: SimpleLoop,
        index: usize,
    ) -> Option<Self> {
        let (old, new) =
            (f[cycle.header].params[index], f.edge(cycle.back_edge).args[index].reg()?);
        let ((base, by), home) = (defs.offset_form(new.into()), defs.block(new));
        let is_step = base == old.into() && new != old && loops.innermost(home) == Some(cycle.id);
        is_step.then_some(Self { id: cycle.id, home, old, new, by })
    }
}

/// Code after a loop gets a variable's old value from its new one too.
fn rebase_after_loops(
    f: &mut Function,
    loops: &Loops,
    steps: &SecondaryMap<Reg, Option<Step>>,
    cx: &mut Context,
) {
    let dominators = f.dominators();
    for block in f.block_list() {
        let step_of = |value: Value| {
            let step = steps[value.reg()?]?;
            (!loops.contains(step.id, block) && dominators.dominates(step.home, block))
                .then_some(step)
        };
        if !f[block].uses().any(|reg| step_of(reg.into()).is_some()) {
            continue;
        }
        let line = f[block].line();
        for inst in f.insts_mut(block) {
            if let Some(step) = inst.args.first().and_then(|&arg| step_of(arg)) {
                rebase(inst, step.old, step.new, step.by);
            }
        }
        let mut remade: Vec<Step> = f[block].uses().filter_map(|reg| step_of(reg.into())).collect();
        remade.sort_by_key(|step| step.old);
        remade.dedup_by_key(|step| step.old);
        // An inner loop would pay for this on each of its own trips.
        for Step { old, new, by, .. } in
            remade.into_iter().filter(|step| loops.depth(block) < loops.depth(step.home))
        {
            let again = f.new_version(old);
            f.contents_mut(block).rename_regs(|reg| if reg == old { again } else { reg });
            f.insts_mut(block)
                .insert(0, Inst::new(Op::Sub, Some(again), &[new.into(), by.into()], line));
        }
        cx.applied(line, "this block no longer needs a loop variable's old value");
    }
}

fn step_last(f: &mut Function, loops: &Loops, step: Step, cx: &mut Context) {
    let Step { id, home, old, new: stepped, by: step } = step;
    let insts = f.insts_mut(home);
    let Some(at) = insts.iter().position(|inst| inst.dst == Some(stepped)) else { return };
    let gap = insts[at..].iter().position(|inst| inst.uses().contains(&stepped));
    let first_use = gap.map_or(insts.len(), |gap| at + gap);
    let line = insts[at].line;
    let mut changed = insts[at + 1..first_use].iter().any(|inst| inst.uses().contains(&old));
    if changed {
        insts[at..first_use].rotate_left(1);
    }
    let dominators = f.dominators();
    for &block in loops.own_blocks(id).iter().filter(|&&block| dominators.dominates(home, block)) {
        let from = if block == home { first_use } else { 0 };
        for inst in &mut f.insts_mut(block)[from..] {
            changed |= rebase(inst, old, stepped, step);
        }
    }
    if changed {
        cx.applied(
            line,
            format_args!("{} is now stepped after the last use of its old value", f.show(old)),
        );
    }
}

/// Rewrites `old + k` as `new + (k - step)`, where that is free.
fn rebase(inst: &mut Inst, old: Reg, new: Reg, step: i32) -> bool {
    match (inst.op, &mut inst.args[..]) {
        (Op::Add, [base, Value::Const(k)]) if *base == old.into() => {
            (*base, *k) = (new.into(), k.wrapping_sub(step))
        }
        (_, [base, ..])
            if *base == old.into()
                && let Some(offset) = inst.op.offset_mut() =>
        {
            (*base, *offset) = (new.into(), offset.wrapping_sub(step));
        }
        _ => return false,
    }
    true
}

fn sink_into_branches(f: &mut Function, cx: &mut Context) {
    let (cfg, dominators, loops) = (f.cfg(), f.dominators(), Loops::new(f));
    // For each register: the first and last block that reads it, in the dominator tree's preorder.
    let mut readers: SecondaryMap<Reg, Option<(Block, Block)>> = SecondaryMap::new();
    let note = |readers: &mut SecondaryMap<Reg, Option<(Block, Block)>>, reg: Reg, block: Block| {
        let (first, last) = readers[reg].unwrap_or((block, block));
        let position = |block: &Block| dominators.position(*block);
        let earliest = std::cmp::min_by_key(first, block, position);
        readers[reg] = Some((earliest, std::cmp::max_by_key(last, block, position)));
    };
    let mut arrivals: SecondaryMap<Block, Vec<Inst>> = SecondaryMap::new();
    for &block in cfg.rpo.iter().rev() {
        f[block].exit.uses().for_each(|reg| note(&mut readers, reg, block));
        let mut kept = Vec::new();
        for inst in std::mem::take(f.insts_mut(block)).into_iter().rev() {
            let span = inst.dst.and_then(|dst| readers[dst]).filter(|_| inst.is_speculable());
            let onward = |&from: &Block| {
                let (first, last) = span?;
                let covers =
                    |&to: &Block| dominators.dominates(to, first) && dominators.dominates(to, last);
                let is_private = |&to: &Block| {
                    cfg.only_pred(to).is_some() && loops.innermost(to) == loops.innermost(block)
                };
                f[from].exit.targets().find(|to| covers(to) && is_private(to))
            };
            let path = std::iter::successors(Some(block), onward);
            let home = path.take(MAX_HOPS + 1).last().unwrap_or(block);
            inst.uses().for_each(|reg| note(&mut readers, reg, home));
            if home == block {
                kept.push(inst);
            } else {
                let remark = format_args!("this `{}` now runs only where it is needed", inst.op);
                cx.applied(inst.line, remark);
                arrivals[home].push(inst);
            }
        }
        kept.reverse();
        *f.insts_mut(block) = kept;
    }
    for (block, insts) in arrivals.iter_mut().filter(|(_, insts)| !insts.is_empty()) {
        f.insts_mut(block).splice(0..0, insts.drain(..).rev());
    }
}
