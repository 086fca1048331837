//! Lowers our IR to Cranelift IR.
//!
//! Cranelift runs with its optimizer off, so every value is computed where it is put here. For
//! RISC-V the result says all that it means. For x86-64 it also has marks, for the patches: on a
//! memory access through its trap code, and elsewhere through its source location.

mod address;
mod arithmetic;
mod control;
mod divide;
mod effects;
mod lowered;
mod lowerer;
mod operands;
mod prepare;
mod shapes;
mod vectors;

pub use lowered::{ABSOLUTE_BIAS, AT_CONSTANT, IN_MEMORY, Lowered, Mark, PREFETCH, Site};
pub use lowerer::lower;
pub use prepare::{Prepared, prepare};
