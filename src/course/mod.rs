//! Code for the course machines: a fixed number of registers, and bundles.
//!
//! Both stages come after instruction selection, so each instruction is one ILOC operation. Neither
//! removes an operation, apart from copies and loads of constants.

mod allocate;
mod facts;
mod rename;
mod schedule;

pub use allocate::{
    Allocated, Allocation, MIN_REGISTERS, Role, Roles, SpillArea, allocate, assign,
};
pub use facts::{Fact, Facts, collect_facts, first_known_access, first_possible_access};
pub use rename::{rename_locals, set_unwritten_registers};
pub use schedule::{Schedule, bundle, schedules};
