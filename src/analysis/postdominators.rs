//! Postdominators and control dependence.

use cranelift_entity::{EntityRef, SecondaryMap};

use crate::ir::{Block, Dominators, Function};

pub struct Postdominators {
    tree: Dominators,
    /// A made-up block that follows every way out of the function.
    exit: Block,
    endless: SecondaryMap<Block, bool>,
}

impl Postdominators {
    /// A block that cannot reach a way out counts as one itself, so that it has a place in the tree.
    pub fn new(f: &Function) -> Self {
        let cfg = f.cfg();
        let mut endless = SecondaryMap::with_default(true);
        let mut work: Vec<Block> =
            cfg.rpo.iter().copied().filter(|&block| f[block].exit.edges.is_empty()).collect();
        while let Some(block) = work.pop() {
            if std::mem::take(&mut endless[block]) {
                work.extend(cfg.preds(block).iter().map(|edge| edge.from));
            }
        }
        let exit = Block::new(f.block_bound());
        let leaves = |block: Block| endless[block] || f[block].exit.edges.is_empty();
        let last: Vec<Block> = cfg.rpo.iter().copied().filter(|&block| leaves(block)).collect();
        let before = |block| {
            let last = if block == exit { &last[..] } else { &[] };
            cfg.preds(block).iter().map(|edge| edge.from).chain(last.iter().copied())
        };
        let after = |block: Block| f[block].exit.targets().chain(leaves(block).then_some(exit));
        let tree = Dominators::of_graph(f.block_bound() + 1, exit, before, after, Block::as_u32);
        Self { tree, exit, endless }
    }

    pub fn is_endless(&self, block: Block) -> bool {
        self.endless[block]
    }

    /// The nearest block that every path from `block` must pass through.
    pub fn immediate(&self, block: Block) -> Option<Block> {
        self.tree.idom(block).filter(|&up| up != self.exit)
    }

    /// Reverse dominance frontiers: for each block index, the blocks whose branches decide whether
    /// it runs. `None` if there would be more than `limit` in all.
    pub fn controllers(&self, f: &Function, limit: usize) -> Option<Vec<Vec<Block>>> {
        let after = |block: Block| {
            (block != self.exit).then(|| f[block].exit.targets()).into_iter().flatten()
        };
        self.tree.frontiers(after, limit)
    }
}
