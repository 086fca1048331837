//! Gives an unlikely branch that cannot reach its target a jump nearby to go through.
//!
//! The assembler would invert such a branch, to skip a jump just after it, and so the likely path
//! would be a taken branch. That jump, a *relay*, instead lies where no code falls into it, if that
//! is near enough.
//!
//! Sizes are only estimated here, since the assembler still sees to any branch that falls short.

use rustc_hash::FxHashMap;

use super::routine::{Block, End, Isa, reordered};

pub fn add_relays<I: Isa>(mut blocks: Vec<Block<I>>) -> Vec<Block<I>> {
    let Some(reach) = I::BRANCH_REACH else { return blocks };
    // `starts` has each block's offset, in instructions. A gap lies before a block that no other
    // falls into, or that ends too long a run of those that do.
    let (count, mut starts, mut gaps) = (blocks.len(), vec![0], Vec::new());
    for (index, block) in blocks.iter().enumerate() {
        let goes_on = block.successors.iter().any(|&(to, _)| to == index + 1);
        let falls_through = goes_on && !matches!(block.end, End::Table);
        let jumps = block.successors.len() - usize::from(falls_through);
        starts.push(starts[index] + block.steps.len() + jumps);
        let last_gap = gaps.last().map_or(0, |&gap| starts[gap]);
        if !falls_through || starts[index + 1] - last_gap > 3 * reach / 4 {
            gaps.push(index + 1);
        }
    }
    // These record the gap that each block goes before, and the relay in each gap to each target.
    let mut places: Vec<usize> = (0..count).collect();
    let mut relays: FxHashMap<(usize, usize), usize> = FxHashMap::default();
    for index in 0..count {
        let (End::Branch(_), &[yes, no]) = (&blocks[index].end, &blocks[index].successors[..])
        else {
            continue;
        };
        let side = usize::from(no.1 < yes.1);
        let (to, frequency) = blocks[index].successors[side];
        let distance = |block: usize| starts[block].abs_diff(starts[index + 1]);
        if distance(to) <= reach || blocks[index].cold {
            continue;
        }
        // Neighbouring branches choose the same gap, and so share their relays.
        let first =
            gaps.partition_point(|&gap| starts[gap] < starts[index].next_multiple_of(reach / 2));
        let mut near = gaps[first.saturating_sub(1)..].iter().take(2).rev();
        let Some(&gap) = near.find(|&&gap| distance(gap) <= reach) else { continue };
        blocks[index].successors[side].0 = *relays.entry((gap, to)).or_insert_with(|| {
            let (steps, successors) = (Vec::new(), vec![(to, frequency)]);
            let Block { line, cold, .. } = blocks[to];
            blocks.push(Block {
                steps,
                end: End::Goto,
                successors,
                label: None,
                line,
                frequency,
                cold,
            });
            places.push(gap);
            blocks.len() - 1
        });
    }
    let mut order: Vec<usize> = (0..blocks.len()).collect();
    order.sort_by_key(|&index| (places[index], index < count));
    reordered(blocks, &order)
}
