//! Passes that specialize operations to what is known of their operands.

pub mod bits;
pub mod checks;
pub mod peephole;
pub mod sccp;
pub mod sccp_memory;
pub mod shifts;
pub mod sscp;
