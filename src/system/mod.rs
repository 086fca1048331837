//! Files and processes that leave nothing behind, however ilocc ends.
//!
//! ilocc has no signal handler. So a signal gives its usual status, one that was ignored (as under
//! `nohup`) stays ignored, and `SIGKILL` is no special case.

#[cfg(not(target_family = "wasm"))]
pub mod anonymous;
#[cfg(not(target_family = "wasm"))]
pub mod group;
#[cfg(not(target_family = "wasm"))]
pub mod replace;
pub mod signals;
