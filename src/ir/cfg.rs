//! The reachable part of a function's graph: an order, and each block's predecessors.

use cranelift_entity::EntityRef;

use super::{Block, Function, Value};

/// Edge `index` of the exit of `from`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct EdgeId {
    pub from: Block,
    pub index: usize,
}

const UNREACHED: u32 = u32::MAX;

pub struct Cfg {
    /// Reverse postorder: a block precedes its successors, except along retreating edges.
    pub rpo: Vec<Block>,
    ranks: Vec<u32>,
    /// The edges into block `b` are `edges[starts[b]..starts[b + 1]]`.
    starts: Vec<u32>,
    edges: Vec<EdgeId>,
}

impl Cfg {
    /// Works on any graph whose blocks are numbered below `bound`, such as one of machine code.
    pub fn new<I: DoubleEndedIterator<Item = Block>>(
        entry: Block,
        bound: usize,
        targets: impl Fn(Block) -> I,
    ) -> Self {
        let mut ranks = vec![UNREACHED; bound];
        let mut starts = vec![0; bound + 2];
        let mut rpo = Vec::new();
        let mut stack = vec![(entry, targets(entry))];
        ranks[entry.index()] = 0;
        while let Some((block, untried)) = stack.last_mut() {
            // Taking the last edge first keeps the order close to the source's.
            let Some(next) = untried.next_back() else {
                rpo.push(*block);
                stack.pop();
                continue;
            };
            starts[next.index() + 2] += 1;
            if std::mem::replace(&mut ranks[next.index()], 0) == UNREACHED {
                stack.push((next, targets(next)));
            }
        }
        rpo.reverse();
        for index in 2..starts.len() {
            starts[index] += starts[index - 1];
        }
        let mut edges = vec![EdgeId::default(); starts[starts.len() - 1] as usize];
        for (rank, &from) in rpo.iter().enumerate() {
            ranks[from.index()] = rank as u32;
            for (index, to) in targets(from).enumerate() {
                edges[starts[to.index() + 1] as usize] = EdgeId { from, index };
                starts[to.index() + 1] += 1;
            }
        }
        Self { rpo, ranks, starts, edges }
    }

    /// The edges into `block`, in the order of `rpo`.
    pub fn preds(&self, block: Block) -> &[EdgeId] {
        match self.starts.get(block.index()..block.index() + 2) {
            Some(&[start, end]) => &self.edges[start as usize..end as usize],
            _ => &[],
        }
    }

    /// The edges into `block` that close no cycle.
    pub fn forward_preds(&self, block: Block) -> impl Iterator<Item = EdgeId> {
        self.preds(block).iter().copied().filter(move |edge| !self.retreats(edge.from, block))
    }

    /// What parameter `index` of `block` receives along each of `preds`: the operands of its phi.
    pub fn arguments(
        &self,
        f: &Function,
        block: Block,
        index: usize,
    ) -> impl Iterator<Item = Value> {
        self.preds(block).iter().map(move |&edge| f.edge(edge).args[index])
    }

    pub fn only_pred(&self, block: Block) -> Option<EdgeId> {
        match self.preds(block) {
            &[edge] => Some(edge),
            _ => None,
        }
    }

    /// The block's place in `rpo`.
    pub fn rank(&self, block: Block) -> u32 {
        self.ranks.get(block.index()).copied().unwrap_or(UNREACHED)
    }

    pub fn reaches(&self, block: Block) -> bool {
        self.rank(block) != UNREACHED
    }

    /// Whether an edge closes a cycle.
    pub fn retreats(&self, from: Block, to: Block) -> bool {
        self.rank(to) <= self.rank(from)
    }

    pub fn is_cycle_entry(&self, block: Block) -> bool {
        self.preds(block).last().is_some_and(|edge| self.retreats(edge.from, block))
    }
}
