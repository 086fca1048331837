//! One iterative solver for every data-flow problem.
//!
//! It starts each block at the optimistic ⊤, and applies the equations until nothing changes.
//!
//! **Why it is sound.** A block is visited again whenever a fact that flows into it changes, so at
//! the end no block claims more than flows into it. If the boundary's fact is true and each
//! transfer keeps truth, then by induction along any path from the boundary, so is each fact on it.
//! A block that no such path reaches may keep ⊤, so a backward problem must see to the loops that
//! have no exit.
//!
//! **Why it ends.** Unless a problem opts out, what flows into a block is met with what flowed in
//! before. So it only falls, and the lattices are finite.

use std::collections::BTreeSet;

use cranelift_entity::SecondaryMap;

use crate::ir::{Block, Cfg, EdgeId, Function};
use crate::threshold::Threshold;

pub trait Problem {
    type Fact: Clone + PartialEq;
    const FORWARD: bool;
    /// Whether what flows into a block is met with what flowed in before. A problem that does
    /// without this needs an argument of its own for why it ends.
    const ONLY_FALLS: bool = true;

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
    solve_graph(&f.cfg(), |block| f[block].exit.targets(), problem)
}

/// Solves a problem on any graph, given the targets of each block's edges.
pub fn solve_graph<P: Problem, I: Iterator<Item = Block>>(
    cfg: &Cfg,
    targets: impl Fn(Block) -> I,
    problem: &P,
) -> Solution<P::Fact> {
    let predecessors = |block| cfg.preds(block).iter().map(|&edge| (edge, edge.from));
    let successors =
        |from| targets(from).enumerate().map(move |(index, to)| (EdgeId { from, index }, to));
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

        let is_boundary = if P::FORWARD { position == 0 } else { upstream(block).next().is_none() };
        let mut fact = if P::ONLY_FALLS { inflow[block].clone() } else { problem.top() };
        if is_boundary {
            problem.meet(&mut fact, &problem.boundary());
        }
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

/// A problem that is given by its parts, without a type of its own.
pub struct Equations<'a, F, const FORWARD: bool> {
    pub top: F,
    pub boundary: F,
    pub meet: &'a dyn Fn(&mut F, &F),
    pub transfer: &'a dyn Fn(Block, &mut F),
    pub cross: &'a dyn Fn(EdgeId, &mut F),
}

impl<F: Clone + PartialEq, const FORWARD: bool> Problem for Equations<'_, F, FORWARD> {
    type Fact = F;
    const FORWARD: bool = FORWARD;

    fn top(&self) -> F {
        self.top.clone()
    }

    fn boundary(&self) -> F {
        self.boundary.clone()
    }

    fn meet(&self, into: &mut F, other: &F) {
        (self.meet)(into, other);
    }

    fn transfer(&self, block: Block, fact: &mut F) {
        (self.transfer)(block, fact);
    }

    fn cross(&self, edge: EdgeId, fact: &mut F) {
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
    solve(f, &all_paths::<true>(universe, &transfer, &cross))
}

/// A backward problem such as anticipability: nothing holds at the end, and branches intersect.
pub fn on_all_paths_from(
    f: &Function,
    universe: usize,
    transfer: impl Fn(Block, &mut Set),
) -> Solution<Set> {
    solve(f, &all_paths::<false>(universe, &transfer, &|_, _| {}))
}

fn all_paths<'a, const FORWARD: bool>(
    universe: usize,
    transfer: &'a dyn Fn(Block, &mut Set),
    cross: &'a dyn Fn(EdgeId, &mut Set),
) -> Equations<'a, Set, FORWARD> {
    let (top, boundary) = (full_set(universe), Set::with_capacity(universe));
    Equations { top, boundary, meet: &Set::intersect_with, transfer, cross }
}
