//! What the options say of a course machine, checked against a program.

use super::{Program, invalid};
use crate::course::{Allocation, DEFAULT_SPILL_BASE, MIN_REGISTERS};
use crate::error::Error;
use crate::iloc::{CourseMachine, Timing};
use crate::options::Options;
use crate::translate::Emitting;

impl Program {
    /// `None` for a dialect that has no cycles.
    pub(crate) fn timing(&self, options: &Options) -> Result<Option<Timing>, Error> {
        if !self.listing.rules().has_cycles {
            let given = [
                ("--machine", options.machine.is_some()),
                ("--latency", !options.latencies.is_empty()),
                ("--registers", options.registers.is_some()),
            ];
            let misplaced = given.into_iter().find(|&(_, is_given)| is_given);
            return misplaced.map_or(Ok(None), |(flag, _)| Err(self.has_no_machine(flag)));
        }
        let machine = options.machine.unwrap_or(CourseMachine::usual_for(self.dialect()));
        Timing::new(machine, &options.latencies).map(Some).map_err(Error::usage)
    }

    pub(crate) fn has_no_machine(&self, flag: &str) -> Error {
        let dialect = self.dialect();
        Error::usage(format!(
            "`{flag}` is for `book` and `rutgers` programs, and this one is `{dialect}`"
        ))
    }

    /// A machine that was named must be able to issue every bundle. One that was not takes any.
    pub(crate) fn check_bundles(&self, options: &Options) -> Result<(), Error> {
        let Some(timing) = self.timing(options)?.filter(|_| options.machine.is_some()) else {
            return Ok(());
        };
        let errors = timing.check_bundles(&self.listing.procedures[0]);
        if errors.is_empty() { Ok(()) } else { Err(invalid(&self.source, &errors)) }
    }
}

pub fn emitting(options: &Options) -> Result<Emitting, Error> {
    let spill_base = spill_base(options)?;
    if options.registers.is_some_and(|count| count < MIN_REGISTERS) {
        return Err(Error::usage(format!("`--registers` must be at least {MIN_REGISTERS}")));
    }
    Ok(Emitting {
        allocation: options
            .registers
            .map(|count| Allocation { registers: count as usize, spill_base }),
        knows_machine: options.machine.is_some(),
        annotates: options.debug,
        is_for_scheduler: false,
    })
}

pub fn spill_base(options: &Options) -> Result<u32, Error> {
    let base = options.spill_base.unwrap_or(DEFAULT_SPILL_BASE);
    if base.is_multiple_of(4) {
        Ok(base)
    } else {
        Err(Error::usage("`--spill-base` must be a multiple of 4"))
    }
}
