//! The linear equalities that hold among some values, modulo 2^32, as in Karr's analysis.
//!
//! They are kept as the *directions* in which the values have been seen to move from an origin. If
//! `i` goes up by 1 whenever `p` goes up by 4, that is one direction, and says `p - 4i` is fixed.

use std::collections::BTreeMap;

use crate::equiv::terms::{FALSE, Term, Terms};

/// A sparse vector, which leaves out its zeros.
pub type Direction<C> = BTreeMap<C, i32>;

struct Row<C> {
    /// No later row moves this column.
    pivot: C,
    /// The pivot's entry in this row is 2 to this power.
    shift: u32,
    direction: Direction<C>,
}

/// The equalities among columns of type `C`, as a matrix of directions in echelon form.
pub struct Equalities<C> {
    rows: Vec<Row<C>>,
}

impl<C> Default for Equalities<C> {
    fn default() -> Self {
        Self { rows: Vec::new() }
    }
}

impl<C: Copy + Ord> Equalities<C> {
    /// Returns the columns that determine all the others.
    pub fn pivots(&self) -> impl Iterator<Item = C> {
        self.rows.iter().map(|row| row.pivot)
    }

    /// Gives up every equality that does not hold along this direction.
    pub fn allow(&mut self, direction: Direction<C>) {
        let mut rest: Vec<_> =
            self.rows.drain(..).map(|row| row.direction).chain([direction]).collect();
        // A pivot with the fewest factors of 2 divides every entry that is left.
        while let Some((shift, _, pivot, index)) = best_pivot(&rest) {
            let mut direction = rest.swap_remove(index);
            let scale = inverse(direction[&pivot] >> shift);
            direction.values_mut().for_each(|entry| *entry = entry.wrapping_mul(scale));
            for other in rest.iter_mut().chain(self.rows.iter_mut().map(|row| &mut row.direction)) {
                let entry = other.get(&pivot).copied().unwrap_or(0);
                if entry != 0 && entry.trailing_zeros() >= shift {
                    subtract(other, entry >> shift, &direction);
                }
            }
            self.rows.push(Row { pivot, shift, direction });
        }
    }

    /// Returns the most general values that satisfy the equalities. `unknown` makes a fresh unknown
    /// for each row.
    pub fn spread(
        &self,
        terms: &mut Terms,
        origin: &BTreeMap<C, Term>,
        unknown: impl Fn(&mut Terms, u32) -> Term,
    ) -> BTreeMap<C, Term> {
        let mut values = origin.clone();
        for (number, row) in (0..).zip(&self.rows) {
            let mut distance = unknown(terms, number);
            // The pivot is then the unknown itself.
            if row.shift == 0 {
                distance = terms.plus(distance, -1, values[&row.pivot]);
            }
            row.travel(terms, &mut values, 1, distance);
        }
        values
    }

    /// Reduces a move from the origin by each row, and returns the entries that are left. If they
    /// are all 0, the equalities hold.
    pub fn remainder(&self, terms: &mut Terms, mut moved: BTreeMap<C, Term>) -> BTreeMap<C, Term> {
        for row in &self.rows {
            let distance = terms.shifted_down(moved[&row.pivot], row.shift);
            row.travel(terms, &mut moved, -1, distance);
        }
        moved.retain(|_, left| *left != FALSE);
        moved
    }
}

impl<C: Copy + Ord> Row<C> {
    fn travel(&self, terms: &mut Terms, values: &mut BTreeMap<C, Term>, sign: i32, distance: Term) {
        for (&column, &entry) in &self.direction {
            let moved = terms.plus(values[&column], entry.wrapping_mul(sign), distance);
            values.insert(column, moved);
        }
    }
}

/// Returns the best pivot's count of trailing zeros, its magnitude, its column and its row.
fn best_pivot<C: Copy + Ord>(directions: &[Direction<C>]) -> Option<(u32, u32, C, usize)> {
    let mut entries = Vec::new();
    for (index, direction) in directions.iter().enumerate() {
        for (&column, &entry) in direction {
            entries.push((entry.trailing_zeros(), entry.unsigned_abs(), column, index));
        }
    }
    entries.into_iter().min()
}

fn subtract<C: Copy + Ord>(from: &mut Direction<C>, times: i32, direction: &Direction<C>) {
    for (&column, &entry) in direction {
        let own = from.entry(column).or_default();
        *own = own.wrapping_sub(entry.wrapping_mul(times));
    }
    from.retain(|_, entry| *entry != 0);
}

/// Inverts an odd number modulo 2^32. Each round of Newton's method doubles the correct bits.
fn inverse(odd: i32) -> i32 {
    (0..4).fold(odd, |guess, _| guess.wrapping_mul(2i32.wrapping_sub(odd.wrapping_mul(guess))))
}
