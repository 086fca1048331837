//! Whether two accesses can touch the same byte: from their distance, stride and ranges.
//!
//! **Why it is sound.** Two accesses overlap only if the distance between their addresses is less
//! than a width. They are called apart only if their ranges do not meet, or if that distance is too
//! large: as a constant, as a range, or modulo a power of two that divides all its terms. Linear
//! forms are exact modulo 2^32, and so modulo that power too.
//!
//! What a branch says of a register is true of one value of it. In a loop the register gets
//! another, so each access is judged only by what holds at its own point, and the two addresses
//! are compared term by term only where the caller vouches that their terms have not changed.

use super::{Interval, Linear, Point, Values};
use crate::ir::{Access, Block, Machine, Width};

/// The cell that an access touches. Only [`Values`] makes one, so its range fits its point.
#[derive(Clone)]
pub struct Location {
    address: Linear,
    width: Width,
    /// Where its first byte can be.
    range: Interval,
    at: Point,
    /// Whether the range comes from a later access, which a run that gets here may never make.
    is_foreseen: bool,
}

/// What has become of the registers in one address by the time that a second access runs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Terms {
    Unchanged,
    /// Some may have been defined again, as on another trip of a loop.
    MayDiffer,
}

impl Location {
    pub fn address(&self) -> &Linear {
        &self.address
    }

    pub fn width(&self) -> Width {
        self.width
    }

    pub fn block(&self) -> Block {
        self.at.block
    }

    /// Whether the two are one cell, given that their terms are unchanged.
    pub fn is_same(&self, other: &Self) -> bool {
        self.width == other.width && self.address == other.address
    }

    /// The bytes that it may touch.
    pub fn extent(&self) -> Interval {
        self.range.plus(Interval::new(0, self.width.bytes() - 1))
    }

    /// Whether the two may overlap, given that their terms are unchanged.
    /// [`Values::may_overlap`] knows a little more.
    pub fn may_meet(&self, other: &Self) -> bool {
        let clash = self.clash(other);
        if let Some(distance) = self.address.distance_from(&other.address) {
            return clash.contains(distance);
        }
        if !self.extent().overlaps(other.extent()) {
            return false;
        }
        // The distance is `phase` plus a multiple of `period`. Try the two that are nearest to 0.
        let distance = self.address.clone().plus(-1, &other.address);
        let period = 1i64 << distance.alignment();
        let phase = i64::from(distance.constant).rem_euclid(period);
        clash.contains(phase) || clash.contains(phase - period)
    }

    /// They overlap when the first address less the second lies here.
    fn clash(&self, other: &Self) -> Interval {
        Interval::new(1 - self.width.bytes(), other.width.bytes() - 1)
    }

    /// Whether an access at its point can never fault.
    pub fn is_valid(&self, machine: &Machine) -> bool {
        let (first, last) = machine.valid_addresses(self.width);
        let word = Width::Word.bytes();
        let is_aligned =
            self.address.alignment() >= word.ilog2() && self.address.constant % word == 0;
        !self.is_foreseen
            && !self.range.is_empty()
            && self.range.within(Interval::new(first, last))
            && (!machine.aligns_words || self.width == Width::Byte || is_aligned)
    }

    /// The same cell as `address` names it in an earlier block, on the way to this access.
    pub fn foreseen_as(&self, address: Linear, block: Block) -> Self {
        Self { address, at: block.into(), is_foreseen: true, ..*self }
    }
}

impl Values<'_> {
    /// The cell of an access where it stands.
    pub fn location(&self, access: Access, block: Block) -> Location {
        let address = self.linear(access.base).offset(access.offset);
        let mut location = self.location_at(address, access.width, block);
        let by_base = self.range(access.base, block).plus(Interval::exactly(access.offset));
        location.range = location.range.intersect(by_base.wrapped());
        location
    }

    /// The cell of an access that a pass means to put at this point.
    pub fn location_at(&self, address: Linear, width: Width, at: impl Into<Point>) -> Location {
        let at = at.into();
        Location { range: self.range_of_sum(&address, at), address, width, at, is_foreseen: false }
    }

    /// `terms` speaks of the registers in the address of `a`, when `b` runs.
    pub fn may_overlap(&self, a: &Location, b: &Location, terms: Terms) -> bool {
        if terms == Terms::MayDiffer {
            return a.extent().overlaps(b.extent());
        }
        if !a.may_meet(b) {
            return false;
        }
        let distance_is_constant = a.address.terms == b.address.terms;
        distance_is_constant || self.range_of_distance(a, b).overlaps(a.clash(b))
    }

    /// A register that only `b` has may be newer than anything that was known at `a`.
    fn range_of_distance(&self, a: &Location, b: &Location) -> Interval {
        let distance = a.address.clone().plus(-1, &b.address);
        let mut total = Interval::exactly(distance.constant);
        for &(reg, coefficient) in &distance.terms {
            let mut range = Interval::FULL;
            if a.address.coefficient(reg) != 0 {
                range = self.range_of_term(reg, a.at);
            }
            if self.is_available(reg, b.at) {
                range = range.intersect(self.range_of_term(reg, b.at));
            }
            total = total.plus(range.times(Interval::exactly(coefficient)));
        }
        total.wrapped()
    }
}
