//! Follows every path up to the bound.
//!
//! Covering every path is a proof. A path's inputs are those that meet all its decisions. Any other
//! input parts from it at some first decision, so finding one that parts at each, and following those
//! in turn, leaves none out. Paths with fewer trips go first, so that running out of time still
//! covers some bound.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::{Search, Step};
use crate::equiv::Question;
use crate::equiv::execute::{Ending, OUT_OF_TIME, TOO_LONG};
use crate::equiv::inputs::{Inputs, Valuation};
use crate::equiv::oracle::Answer;
use crate::equiv::paths::{Follower, Limits, Path};
use crate::equiv::replay::Sample;
use crate::equiv::terms::Term;
use crate::equiv::verdict::Outcome;

const HASTY_SPARE_STEPS: u64 = 100_000;
const PATIENT_SPARE_STEPS: u64 = 50_000_000;

/// A path that has yet to be run.
#[derive(Clone, Default)]
struct Pending {
    inputs: Inputs,
    /// Its first decisions are its parent's, whose other ways are someone else's to follow.
    settled: Vec<Term>,
}

/// Some runs that are not covered.
#[derive(Clone, PartialEq)]
pub struct Gap {
    /// The fewest that any of them has.
    pub trips: u32,
    pub reason: String,
}

/// How far one attempt to follow every path has got.
pub struct Coverage {
    /// By the trips that each needs, and then by age.
    pending: BTreeMap<(u32, u64), Pending>,
    queued: u64,
    /// The one with the fewest trips.
    gap: Option<Gap>,
    /// Whether more time for a question, or more steps for a run, might have helped.
    was_too_hasty: bool,
    time_for_one: Duration,
    spare_steps: u64,
}

impl Coverage {
    pub fn hasty(question: &Question) -> Self {
        Self {
            pending: BTreeMap::from([((0, 0), Pending::default())]),
            queued: 0,
            gap: None,
            was_too_hasty: false,
            time_for_one: question.time_for_one(),
            spare_steps: HASTY_SPARE_STEPS,
        }
    }

    fn patient(question: &Question) -> Self {
        Self {
            time_for_one: question.time,
            spare_steps: PATIENT_SPARE_STEPS,
            ..Self::hasty(question)
        }
    }

    fn leave_gap(&mut self, trips: u32, reason: impl Into<String>) {
        let reason = reason.into();
        self.was_too_hasty |= reason == OUT_OF_TIME;
        if self.gap.as_ref().is_none_or(|gap| trips < gap.trips) {
            self.gap = Some(Gap { trips, reason });
        }
    }

    /// Gives up the paths that are left.
    pub fn take_gap(&mut self) -> Option<Gap> {
        if let Some((&(trips, _), _)) = self.pending.first_key_value() {
            self.leave_gap(trips, OUT_OF_TIME);
        }
        self.gap.take()
    }
}

