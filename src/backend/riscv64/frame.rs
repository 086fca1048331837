//! Trims Cranelift's prologue and epilogues, which come in two halves:
//!
//! ```text
//! addi sp, sp, -16;  sd ra, 8(sp);  addi sp, sp, -N;  sd s1, ...
//! ld s1, ...;  addi sp, sp, N;  ld ra, 8(sp);  addi sp, sp, 16;  ret
//! ```
//!
//! The halves share one adjustment of `sp`. A leaf does not save `ra`, and takes spare scratch
//! registers in place of saved ones. A routine that never returns saves nothing.

use super::Riscv64;
use super::word::*;
use crate::backend::code::{Action, Block, End, Link, Step};

const UPPER_HALF: i32 = 16;

fn word_of(step: &Step<Riscv64>) -> Option<Word> {
    if let Action::Plain(word) = step.action { Some(word) } else { None }
}

fn adjustment(step: &Step<Riscv64>) -> Option<i32> {
    word_of(step)
        .filter(|word| word.is_addi() && word.rd() == SP && word.rs1() == SP)
        .map(Word::immediate)
}

/// The register and the offset of a doubleword that is stored to the stack or loaded from it.
fn stack_slot(step: &Step<Riscv64>) -> Option<(u8, i32)> {
    let word = word_of(step).filter(|word| {
        matches!(word.opcode(), LOAD | STORE) && word.funct3() == 3 && word.rs1() == SP
    })?;
    Some((word.written().unwrap_or(word.rs2()), word.immediate()))
}

pub fn trim_frame(blocks: &mut [Block<Riscv64>]) {
    let opening = &blocks[0].steps;
    if opening.first().and_then(adjustment) != Some(-UPPER_HALF)
        || opening.get(1).and_then(stack_slot) != Some((RA, 8))
    {
        return;
    }
    let writes_sp = |step: &Step<Riscv64>| {
        word_of(step).and_then(Word::written) == Some(SP) && adjustment(step).is_none()
    };
    let lower = opening.get(2).and_then(adjustment).map_or(0, |by| -by);
    if lower + UPPER_HALF >= 2048 || blocks.iter().flat_map(|block| &block.steps).any(writes_sp) {
        return;
    }
    // The saves fill the lower half from its top down. No spill can be among them, since a saved
    // register has nothing of ours in it yet.
    let slots = opening.iter().skip(3).map_while(stack_slot).zip(1..);
    let saves: Vec<(u8, i32)> = slots
        .take_while(|&((register, at), nth)| SAVED & 1 << register != 0 && at == lower - 8 * nth)
        .map(|save| save.0)
        .collect();
    let is_call = |step: &Step<Riscv64>| matches!(step.action, Action::Linked(Link::Call(_), _));
    let returns = |block: &Block<Riscv64>| {
        matches!(block.end, End::Stop) && block.steps.last().is_some_and(|last| !is_call(last))
    };
    let ends_here = |block: &Block<Riscv64>| {
        usize::from(matches!(block.end, End::Stop) && !block.steps.is_empty())
    };
    let is_leaf = blocks
        .iter()
        .all(|block| !block.steps[..block.steps.len() - ends_here(block)].iter().any(is_call));
    let never_returns = !blocks.iter().any(returns);

    let mut dropped = if never_returns { saves } else { rename_saved(blocks, &saves, is_leaf) };
    dropped.extend((is_leaf || never_returns).then_some((RA, lower + 8)));
    for block in blocks.iter_mut() {
        for step in block.steps.iter_mut().filter(|step| stack_slot(step) == Some((RA, 8))) {
            if let Action::Plain(word) = &mut step.action {
                *word = word.with_offset(lower + 8);
            }
        }
        block.steps.retain(|step| {
            !stack_slot(step).is_some_and(|slot| dropped.iter().any(|gone| gone.1 == slot.1))
        });
    }
    let touches_stack = |step: &Step<Riscv64>| {
        adjustment(step).is_none() && word_of(step).is_some_and(|word| word.read() & 1 << SP != 0)
    };
    let size = if blocks.iter().flat_map(|block| &block.steps).any(touches_stack) {
        lower + UPPER_HALF
    } else {
        0
    };
    for (index, block) in blocks.iter_mut().enumerate() {
        let leaves = returns(block);
        block.steps.retain(|step| adjustment(step).is_none());
        let adjust = |by: i32, line| Step { action: Action::Plain(Word::addi(SP, SP, by)), line };
        if leaves && size > 0 {
            block.steps.insert(block.steps.len() - 1, adjust(size, block.line));
        }
        if index == 0 && size > 0 {
            block.steps.insert(0, adjust(-size, 0));
        }
    }
}

/// In a leaf, moves saved registers to scratch ones that it does not use. Returns the saves that
/// are then needless.
fn rename_saved(
    blocks: &mut [Block<Riscv64>],
    saves: &[(u8, i32)],
    is_leaf: bool,
) -> Vec<(u8, i32)> {
    let jumps_away = |step: &Step<Riscv64>| matches!(step.action, Action::Linked(Link::Jump, _));
    if !is_leaf || blocks.iter().flat_map(|block| &block.steps).any(jumps_away) {
        return Vec::new();
    }
    let tests = blocks
        .iter()
        .filter_map(|block| if let End::Branch(test) = block.end { Some(test) } else { None });
    let words = blocks.iter().flat_map(|block| &block.steps).filter_map(word_of).chain(tests);
    let used = words.fold(1 << A0, |used, word| {
        used | word.read() | word.written().map_or(0, |register| 1 << register)
    });
    let spare = (0..32).filter(|register| SCRATCH & !used & 1 << register != 0);
    let pairs: Vec<((u8, i32), u8)> = saves.iter().copied().zip(spare).collect();
    let rename = |register: u8| {
        pairs.iter().find(|pair| pair.0.0 == register).map_or(register, |pair| pair.1)
    };
    for block in blocks {
        for step in &mut block.steps {
            if let Action::Plain(word) = &mut step.action {
                *word = word
                    .written()
                    .map_or(*word, |register| word.with_rd(rename(register)))
                    .with_sources(rename);
            }
        }
        if let End::Branch(test) = &mut block.end {
            *test = test.with_sources(rename);
        }
    }
    pairs.into_iter().map(|pair| pair.0).collect()
}
