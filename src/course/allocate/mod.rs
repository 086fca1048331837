//! Register allocation for emitted ILOC (§13.3, §13.4). The program's own operations keep their
//! order.
//!
//! 1. `variables` decides which of the registers that live across blocks are *pinned*, that is,
//!    stay in a register for good. The others live in the spill area between blocks.
//! 2. In each block, `model` lists the *gaps* between one mention of a value and the next.
//! 3. `choose` keeps as many gaps in registers as fit, and `steps` adds the code for the rest.
//! 4. `order` moves that code into the machine's stalls.
//! 5. `search` repeats 3 and 4 with other choices, and keeps the fewest cycles.
//! 6. `rewrite` puts the result in the function, and `assign` numbers the registers.
//!
//! It is sound because a gap that is not kept ends by fetching the value from a place that is sure
//! to hold it, and no two values that are live at once get one number. Nothing else may use the
//! spill area.

mod assign;
mod choose;
mod model;
mod order;
mod rewrite;
mod search;
mod slots;
mod steps;
mod variables;

use cranelift_entity::SecondaryMap;

use super::{Facts, collect_facts, rename_locals, set_unwritten_registers};
use crate::ir::{Block, Function, Machine, Reg};
pub use assign::assign;
use model::Model;
use slots::Slots;
pub use slots::SpillArea;
use variables::Variables;

/// No fewer will do, since `storeAO` reads three registers.
pub const MIN_REGISTERS: u32 = 3;
/// How many instructions the search may place in all. A program of one block is likely to be a
/// lab's, and gets more.
const WORK_FOR_ONE_BLOCK: usize = 100_000;
const WORK_FOR_MANY: usize = 10_000;

#[derive(Clone, Copy)]
pub struct Allocation {
    pub registers: usize,
    pub area: SpillArea,
}

pub struct Allocated {
    pub numbers: Numbers,
    pub roles: Roles,
    /// The addresses of the words that hold spills, in rising order.
    pub spill_words: Vec<i32>,
}

/// Why an instruction is there.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Role {
    #[default]
    Own,
    Spill(Reg),
    Restore(Reg),
    /// The instruction computes the address for a spill or a restore.
    Address(Reg),
    Rematerialize(Reg),
}

/// The role of each instruction of each block.
pub type Roles = SecondaryMap<Block, Vec<Role>>;
pub type Numbers = SecondaryMap<Reg, usize>;

/// Allocates a function in the named form. It fails if the spill area does not fit in memory.
pub fn allocate(
    f: &mut Function,
    machine: &Machine,
    allocation: Allocation,
) -> Result<Allocated, String> {
    set_unwritten_registers(f);
    rename_locals(f);
    let facts = collect_facts(f, machine);
    let mut variables = Variables::new(f, allocation.registers);
    // Enough registers at each point need not give a variable the same one all through.
    for failures in 0.. {
        variables.make_room(f);
        let mut slots = Slots::new(allocation.area, &facts, machine);
        let (spilt, roles) = spill(f, machine, &facts, &variables, &mut slots)?;
        match assign(&spilt, machine, allocation.registers) {
            Ok(numbers) => {
                *f = spilt;
                return Ok(Allocated { numbers, roles, spill_words: slots.into_words() });
            }
            Err(crowded) => variables.unpin_in(f, crowded, 1 << (failures / 2).min(20)),
        }
    }
    unreachable!("with no variable pinned, assigning cannot fail")
}

/// Returns a copy of the function with spill code, in which no point has too many live registers.
fn spill(
    f: &Function,
    machine: &Machine,
    facts: &Facts,
    variables: &Variables,
    slots: &mut Slots,
) -> Result<(Function, Roles), String> {
    let (mut spilt, mut roles) = (f.clone(), Roles::new());
    let work = if f.next_block(f.entry()).is_none() { WORK_FOR_ONE_BLOCK } else { WORK_FOR_MANY };
    let tries = work / f.size();
    for block in f.blocks() {
        let model = Model::new(f, block, &facts[block], variables, machine);
        let code = search::search(&model, tries);
        roles[block] = rewrite::rewrite(&mut spilt, block, &model, &code, slots)?;
    }
    Ok((spilt, roles))
}
