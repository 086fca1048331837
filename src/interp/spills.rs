//! Watches allocated code for an access by the program itself to a word that holds spills. The run
//! could otherwise go on, and print a wrong answer.

use super::code::Code;
use super::observer::Observer;
use super::stop::{Trouble, fault};
use super::timetable::Timetable;
use crate::iloc::{Listing, Timing};

pub struct SpillGuard<'a> {
    listing: &'a Listing,
    code: &'a Code,
    table: Timetable,
    /// The word that the next operation is about to touch, and may not.
    trespass: Option<i32>,
}

impl<'a> SpillGuard<'a> {
    pub fn new(listing: &'a Listing, code: &'a Code, timing: &Timing) -> Self {
        Self { listing, code, table: Timetable::new(listing, code, timing), trespass: None }
    }
}

impl Observer for SpillGuard<'_> {
    fn before(&mut self, pc: usize, slots: &[i32]) {
        let Some(index) = self.code.origins[pc].operation else { return };
        if let Some(access) = &self.table.entries[index].access
            && !self.listing.procedures[0].operations[index].is_spill_code
        {
            let (bytes, words) = (access.bytes(slots), &self.listing.spill_words);
            let first = words.partition_point(|&word| i64::from(word) + 4 <= bytes.start);
            self.trespass = words.get(first).copied().filter(|&word| i64::from(word) < bytes.end);
        }
    }

    fn check(&mut self) -> Result<(), Trouble> {
        let Some(word) = self.trespass else { return Ok(()) };
        Err(fault(format!(
            "the program uses address {word}, where the allocator keeps a spill; \
             move the spills with `--spill-base`"
        )))
    }
}
