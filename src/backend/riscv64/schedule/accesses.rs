//! Decides which loads and stores in a region may alias, and which cannot fault.

use std::ops::Range;

use super::setting::Setting;
use crate::backend::riscv64::inst::Inst;
use crate::backend::riscv64::procedure::Cell;
use crate::backend::riscv64::registers::{ANCHORS, Reg, SP};
use crate::ir::Work;

pub struct Access {
    /// The access's index in the region.
    pub node: usize,
    pub stores: bool,
    base: Reg,
    /// The node that made the base, if that is in the region.
    base_from: Option<usize>,
    bytes: Range<i32>,
    /// What its address must be a multiple of, or it may trap.
    alignment: i32,
    cell: Option<Cell>,
}

impl Access {
    pub fn new(
        node: usize,
        inst: Inst,
        base_from: Option<usize>,
        cell: Option<Cell>,
    ) -> Option<Self> {
        let (bytes, stores) =
            (inst.imm..inst.imm + inst.op.width()?, inst.op.work() == Work::Store);
        let alignment = if inst.op.is_tested_load() { 1 } else { bytes.end - bytes.start };
        Some(Self { node, stores, base: inst.rs1, base_from, bytes, alignment, cell })
    }

    fn has_base_of(&self, other: &Self) -> bool {
        self.base == other.base && self.base_from == other.base_from
    }

    /// Whether the two must keep their order. No cell of the program's memory is in a native frame.
    pub fn conflicts_with(&self, other: &Self, setting: Setting) -> bool {
        if !self.stores && !other.stores {
            return false;
        } else if self.has_base_of(other) {
            return self.bytes.start < other.bytes.end && other.bytes.start < self.bytes.end;
        }
        match (self.cell, other.cell) {
            (Some(a), Some(b)) => setting.procedure.cells[a].may_meet(&setting.procedure.cells[b]),
            (Some(_), None) => other.base != SP,
            (None, Some(_)) => self.base != SP,
            (None, None) => true,
        }
    }

    /// Returns the first node from which the access is safe to speculate. For a store that is its
    /// own.
    ///
    /// A slot is stored before it is loaded, so its page is there. Memory is mapped in whole pages,
    /// and two offsets are less than a page apart, so what lies between two accesses is there too.
    /// A test may also be all that keeps it from being misaligned, unless another is aligned alike.
    pub fn harmless_from(&self, earlier: &[Self], setting: Setting) -> usize {
        if self.stores {
            return self.node;
        } else if self.base == SP || self.is_at_valid_address(setting) {
            return 0;
        }
        let is_aligned_like = |it: &Self| {
            it.alignment >= self.alignment
                && (it.bytes.start - self.bytes.start) % self.alignment == 0
        };
        let first = |shows: &dyn Fn(&Self) -> bool| {
            let found = earlier.iter().find(|it| it.has_base_of(self) && shows(it));
            found.map_or(self.node, |it| it.node)
        };
        let below = first(&|it| it.bytes.start <= self.bytes.start);
        let above = first(&|it| it.bytes.end >= self.bytes.end);
        below.max(above).max(first(&is_aligned_like))
    }

    fn is_at_valid_address(&self, setting: Setting) -> bool {
        let Some(anchor) = ANCHORS.iter().position(|&reg| reg == self.base) else { return false };
        let (first, last) = setting.memory;
        let address = i64::from(setting.anchors.0[anchor]);
        address + i64::from(self.bytes.start) >= first.into()
            && address + i64::from(self.bytes.end) - 1 <= last.into()
    }
}
