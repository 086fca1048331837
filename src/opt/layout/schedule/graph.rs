//! The dependences among a window of instructions, and how long an order of them takes.

use rustc_hash::FxHashMap;

use crate::analysis::{Location, Terms, Values};
use crate::ir::{Block, Function, Inst, Machine, Op, Reg, Value};

pub struct Node {
    pub inst: Inst,
    /// The cell that it touches, if it is a plain access.
    pub cell: Option<Location>,
}

impl Node {
    fn touches_memory(&self) -> bool {
        self.inst.may_read_memory() || self.inst.may_write_memory()
    }

    fn reads(&self, reg: Option<Reg>) -> bool {
        reg.is_some_and(|reg| self.inst.args.contains(&reg.into()))
    }

    /// A store is ordered only against the accesses that it may meet.
    fn has_ordered_effect(&self) -> bool {
        self.inst.op.has_effect() && !matches!(self.inst.op, Op::Store(..))
    }

    fn may_fault(&self, machine: &Machine) -> bool {
        let is_valid_access = self.cell.as_ref().is_some_and(|cell| cell.is_valid(machine));
        !self.inst.is_speculable() && !is_valid_access
    }
}

/// Node `follower` may issue no sooner than `delay` cycles after the node that has this.
#[derive(Clone, Copy)]
struct Dependence {
    follower: usize,
    delay: u32,
}

pub struct Graph {
    /// Both are by node.
    dependences: Vec<Vec<Dependence>>,
    /// How long after its issue the block must wait for it.
    tails: Vec<u32>,
}

impl Graph {
    pub fn new(
        f: &Function,
        block: Block,
        nodes: &[Node],
        values: &Values,
        machine: &Machine,
    ) -> Self {
        let exit = &f[block].exit;
        let mut params_by_argument: FxHashMap<Value, Reg> = FxHashMap::default();
        for edge in &exit.edges {
            for (&arg, &param) in edge.args.iter().zip(&f[edge.to].params) {
                params_by_argument.insert(arg, param);
            }
        }

        let mut dependences = vec![Vec::new(); nodes.len()];
        for (follower, later) in nodes.iter().enumerate() {
            let replaced =
                later.inst.dst.and_then(|dst| params_by_argument.get(&dst.into()).copied());
            for (leader, earlier) in nodes[..follower].iter().enumerate() {
                let delay = match required_delay(earlier, later, values, machine) {
                    Some(delay) => delay,
                    // A parameter's next value waits for the readers of the old one, or it would
                    // need a copy.
                    None if earlier.reads(replaced) => 1,
                    None => continue,
                };
                dependences[leader].push(Dependence { follower, delay });
            }
        }

        let tail = |Node { inst, .. }: &Node| {
            let is_read_by_exit =
                inst.dst.is_some_and(|dst| exit.values().any(|value| value == dst.into()));
            if exit.edges.is_empty() || is_read_by_exit { machine.latency(inst) } else { 1 }
        };
        Self { dependences, tails: nodes.iter().map(tail).collect() }
    }

    pub fn followers(&self, node: usize) -> impl Iterator<Item = usize> {
        self.dependences[node].iter().map(|dependence| dependence.follower)
    }

    /// How many nodes each must follow.
    pub fn leader_counts(&self) -> Vec<u32> {
        let mut counts = vec![0; self.tails.len()];
        for dependence in self.dependences.iter().flatten() {
            counts[dependence.follower] += 1;
        }
        counts
    }

    /// The longest path from each node to the end, in cycles.
    pub fn heights(&self) -> Vec<u32> {
        let mut heights = self.tails.clone();
        for node in (0..heights.len()).rev() {
            for &Dependence { follower, delay } in &self.dependences[node] {
                heights[node] = heights[node].max(delay + heights[follower]);
            }
        }
        heights
    }

    pub fn cycles(&self, order: impl Iterator<Item = usize>) -> u32 {
        let mut clock = Clock::new(self);
        for node in order {
            clock.issue(node);
        }
        clock.end
    }
}

/// The cycles by which `later` must follow `earlier`. `None` if they may change places.
fn required_delay(earlier: &Node, later: &Node, values: &Values, machine: &Machine) -> Option<u32> {
    let (a, b) = (&earlier.inst, &later.inst);
    if later.reads(a.dst) {
        return Some(machine.latency(a));
    }
    let one_writes = a.may_write_memory() && later.touches_memory()
        || b.may_write_memory() && earlier.touches_memory();
    if one_writes {
        let (Some(first), Some(second)) = (&earlier.cell, &later.cell) else { return Some(1) };
        if values.may_overlap(first, second, Terms::Unchanged) {
            let reads_what_was_stored = b.may_read_memory() && first.is_same(second);
            return Some(if reads_what_was_stored { machine.latency(a) } else { 1 });
        }
    }
    let keep_order = earlier.has_ordered_effect() && later.has_ordered_effect()
        || a.op.holds_back_faults() && later.may_fault(machine)
        || b.op.holds_back_faults() && earlier.may_fault(machine)
        // An access to the frame counts as valid only because the check has passed.
        || a.op == Op::CheckStack && later.touches_memory()
        // A value that came to be live across a call would have to be saved.
        || machine.is_native() && (a.op.calls_out() || b.op.calls_out());
    keep_order.then_some(1)
}

/// The machine's time, as it issues one node a cycle.
pub struct Clock<'a> {
    graph: &'a Graph,
    /// The first cycle that is still free.
    now: u32,
    /// When the block can end, for what has issued so far.
    end: u32,
    /// By node: when the leaders that have issued let it go.
    ready: Vec<u32>,
}

impl<'a> Clock<'a> {
    pub fn new(graph: &'a Graph) -> Self {
        Self { graph, now: 0, end: 0, ready: vec![0; graph.tails.len()] }
    }

    /// When the node would issue, if it came next.
    pub fn earliest(&self, node: usize) -> u32 {
        self.ready[node].max(self.now)
    }

    pub fn issue(&mut self, node: usize) {
        let cycle = self.earliest(node);
        for &Dependence { follower, delay } in &self.graph.dependences[node] {
            self.ready[follower] = self.ready[follower].max(cycle + delay);
        }
        self.now = cycle + 1;
        self.end = self.end.max(cycle + self.graph.tails[node]);
    }
}
