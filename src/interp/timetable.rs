//! What a course machine needs to know of each operation, in order to time it.

use std::ops::Range;

use smallvec::SmallVec;

use super::code::Code;
use crate::iloc::{Cell, Listing, Opcode, Operand, Operation, Timing};

pub struct Entry {
    /// The slots of its operands, and of its result.
    pub reads: SmallVec<[u32; 3]>,
    pub writes: Option<u32>,
    pub latency: u64,
    pub access: Option<Access>,
}

pub struct Access {
    /// The address is the sum of these slots and the offset.
    terms: SmallVec<[u32; 2]>,
    offset: i32,
    size: i64,
    pub is_store: bool,
}

impl Access {
    #[inline(always)]
    pub fn bytes(&self, slots: &[i32]) -> Range<i64> {
        let terms = self.terms.iter().map(|&slot| slots[slot as usize]);
        let address = i64::from(terms.fold(self.offset, i32::wrapping_add));
        address..address + self.size
    }
}

pub fn overlap(a: &Range<i64>, b: &Range<i64>) -> bool {
    a.start < b.end && b.start < a.end
}

pub struct Timetable {
    /// By the index of the operation.
    pub entries: Vec<Entry>,
    /// For each instruction: the operations of the bundle that starts there, if one does.
    pub bundles: Vec<Range<usize>>,
}

impl Timetable {
    /// A dialect with cycles has only one procedure.
    pub fn new(listing: &Listing, code: &Code, timing: &Timing) -> Self {
        let (operations, routine) = (&listing.procedures[0].operations, &code.routines[0]);
        let slot = |register| routine.slot_of.get(&register).copied();
        let mut table = Self { entries: Vec::new(), bundles: vec![0..0; code.instructions.len()] };
        for bundle in operations.chunk_by(|_, next| next.bundled) {
            let first = table.entries.len();
            table.bundles[routine.step_at[first]] = first..first + bundle.len();
            for operation in bundle {
                let reads: SmallVec<[u32; 3]> = operation.uses().filter_map(slot).collect();
                table.entries.push(Entry {
                    access: access(operation, &reads),
                    reads,
                    writes: operation.def().and_then(slot),
                    latency: timing.latency(operation.opcode).into(),
                });
            }
        }
        table
    }
}

fn access(operation: &Operation, reads: &[u32]) -> Option<Access> {
    let (cell, is_store) = match operation.opcode {
        Opcode::Load(cell, _) => (cell, false),
        Opcode::Store(cell, _) => (cell, true),
        Opcode::Output | Opcode::OutputAI => (Cell::Word, false),
        Opcode::Coutput => (Cell::Char, false),
        _ => return None,
    };
    let offset = operation.operands.iter().find_map(|operand| match operand {
        Operand::Const(offset) => Some(*offset),
        _ => None,
    });
    Some(Access {
        terms: reads[usize::from(is_store)..].into(),
        offset: offset.unwrap_or(0),
        size: if cell == Cell::Char { 1 } else { 4 },
        is_store,
    })
}
