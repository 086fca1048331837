//! Gives recovered blocks what the IR knows of them: their order, labels and frequencies.
//! Cranelift's own order is always reverse postorder.

use super::recover::Recovered;
use crate::backend::cranelift::lower::Lowered;
use crate::backend::image::{Block, reordered};
use crate::backend::x86_64::X86_64;

/// The moves of an edge stay behind the block that Cranelift put them after.
pub fn in_source_order(mut recovered: Recovered, function: &Lowered) -> Vec<Block<X86_64>> {
    weigh(&mut recovered, function);
    let Recovered { mut blocks, places } = recovered;
    let mut labels: Vec<_> = function.places.iter().map(|place| place.label.clone()).collect();
    let mut keys = vec![0; blocks.len()];
    for (index, block) in blocks.iter_mut().enumerate() {
        block.label = places[index].and_then(|place| labels[place].take());
        if index > 0 {
            keys[index] = places[index].unwrap_or(keys[index - 1]);
        }
    }
    let mut order: Vec<usize> = (0..blocks.len()).collect();
    order.sort_by_key(|&index| keys[index]);
    reordered(blocks, &order)
}

/// Gives each block and edge its frequency. An edge that the IR does not have shares what is left.
fn weigh(Recovered { blocks, places }: &mut Recovered, function: &Lowered) {
    /// How many blocks of moves an edge may be followed through.
    const MAX_HOPS: usize = 3;
    for index in 0..blocks.len() {
        let block = &mut blocks[index];
        if let Some(place) = places[index].filter(|_| !block.cold) {
            (block.frequency, block.cold) =
                (function.places[place].frequency, function.places[place].cold);
        }
        let (block, frequency) = (&blocks[index], blocks[index].frequency);
        let destination = |mut to: usize| {
            for _ in 0..MAX_HOPS {
                if let (None, &[(next, _)]) = (places[to], &blocks[to].successors[..]) {
                    to = next;
                }
            }
            to
        };
        let mut known: Vec<Option<f64>> = Vec::new();
        for to in block.successors.iter().map(|&(to, _)| destination(to)) {
            let is_trap = blocks[to].cold && blocks[to].successors.is_empty();
            let edge = places[index].zip(places[to]).and_then(|key| function.edges.get(&key));
            let estimate = if is_trap { Some(0.0) } else { edge.copied() };
            known.push(estimate.filter(|_| block.successors.len() > 1));
        }
        // Of two edges to one place, the one with fewer moves is taken to be the likelier.
        if let [(first, _), (second, _)] = block.successors[..]
            && destination(first) == destination(second)
        {
            let moves = |to: usize| if places[to].is_none() { blocks[to].steps.len() } else { 0 };
            known[usize::from(moves(first) <= moves(second))] = None;
        }
        let unknown = known.iter().filter(|weight| weight.is_none()).count().max(1);
        let rest = (frequency - known.iter().flatten().sum::<f64>()).max(0.0) / unknown as f64;
        for (at, weight) in known.into_iter().enumerate() {
            let (to, weight) = (blocks[index].successors[at].0, weight.unwrap_or(rest));
            blocks[index].successors[at].1 = weight;
            if places[to].is_none() {
                let mut onward = blocks[to].successors.iter().filter_map(|next| places[next.0]);
                let leads_to_cold = onward.any(|place| function.places[place].cold);
                blocks[to].frequency += weight;
                blocks[to].cold |= blocks[index].cold || leads_to_cold;
            }
        }
    }
}
