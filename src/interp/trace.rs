//! `sim --trace`: each operation as it runs, with the values that it reads and writes.

use std::fmt::Write as _;
use std::io::{self, Write};

use super::code::Code;
use super::memory::Memory;
use super::observer::Observer;
use super::stop::{Stop, Trouble};
use crate::iloc::{Listing, Opcode, Operand};

pub struct Tracer<'a> {
    listing: &'a Listing,
    code: &'a Code,
    sink: &'a mut dyn Write,
    /// The last operation's text, held back until its result is known, with that result's slot.
    pending: Option<(String, Option<u32>)>,
    /// Why the last line could not be written, if it could not.
    failure: Option<io::Error>,
}

impl<'a> Tracer<'a> {
    pub fn new<'s: 'a>(listing: &'a Listing, code: &'a Code, sink: &'s mut dyn Write) -> Self {
        Self { listing, code, sink, pending: None, failure: None }
    }

    fn finish_line(&mut self, slots: &[i32]) {
        if let Some((mut text, result)) = self.pending.take() {
            if let Some(value) = result.and_then(|slot| slots.get(slot as usize)) {
                _ = write!(text, " => {value}");
            }
            self.failure = writeln!(self.sink, "{}", text.trim_end()).err();
        }
    }
}

impl Observer for Tracer<'_> {
    fn between(&mut self, _: usize, slots: &mut [i32], _: &mut Memory) {
        self.finish_line(slots);
    }

    fn before(&mut self, pc: usize, slots: &[i32]) {
        let origin = &self.code.origins[pc];
        let Some(index) = origin.operation else { return };
        let operation = &self.listing.procedures[origin.routine].operations[index];
        let mut text = format!("{:>5}  {:<32}", origin.line, self.listing.show(operation));
        if operation.opcode != Opcode::Phi {
            for (register, &slot) in operation.uses().zip(&origin.uses) {
                let name = self.listing.show_operand(Operand::Use(register));
                _ = write!(text, " {name}={}", slots[slot as usize]);
            }
        }
        self.pending = Some((text, origin.def.filter(|_| !operation.opcode.is_call())));
    }

    fn check(&mut self) -> Result<(), Trouble> {
        match self.failure.take() {
            Some(error) => Err(Box::new(Stop::Output { line: 0, error })),
            None => Ok(()),
        }
    }
}

impl Drop for Tracer<'_> {
    fn drop(&mut self) {
        self.finish_line(&[]);
    }
}
