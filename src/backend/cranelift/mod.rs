//! Code from Cranelift: the back end for x86-64, and a second opinion for RISC-V.

mod compile;
mod lower;
mod riscv64;
mod x86_64;

pub use compile::clif;
pub use riscv64::ForRiscv64;
pub use x86_64::ForX86_64;
