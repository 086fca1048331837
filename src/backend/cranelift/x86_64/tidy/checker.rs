//! Checks tidied code against the original, under `--verify-each`. It shares only the decoder, the
//! solver and the callees' arities with the steps that it checks.
//!
//! It runs both versions of each block on symbols (`symbolic.rs`). A forward data-flow problem
//! finds which registers, slots and flags of the two are sure to be equal at the start of a block.
//! From there, both versions must cause the same events, with the same operands.

use std::collections::BTreeMap;

use cranelift_entity::EntityRef;
use iced_x86::Register;

use super::code::Arities;
use super::symbolic::{Cell, Machine, Symbol, Terms};
use crate::backend::image::{self, solve_forward};
use crate::backend::x86_64::X86_64;
use crate::ir::Block;

/// The state of the original and of the tidied code. Cells with the same number are equal, and
/// those with the number 0 hold 0. Nothing is known of a cell that has none.
#[derive(Clone, PartialEq)]
struct State {
    cells: [BTreeMap<Cell, Symbol>; 2],
    stack_pointers: [i64; 2],
}

impl State {
    /// Numbers the cells afresh, so that two states which say the same are equal. Two cells share a
    /// number if they did before, and also share one in `other`.
    fn meet(&mut self, other: &Self) {
        let mut numbers = BTreeMap::from([((0, 0), 0)]);
        let frames_agree = self.stack_pointers == other.stack_pointers;
        for (cells, others) in self.cells.iter_mut().zip(&other.cells) {
            cells.retain(|cell, number| {
                let (Some(&theirs), next) = (others.get(cell), numbers.len() as Symbol) else {
                    return false;
                };
                *number = *numbers.entry((*number, theirs)).or_insert(next);
                frames_agree
            });
        }
    }
}

type Blocks = [image::Block<X86_64>];

pub fn check(original: &Blocks, tidied: &Blocks, arities: &Arities) -> Result<(), String> {
    let registers = (0..16u32).map(|number| Register::RAX + number);
    let halves = registers.flat_map(|register| [0, 1].map(|half| Cell::Half(register, half)));
    let cells: BTreeMap<Cell, Symbol> = halves.zip(1..).collect();
    let at_entry = State { cells: [cells.clone(), cells], stack_pointers: [0; 2] };
    let run = |block: Block, state: &mut State| {
        run([&original[block.index()], &tidied[block.index()]], state, arities)
    };
    let mut at_start =
        solve_forward(original, at_entry, State::meet, |block, state| _ = run(block, state));
    for (block, state) in at_start.iter_mut() {
        if let Some([expected, found]) = state.as_mut().map(|state| run(block, state))
            && expected != found
        {
            let agreed = expected.iter().zip(&found).take_while(|(a, b)| a == b).count();
            return Err(format!("tidying changed what {block} does, after {agreed} events"));
        }
    }
    Ok(())
}

/// Runs both versions of a block, and returns the events of each.
fn run(
    versions: [&image::Block<X86_64>; 2],
    state: &mut State,
    arities: &Arities,
) -> [Vec<Symbol>; 2] {
    let (mut terms, mut symbols) = (Terms::default(), BTreeMap::from([(0, 0)]));
    for number in state.cells.iter_mut().flat_map(BTreeMap::values_mut) {
        *number = *symbols.entry(*number).or_insert_with(|| terms.fresh());
    }
    let events = [0, 1].map(|version| {
        let mut machine = Machine {
            terms: &mut terms,
            cells: std::mem::take(&mut state.cells[version]),
            stack_pointer: state.stack_pointers[version],
            events: Vec::new(),
        };
        let block = versions[version];
        block.steps.iter().for_each(|step| machine.run(&step.action, arities));
        machine.end_block(block);
        state.cells[version] = machine.cells;
        state.stack_pointers[version] = machine.stack_pointer;
        machine.events
    });
    state.meet(&state.clone());
    events
}
