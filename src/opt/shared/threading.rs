//! The edit behind `thread` and `clone`: a path gets its own copy of the blocks that it runs through.

use crate::ir::{Block, BlockData, EdgeId, Function};
use crate::opt::Context;

pub struct Path {
    /// Each edge of the path, with the block that it led to before any path was copied.
    steps: Vec<(EdgeId, Block)>,
    /// The edge by which the last block is always left after this path, if that is known.
    taken: Option<usize>,
}

impl Path {
    pub fn new(f: &Function, edges: &[EdgeId], taken: Option<usize>) -> Self {
        Self { steps: edges.iter().map(|&edge| (edge, f.edge(edge).to)).collect(), taken }
    }

    pub fn first_edge(&self) -> EdgeId {
        self.steps[0].0
    }

    pub fn blocks(&self) -> Vec<Block> {
        self.steps.iter().map(|&(_, block)| block).collect()
    }

    /// The copies define the same registers, so SSA form must be built again afterwards.
    pub fn copy(&self, f: &mut Function, cx: &mut Context) {
        let mut last = self.first_edge().from;
        let from = f[last].exit.line;
        for &(edge, block) in &self.steps {
            let copy = f.add_block_after(last, BlockData { label: None, ..f[block].clone() });
            f[last].exit.edges[edge.index].to = copy;
            last = copy;
        }
        let line = f[last].exit.line;
        if let Some(index) = self.taken {
            f[last].exit.commit_to(index);
            let remark = format_args!("coming from line {from}, this branch is already decided");
            cx.applied(line, remark);
        } else {
            cx.applied(line, format_args!("copied this return, to save the jump on line {from}"));
        }
    }
}
