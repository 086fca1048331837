//! Lowers loads, stores and their addresses.

use cranelift_codegen::ir::{self as clif, InstBuilder, MemFlagsData, TrapCode, types};

use super::lowered::{ABSOLUTE_BIAS, AT_CONSTANT, IN_MEMORY, Mark, PREFETCH};
use super::lowerer::Lowerer;
use super::shapes::Shape;
use crate::backend::address_space::MEMORY_UPPER;
use crate::iloc::MAX_MEMORY;
use crate::ir::{ByteOrder, Op, Value, Width};

/// A base, an offset from it, and how the access is marked.
type Address = (clif::Value, i32, MemFlagsData);

fn marked(code: TrapCode) -> MemFlagsData {
    MemFlagsData::new().with_trap_code(Some(code))
}

/// The flags of an access at a host address, which gets no patch.
pub fn on_host() -> MemFlagsData {
    MemFlagsData::new().with_notrap()
}

impl Lowerer<'_> {
    /// With `is_signed`, it extends the sign even where the dialect does not.
    pub fn load(
        &mut self,
        width: Width,
        base: Value,
        offset: i32,
        shape: Shape,
        is_signed: bool,
    ) -> clif::Value {
        let (base, offset, flags) = self.address(width, base, offset);
        let is_signed = is_signed || self.program.machine.loaded_values(width).0 < 0;
        let mut at = self.here();
        match (width, shape) {
            (Width::Byte, _) if is_signed => at.ins().sload8(shape.ty(), flags, base, offset),
            (Width::Byte, _) => at.ins().uload8(shape.ty(), flags, base, offset),
            (Width::Half, _) if is_signed => at.ins().sload16(shape.ty(), flags, base, offset),
            (Width::Half, _) => at.ins().uload16(shape.ty(), flags, base, offset),
            (Width::Word, Shape::Wide) => at.ins().uload32(flags, base, offset),
            (Width::Word | Width::Cell | Width::Vector, _) => {
                at.ins().load(shape.ty(), flags, base, offset)
            }
        }
    }

    pub fn store(&mut self, width: Width, base: Value, offset: i32, value: Value) {
        let stored = match (value, width) {
            (Value::Const(constant), Width::Byte) => {
                self.here().ins().iconst(types::I8, i64::from(constant as u8))
            }
            (_, Width::Vector) => self.get(value, Shape::Vector),
            (Value::Reg(reg), Width::Word) if self.shapes.of(reg) == Shape::Float => {
                self.get(value, Shape::Float)
            }
            _ => self.immediate_or(value, Shape::Narrow),
        };
        self.store_held(width, base, offset, stored);
    }

    pub fn store_held(&mut self, width: Width, base: Value, offset: i32, stored: clif::Value) {
        let (base, offset, flags) = self.address(width, base, offset);
        if width == Width::Byte && self.out.clif.dfg.value_type(stored) != types::I8 {
            self.here().ins().istore8(flags, stored, base, offset);
        } else if width == Width::Half {
            self.here().ins().istore16(flags, stored, base, offset);
        } else {
            self.here().ins().store(flags, stored, base, offset);
        }
    }

    /// Cranelift has no prefetch, so for RISC-V the hint is dropped.
    pub fn prefetch(&mut self, base: Value, offset: i32) {
        if !self.is_riscv {
            let base = self.x86_base(base);
            self.here().ins().uload8(types::I32, marked(PREFETCH), base, offset);
        }
    }

    fn address(&mut self, width: Width, base: Value, offset: i32) -> Address {
        let is_swapped = width == Width::Byte && self.program.machine.byte_order == ByteOrder::Big;
        let flip = if is_swapped { 3 } else { 0 };
        let constant = base.constant().map(|constant| constant.wrapping_add(offset) ^ flip);
        match constant {
            Some(address) if self.unit.is_runtime => {
                let page = self.get((address & !0x7FF).into(), Shape::Wide);
                (page, address & 0x7FF, on_host())
            }
            None if self.unit.is_runtime => (self.get(base, Shape::Wide), offset, on_host()),
            _ if self.is_riscv => {
                let address = self.wrapped_address(base, offset, flip);
                let memory = self.here().ins().iconst(types::I64, i64::from(MEMORY_UPPER) << 32);
                (self.here().ins().iadd(memory, address), 0, marked(IN_MEMORY))
            }
            Some(address) if (0..MAX_MEMORY as i32).contains(&address) => {
                let mut at = self.at(Some(Mark::UnusedBase));
                let zero = at.ins().iconst(types::I64, 0);
                let unused = at.ins().bitcast(types::I64, MemFlagsData::new(), zero);
                (unused, address + ABSOLUTE_BIAS, marked(AT_CONSTANT))
            }
            _ if is_swapped => (self.wrapped_address(base, offset, flip), 0, marked(IN_MEMORY)),
            _ => (self.x86_base(base), offset, marked(IN_MEMORY)),
        }
    }

    /// The address is made in 32 bits, so that it wraps, and is then extended with zeros.
    fn wrapped_address(&mut self, base: Value, offset: i32, flip: i32) -> clif::Value {
        let mut address = self.immediate_or(base, Shape::Narrow);
        if offset != 0 {
            let offset = self.constant(offset, Shape::Narrow);
            address = self.here().ins().iadd(address, offset);
        }
        if flip != 0 {
            let flip = self.constant(flip, Shape::Narrow);
            address = self.here().ins().bxor(address, flip);
        }
        self.convert(address, Shape::Narrow, Shape::Wide)
    }

    /// Cranelift scales an index only beside a base, so a lone one gets a base of 0.
    fn x86_base(&mut self, base: Value) -> clif::Value {
        let held = self.get(base, Shape::Wide);
        if !matches!(self.defs.inst(base), Some((Op::Shl, _, Value::Const(1..=3)))) {
            return held;
        }
        let zero = self.get(Value::ZERO, Shape::Wide);
        self.here().ins().iadd(zero, held)
    }
}
