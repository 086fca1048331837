//! Moves arithmetic later, to spare the paths that do not need it and to free registers.
//!
//! A value that only one side of a branch uses is computed on that side. A loop variable is
//! stepped as late as possible, and code that still wants the old value gets it from the new one.
//! Old and new are then never live together, so they share a register and the back edge needs no copy.

use cranelift_entity::SecondaryMap;

use crate::analysis::{Defs, Loops, SimpleLoop};
use crate::ir::{Block, Function, Inst, Op, Reg, Value};
use crate::opt::Context;
use crate::opt::shared::loop_edits::{simple_loops, with_simple_loops};

/// How many branches one instruction is carried past in a run.
const MAX_HOPS: usize = 8;

pub fn run(f: &mut Function, cx: &mut Context) {
    sink_into_branches(f, cx);
    with_simple_loops(f, cx, |f, loops, cx| {
        let defs = Defs::new(f);
        for cycle in simple_loops(f, loops, loops.inner_first()) {
            for index in 0..f[cycle.header].params.len() {
                step_last(f, loops, &defs, cycle, index, cx);
            }
        }
    });
}

fn step_last(
    f: &mut Function,
    loops: &Loops,
    defs: &Defs,
    cycle: SimpleLoop,
    index: usize,
    cx: &mut Context,
) {
    let (old, new) = (f[cycle.header].params[index], f.edge(cycle.back_edge).args[index]);
    let (Value::Reg(stepped), (base, step)) = (new, defs.offset_form(new)) else { return };
    let home = defs.block(stepped);
    if base != old.into() || loops.innermost(home) != Some(cycle.id) {
        return;
    }
    let insts = f.insts_mut(home);
    let Some(at) = insts.iter().position(|inst| inst.dst == Some(stepped)) else { return };
    let first_use = insts[at..]
        .iter()
        .position(|inst| inst.uses().any(|reg| reg == stepped))
        .map_or(insts.len(), |gap| at + gap);
    let (line, mut changed) = (
        insts[at].line,
        insts[at + 1..first_use].iter().any(|inst| inst.uses().any(|reg| reg == old)),
    );
    if changed {
        insts[at..first_use].rotate_left(1);
    }
    let dominators = f.dominators();
    for &block in
        loops.own_blocks(cycle.id).iter().filter(|&&block| dominators.dominates(home, block))
    {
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
        readers[reg] = Some((
            std::cmp::min_by_key(first, block, position),
            std::cmp::max_by_key(last, block, position),
        ));
    };
    let mut arrivals: SecondaryMap<Block, Vec<Inst>> = SecondaryMap::new();
    for &block in cfg.rpo.iter().rev() {
        f[block]
            .exit
            .values()
            .filter_map(Value::reg)
            .for_each(|reg| note(&mut readers, reg, block));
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
            let home = std::iter::successors(Some(block), onward)
                .take(MAX_HOPS + 1)
                .last()
                .unwrap_or(block);
            inst.uses().for_each(|reg| note(&mut readers, reg, home));
            if home == block {
                kept.push(inst);
            } else {
                cx.applied(
                    inst.line,
                    format_args!("this `{}` now runs only where it is needed", inst.op),
                );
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
