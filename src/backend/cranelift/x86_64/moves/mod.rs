//! Removes the moves that Cranelift's allocator leaves on hot paths. It places spills, reloads and
//! saves without frequencies, and sees that one is needless only within a block.
//!
//! This is ordinary data-flow work, with registers and frame slots for variables. It is sound if
//! each instruction's `Effect` has all that it reads and may write. The decoder says that of plain
//! instructions, and the calling convention of calls and returns. A slot is a variable only if
//! every access to it names it from `rsp`, at one size.

mod bypass;
mod code;
mod copies;
mod effect;
mod frame;
mod places;
mod sink;
mod spare;
#[cfg(test)]
mod tests;
mod worklist;

use rustc_hash::FxHashMap;

use self::code::Code;
use super::encode::X86_64;
use crate::backend::image::{Block, Symbol};

/// A move that has been taken off one path often frees another.
const ROUNDS: usize = 3;

/// What the moves of a routine depend on, besides its code.
pub struct Setting<'a> {
    /// How many registers each callee takes its arguments in. One that is not listed takes none.
    pub arities: &'a FxHashMap<Symbol, usize>,
    pub chains_frames: bool,
    pub favours_speed: bool,
}

pub fn tidy_moves(blocks: Vec<Block<X86_64>>, setting: &Setting) -> Vec<Block<X86_64>> {
    let mut code = Code::new(blocks, setting);
    // Cranelift copies `rsp` to reach some slots. None is a variable until those copies are gone.
    copies::propagate(&mut code);
    sink::sweep_and_sink(&mut code);
    code.find_slots();
    if setting.favours_speed && !setting.chains_frames {
        copies::propagate(&mut code);
        spare::use_spare_register(&mut code);
    }
    for _ in 0..ROUNDS {
        let at_ends = copies::propagate(&mut code);
        let has_bypassed = setting.favours_speed && bypass::bypass_copies(&mut code, &at_ends);
        let has_sunk = sink::sweep_and_sink(&mut code);
        if !has_bypassed && !has_sunk {
            break;
        }
    }
    code.into_blocks()
}
