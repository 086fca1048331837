//! Puts a routine's blocks in their final order.

use itertools::Itertools;

use super::relays::add_relays;
use super::routine::{Action, Block, End, Isa, Step, reordered};
use super::tails::share_tails;
use crate::analysis::chain_blocks;
use crate::support::reached;

/// The largest block that is copied to save a jump to it.
const MAX_COPIED: usize = 4;

#[derive(Clone, Copy)]
pub struct Style {
    /// Whether to order the blocks by frequency. If not, they keep their order, with the cold ones
    /// last.
    pub follows_frequencies: bool,
    pub favours_speed: bool,
}

/// The entry is the first block, before and after.
pub fn arrange<I: Isa>(mut blocks: Vec<Block<I>>, style: Style) -> Vec<Block<I>> {
    skip_empty(&mut blocks);
    blocks = without_unreachable(blocks);
    let mut order: Vec<usize> = (0..blocks.len()).collect();
    if style.follows_frequencies {
        order = chain_blocks(&weights(&blocks), |index| blocks[index].cold, Some(I::TAKEN_BRANCH));
    } else {
        order[1..].sort_by_key(|&index| blocks[index].cold);
    }
    blocks = reordered(blocks, &order);
    if !style.follows_frequencies {
        return blocks;
    }
    if style.favours_speed {
        copy_small_targets(&mut blocks);
    }
    blocks = share_tails(without_unreachable(blocks));
    skip_empty(&mut blocks);
    add_relays(without_unreachable(blocks))
}

/// Whether a branch whose two ways have these frequencies goes one way nearly always.
pub fn is_predictable(first: f64, second: f64) -> bool {
    first.min(second) < 0.1 * (first + second)
}

/// Returns, for each block, what each of its successors is worth as the next block, which is mostly
/// how often control goes there. But a branch skips an instruction for free only if that lies
/// between it and its target, so the edges through that instruction outweigh any others near it.
fn weights<I: Isa>(blocks: &[Block<I>]) -> Vec<Vec<(usize, f64)>> {
    let mut weights: Vec<_> = blocks.iter().map(|block| block.successors.clone()).collect();
    for (index, block) in blocks.iter().enumerate() {
        let (End::Branch(_), &[yes, no]) = (&block.end, &block.successors[..]) else { continue };
        for ((arm, _), (join, _)) in [(yes, no), (no, yes)] {
            if let [Step { action: Action::Plain(inst), .. }] = &blocks[arm].steps[..]
                && I::is_skippable(inst)
                && matches!(blocks[arm].end, End::Goto)
                && blocks[arm].successors[0].0 == join
                && !is_predictable(yes.1, no.1)
            {
                weights[index] = vec![(arm, 2.0 * block.frequency), (join, 0.0)];
                weights[arm] = vec![(join, 2.0 * block.frequency)];
            }
        }
    }
    weights
}

/// Redirects edges past empty blocks. A block that is skipped hands its label on.
fn skip_empty<I: Isa>(blocks: &mut [Block<I>]) {
    const MAX_HOPS: usize = 8;
    for index in (0..blocks.len()).rev() {
        for at in 0..blocks[index].successors.len() {
            let mut to = blocks[index].successors[at].0;
            for _ in 0..MAX_HOPS {
                if !blocks[to].steps.is_empty() || !matches!(blocks[to].end, End::Goto) {
                    break;
                }
                let next = blocks[to].successors[0].0;
                if blocks[next].label.is_none() {
                    blocks[next].label = blocks[to].label.take();
                }
                to = next;
            }
            blocks[index].successors[at].0 = to;
        }
    }
}

fn without_unreachable<I: Isa>(blocks: Vec<Block<I>>) -> Vec<Block<I>> {
    let seen = reached([0], |index: usize| blocks[index].successors.iter().map(|it| it.0));
    reordered(blocks, &seen.into_iter().sorted().collect_vec())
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
        let is_free = matches!(target.end, End::Stop)
            && matches!(target.steps[..], [Step { action: Action::Plain(_), .. }]);
        if to != index + 1
            && to != index
            && (is_warm || is_free)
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
