//! Takes moves off the edges on which they do nothing, such as the spills at the top of a loop or
//! the restores before a shared return.
//!
//! The moves go to a block of their own, in front of the one that they were in. They pass only
//! instructions that they do not conflict with, and an edge skips the new block only if every move
//! in it is needless there.

use super::code::{Code, Inst};
use super::copies::Known;
use super::effect::Effect;
use super::ways::Way;

/// The fewest moves to save, for each entry of the routine.
const MIN_GAIN: f64 = 0.05;
/// How many of the edges into a block are tried, hottest first.
const MAX_TRIED: usize = 4;

/// `at_ends` is what is known at the end of each block. Returns whether it changed anything.
pub fn bypass_copies(code: &mut Code, at_ends: &[Option<Known>]) -> bool {
    let mut has_changed = false;
    for (block, edges) in code.incoming().into_iter().enumerate().skip(1) {
        let edges = Way::hottest_first(code, &edges, at_ends);
        if edges.len() < 2 || code.blocks[block].cold {
            continue;
        }
        let plans =
            edges.iter().take(MAX_TRIED).map(|way| Plan::new(&code.insts[block], way, &edges));
        let best = plans.max_by(|a, b| a.gain.total_cmp(&b.gain));
        if let Some(plan) = best.filter(|plan| plan.gain >= MIN_GAIN) {
            plan.carry_out(code, block);
            code.tally.add("bypassed moves");
            has_changed = true;
        }
    }
    has_changed
}

struct Plan<'a> {
    /// For each instruction, whether it goes to the new block.
    goes: Vec<bool>,
    /// The edges that need the new block.
    needing: Vec<Way<'a>>,
    gain: f64,
}

impl<'a> Plan<'a> {
    fn new(insts: &[Inst], favoured: &Way, edges: &[Way<'a>]) -> Self {
        let (mut goes, mut moves, mut staying) = (Vec::new(), Vec::new(), Effect::default());
        for Inst { effect, .. } in insts {
            let can_go = favoured.known.makes_needless(effect) && !effect.conflicts_with(&staying);
            if can_go {
                moves.push(effect)
            } else {
                staying.extend(effect)
            }
            goes.push(can_go);
        }
        let (mut needing, mut skipping, mut entering) = (Vec::new(), 0.0, 0.0);
        for way in edges {
            if moves.iter().all(|effect| way.known.makes_needless(effect)) {
                skipping += way.frequency;
            } else {
                entering += way.frequency;
                needing.push(*way);
            }
        }
        // One more way into the block may cost a jump.
        let gain = moves.len() as f64 * skipping - f64::min(skipping, entering);
        Self { goes, needing, gain }
    }

    fn carry_out(self, code: &mut Code, block: usize) {
        let mut goes = self.goes.into_iter();
        let moves = code.insts[block].extract_if(.., |_| goes.next() == Some(true)).collect();
        Way::divert(code, &self.needing, moves, block);
    }
}
