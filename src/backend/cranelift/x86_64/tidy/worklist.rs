//! The blocks that a data-flow problem has yet to visit, which come out in a given order.

use std::collections::BTreeSet;

pub struct Worklist {
    order: Vec<usize>,
    ranks: Vec<Option<usize>>,
    waiting: BTreeSet<usize>,
}

impl Worklist {
    /// It starts with all that are in `order`, and takes no others.
    pub fn new(order: Vec<usize>, block_count: usize) -> Self {
        let mut ranks = vec![None; block_count];
        for (rank, &block) in order.iter().enumerate() {
            ranks[block] = Some(rank);
        }
        Self { waiting: (0..order.len()).collect(), order, ranks }
    }

    pub fn push(&mut self, block: usize) {
        self.waiting.extend(self.ranks[block]);
    }

    pub fn pop(&mut self) -> Option<usize> {
        self.waiting.pop_first().map(|rank| self.order[rank])
    }
}
