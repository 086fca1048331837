//! The ways in which a run ends early.

use std::io;

/// Why a run ended early.
#[derive(Debug)]
pub enum Stop {
    Fault { line: u32, message: String },
    OutOfFuel,
    Output { line: u32, error: io::Error },
}

/// A [`Stop`] whose line is not known yet. Boxed to keep the results in the loop small.
pub type Trouble = Box<Stop>;

#[cold]
pub fn fault(message: impl Into<String>) -> Trouble {
    Box::new(Stop::Fault { line: 0, message: message.into() })
}
