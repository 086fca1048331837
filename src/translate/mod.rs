//! Between listings and the IR. Dialects end here.

mod c;
mod constants;
mod demote;
mod dispatch;
mod emit;
mod frames;
mod lift;
mod lift_body;
mod negatives;
mod numbering;
mod repertoire;
mod select;
mod stack;

pub use c::to_c;
pub use emit::emit;
pub use lift::{Lifting, lift};
