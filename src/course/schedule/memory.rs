//! Adds the dependences between operations that may touch the same byte, in linear time.
//!
//! Accesses at constant addresses meet in a table. Any other is compared with each access since the
//! last *barrier*. When those are too many, it is taken to touch everything, and is the new
//! barrier.

use rustc_hash::FxHashMap;

use crate::course::Fact;
use crate::iloc::{Opcode, Operation, Unit};
use crate::scheduling::Graph;
use crate::threshold::Threshold;

const MAX_COMPARED: Threshold = Threshold::new(200);

#[derive(Default)]
struct WordUse {
    store: Option<usize>,
    /// The reads since that store.
    reads: Vec<usize>,
}

pub struct MemoryOrder<'a> {
    operations: &'a [Operation],
    facts: &'a [Fact],
    barrier: Option<usize>,
    /// The accesses since the barrier: all of them, those at unknown addresses, and the rest by
    /// word.
    open: Vec<usize>,
    unknown: Vec<usize>,
    words: FxHashMap<i64, WordUse>,
}

pub fn touches_memory(opcode: Opcode) -> bool {
    matches!(Unit::of(opcode), Some(Unit::Memory | Unit::Output))
}

pub fn is_store(opcode: Opcode) -> bool {
    matches!(opcode, Opcode::Store(..))
}

impl<'a> MemoryOrder<'a> {
    pub fn new(operations: &'a [Operation], facts: &'a [Fact]) -> Self {
        let (open, unknown, words) = Default::default();
        Self { operations, facts, barrier: None, open, unknown, words }
    }

    pub fn link(mut self, graph: &mut Graph) {
        for index in
            (0..self.operations.len()).filter(|&at| touches_memory(self.operations[at].opcode))
        {
            if let Some(barrier) = self.barrier {
                self.order(barrier, index, graph);
            }
            if let Some(address) = self.facts[index].address() {
                self.link_by_word(index, address.into(), graph);
                self.link_where_they_meet(&self.unknown, index, graph);
            } else if self.open.len() < MAX_COMPARED.get() {
                self.link_where_they_meet(&self.open, index, graph);
                self.unknown.push(index);
            } else {
                self.make_barrier(index, graph);
                continue;
            }
            self.open.push(index);
        }
    }

    fn stores(&self, index: usize) -> bool {
        is_store(self.operations[index].opcode)
    }

    /// A read waits for a store to land. Stores land in their order, and after any read beside
    /// them.
    fn order(&self, earlier: usize, later: usize, graph: &mut Graph) {
        let delay = match (self.stores(earlier), self.stores(later)) {
            (true, false) => graph.nodes[earlier].latency,
            (true, true) => 1,
            (false, _) => 0,
        };
        graph.link(earlier, later, delay);
    }

    fn link_where_they_meet(&self, earlier: &[usize], later: usize, graph: &mut Graph) {
        for &other in earlier.iter().filter(|&&other| self.stores(other) || self.stores(later)) {
            let cells = self.facts[other].cell.as_ref().zip(self.facts[later].cell.as_ref());
            if cells.is_none_or(|(a, b)| a.may_meet(b)) {
                self.order(other, later, graph);
            }
        }
    }

    fn link_by_word(&mut self, index: usize, address: i64, graph: &mut Graph) {
        let bytes = self.facts[index].cell.as_ref().map_or(4, |cell| cell.width().bytes());
        for word in address.div_euclid(4)..=(address + i64::from(bytes) - 1).div_euclid(4) {
            let mut found = self.words.remove(&word).unwrap_or_default();
            if let Some(store) = found.store {
                self.order(store, index, graph);
            }
            if self.stores(index) {
                for read in found.reads.drain(..) {
                    self.order(read, index, graph);
                }
                found.store = Some(index);
            } else {
                found.reads.push(index);
            }
            self.words.insert(word, found);
        }
    }

    /// Orders an access after all the open ones, so that later accesses need only be ordered after
    /// it.
    fn make_barrier(&mut self, index: usize, graph: &mut Graph) {
        for &earlier in &self.open {
            self.order(earlier, index, graph);
        }
        *self = Self { barrier: Some(index), ..Self::new(self.operations, self.facts) };
    }
}
