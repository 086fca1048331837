//! Postdominators and control dependence (§10.3.1): the dominators, and the dominance frontiers, of
//! the reversed graph.
//!
//! That graph needs one root, so a made-up exit follows every way out. It also follows each block
//! that can reach no way out, which the book leaves with no postdominator.
//!
//! **Why it is sound.** More edges can only take postdominators away. So a block that this calls a
//! postdominator does lie on every path to a way out, or into a loop that has none.

use cranelift_entity::EntityRef;
use rustc_hash::FxHashSet;

use crate::ir::{Block, Dominators, Function};
use crate::support::reached;

pub struct Postdominators {
    tree: Dominators,
    /// A made-up block that follows every way out of the function.
    exit: Block,
    /// The blocks from which some path reaches a way out.
    ending: FxHashSet<Block>,
}

impl Postdominators {
    pub fn new(f: &Function) -> Self {
        let cfg = f.cfg();
        let ways_out = cfg.rpo.iter().copied().filter(|&block| f[block].exit.edges.is_empty());
        let ending = reached(ways_out, |block| cfg.preds(block).iter().map(|edge| edge.from));
        let exit = Block::new(f.block_bound());
        let leads_to_exit = |block| !ending.contains(&block) || f[block].exit.edges.is_empty();
        let before_exit: Vec<Block> =
            cfg.rpo.iter().copied().filter(|&block| leads_to_exit(block)).collect();
        let before = |block| {
            let made_up = if block == exit { &before_exit[..] } else { &[] };
            cfg.preds(block).iter().map(|edge| edge.from).chain(made_up.iter().copied())
        };
        let after =
            |block: Block| f[block].exit.targets().chain(leads_to_exit(block).then_some(exit));
        let tree = Dominators::of_graph(f.block_bound() + 1, exit, before, after, Block::as_u32);
        Self { tree, exit, ending }
    }

    /// Whether no path from the block reaches a way out.
    pub fn is_endless(&self, block: Block) -> bool {
        !self.ending.contains(&block)
    }

    /// The nearest block that every path from `block` must pass through.
    pub fn immediate(&self, block: Block) -> Option<Block> {
        self.tree.idom(block).filter(|&up| up != self.exit)
    }

    /// Reverse dominance frontiers: for each block index, the blocks whose branches decide whether
    /// it runs. `None` if there would be more than `limit` in all.
    pub fn controllers(&self, f: &Function, limit: usize) -> Option<Vec<Vec<Block>>> {
        let after = |block: Block| {
            let edges = if block == self.exit { &[] } else { &f[block].exit.edges[..] };
            edges.iter().map(|edge| edge.to)
        };
        self.tree.frontiers(after, limit)
    }
}
