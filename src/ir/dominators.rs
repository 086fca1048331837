//! Dominator trees by Semi-NCA (Georgiadis, 2005), which stays near linear on deep nests.
//!
//! Number the blocks depth first. A block's *semidominator* is the lowest-numbered block with a
//! path to it whose inner blocks all have higher numbers than it does.
//!
//! **Why it is sound.** That path goes round every block of the search tree between the two, so
//! none of those dominates it. The paper shows that nothing else matters: a block's immediate
//! dominator is the nearest common ancestor, in the dominator tree, of its semidominator and its
//! parent in the search. Both have lower numbers, so the tree can be built in the numbers' order.

use cranelift_entity::EntityRef;
use smallvec::SmallVec;

use super::{Block, Function};

const NONE: u32 = u32::MAX;

#[derive(Clone, Default)]
struct Node {
    parent: Option<Block>,
    children: SmallVec<[Block; 2]>,
    depth: u32,
    /// The places in `preorder` that its subtree covers. Empty if it is unreachable.
    first: u32,
    end: u32,
}

pub struct Dominators {
    nodes: Vec<Node>,
    /// A walk of the tree in which every block also follows its forward predecessors.
    pub preorder: Vec<Block>,
}

impl Dominators {
    pub(super) fn new(f: &Function) -> Self {
        let cfg = f.cfg();
        let successors = |block: Block| f[block].exit.targets();
        let predecessors = |block| cfg.preds(block).iter().map(|edge| edge.from);
        Self::of_graph(f.block_bound(), f.entry(), successors, predecessors, |block| {
            cfg.rank(block)
        })
    }

    /// The tree of any graph with nodes below `bound`. Siblings are ordered by `rank`.
    pub fn of_graph<S: Iterator<Item = Block>, P: Iterator<Item = Block>>(
        bound: usize,
        root: Block,
        successors: impl Fn(Block) -> S,
        predecessors: impl Fn(Block) -> P,
        rank: impl Fn(Block) -> u32,
    ) -> Self {
        let search = Search::new(bound, root, successors);
        let incoming = |vertex: usize| {
            let numbers =
                predecessors(search.blocks[vertex]).map(|from| search.numbers[from.index()]);
            numbers.filter(|&number| number != NONE)
        };
        let semidominators = semidominators(&search.parents, incoming);
        let idoms = immediate_dominators(search.parents, &semidominators);

        // A dominator has a lower number, so going down finishes each subtree before its root.
        let mut nodes = vec![Node::default(); bound];
        let mut subtree_sizes = vec![1; bound];
        for vertex in (1..search.blocks.len()).rev() {
            let (block, parent) = (search.blocks[vertex], search.blocks[idoms[vertex] as usize]);
            subtree_sizes[parent.index()] += subtree_sizes[block.index()];
            nodes[block.index()].parent = Some(parent);
            nodes[parent.index()].children.push(block);
        }

        let mut preorder = Vec::with_capacity(search.blocks.len());
        let mut stack = vec![(root, 0)];
        while let Some((block, depth)) = stack.pop() {
            let node = &mut nodes[block.index()];
            node.children.sort_by_key(|&child| rank(child));
            node.first = preorder.len() as u32;
            node.end = node.first + subtree_sizes[block.index()];
            node.depth = depth;
            preorder.push(block);
            stack.extend(node.children.iter().rev().map(|&child| (child, depth + 1)));
        }
        Self { nodes, preorder }
    }

    fn contains(&self, block: Block) -> bool {
        self.dominates(block, block)
    }

    /// Whether every path to `b` passes through `a`. A block dominates itself. Blocks that are
    /// unreachable, or newer than the tree, take no part.
    pub fn dominates(&self, a: Block, b: Block) -> bool {
        match (self.nodes.get(a.index()), self.nodes.get(b.index())) {
            (Some(a), Some(b)) => a.first <= b.first && b.first < b.end && b.end <= a.end,
            _ => false,
        }
    }

    pub fn strictly_dominates(&self, a: Block, b: Block) -> bool {
        a != b && self.dominates(a, b)
    }

