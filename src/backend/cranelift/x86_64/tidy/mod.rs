//! Improves Cranelift's code after allocation. Its allocator never uses `rbp`, and sees that a copy
//! or a reload is needless only within a block. `docs/performance.md` has what each step gains.
//!
//! This is ordinary data-flow work, with registers, frame slots and the flags for variables. It is
//! sound if each instruction's `Effect` has all that it reads and may write. The decoder says that
//! of plain instructions, and the calling convention says it of calls and returns. No step changes
//! the graph of blocks, so `checker.rs` can compare the result with the original block by block.

mod checker;
mod code;
mod copies;
mod effect;
mod fold;
mod frame;
mod liveness;
mod narrow;
mod pack;
mod places;
mod recolour;
mod reuse_rbp;
mod shorten;
mod steps;
mod symbolic;
#[cfg(test)]
mod tests;
mod webs;

pub use checker::check;
pub use code::Setting;
pub use steps::tidy;
