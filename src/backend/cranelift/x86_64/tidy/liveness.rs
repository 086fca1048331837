//! Which places are live, and the removal of the pure instructions whose results are not.

use smallvec::SmallVec;

use super::code::{Code, Inst};
use super::effect::Effect;
use super::places::{Place, Places};
use super::worklist::Worklist;
use crate::backend::image::End;

pub struct Liveness {
    /// The blocks that can be reached, in reverse postorder.
    pub order: Vec<usize>,
    pub at_starts: Vec<Places>,
}

impl Liveness {
    /// Solves a backward problem, given what each instruction makes of the places after it.
    pub fn solve(code: &Code, before: impl Fn(&Effect, Places) -> Places) -> Self {
        let (order, incoming) = (code.reverse_postorder(), code.incoming());
        let mut work = Worklist::new(order.iter().rev().copied().collect(), code.blocks.len());
        let mut found = Self { order, at_starts: vec![Places::NONE; code.blocks.len()] };
        while let Some(block) = work.pop() {
            let mut live = found.at_end(code, block);
            for inst in code.insts[block].iter().rev() {
                live = before(&inst.effect, live);
            }
            if std::mem::replace(&mut found.at_starts[block], live) != live {
                incoming[block].iter().for_each(|&(from, _)| work.push(from));
            }
        }
        found
    }

    /// What the block's successors need.
    pub fn beyond(&self, code: &Code, block: usize) -> Places {
        let successors = code.blocks[block].successors.iter();
        successors.fold(Places::NONE, |live, &(to, _)| live | self.at_starts[to])
    }

    /// With what its own branch needs.
    pub fn at_end(&self, code: &Code, block: usize) -> Places {
        match code.blocks[block].end {
            End::Branch(_) => self.beyond(code, block) | Place::FLAGS.into(),
            _ => self.beyond(code, block),
        }
    }
}

pub fn is_dead(effect: &Effect, live_after: Places) -> bool {
    effect.is_pure && !effect.writes.meets(live_after)
}

/// Deletes the dead instructions, and returns what is live in the rest. What a dead instruction
/// reads does not count, so a value that only feeds itself is dead too.
pub fn sweep(code: &mut Code) -> Liveness {
    let before = |effect: &Effect, live| match is_dead(effect, live) {
        true => live,
        false => effect.live_before(live),
    };
    let liveness = Liveness::solve(code, before);
    for &block in &liveness.order {
        let mut live = liveness.at_end(code, block);
        take_backward(&mut code.insts[block], |effect| {
            let goes = is_dead(effect, live);
            live = before(effect, live);
            goes
        });
    }
    liveness
}

/// Asks about the last instruction first. Those taken keep their order.
pub fn take_backward(insts: &mut Vec<Inst>, mut goes: impl FnMut(&Effect) -> bool) -> Vec<Inst> {
    let mut answers: SmallVec<[bool; 64]> = insts.iter().rev().map(|it| goes(&it.effect)).collect();
    insts.extract_if(.., |_| answers.pop() == Some(true)).collect()
}
