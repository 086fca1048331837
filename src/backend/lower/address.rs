//! Loads, stores and their addresses.
//!
//! On RISC-V a host address is the base of memory plus the *signed* ILOC address. Summing its
//! parts in 64 bits skips the wrap to 32, which matters only if the true sum is near -2^32: any
//! other sum that wraps is an invalid address either way, and lands in unmapped space.

use std::collections::BTreeMap;

use cranelift_codegen::ir::{self as clif, InstBuilder, MemFlagsData, TrapCode, types};

use super::operands::{Want, fits_12_bits};
use super::shapes::{SMALL, Shape};
use super::{AT_ANCHOR, IN_MEMORY, Lowerer, PREFETCH, Placeholder};
use crate::analysis::{CallGraph, Frequencies, Interval, function_frequencies};
use crate::iloc::MAX_MEMORY;
use crate::ir::{ByteOrder, Goal, Op, Program, Value, Width};

/// The ILOC addresses that RISC-V keeps in registers of their own. The first is 0.
pub type Anchors = [i32; 3];

/// The least true sum of an address's parts that cannot wrap to a valid address.
const LEAST_SUM: i64 = MAX_MEMORY as i64 - (1 << 32);

/// Puts the other two anchors where they save most: at the busiest constant addresses and array bases.
pub fn choose_anchors(program: &Program) -> Anchors {
    let mut anchors = [0; 3];
    if program.machine.goal != Goal::Riscv64 {
        return anchors;
    }
    let entries = function_frequencies(program, &CallGraph::new(program));
    let mut heat: BTreeMap<i32, f64> = BTreeMap::new();
    for (id, f) in
        program.live_functions().filter(|(_, f)| f.insts().any(|inst| inst.access().is_some()))
    {
        let frequencies = Frequencies::of(f);
        for block in f.blocks() {
            for access in f[block].insts.iter().filter_map(|inst| inst.access()) {
                // In a loop a base can be hoisted, so each entry of the function counts for more.
                let weight = entries[id] * frequencies.block(block).sqrt();
                *heat
                    .entry(access.base.constant().unwrap_or(0).wrapping_add(access.offset))
                    .or_default() += weight;
            }
        }
    }
    heat.retain(|address, _| address.unsigned_abs() <= MAX_MEMORY);
    for index in 1..anchors.len() {
        heat.retain(|address, _| !fits_12_bits(address - anchors[index - 1]));
        let window = |&start: &i32| {
            (heat.range(start..start + 4096).take(64).map(|(_, weight)| weight).sum::<f64>(), start)
        };
        anchors[index] = heat
            .keys()
            .map(window)
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map_or(0, |(_, start)| start + 2048);
    }
    anchors
}

/// A base, an offset from it, and how the access is marked.
type Address = (clif::Value, i32, MemFlagsData);

fn marked(code: TrapCode) -> MemFlagsData {
    MemFlagsData::new().with_trap_code(Some(code))
}

