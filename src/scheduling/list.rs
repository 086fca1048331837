//! List scheduling, forward and backward (§12.3.2).
//!
//! **Why it is sound.** An operation is ready only once all that it depends on are placed, and
//! their delays have passed.
//!
//! **Why it ends.** Edges lead forward, so the first unplaced operation waits only for time to
//! pass, and [`Pressure`] always admits that one.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};

use super::graph::{Edge, Graph, Node, UNITS};
use super::pressure::Pressure;

#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    Forward,
    /// Cycles count back from the end.
    Backward,
}

impl Direction {
    /// The edges that a node waits for, and those that wait for it.
    fn edges(self, node: &Node) -> (&[Edge], &[Edge]) {
        match self {
            Self::Forward => (&node.before, &node.after),
            Self::Backward => (&node.after, &node.before),
        }
    }
}

pub struct Schedule {
    /// The nodes as they were placed.
    pub order: Vec<usize>,
    /// By node: the cycle in which it issues.
    pub cycles: Vec<u32>,
}

impl Schedule {
    /// What a machine that waits for its operands makes of the nodes in their own order.
    pub fn unchanged(graph: &Graph, width: usize) -> Self {
        let mut cycles: Vec<u32> = Vec::with_capacity(graph.nodes.len());
        let (mut cycle, mut first_in_cycle) = (0, 0);
        for (index, node) in graph.nodes.iter().enumerate() {
            let beside = &graph.nodes[first_in_cycle..index];
            let is_unit_busy = node.unit.is_some() && beside.iter().any(|it| it.unit == node.unit);
            let has_no_room = beside.len() == width || is_unit_busy;
            let arrivals = node.before.iter().map(|edge| cycles[edge.node] + edge.delay);
            let due = arrivals.fold(cycle + u32::from(has_no_room), u32::max);
            if due > cycle {
                (cycle, first_in_cycle) = (due, index);
            }
            cycles.push(cycle);
        }
        Self { order: (0..cycles.len()).collect(), cycles }
    }

    /// What one schedule puts last is most urgent for one the other way, which packs it tighter.
    pub fn urgency_the_other_way(&self) -> Vec<i64> {
        self.cycles.iter().map(|&cycle| cycle.into()).collect()
    }
}

/// Fills each cycle with up to `width` of the ready nodes, the most urgent first. Ties keep the old
/// order. Only a forward schedule can heed `pressure`.
pub fn list_schedule(
    graph: &Graph,
    width: usize,
    direction: Direction,
    urgency: &[i64],
    mut pressure: Option<Pressure>,
) -> Schedule {
    let nodes = &graph.nodes;
    let start = |node: &Node| if direction == Direction::Forward { 0 } else { node.latency };
    // Until a node is placed, this is the first cycle that its placed neighbours allow.
    let mut cycles: Vec<u32> = nodes.iter().map(start).collect();
    let mut unplaced: Vec<usize> = nodes.iter().map(|node| direction.edges(node).0.len()).collect();
    let mut waiting: BinaryHeap<Reverse<(u32, usize)>> = (0..nodes.len())
        .filter(|&at| unplaced[at] == 0)
        .map(|at| Reverse((cycles[at], at)))
        .collect();
    // One queue for each unit, and a last for what needs none.
    let mut ready: [BTreeSet<(Reverse<i64>, usize)>; UNITS + 1] = Default::default();
    let (mut order, mut cycle) = (Vec::with_capacity(nodes.len()), 0);
    while order.len() < nodes.len() {
        let mut is_busy = [false; UNITS + 1];
        for _ in 0..width {
            while let Some(&Reverse((due, index))) = waiting.peek()
                && due <= cycle
            {
                waiting.pop();
                ready[nodes[index].unit.unwrap_or(UNITS)].insert((Reverse(urgency[index]), index));
            }
            let is_admitted = |index| pressure.as_ref().is_none_or(|it| it.admits(index));
            let free = (0..ready.len()).filter(|&queue| !is_busy[queue]);
            let heads = free.filter_map(|queue| ready[queue].iter().find(|it| is_admitted(it.1)));
            let Some(&best @ (_, index)) = heads.min() else { break };
            let queue = nodes[index].unit.unwrap_or(UNITS);
            ready[queue].remove(&best);
            (cycles[index], is_busy[queue]) = (cycle, queue < UNITS);
            order.push(index);
            if let Some(pressure) = &mut pressure {
                pressure.place(index);
            }
            for &Edge { node, delay } in direction.edges(&nodes[index]).1 {
                cycles[node] = cycles[node].max(cycle + delay);
                unplaced[node] -= 1;
                if unplaced[node] == 0 {
                    waiting.push(Reverse((cycles[node], node)));
                }
            }
        }
        cycle += 1;
    }
    Schedule { order, cycles }
}
