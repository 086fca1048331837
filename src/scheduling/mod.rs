//! The dependence graph and the list scheduler (§12.3), for any kind of operation.
//!
//! Three schedulers share them, and each says only which of its operations depend on which: the
//! `schedule` pass, the bundling for a course's machine, and the RISC-V back end.

mod graph;
mod list;
mod pressure;

pub use graph::{Graph, RegisterOrder};
pub use list::{Direction, Schedule, list_schedule};
pub use pressure::{Pressure, Usage};
