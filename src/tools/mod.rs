//! What drives the compiler many times, or shows its insides.

pub mod analyze;
mod dependences;
pub mod explain;
mod guesses;
pub mod header;
pub mod lint;
mod schedule;
mod table;
pub mod tabulate;

// These start processes, which WebAssembly cannot.
#[cfg(not(target_family = "wasm"))]
mod count;
#[cfg(not(target_family = "wasm"))]
pub mod hot;
#[cfg(not(target_family = "wasm"))]
pub mod native;
#[cfg(not(target_family = "wasm"))]
pub mod perf;
#[cfg(not(target_family = "wasm"))]
mod plugin;
#[cfg(not(target_family = "wasm"))]
pub mod tune;
