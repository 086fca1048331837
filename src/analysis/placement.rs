//! Lazy code motion's equations (§10.3.2, after Drechsler and Stadel): where to insert each
//! expression, and where to delete it.
//!
//! *Earliest* is the first edge of a path on which an expression is anticipated and not available.
//! *Later* carries that placement down for as long as every way in agrees and nothing has used it.
//! It is inserted where that stops.
//!
//! **Why it is sound.** An earliest edge anticipates the expression, and so does all that Later
//! reaches from there, since it stops at the first computation. So an insertion adds no work and no
//! fault to any path. A computation is deleted only where Later does not reach, so each path to it
//! has an insertion, or a computation that stays, with no kill since.

use cranelift_entity::SecondaryMap;

use super::Expressions;
use super::dataflow::{self, Set, Solution};
use crate::ir::{Block, EdgeId, Function};

pub struct Placement<'a> {
    f: &'a Function,
    expressions: &'a Expressions,
    pub available: Solution<Set>,
    pub anticipated: Solution<Set>,
    pub later_in: SecondaryMap<Block, Set>,
}

impl<'a> Placement<'a> {
    pub fn new(f: &'a Function, expressions: &'a Expressions) -> Self {
        let (available, anticipated) = (expressions.available(f), expressions.anticipated(f));
        let mut placement =
            Self { f, expressions, available, anticipated, later_in: SecondaryMap::new() };
        // LaterIn(j) is the intersection of Later(i, j), which these two steps make between them.
        let transfer =
            |block, set: &mut Set| set.difference_with(&expressions.local[block].upward_exposed);
        let cross = |edge, set: &mut Set| set.union_with(&placement.earliest(edge));
        placement.later_in =
            dataflow::on_all_paths_to(f, expressions.all.len(), transfer, cross).start;
        placement
    }

    /// AntIn(j) − AvailOut(i), less what could move on up through i.
    pub fn earliest(&self, edge: EdgeId) -> Set {
        let mut set = self.anticipated.start[self.f.edge(edge).to].clone();
        set.difference_with(&self.available.end[edge.from]);
        if edge.from != self.f.entry() {
            let mut passes_through = self.anticipated.end[edge.from].clone();
            passes_through.difference_with(&self.expressions.local[edge.from].blocked);
            passes_through.intersect_with(&self.anticipated.start[edge.from]);
            set.difference_with(&passes_through);
        }
        set
    }

    /// Earliest(i, j) ∪ (LaterIn(i) − UEExpr(i))
    pub fn later(&self, edge: EdgeId) -> Set {
        let mut set = self.later_in[edge.from].clone();
        set.difference_with(&self.expressions.local[edge.from].upward_exposed);
        set.union_with(&self.earliest(edge));
        set
    }

    /// Later(i, j) − LaterIn(j)
    pub fn insert(&self, edge: EdgeId) -> Set {
        let mut set = self.later(edge);
        set.difference_with(&self.later_in[self.f.edge(edge).to]);
        set
    }

    /// UEExpr(i) − LaterIn(i), and nothing in the entry.
    pub fn delete(&self, block: Block) -> Set {
        let mut set = self.expressions.local[block].upward_exposed.clone();
        set.difference_with(&self.later_in[block]);
        if block == self.f.entry() {
            set.clear();
        }
        set
    }
}
