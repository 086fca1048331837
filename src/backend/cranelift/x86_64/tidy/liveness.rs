//! Finds the live places, and deletes the pure instructions whose results are not live.

use cranelift_entity::SecondaryMap;

use super::code::{Code, Inst};
use super::places::Places;
use crate::backend::image::{End, solve_backward};
use crate::ir::Block;

pub struct Liveness {
    pub at_start: SecondaryMap<Block, Places>,
    /// These are what the block's successors need, without what its own branch needs.
    pub beyond: SecondaryMap<Block, Places>,
}

impl Liveness {
    /// `before` gives the places that are needed before an instruction, from those needed after it.
    pub fn new(code: &Code, before: impl Fn(&Inst, Places) -> Places) -> Self {
        let solution = solve_backward(code.blocks, |block, live| {
            let insts = code.insts[block].iter().rev();
            *live = insts.fold(*live | tested(code, block), |live, inst| before(inst, live));
        });
        Self { at_start: solution.start, beyond: solution.end }
    }

    pub fn at_end(&self, code: &Code, block: Block) -> Places {
        self.beyond[block] | tested(code, block)
    }
}

fn tested(code: &Code, block: Block) -> Places {
    if matches!(code.block(block).end, End::Branch(_)) { Places::FLAGS } else { Places::empty() }
}

/// Deletes the dead instructions, and returns what is live in the rest. What a dead instruction
/// reads does not count, so a value that only feeds itself is dead too.
pub fn sweep(code: &mut Code) -> Liveness {
    let is_dead = |inst: &Inst, live| inst.effect.is_pure && !inst.effect.writes.intersects(live);
    let before = |inst: &Inst, live| match is_dead(inst, live) {
        true => live,
        false => inst.effect.live_before(live),
    };
    let liveness = Liveness::new(code, before);
    for block in code.insts.keys() {
        let mut live = liveness.at_end(code, block);
        code.insts[block].reverse();
        code.insts[block].retain(|inst| {
            let stays = !is_dead(inst, live);
            live = before(inst, live);
            stays
        });
        code.insts[block].reverse();
    }
    liveness
}
