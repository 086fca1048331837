//! Passes that reshape loops.

pub mod bit_loops;
pub mod exit_values;
pub mod lftr;
pub mod licm;
pub mod nests;
pub mod osr;
pub mod peel;
pub mod pointers;
pub mod prefetch;
pub mod rotate;
pub mod unroll;
pub mod unswitch;
pub mod version;
