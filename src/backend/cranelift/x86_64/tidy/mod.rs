//! Improves Cranelift's code after allocation. Its allocator places copies, spills and saves without
//! frequencies, and sees that one is needless only within a block.
//!
//! This is ordinary data-flow work, with registers, frame slots and the flags for variables. It is
//! sound if each instruction's `Effect` has all that it reads and may write. The decoder says that
//! of plain instructions, and the calling convention of calls and returns. A slot is a variable
//! only if every access to it names it from `rsp`, at one size.

mod bypass;
mod code;
mod complete;
mod copies;
mod effect;
mod fold;
mod forms;
mod frame;
mod hoist;
mod liveness;
mod narrow;
mod overlap;
mod pack;
mod places;
mod recolour;
mod sink;
mod spare;
mod steps;
mod tally;
#[cfg(test)]
mod tests;
mod ways;
mod webs;
mod worklist;

pub use code::Setting;
pub use steps::tidy;
pub use tally::Tally;
