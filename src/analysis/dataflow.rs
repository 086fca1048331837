//! One iterative solver for every data-flow problem.
//!
//! It starts each block at the optimistic ⊤, and applies the equations until nothing changes.
//!
//! **Why it is sound.** A block is visited again whenever a fact that flows into it changes, so at
//! the end every equation holds. If the boundary's fact is true and each transfer keeps truth, then
//! by induction along any path from the boundary, so is each fact on it. A block that no such path
//! reaches may keep ⊤, so a backward problem must see to the loops that have no exit.
//!
//! **Why it ends.** With monotone transfers a fact only falls, and the lattices are finite.

use std::collections::BTreeSet;

use cranelift_entity::SecondaryMap;

use crate::ir::{Block, EdgeId, Function};
use crate::threshold::Threshold;

pub trait Problem {
    type Fact: Clone + PartialEq;
    const FORWARD: bool;

    /// The optimistic start: what `meet` leaves unchanged.
    fn top(&self) -> Self::Fact;
    /// What holds at the entry, or where the procedure ends.
    fn boundary(&self) -> Self::Fact;
    fn meet(&self, into: &mut Self::Fact, other: &Self::Fact);
    /// Carries a fact through a block, in the problem's direction.
    fn transfer(&self, block: Block, fact: &mut Self::Fact);
    /// Carries a fact along an edge.
    fn cross(&self, _edge: EdgeId, _fact: &mut Self::Fact) {}
}

/// The facts at the start and at the end of each reachable block.
pub struct Solution<F: Clone> {
    pub start: SecondaryMap<Block, F>,
    pub end: SecondaryMap<Block, F>,
}

/// The most bits in one set for every block, which bounds the memory, and in one for every
/// instruction, which bounds the time.
const MAX_BLOCK_BITS: Threshold = Threshold::new(1 << 26);
const MAX_INST_BITS: Threshold = Threshold::new(1 << 29);

/// Whether bit sets of this size are cheap enough to solve for. Passes back off if not.
pub fn affordable(f: &Function, universe: usize) -> bool {
    f.block_bound() * universe <= MAX_BLOCK_BITS.get() && f.size() * universe <= MAX_INST_BITS.get()
}

pub fn solve<P: Problem>(f: &Function, problem: &P) -> Solution<P::Fact> {
    let cfg = f.cfg();
    let predecessors = |block| cfg.preds(block).iter().map(|&edge| (edge, edge.from));
    let successors = |block| f.edges_from(block).map(|edge| (edge, f.edge(edge).to));
    let mut order = cfg.rpo.clone();
    if P::FORWARD {
        let Flow { inflow, outflow } = iterate(problem, &order, predecessors, successors);
        Solution { start: inflow, end: outflow }
    } else {
        order.reverse();
        let Flow { inflow, outflow } = iterate(problem, &order, successors, predecessors);
        Solution { start: outflow, end: inflow }
    }
}

/// The facts on each side of each block, in the problem's direction.
struct Flow<F: Clone> {
    inflow: SecondaryMap<Block, F>,
    outflow: SecondaryMap<Block, F>,
}

/// Sweeps through `order` again and again, skipping the blocks into which nothing new has flowed.
/// `upstream` and `downstream` give a block's neighbours, each with the edge between them.
fn iterate<P: Problem, U, D>(
    problem: &P,
    order: &[Block],
    upstream: impl Fn(Block) -> U,
    downstream: impl Fn(Block) -> D,
) -> Flow<P::Fact>
where
    U: Iterator<Item = (EdgeId, Block)>,
    D: Iterator<Item = (EdgeId, Block)>,
{
    let mut inflow = SecondaryMap::with_default(problem.top());
    let mut outflow = inflow.clone();
    let mut positions: SecondaryMap<Block, usize> = SecondaryMap::new();
    for (position, &block) in order.iter().enumerate() {
        positions[block] = position;
    }
    let mut work: BTreeSet<usize> = (0..order.len()).collect();
    let mut position = 0;
    while let Some(&next) = work.range(position..).next().or(work.first()) {
        position = next;
        work.remove(&position);
        let block = order[position];

        let is_boundary = upstream(block).next().is_none();
        let mut fact = if is_boundary { problem.boundary() } else { problem.top() };
        for (edge, source) in upstream(block) {
            let mut arriving = outflow[source].clone();
            problem.cross(edge, &mut arriving);
            problem.meet(&mut fact, &arriving);
        }
        inflow[block] = fact.clone();
        problem.transfer(block, &mut fact);
        if outflow[block] != fact {
            outflow[block] = fact;
            work.extend(downstream(block).map(|(_, sink)| positions[sink]));
        }
    }
    Flow { inflow, outflow }
}

pub type Set = fixedbitset::FixedBitSet;

pub fn full_set(universe: usize) -> Set {
    let mut set = Set::with_capacity(universe);
    set.insert_range(..);
    set
}

/// A problem about what holds on all paths, over sets of `universe` things.
struct AllPaths<T, C, const FORWARD: bool> {
    universe: usize,
    transfer: T,
    cross: C,
}

impl<T: Fn(Block, &mut Set), C: Fn(EdgeId, &mut Set), const FORWARD: bool> Problem
    for AllPaths<T, C, FORWARD>
{
    type Fact = Set;
    const FORWARD: bool = FORWARD;

    fn top(&self) -> Set {
        full_set(self.universe)
    }

    fn boundary(&self) -> Set {
        Set::with_capacity(self.universe)
    }

    fn meet(&self, into: &mut Set, other: &Set) {
        into.intersect_with(other);
    }

    fn transfer(&self, block: Block, fact: &mut Set) {
        (self.transfer)(block, fact);
    }

    fn cross(&self, edge: EdgeId, fact: &mut Set) {
        (self.cross)(edge, fact);
    }
}

/// A forward problem such as availability: nothing holds at the entry, and joins intersect.
pub fn on_all_paths_to(
    f: &Function,
    universe: usize,
    transfer: impl Fn(Block, &mut Set),
    cross: impl Fn(EdgeId, &mut Set),
) -> Solution<Set> {
    solve(f, &AllPaths::<_, _, true> { universe, transfer, cross })
}

/// A backward problem such as anticipability: nothing holds at the end, and branches intersect.
pub fn on_all_paths_from(
    f: &Function,
    universe: usize,
    transfer: impl Fn(Block, &mut Set),
) -> Solution<Set> {
    solve(f, &AllPaths::<_, _, false> { universe, transfer, cross: |_, _: &mut Set| {} })
}
