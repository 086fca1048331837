//! Edits and machinery that more than one pass uses.

pub mod call_sites;
pub mod congruent_params;
pub mod inlining;
pub mod lattice;
pub mod loop_edits;
pub mod overlap;
pub mod short_loops;
pub mod sums;
pub mod threading;
pub mod trips;
pub mod value_table;
