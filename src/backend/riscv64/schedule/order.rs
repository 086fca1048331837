//! Chooses a region's order: the best of its old one and a few list schedules.

use super::traces::Item;
use crate::ir::Core;
use crate::scheduling::{Direction, Graph, Pressure, Schedule, list_schedule};

/// Work for an exit that is taken more often than this goes before all that comes after the exit.
const LIKELY: f64 = 0.3;
/// The cycles that an exit is charged for each instruction that has moved above it.
const WASTE: f64 = 0.25;
/// How much of the wait for a region's last results is expected to hold up what follows.
const TAIL: f64 = 0.2;
/// A shorter region has too few orders for a second try to find a better one.
const MIN_TIGHTENED: usize = 6;

/// Returns the best order. `pressure` is present only before allocation.
pub fn best_order(
    core: &Core,
    region: &[Item],
    graph: &Graph,
    pressure: Option<Pressure>,
) -> Vec<usize> {
    let forward = |urgency: &[i64]| {
        list_schedule(graph, core.width, Direction::Forward, urgency, pressure.clone())
    };
    let mut candidates = vec![forward(&urgencies(region, graph))];
    if region.len() >= MIN_TIGHTENED {
        let urgency = candidates[0].urgency_the_other_way();
        let backward = list_schedule(graph, core.width, Direction::Backward, &urgency, None);
        candidates.push(forward(&backward.urgency_the_other_way()));
    }
    // The first of equals wins. A list schedule has more slack for what allocation will add.
    let place = if pressure.is_some() { candidates.len() } else { 0 };
    candidates.insert(place, Schedule::unchanged(graph, core.width));
    let cost =
        |schedule: &Schedule| (1e3 * expected_cycles(region, graph, schedule)).round() as i64;
    candidates.into_iter().min_by_key(cost).expect("there are candidates").order
}

/// Returns the expected cycles until control leaves the region, by any exit.
fn expected_cycles(region: &[Item], graph: &Graph, schedule: &Schedule) -> f64 {
    let (mut arriving, mut total) = (1.0, 0.0);
    for (place, &index) in schedule.order.iter().enumerate() {
        if let Item::SideExit { probability, .. } = region[index] {
            let lifted = (place - index) as f64;
            total += arriving * probability * (f64::from(schedule.cycles[index]) + WASTE * lifted);
            arriving *= 1.0 - probability;
        }
    }
    let last_issue = f64::from(schedule.cycles.iter().copied().max().unwrap_or(0));
    let last_result = f64::from(graph.length_of(&schedule.cycles));
    total + arriving * (last_issue + TAIL * (last_result - last_issue))
}

/// Ranks items first by the earliest likely exit that needs them, then by the longest path, and
/// then by whether they have only one pipe.
fn urgencies(region: &[Item], graph: &Graph) -> Vec<i64> {
    // For each item, this counts the likely exits from the first one that needs it onward.
    let (mut exits_served, mut exits) = (vec![0; region.len()], 0);
    for (index, item) in region.iter().enumerate().rev() {
        if matches!(*item, Item::SideExit { probability, .. } if probability > LIKELY) {
            exits += 1;
            exits_served[index] = exits;
        }
        for edge in &graph.nodes[index].after {
            exits_served[index] = exits_served[index].max(exits_served[edge.node]);
        }
    }
    let mut urgency = Vec::with_capacity(region.len());
    for (node, exits) in graph.nodes.iter().zip(exits_served) {
        urgency.push(exits << 32 | i64::from(node.priority) << 1 | i64::from(node.unit.is_some()));
    }
    urgency
}
