//! The forest of natural loops. A cycle with two ways in is not a loop.

use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap, entity_impl};

use crate::ir::{Block, EdgeId, Function};
use crate::support::UnionFind;

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Loop(u32);
entity_impl!(Loop, "loop");

#[derive(Clone)]
struct LoopData {
    header: Block,
    parent: Option<Loop>,
    depth: u32,
    height: u32,
    /// In `Loops::blocks`: where its blocks start, where those of inner loops start, and the end.
    span: [usize; 3],
}

pub struct Loops {
    /// Inner loops come before the loops around them.
    loops: PrimaryMap<Loop, LoopData>,
    innermost: SecondaryMap<Block, Option<Loop>>,
    blocks: Vec<Block>,
}

/// A loop with one way in and one way back.
#[derive(Clone, Copy)]
pub struct SimpleLoop {
    pub id: Loop,
    pub header: Block,
    /// Ends in a jump to the header.
    pub preheader: Block,
    pub back_edge: EdgeId,
}

impl SimpleLoop {
    pub fn latch(&self) -> Block {
        self.back_edge.from
    }

    pub fn entry_edge(&self) -> EdgeId {
        EdgeId { from: self.preheader, index: 0 }
    }
}

impl Loops {
    pub fn new(f: &Function) -> Self {
        let cfg = f.cfg();
        let mut forest =
            Self { loops: PrimaryMap::new(), innermost: SecondaryMap::new(), blocks: Vec::new() };
        forest.innermost.resize(f.block_bound());
        // Each block's set is named by the header of the outermost loop found around it so far.
        let mut outermost = UnionFind::new(f.block_bound());
        for &header in cfg.rpo.iter().rev().filter(|&&block| cfg.is_cycle_entry(block)) {
            let dominators = f.dominators();
            let sources = |block| cfg.preds(block).iter().map(|edge| edge.from);
            let mut work: Vec<Block> =
                sources(header).filter(|&from| dominators.dominates(header, from)).collect();
            if work.is_empty() {
                continue;
            }
            let id = forest.loops.push(LoopData {
                header,
                parent: None,
                depth: 1,
                height: 0,
                span: [0; 3],
            });
            forest.innermost[header] = Some(id);
            while let Some(block) = work.pop() {
                let top = Block::new(outermost.find(block.index()));
                if top == header {
                    continue;
                }
                outermost.attach(top.index(), header.index());
                work.extend(sources(top));
                let inner = *forest.innermost[top].get_or_insert(id);
                if inner != id {
                    forest.loops[inner].parent = Some(id);
                    forest.loops[id].height =
                        forest.loops[id].height.max(forest.loops[inner].height + 1);
                }
            }
        }
        forest.arrange_blocks(&cfg.rpo);
        forest
    }