impl Lowerer<'_> {
    pub fn load(&mut self, width: Width, base: Value, offset: i32, shape: Shape) -> clif::Value {
        let (base, offset, flags) = self.address(width, base, offset);
        let (signed_bytes, is_riscv) = (!self.unit.machine.framed, self.is_riscv);
        let mut at = self.here();
        match (width, shape) {
            (Width::Byte, _) if signed_bytes => at.ins().sload8(shape.ty(), flags, base, offset),
            (Width::Byte, _) => at.ins().uload8(shape.ty(), flags, base, offset),
            (Width::Word, Shape::Wide) if is_riscv => at.ins().sload32(flags, base, offset),
            (Width::Word, Shape::Wide) => at.ins().uload32(flags, base, offset),
            (Width::Word, _) => at.ins().load(shape.ty(), flags, base, offset),
        }
    }

    pub fn store(&mut self, width: Width, base: Value, offset: i32, value: Value) {
        let stored = match value {
            // Both targets store zero without a register, and x86-64 any constant.
            Value::Const(constant) if constant == 0 || !self.is_riscv => match width {
                Width::Byte => self.here().ins().iconst(types::I8, i64::from(constant as u8)),
                Width::Word => self.constant(constant, Shape::Narrow),
            },
            Value::Reg(reg) if self.shapes.of(reg) == Shape::Float && width == Width::Word => {
                self.get(value, Shape::Float)
            }
            _ => self.get(value, Shape::Narrow),
        };
        self.store_held(width, base, offset, stored);
    }

    pub fn store_held(&mut self, width: Width, base: Value, offset: i32, stored: clif::Value) {
        let (base, offset, flags) = self.address(width, base, offset);
        if width == Width::Byte && self.out.clif.dfg.value_type(stored) != types::I8 {
            self.here().ins().istore8(flags, stored, base, offset);
        } else {
            self.here().ins().store(flags, stored, base, offset);
        }
    }

    pub fn prefetch(&mut self, base: Value, offset: i32) {
        let (mut base, offset, flags) = self.address(Width::Word, base, offset);
        if let Some(anchor) = AT_ANCHOR.iter().position(|&code| flags.trap_code() == Some(code)) {
            base = self.displace(Value::ZERO, self.unit.anchors[anchor], true);
        }
        self.here().ins().uload8(types::I32, marked(PREFETCH), base, offset);
    }

    fn address(&mut self, width: Width, base: Value, offset: i32) -> Address {
        let (base, offset) = base
            .constant()
            .map_or((base, offset), |constant| (Value::ZERO, constant.wrapping_add(offset)));
        let is_swapped = width == Width::Byte && self.unit.machine.byte_order == ByteOrder::Big;
        if self.unit.is_runtime {
            let (base, offset) = if base == Value::ZERO {
                ((offset & !0x7FF).into(), offset & 0x7FF)
            } else {
                (base, offset)
            };
            (self.get(base, Shape::Wide), offset, MemFlagsData::new().with_notrap())
        } else if base == Value::ZERO {
            self.fixed_address(if is_swapped { offset ^ 3 } else { offset })
        } else if is_swapped || i64::from(offset) + i64::from(i32::MIN) < LEAST_SUM && self.is_riscv
        {
            let (base, offset) =
                (self.get(base, Shape::Narrow), self.immediate_or(offset.into(), Shape::Narrow));
            let sum = self.here().ins().iadd(base, offset);
            let (sum, flip) =
                (self.convert(sum, Shape::Narrow, Shape::Wide), self.constant(3, Shape::Wide));
            let sum = if is_swapped { self.here().ins().bxor(sum, flip) } else { sum };
            (if self.is_riscv { self.add_anchor(sum, 0) } else { sum }, 0, marked(IN_MEMORY))
        } else if self.is_riscv {
            let (base, offset) = self.riscv_address(base, offset);
            (base, offset, marked(IN_MEMORY))
        } else {
            (self.x86_base(base), offset, marked(IN_MEMORY))
        }
    }

    fn fixed_address(&mut self, address: i32) -> Address {
        if !self.is_riscv {
            return (self.get(Value::ZERO, Shape::Wide), address, marked(IN_MEMORY));
        }
        let page = self.page_of(address);
        match self.anchor_at(page) {
            Some(anchor) => (
                self.here().ins().get_frame_pointer(types::I64),
                address - page,
                marked(AT_ANCHOR[anchor]),
            ),
            None => (
                self.obtain(Value::ZERO, Want::Displaced(page)),
                address.wrapping_sub(page),
                marked(IN_MEMORY),
            ),
        }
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

    fn anchor_at(&self, address: i32) -> Option<usize> {
        self.unit.anchors.iter().position(|&anchor| anchor == address)
    }

    /// A constant within 12 bits of `offset` that is cheap to add: an anchor, or else a `lui`.
    fn page_of(&self, offset: i32) -> i32 {
        let anchor = self
            .unit
            .anchors
            .iter()
            .find(|&&anchor| offset.checked_sub(anchor).is_some_and(fits_12_bits));
        anchor
            .copied()
            .unwrap_or(offset.checked_add(0x800).map_or(offset, |rounded| rounded & !0xFFF))
    }

    fn riscv_address(&mut self, base: Value, offset: i32) -> (clif::Value, i32) {
        if self.is_pointer(base) && offset.unsigned_abs() < SMALL {
            let page = (offset + 0x800) & !0xFFF;
            let moved = if page == 0 {
                self.get(base, Shape::Pointer)
            } else {
                self.obtain(base, Want::Displaced(page))
            };
            return (moved, offset - page);
        }
        let page = self.page_of(offset);
        (self.obtain(base, Want::Displaced(page)), offset.wrapping_sub(page))
    }

    fn is_pointer(&self, value: Value) -> bool {
        value.reg().is_some_and(|reg| self.shapes.of(reg) == Shape::Pointer)
    }

    /// The host address of `value + by`. Unless `is_exact`, it may be off by 2^32 where both
    /// fault, so nothing more may be added to it.
    pub fn displace(&mut self, value: Value, by: i32, is_exact: bool) -> clif::Value {
        let (op, fixed, varying) = match value {
            Value::Const(constant) if let Some(sum) = constant.checked_add(by) => {
                let anchor = self.anchor_at(self.page_of(sum)).unwrap_or(0);
                let distance = self.constant(sum - self.unit.anchors[anchor], Shape::Wide);
                return self.add_anchor(distance, anchor);
            }
            _ if is_exact => (Op::Add, Value::ZERO, value),
            _ if self.is_pointer(value) && by.unsigned_abs() <= SMALL => {
                let (pointer, by) =
                    (self.get(value, Shape::Pointer), self.immediate_or(by.into(), Shape::Wide));
                return self.here().ins().iadd(pointer, by);
            }
            _ => self.split_sum(value, by).unwrap_or((Op::Add, Value::ZERO, value)),
        };
        let varying = self.get(varying, Shape::Wide);
        let start = fixed.constant().and_then(|constant| constant.checked_add(by));
        match (start.and_then(|start| self.anchor_at(start)), op) {
            (Some(anchor), Op::Add) => self.add_anchor(varying, anchor),
            (Some(anchor), _) => self.with_anchor(varying, Placeholder::FromAnchor(anchor)),
            (None, _) => {
                let (fixed, by) = start.map_or((fixed, by), |start| (Value::ZERO, start));
                let want = if fixed == Value::ZERO { Want::Displaced } else { Want::Rebased };
                let start = self.obtain(fixed, want(by));
                if op == Op::Add {
                    self.here().ins().iadd(start, varying)
                } else {
                    self.here().ins().isub(start, varying)
                }
            }
        }
    }

    /// A sum that only addresses need, as an invariant part and a part that is added or subtracted.
    /// The base of memory can then join the invariant part, ahead of the loop.
    fn split_sum(&self, value: Value, by: i32) -> Option<(Op, Value, Value)> {
        let (op @ (Op::Add | Op::Sub), a, b) = self.defs.inst(value)? else { return None };
        let id = self.loops.innermost(self.block).filter(|&id| !self.is_invariant_in(value, id))?;
        let (fixed, varying) =
            if op == Op::Add && self.is_invariant_in(b, id) { (b, a) } else { (a, b) };
        let accesses = self.f[self.block]
            .insts
            .iter()
            .take(256)
            .filter(|inst| inst.access().is_some() && inst.args[0] == value);
        if !self.is_invariant_in(fixed, id)
            || self.uses[value.reg()?] as usize > accesses.count() + 1
            || self.is_pointer(varying)
        {
            return None;
        }
        let range = |value: Value| {
            value
                .constant()
                .map_or_else(|| self.ranges().range(value, self.block), Interval::exactly)
        };
        let sign = Interval::exactly(if op == Op::Add { 1 } else { -1 });
        let sum = range(fixed)
            .plus(range(varying).times(sign))
            .plus(Interval::new(i64::from(by) - 2048, i64::from(by) + 2048));
        sum.within(Interval::new(LEAST_SUM, u32::MAX)).then_some((op, fixed, varying))
    }

    pub fn add_anchor(&mut self, value: clif::Value, anchor: usize) -> clif::Value {
        self.with_anchor(value, Placeholder::AddAnchor(anchor))
    }

    fn with_anchor(&mut self, value: clif::Value, placeholder: Placeholder) -> clif::Value {
        // Were the value a visible constant, Cranelift could make it the immediate instead.
        let (value, any) = (self.opaque(value), self.constant(1, Shape::Wide));
        self.at(Some(placeholder)).ins().bxor(value, any)
    }
}
