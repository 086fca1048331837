//! The states of both programs when they arrive at a cut, and the places that hold their values.

use std::collections::BTreeMap;

use crate::equiv::execute::State;
use crate::equiv::model::Size;
use crate::equiv::terms::{Term, Terms};

pub type Cell = (Term, Size);

/// Somewhere that a value is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Place {
    Slot(usize),
    Global(usize),
    Cell(Cell),
}

/// A place, in the original (0) or the optimized program (1).
pub type Column = (Place, usize);
pub type Values = BTreeMap<Column, Term>;

/// Both programs' states, and conditions that are known to hold.
#[derive(Clone)]
pub struct Situation {
    pub states: [State; 2],
    pub facts: Vec<Term>,
    /// How many of the facts come from the previous cut's claim.
    pub old_facts: usize,
    /// What the original loaded and stored on its way here.
    pub accesses: Vec<Cell>,
}

/// The first arrival at a cut.
pub struct Origin {
    /// Its facts are those that every arrival so far has had.
    pub situation: Situation,
    /// The scopes of the cuts on the way here. The situation mentions only their unknowns.
    pub ancestors: Vec<u32>,
}

impl Origin {
    /// Whether a term means the same at every visit of the cut, so that its claim may use it.
    pub fn may_mention(&self, terms: &mut Terms, term: Term) -> bool {
        terms.names_in(term).iter().all(|name| self.ancestors.contains(&name.scope))
    }
}
