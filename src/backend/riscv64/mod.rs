//! Our own back end, for rv64gc and the extensions for bit manipulation.
//!
//! ```text
//! prepare -> addressing -> select -> schedule -> allocate -> frame -> peephole -> schedule
//!         -> emit -> encode
//! ```
//!
//! The whole program is known, and no outside code calls it, so each procedure has a convention of
//! its own. [`generator`] runs the stages over all of them.

mod addressing;
mod allocate;
mod anchors;
mod blocks;
mod checker;
mod emit;
mod encode;
mod frame;
mod generator;
mod inst;
mod order;
mod peephole;
mod prepare;
mod print;
mod procedure;
mod registers;
mod schedule;
mod select;
mod stubs;

pub use anchors::Anchors;
pub use encode::Riscv64;
pub use generator::Native;
pub use inst::{Inst, Opcode};
pub use registers::Reg;
pub use stubs::{SYSCALLS, boot, routines};
