//! Runs a listing. It shares no code with the optimizer, so it is an independent judge of it.

mod code;
mod cycles;
mod execute;
mod input;
mod memory;
mod output;
mod profile;
mod setup;
mod stop;
mod trace;

use std::io::Write;

use crate::iloc::{Dialect, Listing};
use code::Code;
use execute::{Machine, Observer};

pub use profile::Profile;
pub use setup::{Preload, Run};
pub use stop::Stop;

/// What a run cost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// Operations executed.
    pub operations: u64,
    /// Cycles on the COMP 506 machine, if they were asked for and the dialect has them.
    pub cycles: Option<u64>,
}

/// What a run records besides its output and its count of operations.
pub enum Record<'a> {
    Nothing,
    Cycles,
    /// Each operation as it runs, branch counts, or both; and cycles.
    Detail {
        trace: Option<&'a mut dyn Write>,
        profile: Option<&'a mut Profile>,
    },
}

pub fn run(listing: &Listing, run: Run, record: Record) -> Result<Counts, Stop> {
    let code = Code::new(listing);
    let machine = Machine::new(listing, &code, run)?;
    let clock = || (listing.dialect != Dialect::Framed).then(|| cycles::Clock::new(&code));
    let counts = |operations, clock: Option<cycles::Clock>| Counts {
        operations,
        cycles: clock.map(|clock| clock.cycles()),
    };
    match record {
        Record::Cycles if let Some(mut clock) = clock() => {
            Ok(counts(machine.run(&mut clock)?, Some(clock)))
        }
        Record::Nothing | Record::Cycles => Ok(counts(machine.run(&mut Unobserved)?, None)),
        Record::Detail { trace, profile } => {
            let tracer = trace.map(|sink| trace::Tracer::new(listing, &code, sink));
            let mut observers = (clock(), (tracer, Some(profile::Counter::new(&code))));
            let operations = machine.run(&mut observers)?;
            if let (Some(profile), (_, (_, Some(counter)))) = (profile, &observers) {
                *profile = counter.profile(listing, &code);
            }
            Ok(counts(operations, observers.0))
        }
    }
}

struct Unobserved;

impl Observer for Unobserved {}
