//! Lifts the few moves of an edge above its branch, where a block of their own would cost a jump.
//!
//! They then run on the other side too. That is sound because they are pure, and nothing that they
//! write is live there.

use super::code::{Code, Inst};
use super::liveness::{is_dead, sweep};
use super::places::Place;
use crate::backend::image::End;

/// A jump takes about as long as this many moves.
const JUMP_COST: f64 = 4.0;

pub fn hoist(code: &mut Code) {
    let (incoming, mut liveness) = (code.incoming(), sweep(code));
    let mut jumps_to = vec![0; code.blocks.len()];
    for block in code.blocks.iter().filter(|block| matches!(block.end, End::Goto)) {
        jumps_to[block.successors[0].0] += 1;
    }
    for block in std::mem::take(&mut liveness.order) {
        if !matches!(code.blocks[block].end, End::Branch(_)) {
            continue;
        }
        for side in 0..2 {
            let successors = &code.blocks[block].successors;
            let ((edge, frequency), other) = (successors[side], successors[1 - side]);
            let is_only_way = edge != 0 && incoming[edge].len() == 1;
            if !is_only_way || !matches!(code.blocks[edge].end, End::Goto) {
                continue;
            }
            let (moves, onward) = (&code.insts[edge], code.blocks[edge].successors[0].0);
            let needed = liveness.at_starts[other.0] | Place::FLAGS.into();
            let is_free = |inst: &Inst| is_dead(&inst.effect, needed);
            // Otherwise the edge can fall into the block that it leads to.
            let has_rival = jumps_to[onward] > 1;
            let pays = moves.len() as f64 * other.1 < JUMP_COST * frequency;
            if has_rival && pays && moves.iter().all(is_free) {
                let moves = std::mem::take(&mut code.insts[edge]);
                add_before_test(&mut code.insts[block], moves);
                liveness.at_starts[edge] = liveness.at_starts[onward];
                code.tally.add("hoisted moves");
            }
        }
    }
}

/// A comparison and its branch run as one only if they stay together.
fn add_before_test(insts: &mut Vec<Inst>, moves: Vec<Inst>) {
    let can_pass = |last: &Inst| moves.iter().all(|inst| !inst.effect.conflicts_with(&last.effect));
    let at = insts.len() - usize::from(insts.last().is_some_and(can_pass));
    insts.splice(at..at, moves);
}
