//! Tidies Cranelift's RISC-V code.

use super::Riscv64;
use super::word::*;
use crate::backend::code::{Action, Block};

pub fn polish(blocks: &mut [Block<Riscv64>]) {
    for block in blocks {
        block.steps.retain(|step| !matches!(step.action, Action::Plain(word) if word.as_move().is_some_and(|(to, from)| to == from)));
    }
}
