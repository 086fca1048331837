//! A second build that counts exactly how often each instruction of the first one runs.
//!
//! Control enters code only at a label, and leaves only at a jump, a call or a return. So each
//! stretch between two such points gets one counter, and the first build's bytes say which
//! instructions the stretch has, padding included. The counters lie in a shared mapping of the
//! file that the run is given as its standard error, so they outlast it however it ends.

use super::assemble::{Assembly, Datum, Extent, Label, Piece};
use super::elf::TEXT_ADDRESS;
use super::routine::{Isa, Link, Symbol};
use crate::backend::address_space::COUNTERS;

/// A count, and then room to save the register that adds to it.
const COUNTER_BYTES: usize = 16;

/// How to read the first build's counts from the second's counters.
#[derive(Default)]
pub struct Tallies {
    counters: usize,
    instructions: Vec<Tally>,
}

struct Tally {
    address: u64,
    counter: usize,
    /// For the jump inside a long branch: the counter of the times that the branch passes it by.
    less: Option<usize>,
}

impl Tallies {
    /// How long the file must be before the run.
    pub fn bytes(&self) -> usize {
        self.counters * COUNTER_BYTES
    }

    /// Returns how often the instruction at each address ran. All the counts of a jump table go to
    /// its first entry.
    pub fn read(&self, file: &[u8]) -> Vec<(u64, u64)> {
        let count = |counter: usize| {
            let bytes = file[counter * COUNTER_BYTES..].first_chunk();
            u64::from_le_bytes(*bytes.expect("the file holds every counter"))
        };
        let mut counts = Vec::new();
        for tally in &self.instructions {
            let passed_by = tally.less.map_or(0, count);
            counts.push((tally.address, count(tally.counter).saturating_sub(passed_by)));
        }
        counts
    }
}

/// `boot` is where the run starts. No routine may hold code that was taken as bytes.
pub fn with_counters<I: Isa>(first: &Assembly<I>, boot: Symbol) -> (Assembly<I>, Tallies) {
    let mut copier = Copier {
        first,
        code: first.to_bytes(),
        pieces: Vec::new(),
        labels: first.labels.len(),
        tallies: Tallies::default(),
        needs_counter: true,
    };
    let (mut extents, mut opening) = (Vec::new(), 0);
    for extent in &first.extents {
        let start = copier.pieces.len();
        for index in extent.pieces.clone() {
            if extent.is_code {
                copier.count(index);
            }
            copier.copy(index);
            if matches!(first.pieces[index], Piece::Label(label) if label == boot) {
                opening = copier.pieces.len();
                copier.pieces.push(Piece::Data(Datum::Bytes(Vec::new())));
            }
        }
        extents.push(Extent { pieces: start..copier.pieces.len(), ..*extent });
    }
    let Copier { mut pieces, labels, tallies, .. } = copier;
    pieces[opening] = Piece::Data(Datum::Bytes(I::map_counters(COUNTERS, tallies.bytes() as i32)));
    (first.with_pieces(pieces, extents, labels), tallies)
}

struct Copier<'a, I: Isa> {
    first: &'a Assembly<I>,
    /// The first build's bytes.
    code: Vec<u8>,
    pieces: Vec<Piece<I>>,
    /// How many labels there are so far.
    labels: usize,
    tallies: Tallies,
    /// Whether the next instruction starts a stretch.
    needs_counter: bool,
}

impl<I: Isa> Copier<'_, I> {
    /// Charges the instructions of a piece to the counter of their stretch.
    fn count(&mut self, index: usize) {
        let piece = &self.first.pieces[index];
        if matches!(piece, Piece::Data(_) | Piece::Table { .. }) {
            return;
        }
        let starts = self.instruction_starts(index);
        if self.needs_counter && !starts.is_empty() {
            self.add_counter();
        }
        for (nth, start) in starts.into_iter().enumerate() {
            let counter = self.tallies.counters - 1;
            self.tallies.instructions.push(Tally {
                address: TEXT_ADDRESS + (self.first.offsets[index] + start) as u64,
                counter,
                less: (nth > 0 && is_branch(piece)).then_some(counter + 1),
            });
        }
    }

    fn copy(&mut self, index: usize) {
        let piece = &self.first.pieces[index];
        match *piece {
            // The second build is not timed, so it needs no padding.
            Piece::Fit(_) => {}
            Piece::Table { ref targets, reach } if I::table_instructions(reach) > 0 => {
                self.copy_table_of_jumps(index, targets, reach)
            }
            _ => self.pieces.push(piece.clone()),
        }
        self.needs_counter |= match piece {
            Piece::Inst(inst) | Piece::Link { link: Link::Operand(inst), .. } => I::may_leave(inst),
            Piece::Label(_) | Piece::Link { .. } => true,
            _ => false,
        };
        if is_branch(piece) && self.instruction_starts(index).len() > 1 {
            self.add_counter();
        }
    }

    /// Control lands in the middle of such a table, so each entry goes by way of a counter.
    fn copy_table_of_jumps(&mut self, index: usize, targets: &[Label], reach: u8) {
        let detours = self.labels..self.labels + targets.len();
        self.labels = detours.end;
        self.pieces.push(Piece::Table { targets: detours.clone().collect(), reach });
        for (detour, &to) in detours.zip(targets) {
            self.pieces.push(Piece::Label(detour));
            self.add_counter();
            self.pieces.push(Piece::Link { link: Link::Jump, to, reach: 0 });
            for _ in 0..I::table_instructions(reach) {
                self.tallies.instructions.push(Tally {
                    address: TEXT_ADDRESS + self.first.offsets[index] as u64,
                    counter: self.tallies.counters - 1,
                    less: None,
                });
            }
        }
    }

    fn instruction_starts(&self, index: usize) -> Vec<usize> {
        I::instruction_starts(&self.code[self.first.offsets[index]..self.first.offsets[index + 1]])
    }

    fn add_counter(&mut self) {
        let address = COUNTERS + self.tallies.bytes() as i32;
        self.pieces.push(Piece::Data(Datum::Bytes(I::increment(address))));
        self.tallies.counters += 1;
        self.needs_counter = false;
    }
}

fn is_branch<I: Isa>(piece: &Piece<I>) -> bool {
    matches!(piece, Piece::Link { link: Link::Branch(_), .. })
}
