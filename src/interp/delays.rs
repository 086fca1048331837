//! A course machine that lacks some interlocks, so that an early read gets the old value.
//!
//! The interpreter runs each operation as usual. This then takes the result back, and puts it in
//! place again once its latency has passed.

use std::ops::Range;

use rustc_hash::FxHashSet;

use super::code::Code;
use super::memory::Memory;
use super::observer::Observer;
use super::timetable::{Timetable, overlap};
use crate::iloc::{Diagnostic, Listing, Operation, Timing};

/// What a machine waits for, if it does not wait for registers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Interlocks {
    Neither,
    OnMemory,
}

#[derive(Clone, PartialEq)]
enum Place {
    Slot(u32),
    Bytes(Range<i64>),
}

impl Place {
    /// Puts a value there, and gives the old one. `None` for an address that faults.
    fn exchange(&self, value: i32, slots: &mut [i32], memory: &mut Memory) -> Option<i32> {
        let old = self.get(slots, memory)?;
        match self {
            Self::Slot(slot) => slots[*slot as usize] = value,
            Self::Bytes(bytes) if is_word(bytes) => {
                memory.set_word(bytes.start as i32, value).ok()?
            }
            Self::Bytes(bytes) => memory.set_byte(bytes.start as i32, value).ok()?,
        }
        Some(old)
    }

    fn get(&self, slots: &[i32], memory: &mut Memory) -> Option<i32> {
        match self {
            Self::Slot(slot) => Some(slots[*slot as usize]),
            Self::Bytes(bytes) if is_word(bytes) => memory.word(bytes.start as i32).ok(),
            Self::Bytes(bytes) => memory.byte(bytes.start as i32).ok(),
        }
    }

    fn overlaps(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Bytes(a), Self::Bytes(b)) => overlap(a, b),
            _ => self == other,
        }
    }
}

fn is_word(bytes: &Range<i64>) -> bool {
    bytes.end - bytes.start == 4
}

struct Write {
    place: Place,
    value: i32,
    /// The index of the operation that makes it.
    operation: usize,
    lands: u64,
}

pub struct Delays<'a> {
    listing: &'a Listing,
    code: &'a Code,
    table: Timetable,
    interlocks: Interlocks,
    /// The cycle of the bundle that is running, and the first in which the next could.
    issued: u64,
    now: u64,
    end: u64,
    /// What the running operation overwrites, with the old value.
    running: Option<Write>,
    /// In the order of issue.
    in_flight: Vec<Write>,
    /// The pairs of operations that have been reported.
    seen: FxHashSet<(usize, usize)>,
    pub hazards: Vec<Diagnostic>,
}

impl<'a> Delays<'a> {
    pub fn new(
        listing: &'a Listing,
        code: &'a Code,
        timing: &Timing,
        interlocks: Interlocks,
    ) -> Self {
        Self {
            listing,
            code,
            table: Timetable::new(listing, code, timing),
            interlocks,
            issued: 0,
            now: 0,
            end: 0,
            running: None,
            in_flight: Vec::new(),
            seen: FxHashSet::default(),
            hazards: Vec::new(),
        }
    }

    pub fn cycles(&self) -> u64 {
        self.end
    }

    /// Completes the stores that are still in flight when the run is over.
    pub fn land_stores(&mut self, memory: &mut Memory) {
        self.in_flight.sort_by_key(|write| write.lands);
        for write in self.in_flight.drain(..) {
            if let Place::Bytes(_) = write.place {
                write.place.exchange(write.value, &mut [], memory);
            }
        }
    }

