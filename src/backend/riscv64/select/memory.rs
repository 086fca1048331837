//! The patterns for loads and stores, and for the runtime's accesses at 64-bit addresses.

use super::selector::{Held, Selector, Want};
use crate::analysis::SMALL;
use crate::backend::riscv64::addressing::is_invariant;
use crate::backend::riscv64::inst::{Inst, Opcode, fits_12_bits, split_constant};
use crate::backend::riscv64::procedure::Operation;
use crate::backend::riscv64::registers::{ANCHORS, Reg, ZERO};
use crate::iloc::MAX_MEMORY;
use crate::ir::{self, ByteOrder, Op, Value, Width};

/// A register, and 12 bits to add to it.
pub struct Address {
    pub base: Reg,
    pub offset: i32,
}

impl Selector<'_> {
    /// `dst` is the register that is loaded, if it is one of the IR's.
    pub fn load(&mut self, width: Width, base: Value, offset: i32, dst: Option<ir::Reg>) -> Held {
        let as_float = dst.is_some_and(|dst| self.is_float[dst]);
        let is_signed = dst.is_some_and(|dst| self.is_loaded_signed[dst])
            || self.around.program.machine.loaded_values(width).0 < 0;
        if self.must_split(width, base, offset) {
            return Held::Integer(self.load_in_pieces(width, base, offset, dst, is_signed));
        }
        let Address { base, offset } = self.address_of_access(width, base, offset);
        let op = match width {
            Width::Word if as_float => {
                return Held::Float(self.immediate(Opcode::Flw, base, offset));
            }
            Width::Word => Opcode::Lw,
            Width::Half if is_signed => Opcode::Lh,
            Width::Half => Opcode::Lhu,
            Width::Byte if is_signed => Opcode::Lb,
            Width::Byte => Opcode::Lbu,
            Width::Cell | Width::Vector => unreachable!("RISC-V is offered no {width:?}"),
        };
        Held::Integer(self.immediate(op, base, offset))
    }

    pub fn store(&mut self, width: Width, base: Value, offset: i32, value: Value) {
        if width == Width::Half
            && let Some(bytes) = self.ready_bytes(base, offset, value)
        {
            for (place, byte) in (0..).zip(bytes) {
                self.store_integer(Width::Byte, base, offset.wrapping_add(place), byte);
            }
            return;
        }
        let is_whole = !self.must_split(width, base, offset);
        match self.held_float(value).filter(|_| width == Width::Word && is_whole) {
            Some(float) => {
                let address = self.address_of_access(width, base, offset);
                self.store_at(Opcode::Fsw, float, address);
            }
            None => {
                let integer = self.lower_half(value);
                self.store_integer(width, base, offset, integer);
            }
        }
    }

    pub fn store_integer(&mut self, width: Width, base: Value, offset: i32, integer: Reg) {
        if self.must_split(width, base, offset) {
            return self.store_in_pieces(width, base, offset, integer);
        }
        let address = self.address_of_access(width, base, offset);
        let op = match width {
            Width::Byte => Opcode::Sb,
            Width::Half => Opcode::Sh,
            Width::Word => Opcode::Sw,
            Width::Cell | Width::Vector => unreachable!("RISC-V is offered no {width:?}"),
        };
        self.store_at(op, integer, address);
    }

    pub fn store_at(&mut self, op: Opcode, value: Reg, address: Address) {
        self.push(Operation::Inst(Inst::store(op, value, address.base, address.offset)));
    }

    /// Marks the loads and stores from a step on with the cell that they were selected for. A word
    /// that is loaded in pieces reads more, but keeps none of that.
    pub fn note_cell(&mut self, inst: &ir::Inst, first_step: usize) {
        if let (Op::Load(..) | Op::Store(..), Some(access)) = (inst.op, inst.access())
            && self.around.unit.optimizes
        {
            let cell = self.cells.push(self.pointers.values().location(access, self.at.block));
            for step in &mut self.current().steps[first_step..] {
                step.cell = Some(cell);
            }
        }
    }

    pub fn prefetch(&mut self, base: Value, offset: i32) {
        let Address { base, offset } = self.address(Width::Word, base, offset);
        self.push(Operation::Inst(Inst::immediate(Opcode::Prefetch, ZERO, base, offset & !31)));
    }

    /// With `add.uw`, a negative base points 2^32 too high. That is harmless if the offset is not
    /// positive, since both addresses are then far from valid. And once the access has run, the
    /// base is known not to be negative, so its pointer is exact for all that follows.
    pub fn address_of_access(&mut self, width: Width, base: Value, offset: i32) -> Address {
        if let Some(Held::LowerHalf(lower)) = self.held(base)
            && self.extensions.zba
            && (-2048..=0).contains(&offset)
            && !self.around.unit.is_runtime
            && !self.is_swapped(width)
            && !self.is_hoisted(base)
            && self.dominating(base, Want::Pointer(0)).is_none()
        {
            let pointer = self.binary(Opcode::AddUw, lower, ANCHORS[0]);
            self.remember(base, Want::Pointer(0), pointer);
            return Address { base: pointer, offset };
        }
        self.address(width, base, offset)
    }

    fn is_swapped(&self, width: Width) -> bool {
        width == Width::Byte && self.around.program.machine.byte_order == ByteOrder::Big
    }

    /// See [`Pointers`](crate::analysis::Pointers) for why a sum in 64 bits is right.
    fn address(&mut self, width: Width, base: Value, offset: i32) -> Address {
        if self.around.unit.is_runtime {
            return self.host_address(base, offset);
        }
        let is_swapped = self.is_swapped(width);
        let flip = if is_swapped { 3 } else { 0 };
        let is_held = self.pointers.holds(base);
        // Added to an exact pointer, a greater offset cannot come near 2^32 below a valid address.
        let least = if is_held { -(SMALL as i32) } else { -(MAX_MEMORY as i32) };
        match base {
            Value::Const(constant) => {
                let (page, offset) =
                    self.around.anchors.split(constant.wrapping_add(offset) ^ flip);
                Address { base: self.pointer(page.into()).0, offset }
            }
            _ if is_swapped || offset <= least => {
                let mut sum = self.wrapping_sum(base, offset);
                if is_swapped {
                    sum = self.immediate(Opcode::Xori, sum, flip);
                }
                Address { base: self.binary(Opcode::Add, sum, ANCHORS[0]), offset: 0 }
            }
            _ if is_held && offset >= SMALL as i32 => {
                let sum = self.wrapping_sum(base, offset);
                Address { base: self.binary(Opcode::Add, sum, ANCHORS[0]), offset: 0 }
            }
            Value::Reg(reg) => {
                let (page, rest) = self.around.anchors.split(offset);
                // The page can join the part of a sum that stays the same on every trip.
                let step = self.pointers.step(reg).filter(|step| {
                    let fits = step.from.constant().is_none_or(|k| k.checked_add(page).is_some());
                    let is_here = self.analyses.defs.block(reg) == self.at.block;
                    page != 0
                        && fits
                        && is_here
                        && is_invariant(self.analyses, step.from, self.at.block)
                });
                let pointer = match step {
                    Some(step) => self.step(step, page),
                    None => self.displaced(base, page),
                };
                Address { base: pointer.0, offset: rest }
            }
        }
    }

    fn wrapping_sum(&mut self, base: Value, offset: i32) -> Reg {
        match offset {
            0 => self.integer(base),
            _ if fits_12_bits(offset) => self.word_immediate(Opcode::Addiw, base, offset),
            _ => self.word(Opcode::Addw, base, offset.into()),
        }
    }

    /// An address outside the program's memory, below 2^31.
    pub fn host_address(&mut self, base: Value, offset: i32) -> Address {
        match base {
            Value::Const(constant) => {
                let (page, offset) = split_constant(constant + offset);
                Address { base: self.integer(page.into()), offset }
            }
            _ if fits_12_bits(offset) => Address { base: self.integer(base), offset },
            _ => Address { base: self.wrapping_sum(base, offset), offset: 0 },
        }
    }

    /// Joins two halves into 64 bits.
    pub fn doubleword(&mut self, upper: Value, lower: Value) -> Reg {
        let [upper, lower] = [upper, lower].map(|half| self.word_immediate(Opcode::Slli, half, 32));
        let lower = self.immediate(Opcode::Srli, lower, 32);
        self.binary(Opcode::Or, upper, lower)
    }

    /// The address that `peek` and `poke` name.
    pub fn far_address(&mut self, args: &[Value]) -> Address {
        let (whole, offset) = (self.doubleword(args[0], args[1]), self.integer(args[2]));
        Address { base: self.binary(Opcode::Add, whole, offset), offset: 0 }
    }
}
