//! Passes that remove what is useless or unreachable.

pub mod clean;
pub mod dead;
pub mod jumps;
pub mod unreachable;
