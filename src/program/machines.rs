//! What the options say of a course machine, checked against a program.

use super::{Program, invalid};
use crate::course::{Allocation, MIN_REGISTERS, SpillArea, first_known_access};
use crate::error::Error;
use crate::iloc::{COMP_412_SPILL_BASE, CourseMachine, Timing};
use crate::ir::Goal;
use crate::options::Options;
use crate::translate::{Emitting, keeps_to_comp412};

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

    pub(crate) fn emitting(&self, options: &Options) -> Result<Emitting, Error> {
        check_allocation(options)?;
        let allocation = match options.registers {
            Some(count) => {
                Some(Allocation { registers: count as usize, area: self.spill_area(options)? })
            }
            None => None,
        };
        Ok(Emitting {
            allocation,
            knows_machine: options.machine.is_some(),
            annotates: options.debug,
            is_for_scheduler: false,
        })
    }

    /// Programs keep their arrays at low addresses, so spills go to the top of the memory that the
    /// course's simulator has. COMP 412 has a rule of its own.
    pub(crate) fn spill_area(&self, options: &Options) -> Result<SpillArea, Error> {
        let machine = options.machine.unwrap_or(CourseMachine::usual_for(self.dialect()));
        let is_lab_block = machine != CourseMachine::RUTGERS && keeps_to_comp412(&self.listing);
        let lab_base = machine.spill_base.or(is_lab_block.then_some(COMP_412_SPILL_BASE));
        if let Some(base) = options.spill_base.or(lab_base) {
            return Ok(SpillArea::From(base));
        }
        let small = CourseMachine::RUTGERS.memory_size;
        let top = match options.memory {
            Some(size) => size,
            None if self.listing.could_be_rutgers && !self.reaches(small, options)? => small,
            None => machine.memory_size,
        };
        Ok(SpillArea::Below(top))
    }

    fn reaches(&self, address: u32, options: &Options) -> Result<bool, Error> {
        let lifted = self.lift(options, Goal::View)?;
        Ok(first_known_access(lifted, address..u32::MAX).is_some())
    }
}

pub fn check_allocation(options: &Options) -> Result<(), Error> {
    if options.spill_base.is_some_and(|base| !base.is_multiple_of(4)) {
        Err(Error::usage("`--spill-base` must be a multiple of 4"))
    } else if options.registers.is_some_and(|count| count < MIN_REGISTERS) {
        Err(Error::usage(format!("`--registers` must be at least {MIN_REGISTERS}")))
    } else {
        Ok(())
    }
}
