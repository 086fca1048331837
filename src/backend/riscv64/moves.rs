//! Removes the moves that register allocation leaves around calls and on edges.
//!
//! Readers of a move's result read its source instead, a result goes straight to where it would be
//! moved, and a move or constant that nothing then reads is dropped.

use super::Riscv64;
use super::word::*;
use crate::backend::code::{Action, Block, End, Link, Step};

/// Registers that are never ours to change: all but those that Cranelift allocates.
const FIXED: u32 = !(SAVED | SCRATCH);
/// How far back a result's definition is looked for.
const MAX_DISTANCE: usize = 16;

/// The registers that a step reads, and those that it writes.
fn effect(step: &Step<Riscv64>) -> (u32, u32) {
    let arguments = |count: usize| ((1 << count) - 1) << A0;
    match step.action {
        Action::Plain(Word::RETURN) => (SAVED | arguments(1), 0),
        Action::Plain(word) => (word.read(), word.written().map_or(0, |register| 1 << register)),
        Action::Linked(Link::Call(count), _) => (arguments(count), SCRATCH),
        Action::Linked(..) => (SAVED | arguments(8), 0),
    }
}

pub fn remove_moves(blocks: &mut [Block<Riscv64>]) {
    blocks.iter_mut().for_each(read_sources);
    let live_in = liveness(blocks);
    for block in blocks {
        drop_moves(block, live_at_end(block, &live_in));
    }
}

fn live_at_end(block: &Block<Riscv64>, live_in: &[u32]) -> u32 {
    let tested = if let End::Branch(test) = block.end { test.read() } else { 0 };
    block.successors.iter().fold(FIXED | tested, |live, &(to, _)| live | live_in[to])
}

fn liveness(blocks: &[Block<Riscv64>]) -> Vec<u32> {
    let through = |block: &Block<Riscv64>| {
        block
            .steps
            .iter()
            .rev()
            .map(effect)
            .fold((0, 0), |(read, written), step| (read & !step.1 | step.0, written | step.1))
    };
    let summaries: Vec<(u32, u32)> = blocks.iter().map(through).collect();
    let mut preds = vec![Vec::new(); blocks.len()];
    for (from, block) in blocks.iter().enumerate() {
        block.successors.iter().for_each(|&(to, _)| preds[to].push(from));
    }
    let (mut live_in, mut work) = (vec![0; blocks.len()], Vec::from_iter(0..blocks.len()));
    while let Some(index) = work.pop() {
        let live = live_at_end(&blocks[index], &live_in) & !summaries[index].1 | summaries[index].0;
        if std::mem::replace(&mut live_in[index], live) != live {
            work.extend(&preds[index]);
        }
    }
    live_in
}

fn read_sources(block: &mut Block<Riscv64>) {
    // Each is a register, and an older one that holds the same value.
    let mut copies: Vec<(u8, u8)> = Vec::new();
    let source = |copies: &[(u8, u8)], register: u8| {
        copies.iter().find(|copy| copy.0 == register).map_or(register, |copy| copy.1)
    };
    for step in &mut block.steps {
        let mut made = None;
        if let Action::Plain(word) = &mut step.action {
            *word = word.with_sources(|register| source(&copies, register));
            made = word
                .as_move()
                .filter(|&(to, from)| to != from && (1 << to | 1 << from) & FIXED == 0);
        }
        let written = effect(step).1;
        copies.retain(|&(to, from)| (1 << to | 1 << from) & written == 0);
        copies.extend(made);
    }
    if let End::Branch(test) = &mut block.end {
        *test = test.with_sources(|register| source(&copies, register));
    }
}

fn drop_moves(block: &mut Block<Riscv64>, mut live: u32) {
    let mut kept = Vec::with_capacity(block.steps.len());
    while let Some(step) = block.steps.pop() {
        let (read, written) = effect(&step);
        if let Action::Plain(word) = step.action {
            let is_unread = word.is_addi() && written != 0 && live & written == 0;
            let is_spared = |(to, from): (u8, u8)| {
                to == from
                    || live & 1 << from == 0
                        && FIXED & 1 << to == 0
                        && retarget(&mut block.steps, from, to)
            };
            if is_unread || word.as_move().is_some_and(is_spared) {
                continue;
            }
        }
        live = live & !written | read | FIXED;
        kept.push(step);
    }
    kept.reverse();
    block.steps = kept;
}

/// Makes the last definition of `from` write `to` instead, if nothing since has touched `to`.
fn retarget(steps: &mut [Step<Riscv64>], from: u8, to: u8) -> bool {
    let is_barrier = |step: &Step<Riscv64>| {
        let (read, written) = effect(step);
        !matches!(step.action, Action::Plain(_))
            || written & 1 << from != 0
            || (read | written) & 1 << to != 0
    };
    let Some(back) = steps.iter().rev().take(MAX_DISTANCE).position(is_barrier) else {
        return false;
    };
    let at = steps.len() - 1 - back;
    match &mut steps[at].action {
        Action::Plain(word) if word.written() == Some(from) => *word = word.with_rd(to),
        _ => return false,
    }
    for step in &mut steps[at + 1..] {
        if let Action::Plain(word) = &mut step.action {
            *word = word.with_sources(|register| if register == from { to } else { register });
        }
    }
    true
}
