//! Lifts the operations on memory.
//!
//! A real machine has no cell that takes one address, and does not remember which were written. So
//! for native code and C, cell `a` becomes the word at `8a`, and a store also sets the word after
//! it. From there on it is ordinary memory.

use rustc_hash::FxHashMap;

use super::lift_body::Lifter;
use super::written_cells::{Base, WrittenCells};
use crate::iloc::{Cell, Cells, Mode, Opcode, Relation};
use crate::ir::{Cond, ExitKind, Op, Reg, Value, Width};

pub const BYTES_PER_CELL: i32 = 8;
/// With more cells than this, an address near the end could have a base beyond `FAR`.
pub const MAX_CELLS: u32 = 1 << 26;
/// The greatest offset that stays apart from its base. It is one less than a power of two.
const NEAR: i32 = 4095;
/// A base beyond this, either way, is far outside memory. Any other can be scaled without wrapping,
/// so the guard pages catch it.
const FAR: i32 = 1 << 27;

impl Lifter<'_, '_> {
    pub fn open_memory(&mut self) {
        if self.rules().lists_memory && !self.around.machine.shows_stores {
            let reach = self.f.new_reg();
            self.builder().assign(reach, NEAR.into());
            self.cells = Some(WrittenCells { reach, scaled: FxHashMap::default() });
        }
    }

    pub fn halt(&mut self) {
        let fragment = self.around.listing.fragment.as_ref();
        if self.rules().lists_memory || self.around.keeps_final_memory {
            let mut last = Value::Const(-1);
            if let Some(reach) = self.cells.as_ref().map(|cells| cells.reach) {
                last = self.builder().binary(Op::Add, reach, reach);
            }
            self.push(Op::ListMemory, None, &[last]);
        }
        let live_out = fragment.iter().flat_map(|fragment| &fragment.live_out);
        let results: Vec<Value> = live_out.map(|&register| self.reg(register).into()).collect();
        self.leave(ExitKind::Halt, &results);
    }

    pub fn forget_addresses(&mut self) {
        if let Some(cells) = &mut self.cells {
            cells.scaled.clear();
        }
    }

    pub fn forget_address(&mut self, written: Reg) {
        if let Some(cells) = &mut self.cells {
            cells.scaled.remove(&written);
        }
    }

    pub fn load_or_store(&mut self, opcode: Opcode, args: &[Value], dst: Option<Reg>) {
        let (cell, mode, stored, address) = match opcode {
            Opcode::Store(cell, mode) => (cell, mode, Some(args[0]), &args[1..]),
            Opcode::Load(cell, mode) => (cell, mode, None, args),
            _ => unreachable!("{opcode:?} is no load or store"),
        };
        let (mut base, mut offset) = self.address(mode, address);
        if self.cells.is_some() {
            (base, offset) = self.cell_in_bytes(base, offset, stored.is_some());
        }
        let width = self.width_of(cell);
        let Some(value) = stored else {
            return self.push(Op::Load(width, offset), dst, &[base]);
        };
        self.push(Op::Store(width, offset), None, &[base, value]);
        if self.cells.is_some() {
            self.push(Op::Store(width, offset + width.bytes()), None, &[base, 1.into()]);
        }
    }

    pub fn output(&mut self, opcode: Opcode, args: &[Value]) {
        let mode = if opcode == Opcode::OutputAI { Mode::Immediate } else { Mode::Plain };
        let width = if opcode == Opcode::Coutput { Width::Byte } else { Width::Word };
        let (base, offset) = self.address(mode, args);
        self.push(Op::Output(width, offset), None, &[base]);
    }

    pub fn width_of(&self, cell: Cell) -> Width {
        match cell {
            Cell::Char => Width::Byte,
            _ if self.rules().cells == Cells::Words && self.cells.is_none() => Width::Cell,
            _ => Width::Word,
        }
    }

    /// Returns an address as a base and a constant offset.
    fn address(&mut self, mode: Mode, parts: &[Value]) -> (Value, i32) {
        match (mode, parts) {
            // The sum is the source's own, so it is named as a version of a source's register.
            (Mode::Offset, &[base @ Value::Reg(named), index])
                if !self.around.machine.offer.wrapping =>
            {
                let sum = self.f.new_version(named);
                self.push(Op::Add, Some(sum), &[base, index]);
                (sum.into(), 0)
            }
            (Mode::Immediate, &[base, Value::Const(offset)]) => (base, offset),
            // In a fragment, an immediate may be a name with no value.
            (_, &[base, index]) => (self.builder().binary(Op::Add, base, index), 0),
            _ => (parts[0], 0),
        }
    }

    fn cell_in_bytes(&mut self, mut base: Value, mut offset: i32, is_store: bool) -> (Value, i32) {
        if !(-NEAR..=NEAR).contains(&offset) {
            base = self.builder().binary(Op::Add, base, std::mem::take(&mut offset));
        }
        let reg = base.reg().expect("an address has a register");
        let mut cells = self.cells.take().expect("cells are being spelt out");
        let known = cells.scaled.entry(reg).or_insert_with(|| {
            let (shifted, fault) =
                (self.builder().binary(Op::Add, base, FAR), self.address_fault());
            self.leave_if((Cond::unsigned(Relation::Ge), shifted, (2 * FAR).into()), fault);
            Base {
                in_bytes: self.builder().binary(Op::Mul, base, BYTES_PER_CELL),
                is_in_reach: false,
            }
        });
        if is_store && !std::mem::replace(&mut known.is_in_reach, true) {
            self.push(Op::Or, Some(cells.reach), &[cells.reach.into(), base]);
        }
        let in_bytes = known.in_bytes;
        self.cells = Some(cells);
        (in_bytes, offset * BYTES_PER_CELL)
    }
}
