//! List scheduling, forward and backward (§12.3.2), from many random ways of breaking ties.

use fastrand::Rng;

use crate::scheduling::{Direction, Graph, list_schedule};

/// A priority is scaled by this, to leave room for the noise that breaks ties.
const GRAIN: i64 = 16;
/// The most noise that is added to a priority, in cycles. The tries take these in turn.
const NOISE: [i64; 5] = [0, 1, 2, 4, 8];

/// Returns the cycle in which each operation issues. The same graph always gives the same schedule.
pub fn search(graph: &Graph, width: usize, tries: usize) -> Vec<u32> {
    let by_priority: Vec<i64> = graph.nodes.iter().map(|node| node.priority.into()).collect();
    let mut best = list_schedule(graph, width, Direction::Forward, &by_priority, None).cycles;
    let (bound, mut rng) = (graph.lower_bound(width), Rng::with_seed(0));
    for attempt in 0..tries {
        if graph.length_of(&best) == bound {
            break;
        }
        let noise = NOISE[attempt % NOISE.len()];
        let mut urgency: Vec<i64> =
            by_priority.iter().map(|it| GRAIN * it + rng.i64(0..=GRAIN * noise)).collect();
        for direction in [Direction::Forward, Direction::Backward, Direction::Forward] {
            let schedule = list_schedule(graph, width, direction, &urgency, None);
            urgency = schedule.urgency_the_other_way();
            let cycles = schedule.cycles;
            if direction == Direction::Forward && graph.length_of(&cycles) < graph.length_of(&best)
            {
                best = cycles;
            }
        }
    }
    best
}
