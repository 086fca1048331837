//! One path from a cut, as far as it has been followed.

use rustc_hash::FxHashMap;

use crate::equiv::terms::Term;

/// The outcome of each test on a path, and whether the other outcome was feasible too.
pub type Script = Vec<(bool, bool)>;

#[derive(Clone, Default)]
pub struct Trail {
    /// The cut's facts, and the outcomes chosen at forks. Every input meets these for some path.
    pub chosen: Vec<Term>,
    /// The same conditions, with the original's needs and the outcomes that they imply.
    pub assumed: Vec<Term>,
    pub known: FxHashMap<Term, bool>,
    pub script: Script,
    pub position: usize,
    /// The paths that fork from this one, and are still to be followed.
    pub others: Vec<Script>,
}
