//! Lets values share a slot of the frame, so that a frame grows only with what is live at once.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// A block's rank, in any order, and a step within it.
type Position = (usize, usize);

/// A stretch of code outside which a value has no use for its slot.
#[derive(Clone, Copy)]
pub struct Extent {
    first: Position,
    last: Position,
}

impl Extent {
    pub fn of_block(block: usize) -> Self {
        Self { first: (block, 0), last: (block, usize::MAX) }
    }

    /// Steps are fine enough only for a value that never leaves its block.
    pub fn of_step(block: usize, step: usize) -> Self {
        Self { first: (block, step), last: (block, step) }
    }

    pub fn is_in_one_block(self) -> bool {
        self.first.0 == self.last.0
    }

    pub fn is_within(self, other: Self) -> bool {
        other.first <= self.first && self.last <= other.last
    }

    /// Makes `extent` cover this one too.
    pub fn add_to(self, extent: &mut Option<Self>) {
        let Self { first, last } = extent.unwrap_or(self);
        *extent = Some(Self { first: first.min(self.first), last: last.max(self.last) });
    }
}

/// A slot for each extent, numbered from 0. Those that overlap get different ones.
pub fn share_slots(extents: &[Extent]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..extents.len()).collect();
    order.sort_by_key(|&index| extents[index].first);
    let mut slots = vec![0; extents.len()];
    let mut free_after: BinaryHeap<Reverse<(Position, usize)>> = BinaryHeap::new();
    for index in order {
        slots[index] = match free_after.peek() {
            Some(&Reverse((last, slot))) if last < extents[index].first => {
                free_after.pop();
                slot
            }
            _ => free_after.len(),
        };
        free_after.push(Reverse((extents[index].last, slots[index])));
    }
    slots
}
