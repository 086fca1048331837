//! Code for the course machines: a fixed number of registers, and bundles.
//!
//! Both stages come after instruction selection, so each instruction is one ILOC operation. Neither
//! removes an operation, apart from copies and loads of constants.

mod allocate;
mod rename;
mod schedule;
mod survey;

pub use allocate::{
    Allocated, Allocation, MIN_REGISTERS, Role, Roles, SpillArea, allocate, assign,
};
pub use rename::{rename_locals, set_unwritten_registers};
pub use schedule::{Schedule, bundle, schedules};
pub use survey::{Fact, Facts, first_known_access, first_possible_access, survey};
