//! A set of bytes of memory, as a few spans that cover it. Every operation here may only widen it.

use crate::analysis::{Interval, Linear, Location, Terms, Values};
use crate::ir::{Block, Value};
use crate::threshold::Threshold;

/// With more spans than this, a footprint becomes one.
const MAX_SPANS: Threshold = Threshold::new(12);

/// Some bytes, in a procedure's own terms: they lie in `extent`, and perhaps also at known offsets
/// from a parameter.
#[derive(Clone, Copy, PartialEq)]
pub struct Span {
    pub extent: Interval,
    pub from_param: Option<FromParam>,
}

#[derive(Clone, Copy, PartialEq)]
pub struct FromParam {
    pub index: usize,
    pub offsets: Interval,
}

/// Some bytes, as seen from one point: they lie in `extent`, and perhaps also at known offsets from
/// a sum of registers.
pub struct Bytes {
    pub extent: Interval,
    pub from_sum: Option<FromSum>,
}

pub struct FromSum {
    pub base: Linear,
    pub offsets: Interval,
}

/// A call, from the caller's side.
#[derive(Clone, Copy)]
pub struct Call<'a> {
    pub block: Block,
    pub args: &'a [Value],
}

impl Span {
    /// The span in the caller's terms.
    pub fn at_call(self, values: &Values, call: Call) -> Bytes {
        let Some(FromParam { index, offsets }) = self.from_param else {
            return Bytes { extent: self.extent, from_sum: None };
        };
        let arg = call.args[index];
        let reached = values.range(arg, call.block).plus(offsets).wrapped();
        let from_sum = Some(FromSum { base: values.linear(arg), offsets });
        Bytes { extent: self.extent.intersect(reached), from_sum }
    }

    /// Whether little is lost by making the two one: they go by one parameter, or are neighbours.
    fn is_near(self, other: Self) -> bool {
        match (self.from_param, other.from_param) {
            (Some(ours), Some(theirs)) => ours.index == theirs.index,
            (None, None) => self.extent.plus(Interval::new(-1, 1)).overlaps(other.extent),
            _ => false,
        }
    }

    /// Widens this span to cover a nearby one.
    fn absorb(&mut self, other: Self) {
        self.extent = self.extent.union(other.extent);
        if let (Some(ours), Some(theirs)) = (&mut self.from_param, other.from_param) {
            ours.offsets = ours.offsets.union(theirs.offsets);
        }
    }
}

impl Bytes {
    pub fn of(location: &Location) -> Self {
        let from_sum = FromSum { base: location.address().clone(), offsets: own_offsets(location) };
        Self { extent: location.extent(), from_sum: Some(from_sum) }
    }

    /// `terms` speaks of the registers in the location's address, at the point of these bytes.
    pub fn may_overlap(&self, location: &Location, terms: Terms) -> bool {
        if terms == Terms::Unchanged
            && let Some(FromSum { base, offsets }) = &self.from_sum
            && let Some(distance) = location.address().distance_from(base)
            && !offsets.overlaps(own_offsets(location).plus(Interval::exactly(distance)))
        {
            return false;
        }
        self.extent.overlaps(location.extent())
    }
}

/// The offsets of a cell's bytes from its address.
fn own_offsets(location: &Location) -> Interval {
    Interval::new(0, location.width().bytes() - 1)
}

#[derive(Clone, Default, PartialEq)]
pub struct Footprint {
    pub spans: Vec<Span>,
}

impl Footprint {
    pub fn everything() -> Self {
        Self { spans: vec![Span { extent: Interval::FULL, from_param: None }] }
    }

    pub fn has_all_of(&self, memory: Interval) -> bool {
        self.spans.iter().any(|span| span.from_param.is_none() && memory.within(span.extent))
    }

    pub fn add(&mut self, span: Span) {
        if span.extent.is_empty() {
            return;
        }
        if let Some(old) = self.spans.iter_mut().find(|old| old.is_near(span)) {
            old.absorb(span);
        } else if self.spans.len() < MAX_SPANS.get() {
            self.spans.push(span);
        } else {
            let mut extent = span.extent;
            for old in self.spans.drain(..) {
                extent = extent.union(old.extent);
            }
            self.spans.push(Span { extent, from_param: None });
        }
    }
}
