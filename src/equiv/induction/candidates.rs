//! Candidate invariants: guesses at what holds at a cut, besides linear equalities. They come from
//! the tests and the accesses on the way to it, and those that some arrival breaks are dropped, as
//! in Houdini (Flanagan and Leino, 2001).

use super::situation::{Cell, Column, Origin, Place, Values};
use crate::equiv::binary::Binary;
use crate::equiv::execute::State;
use crate::equiv::inputs::World;
use crate::equiv::model::Size;
use crate::equiv::terms::{FALSE, Node, Term, Terms};

/// A multiple of a column, if any, plus something that does not change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Linear {
    varying: Option<(Column, i32)>,
    rest: Term,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Candidate {
    Bound {
        test: Binary,
        left: Linear,
        right: Linear,
        holds: bool,
    },
    /// A register holds what both memories hold at an address that moves.
    CachedLoad {
        column: Column,
        address: Linear,
        size: Size,
    },
}

impl Linear {
    fn fixed(rest: Term) -> Self {
        Self { varying: None, rest }
    }

    fn column(column: Column) -> Self {
        Self { varying: Some((column, 1)), rest: FALSE }
    }

    /// Expresses `term` in the values that arrive at the cut, if that is possible.
    fn of(term: Term, origin: &Origin, terms: &mut Terms, values: &Values) -> Option<Self> {
        if origin.may_mention(terms, term) {
            return Some(Self::fixed(term));
        }
        let (parts, _) = terms.as_sum(term);
        for (&column, &value) in values {
            for (node, in_column) in terms.as_sum(value).0 {
                let Some(&(_, in_term)) = parts.iter().find(|part| part.0 == node) else {
                    continue;
                };
                let factor = in_term.wrapping_div(in_column);
                let rest = terms.plus(term, factor.wrapping_neg(), value);
                if origin.may_mention(terms, rest) {
                    return Some(Self { varying: Some((column, factor)), rest });
                }
            }
        }
        None
    }

    /// Returns `None` if this mentions an unknown or a column that the cut no longer has.
    pub fn term(self, origin: &Origin, terms: &mut Terms, values: &Values) -> Option<Term> {
        let rest = Some(self.rest).filter(|&rest| origin.may_mention(terms, rest))?;
        let Some((column, factor)) = self.varying else { return Some(rest) };
        Some(terms.plus(rest, factor, *values.get(&column)?))
    }
}

impl Candidate {
    /// Returns `None` if this mentions an unknown or a column that the cut no longer has.
    pub fn condition(
        self,
        origin: &Origin,
        world: &mut World,
        values: &Values,
        states: &[State; 2],
    ) -> Option<Term> {
        let terms = &mut world.terms;
        match self {
            Self::Bound { test, left, right, holds } => {
                let (left, right) =
                    (left.term(origin, terms, values)?, right.term(origin, terms, values)?);
                let test = terms.binary(test, left, right);
                Some(if holds { test } else { terms.not(test) })
            }
            Self::CachedLoad { column, address, size } => {
                let address = address.term(origin, terms, values)?;
                let [ours, theirs] = states.each_ref().map(|state| {
                    let held = state.memory.load(world, address, size);
                    world.terms.binary(Binary::Equal, held, values[&column])
                });
                Some(world.terms.binary(Binary::And, ours, theirs))
            }
        }
    }

    /// Guesses that each counter stays on one side of its first value, and is never negative.
    pub fn from_start(counters: impl Iterator<Item = Column>, first: &Values) -> Vec<Self> {
        let mut candidates = Vec::new();
        for column in counters.filter(|column| matches!(column.0, Place::Slot(_))) {
            let (now, start) = (Linear::column(column), Linear::fixed(first[&column]));
            for (left, right) in [(now, start), (start, now), (now, Linear::fixed(FALSE))] {
                candidates.push(Self::Bound { test: Binary::Less, left, right, holds: false });
            }
        }
        candidates
    }

    /// Guesses that a fact about this arrival, or a variant of it, holds of every arrival.
    pub fn from_fact(fact: Term, origin: &Origin, terms: &mut Terms, values: &Values) -> Vec<Self> {
        use Binary::*;
        let (literal, holds) = terms.literal(fact);
        let Some(&Node::Binary(test @ (Less | Below | Equal), a, b)) = terms.node(literal) else {
            return Vec::new();
        };
        let sides = Linear::of(a, origin, terms, values).zip(Linear::of(b, origin, terms, values));
        let Some((left, right)) = sides.filter(|it| it.0.varying.or(it.1.varying).is_some()) else {
            return Vec::new();
        };
        let same = Self::Bound { test, left, right, holds };
        match (test, holds, left.varying) {
            // A counter that has not met its limit is likely to be still on one side of it.
            (Equal, false, Some((column, factor @ (1 | -1)))) => {
                let (counter, limit) =
                    (Linear::column(column), Linear::fixed(terms.plus(FALSE, -factor, left.rest)));
                let less = |left, right| Self::Bound { test: Less, left, right, holds: true };
                vec![same, less(counter, limit), less(limit, counter)]
            }
            (Less | Below, true, _) => {
                vec![same, Self::Bound { test, left: right, right: left, holds: false }]
            }
            _ => vec![same],
        }
    }

    /// Guesses that a register which holds the value at this access's address always does.
    pub fn from_access(
        (address, size): Cell,
        origin: &Origin,
        world: &mut World,
        values: &Values,
        states: &[State; 2],
    ) -> Vec<Self> {
        let moving =
            Linear::of(address, origin, &mut world.terms, values).filter(|it| it.varying.is_some());
        let Some(moving) = moving else { return Vec::new() };
        let held = states[0].memory.load(world, address, size);
        let holders = values
            .iter()
            .filter(|&(column, &value)| value == held && matches!(column.0, Place::Slot(_)));
        holders.map(|(&column, _)| Self::CachedLoad { column, address: moving, size }).collect()
    }
}
