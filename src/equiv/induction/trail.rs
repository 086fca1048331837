//! One path from a cut, as far as it has been followed.

use rustc_hash::FxHashMap;

use crate::equiv::terms::Term;

/// The way that a path goes at each test, and whether it could have gone the other.
pub type Script = Vec<(bool, bool)>;

#[derive(Clone, Default)]
pub struct Trail {
    /// The cut's facts, and the choices that were made. Every input belongs to some path's.
    pub chosen: Vec<Term>,
    /// Those, the original's needs, and what they imply.
    pub assumed: Vec<Term>,
    pub known: FxHashMap<Term, bool>,
    pub script: Script,
    pub position: usize,
    /// The paths that part from this one.
    pub others: Vec<Script>,
}
