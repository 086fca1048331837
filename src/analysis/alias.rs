//! Whether two accesses can touch the same byte: from their distance, stride and ranges.

use super::{Interval, Linear, Point, Values};
use crate::ir::{Access, Block, Machine, Reg, Width};

/// The cell that an access touches.
#[derive(Clone, Debug)]
pub struct Location {
    pub address: Linear,
    pub width: Width,
    /// Where its first byte can be.
    pub range: Interval,
    pub block: Block,
}

impl Location {
    pub fn is_same(&self, other: &Self) -> bool {
        self.width == other.width && self.address == other.address
    }

    /// The bytes that it may touch.
    pub fn extent(&self) -> Interval {
        self.range.plus(Interval::new(0, self.width.bytes() - 1))
    }

    /// Whether an access here can never fault.
    pub fn is_valid(&self, machine: &Machine) -> bool {
        let (first, last) = machine.valid_addresses(self.width);
        let aligned = self.address.alignment() >= 2 && self.address.constant % 4 == 0;
        !self.range.is_empty()
            && self.range.within(Interval::new(first, last))
            && (machine.framed || self.width == Width::Byte || aligned)
    }
}

impl Values {
    pub fn location(&self, access: Access, block: Block) -> Location {
        let address = self.linear(access.base).offset(access.offset);
        let range = self.range(access.base, block).plus(Interval::exactly(access.offset)).wrapped();
        Location {
            range: range.intersect(self.range_of_sum(&address, block)),
            address,
            width: access.width,
            block,
        }
    }

    /// For two accesses that see the same values of the registers in their addresses.
    pub fn may_overlap(&self, a: &Location, b: &Location) -> bool {
        // They overlap when `a - b` lies here.
        let clash = Interval::new(1 - a.width.bytes(), b.width.bytes() - 1);
        if let Some(distance) = a.address.distance_from(&b.address) {
            return clash.contains(distance);
        }
        if !a.extent().overlaps(b.extent()) {
            return false;
        }
        let distance = a.address.clone().plus(-1, &b.address);
        let period = 1i64 << distance.alignment();
        let phase = i64::from(distance.constant).rem_euclid(period);
        let ranges =
            [a.block, b.block].map(|block| self.range_of_sum(&distance, Point::from(block)));
        (clash.contains(phase) || clash.contains(phase - period))
            && ranges.iter().all(|range| range.overlaps(clash))
    }

    /// For two accesses that may run on different trips of a loop. `varies` tells which registers
    /// can differ between them.
    pub fn may_ever_overlap(
        &self,
        a: &Location,
        b: &Location,
        varies: impl Fn(Reg) -> bool,
    ) -> bool {
        if a.address.regs().chain(b.address.regs()).any(varies) {
            a.extent().overlaps(b.extent())
        } else {
            self.may_overlap(a, b)
        }
    }
}
