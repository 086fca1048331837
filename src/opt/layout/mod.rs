//! Passes that order code.

pub mod cold;
pub mod delay;
pub mod place_blocks;
pub mod place_procs;
pub mod schedule;
