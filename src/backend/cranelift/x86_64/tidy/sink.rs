//! Moves the pure instructions that only one side of a branch needs onto that side. So a path that
//! never changes a register does not save it.
//!
//! An instruction sinks only past others that it does not conflict with, and onto an edge that is
//! the only way from there to its readers.

use super::code::{Code, Inst};
use super::effect::Effect;
use super::liveness::{Liveness, is_dead, sweep, take_backward};
use super::places::{Place, Places};
use crate::backend::image::End;
use crate::threshold::Threshold;

/// An edge gets a block of its own, which may cost a jump, if it takes less than this share.
const MAX_SPLIT_SHARE: f64 = 0.4;
/// The most that cross one edge. What has sunk may sink again, so more could take quadratic time.
pub const MAX_SUNK: Threshold = Threshold::new(32);

/// It deletes the dead instructions first. Returns whether it changed anything.
pub fn sink(code: &mut Code) -> bool {
    let (length, incoming) = (code.length(), code.incoming());
    let Liveness { order, at_starts: mut live_in } = sweep(code);
    let mut has_changed = code.length() != length;
    for block in order {
        if !matches!(code.blocks[block].end, End::Branch(_)) {
            continue;
        }
        for side in 0..2 {
            let successors = &code.blocks[block].successors;
            let ((mut to, frequency), other) = (successors[side], successors[1 - side]);
            let is_only_way = to != 0 && incoming[to].len() == 1;
            let may_split = code.reader.setting.favours_speed
                && frequency < MAX_SPLIT_SHARE * (frequency + other.1);
            if !is_only_way && !may_split {
                continue;
            }
            let sunk =
                take_unneeded(&mut code.insts[block], live_in[other.0] | Place::FLAGS.into());
            if sunk.is_empty() {
                continue;
            }
            let live = sunk.iter().rev().fold(live_in[to], |live, it| it.effect.live_before(live));
            if !is_only_way {
                to = code.add_block(Vec::new(), to, frequency);
                code.blocks[to].cold |= code.blocks[block].cold;
                code.blocks[block].successors[side].0 = to;
                live_in.push(Places::NONE);
            }
            code.insts[to].splice(0..0, sunk);
            code.tally.add("sank moves");
            (live_in[to], has_changed) = (live, true);
        }
    }
    has_changed
}

/// Takes what can move to the end of a block, and writes nothing that is `needed` there.
fn take_unneeded(insts: &mut Vec<Inst>, needed: Places) -> Vec<Inst> {
    let (mut staying, mut taken) = (Effect::default(), 0);
    take_backward(insts, |effect| {
        let goes =
            taken < MAX_SUNK.get() && is_dead(effect, needed) && !effect.conflicts_with(&staying);
        if goes {
            taken += 1;
        } else {
            staying.extend(effect);
        }
        goes
    })
}
