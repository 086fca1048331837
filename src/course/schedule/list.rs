//! List scheduling, forward and backward (§12.3.2), from many random ways of breaking ties.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use fastrand::Rng;

use super::graph::{Edge, Graph, Node};
use crate::iloc::Unit;

/// A priority is scaled by this, to leave room for the noise that breaks ties.
const GRAIN: i64 = 16;
/// In cycles. Each try takes the next.
const NOISE: [i64; 5] = [0, 1, 2, 4, 8];

#[derive(Clone, Copy, PartialEq)]
enum Direction {
    Forward,
    /// Cycles count back from the end of the block.
    Backward,
}

/// The cycle in which each operation issues. The same graph always gives the same schedule.
pub fn search(graph: &Graph, width: usize, tries: usize) -> Vec<u32> {
    let by_priority: Vec<i64> = graph.nodes.iter().map(|node| node.priority.into()).collect();
    let mut best = list_schedule(graph, width, Direction::Forward, &by_priority);
    let (bound, mut rng) = (graph.lower_bound(width), Rng::with_seed(0));
    for attempt in 0..tries {
        if graph.length_of(&best) == bound {
            break;
        }
        let noise = NOISE[attempt % NOISE.len()];
        let mut urgency: Vec<i64> =
            by_priority.iter().map(|it| GRAIN * it + rng.i64(0..=GRAIN * noise)).collect();
        // What a pass puts last is most urgent for a pass the other way, which packs it tighter.
        for direction in [Direction::Forward, Direction::Backward, Direction::Forward] {
            let cycles = list_schedule(graph, width, direction, &urgency);
            urgency = cycles.iter().map(|&cycle| cycle.into()).collect();
            if direction == Direction::Forward && graph.length_of(&cycles) < graph.length_of(&best)
            {
                best = cycles;
            }
        }
    }
    best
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

fn list_schedule(graph: &Graph, width: usize, direction: Direction, urgency: &[i64]) -> Vec<u32> {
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
    let mut ready: [BinaryHeap<(i64, Reverse<usize>)>; Unit::ALL.len() + 1] = Default::default();
    let (mut left, mut cycle) = (nodes.len(), 0);
    while left > 0 {
        let mut is_busy = [false; Unit::ALL.len() + 1];
        for _ in 0..width {
            while let Some(&Reverse((due, index))) = waiting.peek()
                && due <= cycle
            {
                waiting.pop();
                let queue = nodes[index].unit.map_or(Unit::ALL.len(), |unit| unit as usize);
                ready[queue].push((urgency[index], Reverse(index)));
            }
            let free = (0..ready.len()).filter(|&queue| !is_busy[queue]);
            let Some(((_, Reverse(index)), queue)) =
                free.filter_map(|queue| Some((*ready[queue].peek()?, queue))).max()
            else {
                break;
            };
            ready[queue].pop();
            (cycles[index], is_busy[queue]) = (cycle, nodes[index].unit.is_some());
            left -= 1;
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
    cycles
}
