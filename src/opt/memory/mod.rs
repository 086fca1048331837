//! Passes that keep values out of memory.

pub mod dead_stores;
pub mod forward;
pub mod globals;
pub mod mirror;
pub mod promote;
pub mod slots;
pub mod widen;
