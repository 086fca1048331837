//! A typed RISC-V instruction. One row of [`table`] gives all that is known of each opcode.

mod compress;
mod instruction;
mod table;
#[cfg(test)]
mod tests;

pub use instruction::{Inst, fits_12_bits, split_constant};
pub use table::Opcode;
