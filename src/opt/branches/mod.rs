//! Passes that choose how a decision is made.

pub mod range_tests;
pub mod select;
pub mod short_circuit;
pub mod switch;
pub mod thread;