    /// Lays the blocks out so that each loop's are contiguous, its own first.
    fn arrange_blocks(&mut self, rpo: &[Block]) {
        let mut own = vec![0; self.loops.len()];
        rpo.iter().filter_map(|&block| self.innermost[block]).for_each(|id| own[id.index()] += 1);
        let mut total = own.clone();
        for (id, data) in &self.loops {
            if let Some(parent) = data.parent {
                total[parent.index()] += total[id.index()];
            }
        }
        let (mut free, mut top_free) = (vec![0; own.len()], 0);
        for id in self.loops.keys().rev() {
            let parent = self.loops[id].parent;
            let cursor = parent.map_or(&mut top_free, |parent| &mut free[parent.index()]);
            let start = std::mem::replace(cursor, *cursor + total[id.index()]);
            free[id.index()] = start + own[id.index()];
            self.loops[id].span = [start, start + own[id.index()], start + total[id.index()]];
            self.loops[id].depth = parent.map_or(1, |parent| self.loops[parent].depth + 1);
        }
        self.blocks = vec![Block::default(); top_free];
        for &block in rpo.iter().rev() {
            if let Some(id) = self.innermost[block] {
                own[id.index()] -= 1;
                self.blocks[self.loops[id].span[0] + own[id.index()]] = block;
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        self.loops.is_empty()
    }

    pub fn inner_first(&self) -> impl DoubleEndedIterator<Item = Loop> + use<> {
        self.loops.keys()
    }

    /// The loops that hold no other, from the start of the function on.
    pub fn leaves(&self) -> impl Iterator<Item = Loop> {
        self.inner_first().rev().filter(|&id| self.height(id) == 0)
    }

    pub fn header(&self, id: Loop) -> Block {
        self.loops[id].header
    }

    pub fn parent(&self, id: Loop) -> Option<Loop> {
        self.loops[id].parent
    }

    /// How many levels of loops it holds.
    pub fn height(&self, id: Loop) -> u32 {
        self.loops[id].height
    }

    pub fn innermost(&self, block: Block) -> Option<Loop> {
        self.innermost[block]
    }

    /// The loops around a block, from the innermost out.
    pub fn around(&self, block: Block) -> impl Iterator<Item = Loop> {
        std::iter::successors(self.innermost(block), |&id| self.parent(id))
    }

    /// How many loops are around a block.
    pub fn depth(&self, block: Block) -> u32 {
        self.innermost(block).map_or(0, |id| self.loops[id].depth)
    }

    pub fn is_header(&self, block: Block) -> bool {
        self.innermost(block).is_some_and(|id| self.header(id) == block)
    }

    /// The blocks that are in no inner loop, in reverse postorder.
    pub fn own_blocks(&self, id: Loop) -> &[Block] {
        let [start, inner, _] = self.loops[id].span;
        &self.blocks[start..inner]
    }

    /// Its own blocks, then those of inner loops.
    pub fn blocks(&self, id: Loop) -> &[Block] {
        let [start, _, end] = self.loops[id].span;
        &self.blocks[start..end]
    }

    pub fn contains(&self, id: Loop, block: Block) -> bool {
        let [start, _, end] = self.loops[id].span;
        self.innermost(block).is_some_and(|inner| (start..end).contains(&self.loops[inner].span[0]))
    }

    pub fn exits(&self, f: &Function, id: Loop) -> Vec<EdgeId> {
        let edges =
            |&from: &Block| (0..f[from].exit.edges.len()).map(move |index| EdgeId { from, index });
        self.blocks(id)
            .iter()
            .flat_map(edges)
            .filter(|&edge| !self.contains(id, f.edge(edge).to))
            .collect()
    }

    /// For a two-way branch that may leave the loop: the index of the edge that stays.
    pub fn staying_edge(&self, f: &Function, id: Loop, block: Block) -> Option<usize> {
        let [first, second] = &f[block].exit.edges[..] else { return None };
        let stays = self.contains(id, first.to);
        let is_branch = f[block].exit.condition(1).is_some();
        (is_branch && stays != self.contains(id, second.to)).then_some(usize::from(!stays))
    }

    pub fn simple(&self, f: &Function, id: Loop) -> Option<SimpleLoop> {
        let header = self.header(id);
        let &[entry, back_edge] = f.cfg().preds(header) else { return None };
        let jumps_in = f[entry.from].exit.edges.len() == 1 && f[entry.from].exit.args.is_empty();
        jumps_in.then_some(SimpleLoop { id, header, preheader: entry.from, back_edge })
    }

    /// The groups of edges into headers that each need a block, for every loop to be simple.
    pub fn edges_to_merge(&self, f: &Function) -> Vec<(Block, Vec<EdgeId>)> {
        let (cfg, mut groups) = (f.cfg(), Vec::new());
        for id in self.inner_first().filter(|&id| self.simple(f, id).is_none()) {
            let header = self.header(id);
            let (back, entering): (Vec<EdgeId>, Vec<EdgeId>) =
                cfg.preds(header).iter().partition(|edge| self.contains(id, edge.from));
            let from_branch = !f[entering[0].from].exit.args.is_empty();
            groups.extend((back.len() > 1).then_some((header, back)));
            groups.extend((entering.len() > 1 || from_branch).then_some((header, entering)));
        }
        groups
    }
}
