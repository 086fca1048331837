//! Dependence analysis: on which trips two references of a nest touch the same byte, if one of them
//! is a store.
//!
//! Two addresses with the same steps meet where the steps make up the gap between their starts.
//! That is solved from the longest step down, as one finds the digits of a number. A digit is the
//! only one possible if the shorter steps cannot make up a whole long one: if no row runs into the
//! next. That is seldom known at compile time, so an answer comes with its *conditions*.
//!
//! A distance holds modulo 2^32. It is the only one if no loop wraps, which a caller must ensure
//! for each level that a condition names.

use std::fmt;

use super::nests::{Affine, Nest, Reference};
use super::{Interval, Linear, Terms};

/// References further apart than this many trips are taken for different arrays.
const NEAR: i64 = 8;

#[derive(Clone, Copy, PartialEq)]
pub enum Distance {
    Exactly(i64),
    Any,
}

pub enum Meeting {
    Never,
    /// The distance vector: at each level, the trip of the second reference less that of the first.
    At(Vec<Distance>),
    /// Both addresses move by `step`, with the outermost loop only. The first is `gap` above the
    /// second.
    Shifted {
        gap: Linear,
        step: i32,
    },
    Unknown,
}

/// The bytes that an address sweeps in the whole nest.
#[derive(Clone, PartialEq)]
pub struct Sweep {
    pub address: Affine,
    /// How many bytes it covers on one trip.
    pub bytes: i32,
}

#[derive(Clone, PartialEq)]
pub enum Condition {
    Apart(Sweep, Sweep),
    /// The sweep is no longer than the step.
    FitsIn(Sweep, Linear),
    Outside(Linear, Interval),
    InMemory(Sweep),
}

pub struct Dependence<'a> {
    /// The reference that comes first within a trip. It may be the same as `second`.
    pub first: &'a Reference,
    pub second: &'a Reference,
    pub meeting: Meeting,
    pub conditions: Vec<Condition>,
}

impl Reference {
    pub fn bytes(&self) -> i32 {
        self.cell.width().bytes()
    }

    pub fn kind(&self) -> &'static str {
        if self.writes { "store" } else { "load" }
    }

    pub fn sweep(&self) -> Option<Sweep> {
        Some(Sweep { address: self.address.clone()?, bytes: self.bytes() })
    }
}

impl Sweep {
    /// Sweeps that start this close together are tested as one.
    pub const NEIGHBOURS: i32 = 16;

    /// A sweep that covers both, if they have the same steps and start close together.
    pub fn union(&self, other: &Self) -> Option<Self> {
        let gap = other.address.start.distance_from(&self.address.start)?;
        if self.address.steps != other.address.steps || gap.unsigned_abs() > Self::NEIGHBOURS as u32
        {
            return None;
        }
        let (lower, upper) = if gap >= 0 { (self, other) } else { (other, self) };
        Some(Self {
            address: lower.address.clone(),
            bytes: lower.bytes.max(gap.abs() + upper.bytes),
        })
    }
}

impl Condition {
    pub fn sweeps(&self) -> Vec<&Sweep> {
        match self {
            Self::Apart(a, b) => vec![a, b],
            Self::FitsIn(sweep, _) | Self::InMemory(sweep) => vec![sweep],
            Self::Outside(..) => Vec::new(),
        }
    }
}

impl Nest<'_> {
    /// A dependence for each pair of references with a store, unless their ranges are disjoint.
    pub fn dependences(&self) -> Vec<Dependence<'_>> {
        let mut found = Vec::new();
        for (at, first) in self.references.iter().enumerate() {
            for second in
                self.references[at..].iter().filter(|second| first.writes || second.writes)
            {
                if self.values.may_overlap(&first.cell, &second.cell, Terms::MayDiffer) {
                    found.push(Dependence::between(first, second, self.levels.len()));
                }
            }
        }
        found
    }
}

impl<'a> Dependence<'a> {
    fn between(first: &'a Reference, second: &'a Reference, levels: usize) -> Self {
        let mut found = Self { first, second, meeting: Meeting::Unknown, conditions: Vec::new() };
        let (Some(a), Some(b)) = (&first.address, &second.address) else { return found };
        let gap = a.start.clone().plus(-1, &b.start);
        if a.steps != b.steps {
            found.keep_apart();
        } else if let (None, true, Some(step)) =
            (gap.as_constant(), a.levels().eq([0]), a.steps[0].as_constant())
        {
            found.meeting = Meeting::Shifted { gap, step };
        } else if found.solve(a, gap, levels).is_none() {
            found.keep_apart();
        }
        found
    }

    /// Falls back on the condition that the two sweeps are disjoint.
    pub fn keep_apart(&mut self) {
        (self.meeting, self.conditions) = match (self.first.sweep(), self.second.sweep()) {
            (Some(a), Some(b)) if a.address.start != b.address.start => {
                (Meeting::Never, vec![Condition::Apart(a, b)])
            }
            _ => (Meeting::Unknown, Vec::new()),
        };
    }

    /// The differences of the first address less the second at which the two references overlap.
    pub fn clash(&self) -> Interval {
        Interval::new(1 - self.first.bytes(), self.second.bytes() - 1)
    }

    fn solve(&mut self, address: &Affine, mut gap: Linear, levels: usize) -> Option<()> {
        let mut moving: Vec<usize> = address.levels().collect();
        // A step that is only known at run time is taken for the length of a row.
        moving.sort_by_key(|&level| address.steps[level].as_constant().map(|step| -step.abs()));
        let mut distances = vec![Distance::Any; levels];
        let mut shorter = Affine { start: Linear::default(), ..address.clone() };
        for &level in &moving {
            let step = std::mem::take(&mut shorter.steps[level]);
            let digit = nearest_multiple(&gap, &step)?;
            if digit.abs() > NEAR && (moving.len() > 1 || step.as_constant().is_none()) {
                return None;
            }
            gap = gap.plus((-digit) as i32, &step);
            distances[level] = Distance::Exactly(digit);
            let rest = gap.as_constant().filter(|rest| rest.unsigned_abs() < 1 << 20)?;
            let bytes = rest.abs() + self.first.bytes().max(self.second.bytes());
            let longest = shorter.steps.iter().map(|step| step.constant.saturating_abs()).max()?;
            match (step.as_constant(), shorter.levels().next()) {
                (Some(step), None)
                    if [rest - step, rest + step].iter().any(|&it| self.clash().contains(it)) =>
                {
                    return None;
                }
                (Some(_), None) => {}
                (Some(step), _) if step.abs() - bytes < longest => return None,
                _ => self
                    .conditions
                    .push(Condition::FitsIn(Sweep { address: shorter.clone(), bytes }, step)),
            }
        }
        let meets = self.clash().contains(gap.as_constant()?);
        self.meeting = if meets { Meeting::At(distances) } else { Meeting::Never };
        Some(())
    }
}

impl fmt::Display for Dependence<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let [first, second] =
            [self.first, self.second].map(|it| format!("the {} on line {}", it.kind(), it.line));
        let other = if std::ptr::eq(self.first, self.second) { "itself" } else { &second };
        write!(out, "{first} may meet {other}")
    }
}

fn nearest_multiple(gap: &Linear, step: &Linear) -> Option<i64> {
    let (whole, part) = match step.terms.first() {
        Some(&(reg, coefficient)) => (gap.coefficient(reg), coefficient),
        None => (gap.as_constant()?, step.constant),
    };
    Some((f64::from(whole) / f64::from(part)).round() as i64)
}
