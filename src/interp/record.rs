//! What a run may record, and the observers that do so.

use std::io::Write;

use super::code::Code;
use super::cycles::Clock;
use super::delays::{Delays, Interlocks};
use super::execute::Machine;
use super::observer::{Observer, Unobserved};
use super::profile::{self, Profile};
use super::setup::Run;
use super::spills::SpillGuard;
use super::stop::Stop;
use super::strict::IgnoredWrites;
use super::trace;
use crate::iloc::{Diagnostic, Listing, Timing};

/// What a run cost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// Operations executed.
    pub operations: u64,
    /// Cycles on the course machine, if they were asked for and the dialect has them.
    pub cycles: Option<u64>,
}

/// What a run records besides its output and its count of operations.
pub enum Record<'a> {
    Nothing,
    Cycles,
    /// Cycles, and more.
    Detail(Detail<'a>),
}

#[derive(Default)]
pub struct Detail<'a> {
    /// Gets each operation as it runs.
    pub trace: Option<&'a mut dyn Write>,
    pub profile: Option<&'a mut Profile>,
    /// Runs with only these interlocks, and lists what came too early, even if the run faults.
    pub hazards: Option<(Interlocks, &'a mut Vec<Diagnostic>)>,
}

pub fn run(listing: &Listing, run: Run, record: Record) -> Result<Counts, Stop> {
    let (code, timing) = (Code::new(listing), run.timing);
    run_machine(&mut Machine::new(listing, &code, run)?, listing, &code, timing, record)
}

/// Chooses the cheapest observers that will do.
pub fn run_machine(
    machine: &mut Machine,
    listing: &Listing,
    code: &Code,
    timing: Option<&Timing>,
    record: Record,
) -> Result<Counts, Stop> {
    match (record, timing) {
        (Record::Detail(detail), _) => run_in_detail(machine, listing, code, timing, detail),
        (record, _) if machine.map.is_strict || !listing.spill_words.is_empty() => {
            let counts = run_in_detail(machine, listing, code, timing, Detail::default())?;
            let cycles = counts.cycles.filter(|_| matches!(record, Record::Cycles));
            Ok(Counts { cycles, ..counts })
        }
        (Record::Cycles, Some(timing)) => {
            let mut clock = Clock::new(listing, code, timing);
            let operations = machine.run(&mut clock)?;
            Ok(Counts { operations, cycles: Some(clock.cycles()) })
        }
        _ => Ok(Counts { operations: machine.run(&mut Unobserved)?, cycles: None }),
    }
}

fn run_in_detail(
    machine: &mut Machine,
    listing: &Listing,
    code: &Code,
    timing: Option<&Timing>,
    Detail { trace, profile, hazards }: Detail,
) -> Result<Counts, Stop> {
    let mut tracer = trace.map(|sink| trace::Tracer::new(listing, code, sink));
    let mut counter = profile::Counter::new(code);
    let (mut clock, mut delays) = match (timing, &hazards) {
        (Some(timing), Some((interlocks, _))) => {
            (None, Some(Delays::new(listing, code, timing, *interlocks)))
        }
        _ => (timing.map(|timing| Clock::new(listing, code, timing)), None),
    };
    let mut ignored_writes = machine.map.is_strict.then(|| IgnoredWrites::new(code));
    let mut spill_guard = (timing.filter(|_| !listing.spill_words.is_empty()))
        .map(|timing| SpillGuard::new(listing, code, timing));
    // The tracer must see a result before that is taken back.
    let mut observers: Vec<&mut dyn Observer> = vec![&mut counter];
    observers.extend(tracer.as_mut().map(|it| it as &mut dyn Observer));
    observers.extend(clock.as_mut().map(|it| it as &mut dyn Observer));
    observers.extend(delays.as_mut().map(|it| it as &mut dyn Observer));
    observers.extend(ignored_writes.as_mut().map(|it| it as &mut dyn Observer));
    observers.extend(spill_guard.as_mut().map(|it| it as &mut dyn Observer));
    let ending = machine.run(&mut observers);

    let cycles = clock.as_ref().map(Clock::cycles).or(delays.as_ref().map(Delays::cycles));
    if let (Some((_, found)), Some(delays)) = (hazards, &mut delays) {
        delays.land_stores(&mut machine.memory);
        found.append(&mut delays.hazards);
    }
    let operations = ending?;
    if let Some(profile) = profile {
        *profile = counter.profile(listing, code);
    }
    Ok(Counts { operations, cycles })
}
