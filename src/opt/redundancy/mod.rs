//! Passes that compute a value once.

pub mod dvn;
pub mod gcse;
pub mod lcm;
pub mod lvn;
pub mod reassociate;
pub mod rename;
pub mod svn;
