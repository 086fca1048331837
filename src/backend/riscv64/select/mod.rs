//! Instruction selection: prepared IR to RISC-V instructions on variables, still in SSA form.
//!
//! An integer is always held sign-extended to 64 bits. The word instructions keep it so, and
//! comparisons and logic need nothing more, so no extension is made for arithmetic. The
//! exceptions are held in forms of their own: a pointer, and a sum from Zba.

mod arithmetic;
mod bit_manipulation;
mod compare;
mod control;
mod division;
mod memory;
mod misaligned;
mod operands;
mod rotations;
mod selector;
mod sweep;

use super::procedure::Procedure;
use crate::analysis::Candidates;
use crate::ir::FuncId;
use selector::Selector;

pub use selector::Surroundings;

pub fn select(id: FuncId, around: &Surroundings, candidates: Candidates) -> Procedure {
    let mut selector = Selector::new(id, around, candidates);
    selector.count_rotations();
    for &block in &selector.f.dominators().preorder {
        selector.select_block(block);
    }
    let returning = selector.out.reaching(|block| block.exit.returns());
    for (block, data) in &mut selector.out.blocks {
        data.never_returns = !returning.contains(&block);
    }
    selector.keep_link_in_endless_recursion();
    let mut procedure = Procedure { cells: selector.cells.into(), ..selector.out };
    sweep::sweep(&mut procedure);
    procedure
}
