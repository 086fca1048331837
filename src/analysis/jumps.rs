//! The data-flow analysis for jump-to-jump elimination: where control really goes from each label,
//! once the blocks that do nothing are skipped. The equations follow the chapter on data-flow
//! analysis and optimisation in Mogensen's *Introduction to Compiler Design*.
//!
//! **Why it is sound.** A block that does work, or ends the procedure, is its own destination.
//! An empty one takes that of its successors only if they all agree, so every way on from it comes
//! to that destination through empty blocks alone.
//!
//! **Why it ends.** Those equations are not monotone: when successors stop agreeing, a block's
//! label changes to its own. So here a block that has once been its own destination stays so. That
//! can happen to each only once, and in between, labels just spread from those blocks.

use std::cell::RefCell;

use cranelift_entity::SecondaryMap;

use super::Postdominators;
use super::dataflow::{self, Problem};
use crate::ir::{Block, Function};

/// A set of labels in the equations. Apart from the initial set of all, none holds more than one.
#[derive(Clone, Copy, PartialEq)]
enum Labels {
    All,
    One(Block),
    Empty,
}

struct Jumps<'a> {
    f: &'a Function,
    /// The blocks that have once been their own destination.
    settled: RefCell<SecondaryMap<Block, bool>>,
}

impl Problem for Jumps<'_> {
    type Fact = Labels;
    const FORWARD: bool = false;
    const ONLY_FALLS: bool = false;

    fn top(&self) -> Labels {
        Labels::All
    }

    fn boundary(&self) -> Labels {
        Labels::Empty
    }

    fn meet(&self, into: &mut Labels, other: &Labels) {
        if *into == Labels::All {
            *into = *other;
        } else if *other != Labels::All && other != into {
            *into = Labels::Empty;
        }
    }

    fn transfer(&self, block: Block, fact: &mut Labels) {
        let mut settled = self.settled.borrow_mut();
        if settled[block] || *fact == Labels::Empty || !self.f[block].insts.is_empty() {
            settled[block] = true;
            *fact = Labels::One(block);
        }
    }
}

/// For a function in the named form: the block that a jump to each block may go to instead.
pub fn destinations(f: &Function) -> SecondaryMap<Block, Block> {
    // A loop with no exit must stay, even if it is made only of jumps.
    let postdominators = Postdominators::new(f);
    let cfg = f.cfg();
    let mut settled = SecondaryMap::new();
    for &block in &cfg.rpo {
        settled[block] = postdominators.is_endless(block) && cfg.is_cycle_entry(block);
    }
    let solution = dataflow::solve(f, &Jumps { f, settled: RefCell::new(settled) });
    let mut destinations = SecondaryMap::new();
    for block in f.blocks() {
        destinations[block] = if let Labels::One(to) = solution.start[block] { to } else { block };
    }
    destinations
}
