//! What the branches on the way to a point have shown, in SSA form.
//!
//! **Why it is sound.** If a block has just one way in from outside the part of the graph that it
//! dominates, that edge's test held when control last came in. Its registers are defined above the
//! block, so they cannot change without control leaving that part and coming in again. So the test
//! holds wherever the block dominates.

use std::sync::Arc;

use cranelift_entity::EntityRef;
use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;

use crate::ir::{Block, Cond, Dominators, EdgeId, Function, Reg, Value};
use crate::threshold::Threshold;

/// How many of a register's facts a query looks at, from the nearest out.
const MAX_FACTS: Threshold = Threshold::new(8);
/// How many it may pass over that hold only elsewhere, in search of the nearest.
const MAX_SEARCHED: Threshold = Threshold::new(64);

/// Inside a block, or on an edge out of it.
#[derive(Clone, Copy, PartialEq)]
pub struct Point {
    pub block: Block,
    /// What holds on the edge.
    pub condition: Option<(Cond, Value, Value)>,
}

impl From<Block> for Point {
    fn from(block: Block) -> Self {
        Self { block, condition: None }
    }
}

impl Point {
    pub fn on(f: &Function, edge: EdgeId) -> Self {
        Self { block: edge.from, condition: f[edge.from].exit.condition(edge.index) }
    }
}

/// A register stands in `cond` to `other` wherever `block` dominates.
#[derive(Clone, Copy)]
struct Fact {
    block: Block,
    cond: Cond,
    other: Value,
    /// The register's nearest earlier fact that holds here too.
    outer: Option<u32>,
}

pub struct Facts {
    /// In the dominator tree's preorder.
    by_reg: FxHashMap<Reg, Vec<Fact>>,
    tested: FixedBitSet,
    pub dominators: Arc<Dominators>,
}

impl Facts {
    pub fn new(f: &Function) -> Self {
        let (cfg, dominators) = (f.cfg(), f.dominators());
        let mut facts = Self {
            by_reg: FxHashMap::default(),
            tested: FixedBitSet::with_capacity(f.reg_bound()),
            dominators: dominators.clone(),
        };
        for &block in &dominators.preorder {
            let mut ways_in =
                cfg.preds(block).iter().filter(|edge| !dominators.dominates(block, edge.from));
            let (Some(edge), None) = (ways_in.next(), ways_in.next()) else { continue };
            for (reg, cond, other) in sides(f[edge.from].exit.condition(edge.index)) {
                let outer = facts.nearest(reg, block);
                facts.by_reg.entry(reg).or_default().push(Fact { block, cond, other, outer });
                facts.tested.insert(reg.index());
            }
        }
        facts
    }

    /// The index of the register's innermost fact that holds in `block`. That is the last one
    /// before the block in preorder, or else one of those around it.
    fn nearest(&self, reg: Reg, block: Block) -> Option<u32> {
        let (facts, position) = (self.by_reg.get(&reg)?, self.dominators.position(block));
        let before = facts.partition_point(|fact| self.dominators.position(fact.block) <= position);
        let mut index = (before as u32).checked_sub(1)?;
        for _ in 0..MAX_SEARCHED.get() {
            let fact = &facts[index as usize];
            if self.dominators.dominates(fact.block, block) {
                return Some(index);
            }
            index = fact.outer?;
        }
        None
    }

    /// A quick test that is true whenever `about` has anything to give.
    pub fn mention(&self, reg: Reg, at: Point) -> bool {
        self.tested.contains(reg.index())
            || at.condition.is_some_and(|(_, a, b)| a == reg.into() || b == reg.into())
    }

    /// Each `(cond, other)` such that `reg cond other` holds at the point.
    pub fn about(&self, reg: Reg, at: Point) -> impl Iterator<Item = (Cond, Value)> {
        let facts = self.by_reg.get(&reg).map_or(&[][..], Vec::as_slice);
        let nearest = if facts.is_empty() { None } else { self.nearest(reg, at.block) };
        let fact_at = |index: Option<u32>| Some(&facts[index? as usize]);
        let outward = std::iter::successors(fact_at(nearest), move |fact| fact_at(fact.outer));
        let on_edge = sides(at.condition).filter(move |&(tested, ..)| tested == reg);
        let from_edge = on_edge.map(|(_, cond, other)| (cond, other));
        from_edge.chain(outward.take(MAX_FACTS.get()).map(|fact| (fact.cond, fact.other)))
    }
}

/// A test, from the point of view of each register in it.
fn sides(test: Option<(Cond, Value, Value)>) -> impl Iterator<Item = (Reg, Cond, Value)> {
    let both = test.into_iter().flat_map(|(cond, a, b)| [(a, cond, b), (b, cond.swapped(), a)]);
    both.filter_map(|(value, cond, other)| Some((value.reg()?, cond, other)))
}
