//! The forest of natural loops. A cycle with two ways in is not a loop.
//!
//! A *back edge* leads to a block that dominates its source: a *header*. The header's loop is all
//! that reaches one of its back edges without passing through it.
//!
//! **Why it is sound.** The header dominates all those blocks, so it is the only way in, and two
//! loops are either apart or nested. An inner header comes later in reverse postorder, so a search
//! that goes from the last header back finds each inner loop whole before the loop around it.

use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap, entity_impl};

use crate::ir::{Block, Cfg, EdgeId, ExitKind, Function};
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
    span: Span,
}

/// A loop's place in `Loops::blocks`.
#[derive(Clone, Copy, Default)]
struct Span {
    start: usize,
    /// Where its own blocks end, and those of inner loops start.
    inner: usize,
    end: usize,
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
            forest.find_loop(f, &cfg, header, &mut outermost);
        }
        forest.arrange_blocks(&cfg.rpo);
        forest
    }

    /// Searches back from the header's back edges, if it has any. It crosses an inner loop in one
    /// step, to that loop's header.
    fn find_loop(&mut self, f: &Function, cfg: &Cfg, header: Block, outermost: &mut UnionFind) {
        let dominators = f.dominators();
        let sources = |block| cfg.preds(block).iter().map(|edge| edge.from);
        let mut work: Vec<Block> =
            sources(header).filter(|&from| dominators.dominates(header, from)).collect();
        if work.is_empty() {
            return;
        }
        let id = self.loops.push(LoopData {
            header,
            parent: None,
            depth: 1,
            height: 0,
            span: Span::default(),
        });
        self.innermost[header] = Some(id);
        while let Some(block) = work.pop() {
            let top = Block::new(outermost.find(block.index()));
            if top == header {
                continue;
            }
            outermost.attach(top.index(), header.index());
            work.extend(sources(top));
            match self.innermost[top] {
                None => self.innermost[top] = Some(id),
                Some(inner) => {
                    self.loops[inner].parent = Some(id);
                    self.loops[id].height = self.height(id).max(self.height(inner) + 1);
                }
            }
        }
    }

    /// Lays the blocks out so that each loop's are contiguous, its own first.
    fn arrange_blocks(&mut self, rpo: &[Block]) {
        // How many blocks each loop has: without those of its inner loops, and with them.
        let mut own: SecondaryMap<Loop, usize> = SecondaryMap::new();
        for id in rpo.iter().filter_map(|&block| self.innermost[block]) {
            own[id] += 1;
        }
        let mut total = own.clone();
        for (id, data) in &self.loops {
            if let Some(parent) = data.parent {
                total[parent] += total[id];
            }
        }

        // From the outside in, each loop takes the next free stretch of its parent's.
        let mut next_free: SecondaryMap<Loop, usize> = SecondaryMap::new();
        let mut next_free_at_top = 0;
        for id in self.loops.keys().rev() {
            let parent = self.parent(id);
            let free = match parent {
                Some(parent) => &mut next_free[parent],
                None => &mut next_free_at_top,
            };
            let span = Span { start: *free, inner: *free + own[id], end: *free + total[id] };
            *free = span.end;
            next_free[id] = span.inner;
            self.loops[id].span = span;
            self.loops[id].depth = parent.map_or(1, |parent| self.loops[parent].depth + 1);
        }

        self.blocks = vec![Block::default(); next_free_at_top];
        let mut unplaced = own;
        for &block in rpo {
            if let Some(id) = self.innermost[block] {
                self.blocks[self.loops[id].span.inner - unplaced[id]] = block;
                unplaced[id] -= 1;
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
        let Span { start, inner, .. } = self.loops[id].span;
        &self.blocks[start..inner]
    }

    /// Its own blocks, then those of inner loops.
    pub fn blocks(&self, id: Loop) -> &[Block] {
        let Span { start, end, .. } = self.loops[id].span;
        &self.blocks[start..end]
    }

    pub fn contains(&self, id: Loop, block: Block) -> bool {
        let Some(innermost) = self.innermost(block) else { return false };
        let Span { start, end, .. } = self.loops[id].span;
        (start..end).contains(&self.loops[innermost].span.start)
    }

    pub fn exits(&self, f: &Function, id: Loop) -> Vec<EdgeId> {
        let edges = self.blocks(id).iter().flat_map(|&block| f.edges_from(block));
        edges.filter(|&edge| !self.contains(id, f.edge(edge).to)).collect()
    }

    /// For a two-way branch that may leave the loop: the index of the edge that stays.
    pub fn staying_edge(&self, f: &Function, id: Loop, block: Block) -> Option<usize> {
        let exit = &f[block].exit;
        let (ExitKind::Branch(_), [first, second]) = (&exit.kind, &exit.edges[..]) else {
            return None;
        };
        match (self.contains(id, first.to), self.contains(id, second.to)) {
            (true, false) => Some(0),
            (false, true) => Some(1),
            _ => None,
        }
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
            if back.len() > 1 {
                groups.push((header, back));
            }
            if entering.len() > 1 || from_branch {
                groups.push((header, entering));
            }
        }
        groups
    }
}
