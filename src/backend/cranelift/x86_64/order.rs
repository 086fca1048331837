//! Gives recovered blocks what the IR knows of them: their order, labels and frequencies.
//! Cranelift's own order is always reverse postorder.

use super::encode::X86_64;
use super::recover::Recovered;
use crate::backend::cranelift::lower::Lowered;
use crate::backend::image::Block;

/// The moves of an edge stay behind the block that Cranelift put them after.
pub fn in_source_order(mut recovered: Recovered, function: &Lowered) -> Vec<Block<X86_64>> {
    weigh(&mut recovered, function);
    let Recovered { blocks, places } = recovered;
    let (mut keyed, mut place) = (Vec::new(), 0);
    let mut labels: Vec<Option<String>> =
        function.places.iter().map(|place| place.label.clone()).collect();
    for (index, mut block) in blocks.into_iter().enumerate() {
        place = places[index].filter(|_| index > 0).unwrap_or(place);
        block.label = places[index].and_then(|place| labels[place].take());
        keyed.push((place, index, block));
    }
    keyed.sort_by_key(|&(place, index, _)| (place, index));
    let mut ranks = vec![0; keyed.len()];
    for (rank, (_, index, _)) in keyed.iter().enumerate() {
        ranks[*index] = rank;
    }
    let mut blocks: Vec<Block<X86_64>> = keyed.into_iter().map(|(.., block)| block).collect();
    for (to, _) in blocks.iter_mut().flat_map(|block| &mut block.successors) {
        *to = ranks[*to];
    }
    blocks
}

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
        let estimate = |to: usize| {
            let is_trap = blocks[to].cold && blocks[to].successors.is_empty();
            if is_trap {
                Some(0.0)
            } else {
                function.edges.get(&places[index].zip(places[to])?).copied()
            }
        };
        let has_choice = block.successors.len() > 1;
        let mut known: Vec<Option<f64>> = block
            .successors
            .iter()
            .map(|&(to, _)| estimate(destination(to)).filter(|_| has_choice))
            .collect();
        // Of two ways to one place, the one with fewer moves is taken to be the likelier.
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
