//! A seeded generator of valid programs that end, in each dialect.
//!
//! Its programs look like a naive front end's, and each kind of statement aims at some pass.
//! Values come from the input, so that folding cannot hide a fault, and they are printed at the end.

mod loops;
mod procedures;
mod statements;
mod writer;

use fastrand::Rng;
use ilocc::Dialect;

use crate::{check, common};
use writer::Writer;

pub struct Case {
    pub text: String,
    pub input: String,
}

/// A draft can loop too long, when a counter wraps past its bound. Then the next one is taken.
/// So are most that fault.
pub fn case(seed: u64) -> Case {
    let mut rng = Rng::with_seed(seed);
    loop {
        let case = draft(rng.fork());
        if check::reference(&common::parse(&case.text), &case.input)
            .is_some_and(|(_, faults)| !faults || rng.u8(..4) == 0)
        {
            return case;
        }
    }
}

fn draft(mut rng: Rng) -> Case {
    let kind = rng.u8(..40);
    let dialect = match kind {
        0..13 => Dialect::Book,
        13..17 => Dialect::Rutgers,
        _ => Dialect::Framed,
    };
    let mut writer = Writer::new(rng, dialect);
    match dialect {
        _ if kind == 0 => writer.comp412_block(),
        Dialect::Framed => writer.framed_program(),
        _ => writer.main_body(),
    }
    Case { text: writer.text, input: writer.input }
}
