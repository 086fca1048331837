//! Dominator trees by Semi-NCA (Georgiadis, 2005), which stays near linear on deep nests.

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
        let mut number = vec![NONE; bound];
        let (mut vertices, mut parents) = (Vec::new(), Vec::new());
        let mut stack = vec![(root, 0)];
        while let Some((block, parent)) = stack.pop() {
            if number[block.index()] == NONE {
                number[block.index()] = vertices.len() as u32;
                stack.extend(successors(block).map(|next| (next, vertices.len() as u32)));
                vertices.push(block);
                parents.push(parent);
            }
        }
        let incoming = |vertex: usize| {
            predecessors(vertices[vertex]).map(|from| number[from.index()]).filter(|&n| n != NONE)
        };
        let idoms = immediate_dominators(parents, incoming);

        let mut nodes = vec![Node::default(); bound];
        let mut sizes = vec![1; vertices.len()];
        for vertex in (1..vertices.len()).rev() {
            let parent = vertices[idoms[vertex] as usize];
            sizes[idoms[vertex] as usize] += sizes[vertex];
            nodes[vertices[vertex].index()].parent = Some(parent);
            nodes[parent.index()].children.push(vertices[vertex]);
        }
        let mut preorder = Vec::with_capacity(vertices.len());
        let mut stack = vec![(root, 0)];
        while let Some((block, depth)) = stack.pop() {
            let node = &mut nodes[block.index()];
            node.children.sort_by_key(|&child| rank(child));
            node.first = preorder.len() as u32;
            node.end = node.first + sizes[number[block.index()] as usize];
            node.depth = depth;
            preorder.push(block);
            stack.extend(node.children.iter().rev().map(|&child| (child, depth + 1)));
        }
        Self { nodes, preorder }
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
            for from in predecessors(join).filter(|&from| self.dominates(from, from)) {
                for runner in self.ancestors(from).take_while(|&up| Some(up) != self.idom(join)) {
                    if frontiers[runner.index()].last() == Some(&join) {
                        break;
                    }
                    limit = limit.checked_sub(1)?;
                    frontiers[runner.index()].push(join);
                }
            }
        }
        Some(frontiers)
    }
}

/// Vertices are numbered depth first, and `parents` is the tree of that search.
fn immediate_dominators<P: Iterator<Item = u32>>(
    parents: Vec<u32>,
    predecessors: impl Fn(usize) -> P,
) -> Vec<u32> {
    let count = parents.len();
    let mut semi: Vec<u32> = (0..count as u32).collect();
    let mut least = semi.clone();
    let mut ancestors = parents.clone();
    let mut path = Vec::new();
    for vertex in (1..count).rev() {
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
    let mut idoms = parents;
    for vertex in 1..count {
        while idoms[vertex] > semi[vertex] {
            idoms[vertex] = idoms[idoms[vertex] as usize];
        }
    }
    idoms
}