impl Search<'_> {
    /// Spends any time that is left. Whatever was answered before is remembered.
    pub fn cover_again_patiently(&mut self) -> Step {
        if !self.coverage.was_too_hasty || !self.coverage.pending.is_empty() {
            return Ok(());
        }
        let first = std::mem::replace(&mut self.coverage, Coverage::patient(self.question));
        self.cover_paths(1.0)?;
        let trips = |gap: &Option<Gap>| gap.as_ref().map_or(u32::MAX, |gap| gap.trips);
        self.coverage.gap = self.coverage.take_gap();
        if trips(&self.coverage.gap) <= trips(&first.gap) {
            self.coverage = first;
        }
        Ok(())
    }

    pub fn cover_paths(&mut self, share: f32) -> Step {
        let stop = self.allow(share);
        while Instant::now() < stop
            && let Some((key, pending)) = self.coverage.pending.pop_first()
        {
            let (gap, mut children) = (self.coverage.gap.clone(), Vec::new());
            self.cover(&pending, key.0, &mut children)?;
            self.tried.paths += 1;
            self.report_progress();
            // What ran out of this step's time gets another try in the next.
            if self.coverage.gap != gap && Instant::now() > stop && share < 1.0 {
                (self.coverage.gap, children) = (gap, vec![(key.0, pending)]);
            }
            for (trips, child) in children {
                self.coverage.queued += 1;
                self.coverage.pending.insert((trips, self.coverage.queued), child);
            }
        }
        if self.coverage.pending.is_empty() && self.coverage.gap.is_none() {
            Err(Outcome::Proved)
        } else {
            Ok(())
        }
    }

    /// `trips` is the least that any run on this path, or parting from it, can have.
    fn cover(&mut self, pending: &Pending, trips: u32, children: &mut Vec<(u32, Pending)>) -> Step {
        let (question, deadline) = (self.question, self.oracle.deadline);
        let mut guide = Follower::new(Valuation::new(pending.inputs.clone(), None), question.bound);
        let limits = Limits { steps: u64::MAX, spare_steps: self.coverage.spare_steps, deadline };
        let path = Path::new(question, &mut self.world, &mut guide, limits);
        let decided: Vec<Term> = guide.decisions.iter().map(|decision| decision.holds).collect();
        if !decided.starts_with(&pending.settled) {
            let is_cut_short = matches!(path.cut_short, Some(Ending::GaveUp(OUT_OF_TIME)));
            self.coverage.leave_gap(
                trips,
                if is_cut_short { OUT_OF_TIME } else { "a run did not follow the solver's input" },
            );
            return Ok(());
        }
        let inputs = &guide.valuation.inputs;
        match path.cut_short {
            Some(Ending::GaveUp(TOO_LONG)) => {
                let [ours, theirs] = question.subjects.map(|subject| &subject.name);
                let given = Sample::new(inputs, &self.world.spellings).sketch();
                let reason = format!(
                    "with {given}, {theirs} runs far longer than {ours}, and may never end"
                );
                self.coverage.leave_gap(guide.trips(), reason);
                self.coverage.was_too_hasty = true;
            }
            Some(Ending::GaveUp(reason)) => self.coverage.leave_gap(guide.trips(), reason),
            Some(_) => self.coverage.leave_gap(question.bound + 1, "the bound is too low"),
            None => {}
        }
        self.check(&path, &decided, inputs, guide.trips())?;
        for (index, decision) in guide.decisions.iter().enumerate().skip(pending.settled.len()) {
            let other_way = self.world.terms.not(decision.holds);
            let (terms, before) = (&mut self.world.terms, &decided[..index]);
            match self.oracle.find_near(terms, before, other_way, self.coverage.time_for_one) {
                Answer::Never => {}
                Answer::Unsure(reason) => self.coverage.leave_gap(decision.trips, reason),
                Answer::For(found) => {
                    let mut child = Pending {
                        inputs: inputs.clone(),
                        settled: [before, &[other_way]].concat(),
                    };
                    child.inputs.overlay(&found);
                    children.push((decision.trips, child));
                }
            }
            if Instant::now() > deadline && index + 1 < decided.len() {
                self.coverage.leave_gap(decision.trips, OUT_OF_TIME);
                break;
            }
        }
        Ok(())
    }

    fn check(&mut self, path: &Path, decided: &[Term], inputs: &Inputs, trips: u32) -> Step {
        for &(assumed, claim) in &path.obligations.claims {
            if Instant::now() > self.oracle.deadline {
                self.coverage.leave_gap(trips, OUT_OF_TIME);
                break;
            }
            let facts = [decided, &path.obligations.needs[..assumed]].concat();
            let denial = self.world.terms.not(claim);
            match self.oracle.find(
                &mut self.world.terms,
                &facts,
                denial,
                self.coverage.time_for_one,
            ) {
                Answer::Never => {}
                Answer::Unsure(reason) => self.coverage.leave_gap(trips, reason),
                Answer::For(found) => {
                    let mut inputs = inputs.clone();
                    inputs.overlay(&found);
                    self.replay(Sample::new(&inputs, &self.world.spellings), path.steps)?;
                    self.coverage.leave_gap(
                        trips,
                        "the two seem to differ, but the interpreter did not confirm it",
                    );
                    break;
                }
            }
        }
        Ok(())
    }
}
