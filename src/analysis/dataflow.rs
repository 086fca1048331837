//! One iterative solver for every data-flow problem.

use std::collections::BTreeSet;

use cranelift_entity::SecondaryMap;

use crate::ir::{Block, EdgeId, Function};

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

/// Whether bit sets of this size are cheap enough to solve for. Passes back off if not.
pub fn affordable(f: &Function, universe: usize) -> bool {
    f.block_bound() * universe <= 1 << 26 && f.size() * universe <= 1 << 29
}

pub fn solve<P: Problem>(f: &Function, problem: &P) -> Solution<P::Fact> {
    let cfg = f.cfg();
    let mut inflow = SecondaryMap::with_default(problem.top());
    let mut outflow = inflow.clone();
    // Keys rise in the direction of flow.
    let key = |block| {
        if P::FORWARD {
            cfg.rank(block) as usize
        } else {
            cfg.rpo.len() - 1 - cfg.rank(block) as usize
        }
    };
    let mut work: BTreeSet<(usize, Block)> =
        cfg.rpo.iter().map(|&block| (key(block), block)).collect();
    let mut sweep_at = 0;
    while let Some(&(at, block)) =
        work.range((sweep_at, Block::default())..).next().or(work.first())
    {
        work.remove(&(at, block));
        sweep_at = at;
        let preds = cfg.preds(block).iter().map(|&edge| (edge, edge.from));
        let succs = f[block]
            .exit
            .targets()
            .enumerate()
            .map(|(index, to)| (EdgeId { from: block, index }, to));
        let (sources, sinks): (Vec<_>, Vec<_>) = if P::FORWARD {
            (preds.collect(), succs.collect())
        } else {
            (succs.collect(), preds.collect())
        };
        let mut fact = if sources.is_empty() { problem.boundary() } else { problem.top() };
        for (edge, source) in sources {
            let mut arriving = outflow[source].clone();
            problem.cross(edge, &mut arriving);
            problem.meet(&mut fact, &arriving);
        }
        inflow[block] = fact.clone();
        problem.transfer(block, &mut fact);
        if outflow[block] != fact {
            outflow[block] = fact;
            work.extend(sinks.into_iter().map(|(_, sink)| (key(sink), sink)));
        }
    }
    let (start, end) = if P::FORWARD { (inflow, outflow) } else { (outflow, inflow) };
    Solution { start, end }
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

pub fn on_all_paths_to(
    f: &Function,
    universe: usize,
    transfer: impl Fn(Block, &mut Set),
    cross: impl Fn(EdgeId, &mut Set),
) -> Solution<Set> {
    solve(f, &AllPaths::<_, _, true> { universe, transfer, cross })
}

pub fn on_all_paths_from(
    f: &Function,
    universe: usize,
    transfer: impl Fn(Block, &mut Set),
) -> Solution<Set> {
    solve(f, &AllPaths::<_, _, false> { universe, transfer, cross: |_, _: &mut Set| {} })
}
