//! What drives the compiler many times, or shows its insides.

pub mod analyze;
mod count;
mod dependences;
pub mod explain;
mod guesses;
pub mod hot;
pub mod lint;
pub mod native;
pub mod origins;
pub mod perf;
mod plugin;
pub mod schedule;
mod table;
pub mod tune;
