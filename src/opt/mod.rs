//! The passes, one to a file. They never import each other: what several need is in `shared`.

pub mod branches;
pub mod calls;
pub mod cleanup;
pub mod constants;
mod context;
pub mod layout;
pub mod loops;
pub mod memory;
pub mod redundancy;
pub mod shared;
pub mod size;

pub use context::{Context, Effort, Limit, MAX_RECURSIVE_PRESSURE};