    fn operation(&self, index: usize) -> &'a Operation {
        &self.listing.procedures[0].operations[index]
    }

    fn issue(&mut self, bundle: Range<usize>, slots: &mut [i32], memory: &mut Memory) {
        loop {
            let now = self.now;
            for write in self.in_flight.extract_if(.., |write| write.lands <= now) {
                write.place.exchange(write.value, slots, memory);
            }
            let mut loaded = bundle.clone().filter_map(|index| self.loaded_by(index, slots));
            let must_wait = loaded.any(|place| self.last_to_land(&place).is_some());
            if !must_wait || self.interlocks == Interlocks::Neither {
                break;
            }
            self.now += 1;
        }
        for index in bundle {
            let registers = self.table.entries[index].reads.iter().map(|&slot| Place::Slot(slot));
            for place in registers.chain(self.loaded_by(index, slots)).collect::<Vec<_>>() {
                self.check_read(index, &place);
            }
            self.end = self.end.max(self.now + self.table.entries[index].latency);
        }
        (self.issued, self.now) = (self.now, self.now + 1);
    }

    fn loaded_by(&self, index: usize, slots: &[i32]) -> Option<Place> {
        let access = self.table.entries[index].access.as_ref()?;
        (!access.is_store).then(|| Place::Bytes(access.bytes(slots)))
    }

    fn written_by(&self, index: usize, slots: &[i32]) -> Option<Place> {
        let entry = &self.table.entries[index];
        let store = entry.access.as_ref().filter(|access| access.is_store);
        entry.writes.map(Place::Slot).or(store.map(|store| Place::Bytes(store.bytes(slots))))
    }

    /// Of the writes in flight to a place: the operation of the last to land, and when it does.
    fn last_to_land(&self, place: &Place) -> Option<(usize, u64)> {
        let writes = self.in_flight.iter().filter(|write| write.place.overlaps(place));
        writes.map(|write| (write.operation, write.lands)).max_by_key(|&(_, lands)| lands)
    }

    fn check_read(&mut self, reader: usize, place: &Place) {
        let Some((writer, lands)) = self.last_to_land(place) else { return };
        let early = cycles(lands - self.now);
        let message = format!("this reads {} {early} too early", self.name(place, writer));
        self.report(reader, writer, message, "it gets the value from before");
    }

    fn check_write(&mut self, write: &Write) {
        let Some((slow, lands)) = self.last_to_land(&write.place) else { return };
        if lands > write.lands {
            let (name, early) = (self.name(&write.place, slow), cycles(lands - write.lands));
            let message = format!("this writes {name} {early} too early");
            self.report(write.operation, slow, message, "it is undone by");
        }
    }

    /// A number of cycles follows, so an address ends in a comma.
    fn name(&self, place: &Place, writer: usize) -> String {
        match (place, self.operation(writer).def()) {
            (Place::Bytes(bytes), _) if is_word(bytes) => format!("the word at {},", bytes.start),
            (Place::Bytes(bytes), _) => format!("the byte at {},", bytes.start),
            (_, register) => {
                format!("`{}`", self.listing.registers[register.expect("it writes the slot")])
            }
        }
    }

    fn report(&mut self, early: usize, slow: usize, message: String, outcome: &str) {
        if self.seen.insert((early, slow)) {
            let Operation { opcode, position, .. } = self.operation(slow);
            let help = format!("{outcome} the `{}` on line {}", opcode.name(), position.line);
            self.hazards
                .push(Diagnostic::warning(self.operation(early).position, message).help(help));
        }
    }
}

fn cycles(count: u64) -> String {
    format!("{count} cycle{}", if count == 1 { "" } else { "s" })
}

impl Observer for Delays<'_> {
    fn between(&mut self, pc: usize, slots: &mut [i32], memory: &mut Memory) {
        if let Some(undo) = self.running.take()
            && let Some(value) = undo.place.exchange(undo.value, slots, memory)
        {
            self.check_write(&undo);
            self.in_flight.push(Write { value, ..undo });
        }
        let bundle = self.table.bundles[pc].clone();
        if !bundle.is_empty() {
            self.issue(bundle, slots, memory);
        }
        if let Some(operation) = self.code.origins[pc].operation
            && let Some(place) = self.written_by(operation, slots)
            && let Some(value) = place.get(slots, memory)
        {
            let lands = self.issued + self.table.entries[operation].latency;
            self.running = Some(Write { place, value, operation, lands });
        }
    }
}
