//! Runs a listing. It shares no code with the optimizer, so it is an independent judge of it.

mod cells;
mod code;
mod cycles;
mod delays;
mod execute;
mod floats;
mod input;
mod memory;
mod observer;
mod output;
mod profile;
mod record;
mod remains;
mod setup;
mod spills;
mod stop;
mod strict;
mod timetable;
mod trace;
mod transput;

pub use code::{Action, Code, DATA, Instruction, SP};
pub use delays::Interlocks;
pub use floats::NAN_BITS;
pub use output::format_float;
pub use profile::Profile;
pub use record::{Counts, Detail, Record, run};
pub use remains::{Remains, run_keeping_remains};
pub use setup::{Preload, Run};
pub use stop::Stop;
