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
mod tidy;
mod worklist;

pub use code::Setting;
pub use tidy::tidy_moves;
