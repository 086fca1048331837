//! The conditions under which no dependence runs from a trip of the first loop to an earlier trip
//! of the second, which fusion would reverse.
//!
//! Either two references sweep different bytes, or they move by the same step and the second
//! *trails*: all that it touches on one trip lies behind all that the first touches on the next.

use super::super::conditions::{Conditions, fits_in};
use crate::analysis::{Affine, Linear, MAX_STEP, Nest, Reference, Sweep, Terms};
use crate::ir::Builder;
use crate::opt::shared::trips::Test;

const MAX_TESTS: usize = 10;
/// Starts further apart than this many trips, and this many bytes, are taken for different arrays.
const NEAR_TRIPS: u32 = 4;
const MIN_REACH: u32 = 256;

#[derive(Default)]
pub struct Order {
    /// Pairs of sweeps, one from each loop, that must be disjoint.
    apart: Vec<[Sweep; 2]>,
    trailing: Vec<Trailing>,
}

/// The condition that the lengths of two sweeps, one from each loop, add up to at most the step.
#[derive(PartialEq)]
struct Trailing {
    reaches: [Sweep; 2],
    step: Linear,
}

impl Order {
    pub fn new(first: &Nest, second: &Nest) -> Result<Self, String> {
        let mut order = Self::default();
        for a in &first.references {
            for b in second.references.iter().filter(|b| a.writes || b.writes) {
                if first.values.may_overlap(&a.cell, &b.cell, Terms::MayDiffer)
                    && order.keep(a, b).is_none()
                {
                    let [earlier, later] =
                        [a, b].map(|it| format!("the {} on line {}", it.kind(), it.line));
                    return Err(format!("{later} may have to wait for {earlier}, on a later trip"));
                }
            }
        }
        if order.apart.len() + order.trailing.len() > MAX_TESTS {
            return Err("too many of its arrays may overlap those of the next loop".into());
        }
        Ok(order)
    }

    /// Adds any test that the pair needs to keep its order. Returns `None` if none is likely to
    /// hold.
    fn keep(&mut self, a: &Reference, b: &Reference) -> Option<()> {
        let (a, b) = (a.sweep()?, b.sweep()?);
        if !seem_one_array(&a.address, &b.address) {
            for [x, y] in &mut self.apart {
                if let Some(both) = x.union(&a).zip(y.union(&b)) {
                    (*x, *y) = both;
                    return Some(());
                }
            }
            self.apart.push([a, b]);
            return Some(());
        }
        let trailing = Trailing::new(&a, &b)?;
        let is_fixed = trailing.reaches.iter().all(|it| it.address.levels().next().is_none());
        match trailing.step.as_constant().filter(|_| is_fixed) {
            Some(step) => (trailing.reaches[0].bytes <= step.abs()).then_some(()),
            None if self.trailing.contains(&trailing) => Some(()),
            None => {
                self.trailing.push(trailing);
                Some(())
            }
        }
    }

    pub fn size(&self) -> usize {
        4 * (self.apart.len() + self.trailing.len())
    }

    /// The tests are valid only if both loops' bounds hold.
    pub fn build(&self, out: &mut Builder, first: &Conditions, second: &Conditions) -> Vec<Test> {
        let mut tests = Vec::new();
        for [a, b] in &self.apart {
            let (a, b) = (first.extent(out, a), second.extent(out, b));
            tests.push(first.unsigned.apart(a, b).build(out));
        }
        for Trailing { reaches: [a, b], step } in &self.trailing {
            let length = first.extent(out, a).length.plus(1, &second.extent(out, b).length);
            tests.push(fits_in(out, length, step));
        }
        tests.retain(|&(cond, a, b)| cond.decide(a, b) != Some(true));
        tests
    }
}

impl Trailing {
    /// Measures how far back the first loop's inner loops reach, and how far forward the second's
    /// do.
    fn new(a: &Sweep, b: &Sweep) -> Option<Self> {
        let (step, gap) = (&a.address.steps[0], a.address.start.distance_from(&b.address.start)?);
        if *step != b.address.steps[0] || !a.address.moves_with(0) {
            return None;
        }
        let falls = is_negative(step);
        let bytes = if falls { a.bytes + gap } else { b.bytes - gap };
        let reaches = [
            Sweep { address: inner_steps(&a.address, !falls), bytes },
            Sweep { address: inner_steps(&b.address, falls), bytes: 0 },
        ];
        Some(Self { reaches, step: step.clone() })
    }
}

/// The steps of the inner loops that go down, or else those that go up.
fn inner_steps(address: &Affine, downward: bool) -> Affine {
    let mut kept = Affine::default();
    for level in address.levels().filter(|&level| level > 0) {
        if is_negative(&address.steps[level]) == downward {
            kept.steps[level] = address.steps[level].clone();
        }
    }
    kept
}

/// The bounds of a loop make sure that a step is not negative, unless it is a constant.
fn is_negative(step: &Linear) -> bool {
    step.as_constant().is_some_and(|step| step < 0)
}

/// Whether two addresses start at most a few trips apart. An unscaled register may be the base of
/// an array, unless it is the length of a row.
fn seem_one_array(a: &Affine, b: &Affine) -> bool {
    let (gap, step) = (a.start.clone().plus(-1, &b.start), &a.steps[0]);
    let is_base = |reg| gap.coefficient(reg).unsigned_abs() == 1 && step.coefficient(reg) == 0;
    let reach = MIN_REACH.max(NEAR_TRIPS * step.constant.unsigned_abs().min(MAX_STEP));
    gap.constant.unsigned_abs() <= reach && !gap.regs().any(is_base)
}
