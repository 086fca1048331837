//! A dependence graph, with the longest paths through it.

use std::hash::Hash;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

/// The most parts of a machine that can each start only one operation a cycle.
pub const UNITS: usize = 3;

/// The operation at its other end, and the least cycles from one issue to the other.
#[derive(Clone, Copy)]
pub struct Edge {
    pub node: usize,
    pub delay: u32,
}

pub struct Node {
    /// How long after its issue the end must wait for it.
    pub latency: u32,
    /// The one part of the machine that can start it, if any will not do.
    pub unit: Option<usize>,
    pub before: SmallVec<[Edge; 2]>,
    pub after: SmallVec<[Edge; 2]>,
    /// The first cycle in which it could issue.
    pub earliest: u32,
    /// The longest path from its issue to the end.
    pub priority: u32,
}

/// Its nodes are the operations, in order, so every edge leads forward.
#[derive(Default)]
pub struct Graph {
    pub nodes: Vec<Node>,
}

impl Graph {
    pub fn add_node(&mut self, latency: u32, unit: Option<usize>) {
        let (before, after, earliest, priority) = Default::default();
        self.nodes.push(Node { latency, unit, before, after, earliest, priority });
    }

    pub fn link(&mut self, from: usize, to: usize, delay: u32) {
        debug_assert!(from < to, "an edge leads forward");
        self.nodes[from].after.push(Edge { node: to, delay });
        self.nodes[to].before.push(Edge { node: from, delay });
    }

    /// Gives each node its earliest cycle and its priority, once all the edges are in.
    pub fn measure_paths(&mut self) {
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
        let queues = (0..UNITS).map(|unit| self.queue_bound(|node| node.unit == Some(unit), 1));
        let path = self.nodes.iter().map(|node| node.priority).max().unwrap_or(0);
        queues.fold(path.max(self.queue_bound(|_| true, width)), u32::max)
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

#[derive(Default)]
struct RegisterUse {
    writer: Option<usize>,
    /// Since that writer.
    readers: SmallVec<[usize; 2]>,
}

/// Makes the edges that registers call for, as it is told of their reads and writes in order.
pub struct RegisterOrder<Register> {
    uses: FxHashMap<Register, RegisterUse>,
}

impl<Register: Hash + Eq> RegisterOrder<Register> {
    pub fn new() -> Self {
        Self { uses: FxHashMap::default() }
    }

    /// The last node to write a register.
    pub fn writer(&self, register: &Register) -> Option<usize> {
        self.uses.get(register)?.writer
    }

    /// A true dependence. `delay` says how long the reader waits for a given writer.
    pub fn read(
        &mut self,
        graph: &mut Graph,
        reader: usize,
        register: Register,
        delay: impl FnOnce(usize) -> u32,
    ) {
        let found = self.uses.entry(register).or_default();
        if let Some(writer) = found.writer {
            graph.link(writer, reader, delay(writer));
        }
        found.readers.push(reader);
    }

    /// The anti-dependences and the output dependence. An operation reads as it issues, so the next
    /// write may share its cycle.
    pub fn write(&mut self, graph: &mut Graph, writer: usize, register: Register) {
        let fresh = RegisterUse { writer: Some(writer), readers: SmallVec::new() };
        let old = self.uses.insert(register, fresh).unwrap_or_default();
        if let Some(earlier) = old.writer.filter(|&it| it != writer && old.readers.is_empty()) {
            graph.link(earlier, writer, graph.nodes[earlier].latency);
        }
        for reader in old.readers.into_iter().filter(|&reader| reader != writer) {
            graph.link(reader, writer, 0);
        }
    }
}
