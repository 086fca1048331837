//! Deletes the pure instructions whose results are dead, and moves those that only one side of a
//! branch needs onto that side. So a path that never changes a register does not save it.
//!
//! An instruction sinks only past others that it does not conflict with, and onto an edge that is
//! the only way from there to its readers.

use super::code::{Code, Inst};
use super::effect::Effect;
use super::places::Places;
use super::worklist::Worklist;
use crate::backend::image::End;

/// An edge gets a block of its own, which may cost a jump, if it takes less than this share.
const MAX_SPLIT_SHARE: f64 = 0.4;
/// The most that cross one edge. What has sunk may sink again, so more could take quadratic time.
pub const MAX_SUNK: usize = 32;

/// Returns whether it changed anything.
pub fn sweep_and_sink(code: &mut Code) -> bool {
    let (order, incoming) = (code.reverse_postorder(), code.incoming());
    let mut live_in = live_at_starts(code, &order, &incoming);
    let mut has_changed = false;
    for block in order {
        has_changed |= sweep(code, block, &live_in);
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
            let sunk = take_unneeded(&mut code.insts[block], live_in[other.0]);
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
            (live_in[to], has_changed) = (live, true);
        }
    }
    has_changed
}

fn is_dead(effect: &Effect, live_after: Places) -> bool {
    effect.is_pure && !effect.writes.meets(live_after)
}

fn live_at_end(code: &Code, block: usize, live_in: &[Places]) -> Places {
    code.blocks[block].successors.iter().fold(Places::NONE, |live, &(to, _)| live | live_in[to])
}

/// What a dead instruction reads does not count, so a value that only feeds itself is dead too.
fn live_at_starts(code: &Code, order: &[usize], incoming: &[Vec<(usize, usize)>]) -> Vec<Places> {
    let mut live_in = vec![Places::NONE; code.blocks.len()];
    let mut work = Worklist::new(order.iter().rev().copied().collect(), code.blocks.len());
    while let Some(block) = work.pop() {
        let mut live = live_at_end(code, block, &live_in);
        for inst in code.insts[block].iter().rev() {
            if !is_dead(&inst.effect, live) {
                live = inst.effect.live_before(live);
            }
        }
        if std::mem::replace(&mut live_in[block], live) != live {
            incoming[block].iter().for_each(|&(from, _)| work.push(from));
        }
    }
    live_in
}

fn sweep(code: &mut Code, block: usize, live_in: &[Places]) -> bool {
    let mut live = live_at_end(code, block, live_in);
    let dead = take_backward(&mut code.insts[block], |effect| {
        let is_dead = is_dead(effect, live);
        if !is_dead {
            live = effect.live_before(live);
        }
        is_dead
    });
    !dead.is_empty()
}

/// Takes what can move to the end of a block, and writes nothing that is `needed` there.
fn take_unneeded(insts: &mut Vec<Inst>, needed: Places) -> Vec<Inst> {
    let (mut staying, mut taken) = (Effect::default(), 0);
    take_backward(insts, |effect| {
        let goes = taken < MAX_SUNK && is_dead(effect, needed) && !effect.conflicts_with(&staying);
        if goes {
            taken += 1;
        } else {
            staying.extend(effect);
        }
        goes
    })
}

/// Asks about the last instruction first. Those taken keep their order.
fn take_backward(insts: &mut Vec<Inst>, mut goes: impl FnMut(&Effect) -> bool) -> Vec<Inst> {
    let mut verdicts: Vec<bool> = insts.iter().rev().map(|inst| goes(&inst.effect)).collect();
    insts.extract_if(.., |_| verdicts.pop().expect("there is one for each")).collect()
}
