//! Proofs about the optimizer's own rules, by Z3. They run as tests.
//!
//! The peephole rules are data, and are proved as they stand. The transfer functions are Rust, so each
//! is restated here as a formula: one test proves the formula sound, and another holds it equal to the
//! code on many inputs. A change to one of those functions must be made here too.

mod bits;
mod formula;
pub mod lemmas;
mod meaning;
mod ranges;

pub use formula::{Number, Theory, counterexample, number, word};
pub use meaning::{conditions, faults, natural_result, operations, result, sample, theory_for};
