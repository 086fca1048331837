//! Cross jumping (§10.4.2): of rare blocks that end alike, one keeps its tail and the others jump
//! to it. That is sound because they do the same from there on, byte for byte, and the jump goes
//! only where it can destroy nothing that is live.

use rustc_hash::FxHashMap;

use super::routine::{Action, Block, End, Isa, Link, Step, Symbol, Target};

/// A block that runs more often than this, for each entry, keeps its code near its branches.
const MAX_FREQUENCY: f64 = 0.3;
/// The fewest bytes that repay a longer jump, and one more jump.
const MIN_FOR_LONGER_JUMP: usize = 4;
const MIN_FOR_NEW_JUMP: usize = 8;

/// One step, or the way in which a block ends.
#[derive(PartialEq, Eq, Hash)]
enum Content {
    Inst(Vec<u8>),
    Call(Symbol),
    Goto(usize),
    Stop,
}

/// The point just before a step of a block.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Spot {
    block: usize,
    at: usize,
}

/// A block's code from `from` on is replaced by a jump.
#[derive(Clone, Copy)]
struct Cut {
    from: usize,
    to: Spot,
}

/// The blocks are in their final order, and stay so.
pub fn share_tails<I: Isa>(blocks: Vec<Block<I>>) -> Vec<Block<I>> {
    let mut order: Vec<usize> = (0..blocks.len()).collect();
    let heat = |index: usize| if blocks[index].cold { -1.0 } else { blocks[index].frequency };
    order.sort_by(|&a, &b| heat(b).total_cmp(&heat(a)));
    // This is a trie of all the tails, read backward: it gives the place of each piece of content,
    // given what follows it.
    let mut tails: FxHashMap<(Content, Option<Spot>), Spot> = FxHashMap::default();
    let mut cuts: Vec<Option<Cut>> = vec![None; blocks.len()];
    for index in order {
        let block = &blocks[index];
        let ending = match block.end {
            End::Goto => Content::Goto(block.successors[0].0),
            End::Stop => Content::Stop,
            End::Branch(_) | End::Table => continue,
        };
        let end = Spot { block: index, at: block.steps.len() };
        let (mut rest, mut bytes) = (*tails.entry((ending, None)).or_insert(end), 0);
        let mut is_barred = false;
        for (at, step) in block.steps.iter().enumerate().rev() {
            let Some((content, length)) = content_of(step) else { break };
            rest = *tails.entry((content, Some(rest))).or_insert(Spot { block: index, at });
            bytes += length;
            if let Action::Plain(inst) = &step.action {
                is_barred = I::bars_jump_before(inst, is_barred);
            }
            if rest.block != index && !is_barred && is_worth_cutting(&blocks, index, at, bytes) {
                cuts[index] = Some(Cut { from: at, to: rest });
            }
        }
    }
    carry_out(blocks, &cuts)
}

/// Returns a step's content, and about how many bytes it takes.
fn content_of<I: Isa>(step: &Step<I>) -> Option<(Content, usize)> {
    match &step.action {
        Action::Plain(inst) => {
            let mut bytes = Vec::new();
            I::encode(inst, &mut bytes);
            let length = bytes.len();
            Some((Content::Inst(bytes), length))
        }
        Action::Linked(Link::Call, Target::Routine(callee)) => Some((Content::Call(*callee), 4)),
        Action::Linked(..) | Action::Bytes(_) => None,
    }
}

fn is_worth_cutting<I: Isa>(blocks: &[Block<I>], index: usize, from: usize, bytes: usize) -> bool {
    let block = &blocks[index];
    let falls_on = |from: usize| blocks[from].successors.iter().any(|&(to, _)| to == from + 1);
    let is_bypassed = from == 0 && index > 0 && !falls_on(index - 1);
    let jumps_anyway = matches!(block.end, End::Goto) && !falls_on(index);
    if block.frequency > MAX_FREQUENCY {
        false
    } else if is_bypassed && !falls_on(index) {
        true
    } else if jumps_anyway {
        bytes >= MIN_FOR_LONGER_JUMP
    } else {
        bytes >= MIN_FOR_NEW_JUMP && (block.cold || block.frequency < I::MAX_DETOUR)
    }
}

/// Splits each block at the spots that others now jump to.
fn carry_out<I: Isa>(blocks: Vec<Block<I>>, cuts: &[Option<Cut>]) -> Vec<Block<I>> {
    let starts = (0..blocks.len()).map(|block| (block, 0));
    let landings = cuts.iter().flatten().map(|cut| (cut.to.block, cut.to.at));
    let mut spots: Vec<(usize, usize)> = starts.chain(landings).collect();
    spots.sort_unstable();
    spots.dedup();
    let number = |block: usize, at: usize| spots.partition_point(|&spot| spot < (block, at));
    let mut parts = Vec::with_capacity(spots.len());
    for (index, mut block) in blocks.into_iter().enumerate() {
        for (to, _) in &mut block.successors {
            *to = number(*to, 0);
        }
        if let Some(Cut { from, to }) = cuts[index] {
            block.steps.truncate(from);
            block.end = End::Goto;
            block.successors = vec![(number(to.block, to.at), block.frequency)];
        }
        let own = &spots[number(index, 0)..number(index + 1, 0)];
        for pair in own.windows(2) {
            let steps = block.steps.drain(..pair[1].1 - pair[0].1).collect();
            let successors = vec![(parts.len() + 1, block.frequency)];
            let label = block.label.take();
            parts.push(Block { label, steps, end: End::Goto, successors, ..block });
        }
        parts.push(block);
    }
    parts
}
