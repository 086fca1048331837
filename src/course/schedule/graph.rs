//! A block's dependence graph, with the longest paths through it.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::memory::MemoryOrder;
use crate::course::Fact;
use crate::iloc::{Operation, Register, Timing, Unit};

/// The operation at its other end, and the least cycles from one issue to the other.
#[derive(Clone, Copy)]
pub struct Edge {
    pub node: usize,
    pub delay: u32,
}

pub struct Node {
    pub latency: u32,
    pub unit: Option<Unit>,
    pub before: SmallVec<[Edge; 2]>,
    pub after: SmallVec<[Edge; 2]>,
    /// The first cycle in which it could issue.
    pub earliest: u32,
    /// The longest path from its issue to the end.
    pub priority: u32,
}

/// Its nodes are the operations, in order, so every edge leads forward.
pub struct Graph {
    pub nodes: Vec<Node>,
}

#[derive(Default)]
struct RegisterUse {
    writer: Option<usize>,
    readers: SmallVec<[usize; 2]>,
}

impl Graph {
    pub fn new(operations: &[Operation], facts: &[Fact], timing: &Timing) -> Self {
        let node = |operation: &Operation| Node {
            latency: timing.latency(operation.opcode),
            unit: Unit::of(operation.opcode),
            before: SmallVec::new(),
            after: SmallVec::new(),
            earliest: 0,
            priority: 0,
        };
        let mut graph = Self { nodes: operations.iter().map(node).collect() };
        graph.link_registers(operations);
        MemoryOrder::new(operations, facts).link(&mut graph);
        graph.link_effects(operations, facts);
        graph.measure_paths();
        graph
    }

    pub fn link(&mut self, from: usize, to: usize, delay: u32) {
        self.nodes[from].after.push(Edge { node: to, delay });
        self.nodes[to].before.push(Edge { node: from, delay });
    }

    /// An operation reads as it issues, so the next write may share its bundle.
    fn link_registers(&mut self, operations: &[Operation]) {
        let mut uses: FxHashMap<Register, RegisterUse> = FxHashMap::default();
        for (index, operation) in operations.iter().enumerate() {
            for register in operation.uses() {
                let found = uses.entry(register).or_default();
                if let Some(writer) = found.writer {
                    self.link(writer, index, self.nodes[writer].latency);
                }
                found.readers.push(index);
            }
            let Some(register) = operation.def() else { continue };
            let fresh = RegisterUse { writer: Some(index), readers: SmallVec::new() };
            let old = uses.insert(register, fresh).unwrap_or_default();
            if let Some(writer) = old.writer.filter(|_| old.readers.is_empty()) {
                self.link(writer, index, self.nodes[writer].latency);
            }
            for reader in old.readers.into_iter().filter(|&reader| reader != index) {
                self.link(reader, index, 0);
            }
        }
    }

    /// Input and output keep their order, nothing that may fault passes them, and a branch is last.
    fn link_effects(&mut self, operations: &[Operation], facts: &[Fact]) {
        let (mut last_effect, mut risky) = (None, Vec::new());
        for (index, operation) in operations.iter().enumerate() {
            let is_effect = operation.opcode.prints() || operation.opcode.reads_input();
            if operation.opcode.ends_block() {
                for earlier in 0..index {
                    self.link(earlier, index, 0);
                }
            } else if is_effect {
                for earlier in last_effect.replace(index).into_iter().chain(risky.drain(..)) {
                    self.link(earlier, index, 1);
                }
            } else if !facts[index].is_faultless {
                if let Some(effect) = last_effect {
                    self.link(effect, index, 1);
                }
                risky.push(index);
            }
        }
    }

    fn measure_paths(&mut self) {
        for index in 0..self.nodes.len() {
            let arrivals =
                self.nodes[index].before.iter().map(|it| self.nodes[it.node].earliest + it.delay);
            self.nodes[index].earliest = arrivals.max().unwrap_or(0);
        }
        for index in (0..self.nodes.len()).rev() {
            let paths =
                self.nodes[index].after.iter().map(|it| it.delay + self.nodes[it.node].priority);
            self.nodes[index].priority = paths.fold(self.nodes[index].latency, u32::max);
        }
    }

    /// The cycles until all is done, if the operations issue in these.
    pub fn length_of(&self, cycles: &[u32]) -> u32 {
        self.nodes.iter().zip(cycles).map(|(node, cycle)| cycle + node.latency).max().unwrap_or(0)
    }

    /// The operations along a longest path.
    pub fn critical_path(&self) -> Vec<usize> {
        let first = (0..self.nodes.len()).rev().max_by_key(|&index| self.nodes[index].priority);
        let next = |&index: &usize| {
            let node = &self.nodes[index];
            let is_on_path =
                |edge: &&Edge| edge.delay + self.nodes[edge.node].priority == node.priority;
            node.after.iter().find(is_on_path).map(|edge| edge.node)
        };
        std::iter::successors(first, next).collect()
    }

    /// No schedule is shorter than the critical path, nor than any queue for a part of the machine.
    pub fn lower_bound(&self, width: usize) -> u32 {
        let queues = Unit::ALL.map(|unit| self.queue_bound(|node| node.unit == Some(unit), 1));
        let path = self.nodes.iter().map(|node| node.priority).max().unwrap_or(0);
        queues.into_iter().fold(path.max(self.queue_bound(|_| true, width)), u32::max)
    }

    /// Of any operations that all start no sooner than some cycle, one must issue last, and then
    /// still has its path to go.
    pub fn queue_bound(&self, is_in_queue: impl Fn(&Node) -> bool, per_cycle: usize) -> u32 {
        let mut queue: Vec<&Node> = self.nodes.iter().filter(|node| is_in_queue(node)).collect();
        let mut bound = 0;
        for key in [|node: &Node| node.earliest, |node: &Node| node.priority] {
            queue.sort_by_key(|node| std::cmp::Reverse(key(node)));
            let (mut earliest, mut shortest) = (u32::MAX, u32::MAX);
            for (ahead, node) in queue.iter().enumerate() {
                (earliest, shortest) = (earliest.min(node.earliest), shortest.min(node.priority));
                bound = bound.max(earliest + (ahead / per_cycle) as u32 + shortest);
            }
        }
        bound
    }
}
