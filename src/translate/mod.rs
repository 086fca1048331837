//! Translates listings to the IR, and the IR back to listings or to C. Dialects end here.

mod access_tests;
mod c;
mod constants;
mod demote;
mod dispatch;
mod emit;
mod frames;
mod lift;
mod lift_body;
mod lift_memory;
mod lift_stack;
mod names;
mod negatives;
mod numbering;
mod repertoire;
mod select;
mod shape;
mod special_registers;
mod spelling;
mod stack;
mod unbound;
mod write;
mod written_cells;

pub use c::to_c;
pub use emit::{emit, emit_in_sequence};
pub use lift::{Lifting, lift};
pub use lift_memory::MAX_CELLS;
pub use repertoire::keeps_to_comp412;
pub use shape::Emitting;