    pub fn idom(&self, block: Block) -> Option<Block> {
        self.nodes.get(block.index())?.parent
    }

    pub fn children(&self, block: Block) -> &[Block] {
        &self.nodes[block.index()].children
    }

    pub fn depth(&self, block: Block) -> u32 {
        self.nodes[block.index()].depth
    }

    /// The block's place in `preorder`.
    pub fn position(&self, block: Block) -> u32 {
        self.nodes.get(block.index()).map_or(0, |node| node.first)
    }

    /// `block`, then its dominators from the nearest up.
    pub fn ancestors(&self, block: Block) -> impl Iterator<Item = Block> {
        std::iter::successors(Some(block), |&block| self.idom(block))
    }

    /// Each block's dominance frontier, by block index. It can be quadratic in size, so this
    /// gives up past `limit` entries.
    pub fn frontiers<P: Iterator<Item = Block>>(
        &self,
        predecessors: impl Fn(Block) -> P,
        mut limit: usize,
    ) -> Option<Vec<Vec<Block>>> {
        let mut frontiers = vec![Vec::new(); self.nodes.len()];
        for &join in &self.preorder {
            for from in predecessors(join).filter(|&from| self.contains(from)) {
                for runner in self.ancestors(from).take_while(|&up| Some(up) != self.idom(join)) {
                    // The walk from another predecessor has done this block, and those above it.
                    if frontiers[runner.index()].last() == Some(&join) {
                        break;
                    }
                    if limit == 0 {
                        return None;
                    }
                    limit -= 1;
                    frontiers[runner.index()].push(join);
                }
            }
        }
        Some(frontiers)
    }
}

/// A depth-first search. A *vertex* is a block's number in it.
struct Search {
    /// By block index; `NONE` if the search does not reach it.
    numbers: Vec<u32>,
    /// Both are by vertex.
    blocks: Vec<Block>,
    parents: Vec<u32>,
}

impl Search {
    fn new<S: Iterator<Item = Block>>(
        bound: usize,
        root: Block,
        successors: impl Fn(Block) -> S,
    ) -> Self {
        let mut search =
            Self { numbers: vec![NONE; bound], blocks: Vec::new(), parents: Vec::new() };
        let mut stack = vec![(root, 0)];
        while let Some((block, parent)) = stack.pop() {
            if search.numbers[block.index()] != NONE {
                continue;
            }
            let vertex = search.blocks.len() as u32;
            search.numbers[block.index()] = vertex;
            search.blocks.push(block);
            search.parents.push(parent);
            stack.extend(successors(block).map(|next| (next, vertex)));
        }
        search
    }
}

/// By vertex. They are found from the last vertex down.
fn semidominators<P: Iterator<Item = u32>>(
    parents: &[u32],
    predecessors: impl Fn(usize) -> P,
) -> Vec<u32> {
    let mut semi: Vec<u32> = (0..parents.len() as u32).collect();
    // For a finished vertex: some ancestor, and the least semidominator on the way up to it.
    let mut ancestors = parents.to_vec();
    let mut least = semi.clone();
    let mut path = Vec::new();
    for vertex in (1..parents.len()).rev() {
        for from in predecessors(vertex) {
            // Compress the path through finished vertices, keeping its least semidominator.
            let mut top = from as usize;
            while ancestors[top] as usize > vertex {
                path.push(top);
                top = ancestors[top] as usize;
            }
            while let Some(below) = path.pop() {
                least[below] = least[below].min(least[top]);
                ancestors[below] = ancestors[top];
                top = below;
            }
            semi[vertex] = semi[vertex].min(least[from as usize]);
        }
        least[vertex] = semi[vertex];
    }
    semi
}

/// By vertex. Each climbs the tree so far, from its parent to its semidominator or above.
fn immediate_dominators(parents: Vec<u32>, semidominators: &[u32]) -> Vec<u32> {
    let mut idoms = parents;
    for vertex in 1..idoms.len() {
        while idoms[vertex] > semidominators[vertex] {
            idoms[vertex] = idoms[idoms[vertex] as usize];
        }
    }
    idoms
}
