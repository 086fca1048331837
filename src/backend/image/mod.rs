//! Machine code as blocks of instructions, for any target and from either generator: put in
//! order, assembled, and written as text or as an ELF file.

mod arrange;
mod assemble;
mod counters;
mod dwarf;
mod elf;
mod flow;
mod map;
mod names;
mod relays;
mod routine;
mod tails;
mod text;
mod window;

pub use arrange::{Style, arrange, is_predictable};
pub use assemble::{Assembly, Data, Datum, Presentation};
pub use counters::{Tallies, with_counters};
pub use elf::write_elf;
pub use flow::{solve_backward, solve_forward};
pub use map::CodeMap;
pub use names::Namer;
pub use routine::{Action, Block, End, Isa, Link, Routine, Step, Symbol, Target, reordered};
pub use text::list_blocks;
pub use window::Window;
