//! Passes that keep one copy of repeated code.

pub mod hoist;
pub mod outline;
pub mod sink;
