//! Puts machine blocks in the order that the IR asks for. Cranelift's own is always reverse postorder.

use super::{Block, End, Isa};
use crate::analysis::chain_blocks;
use crate::backend::lower::Lowered;

/// The largest block that is copied to save a jump to it.
const MAX_COPIED: usize = 4;

pub fn arrange<I: Isa>(mut blocks: Vec<Block<I>>, function: &Lowered) -> Vec<Block<I>> {
    weigh(&mut blocks, function);
    skip_empty(&mut blocks);
    blocks = without_unreachable(blocks);
    let order = if function.placed {
        let successors: Vec<_> = blocks.iter().map(|block| block.successors.clone()).collect();
        chain_blocks(&successors, |index| blocks[index].cold, Some(I::TAKEN_BRANCH))
    } else {
        in_source_order(&blocks)
    };
    blocks = reordered(blocks, &order);
    if function.placed && function.favours_speed {
        copy_small_targets(&mut blocks);
        blocks = without_unreachable(blocks);
    }
    blocks
}

/// Gives each block and edge its frequency, from those of the IR.
fn weigh<I: Isa>(blocks: &mut [Block<I>], function: &Lowered) {
    for index in 0..blocks.len() {
        let block = &mut blocks[index];
        if let Some(place) = block.place.filter(|_| !block.cold) {
            (block.frequency, block.cold) = function.places[place];
        }
        let (block, frequency) = (&blocks[index], blocks[index].frequency);
        let estimate = |mut to: usize| {
            for _ in 0..3 {
                if let (None, &[(next, _)]) = (blocks[to].place, &blocks[to].successors[..]) {
                    to = next;
                }
            }
            let is_trap = blocks[to].cold && blocks[to].successors.is_empty();
            if is_trap {
                Some(0.0)
            } else {
                function.edges.get(&block.place.zip(blocks[to].place)?).copied()
            }
        };
        let known: Vec<Option<f64>> = block
            .successors
            .iter()
            .map(|&(to, _)| estimate(to).filter(|_| block.successors.len() > 1))
            .collect();
        let unknown = known.iter().filter(|weight| weight.is_none()).count().max(1);
        let rest = (frequency - known.iter().flatten().sum::<f64>()).max(0.0) / unknown as f64;
        for (at, weight) in known.into_iter().enumerate() {
            let (to, weight) = (blocks[index].successors[at].0, weight.unwrap_or(rest));
            blocks[index].successors[at].1 = weight;
            if blocks[to].place.is_none() {
                blocks[to].frequency += weight;
                let leads_to_cold = blocks[to]
                    .successors
                    .iter()
                    .any(|next| blocks[next.0].place.is_some_and(|place| function.places[place].1));
                blocks[to].cold |= blocks[index].cold || leads_to_cold;
            }
        }
    }
}

fn skip_empty<I: Isa>(blocks: &mut [Block<I>]) {
    const MAX_HOPS: usize = 8;
    for index in (0..blocks.len()).rev() {
        for at in 0..blocks[index].successors.len() {
            let onward = |&to: &usize| {
                (blocks[to].steps.is_empty() && matches!(blocks[to].end, End::Goto))
                    .then(|| blocks[to].successors[0].0)
            };
            let first = blocks[index].successors[at].0;
            blocks[index].successors[at].0 =
                std::iter::successors(Some(first), onward).take(MAX_HOPS).last().unwrap_or(first);
        }
    }
}

fn without_unreachable<I: Isa>(blocks: Vec<Block<I>>) -> Vec<Block<I>> {
    let (mut seen, mut work) = (vec![false; blocks.len()], vec![0]);
    while let Some(index) = work.pop() {
        if !std::mem::replace(&mut seen[index], true) {
            work.extend(blocks[index].successors.iter().map(|&(to, _)| to));
        }
    }
    reordered(blocks, &(0..seen.len()).filter(|&index| seen[index]).collect::<Vec<_>>())
}

fn reordered<I: Isa>(blocks: Vec<Block<I>>, order: &[usize]) -> Vec<Block<I>> {
    let mut ranks = vec![None; blocks.len()];
    order.iter().enumerate().for_each(|(rank, &index)| ranks[index] = Some(rank));
    let mut kept: Vec<(usize, Block<I>)> =
        ranks.iter().zip(blocks).filter_map(|(&rank, block)| Some((rank?, block))).collect();
    kept.sort_by_key(|(rank, _)| *rank);
    kept.iter_mut()
        .flat_map(|(_, block)| &mut block.successors)
        .for_each(|(to, _)| *to = ranks[*to].expect("a successor is kept too"));
    kept.into_iter().map(|(_, block)| block).collect()
}

/// The IR's order. The moves of an edge stay behind the block that Cranelift put them after.
fn in_source_order<I: Isa>(blocks: &[Block<I>]) -> Vec<usize> {
    let mut place = 0;
    let mut keys: Vec<(bool, usize, usize)> = Vec::new();
    for (index, block) in blocks.iter().enumerate() {
        place = block.place.filter(|_| index > 0).unwrap_or(place);
        keys.push((block.cold && index > 0, place, index));
    }
    keys.sort_unstable();
    keys.into_iter().map(|key| key.2).collect()
}

/// Where a warm block would jump to a small one, it takes a copy of that block instead.
fn copy_small_targets<I: Isa>(blocks: &mut [Block<I>]) {
    for index in 0..blocks.len() {
        let (End::Goto, &[(to, frequency)]) = (&blocks[index].end, &blocks[index].successors[..])
        else {
            continue;
        };
        let target = &blocks[to];
        let is_warm = !blocks[index].cold && frequency > 0.15 * target.frequency && frequency > 0.3;
        let limit = if matches!(target.end, End::Stop) { 3 * MAX_COPIED } else { MAX_COPIED };
        if to != index + 1
            && to != index
            && is_warm
            && target.steps.len() <= limit
            && !matches!(target.end, End::Table)
        {
            let Block { steps, end, line, successors, .. } = target.clone();
            let block = &mut blocks[index];
            block.steps.extend(steps);
            (block.end, block.line, block.successors) = (end, line, successors);
        }
    }
}
