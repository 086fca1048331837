//! Passes that work across calls and joins.

pub mod base_cases;
pub mod clone;
pub mod devirtualize;
pub mod fast_paths;
pub mod inline;
pub mod params;
pub mod specialize;
pub mod subroutines;
pub mod tailcall;
