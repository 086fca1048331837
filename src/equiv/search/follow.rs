//! Runs the path of one input on terms, and asks what the other inputs on that path do.

use std::collections::BTreeMap;
use std::ops::ControlFlow::{self, Break, Continue};
use std::time::{Duration, Instant};

use super::{Search, Step};
use crate::equiv::execute::{Ending, OUT_OF_TIME, TOO_LONG};
use crate::equiv::inputs::{Inputs, Valuation};
use crate::equiv::oracle::Answer;
use crate::equiv::paths::{Follower, Limits, Path};
use crate::equiv::replay::{Replay, Sample, confirm};
use crate::equiv::terms::Term;
use crate::equiv::verdict::{Doubt, Outcome};

/// Each costs a long run, so after this many the search gives up.
const MAX_DOUBTS: usize = 6;
const UNCONFIRMED: &str = "the two seem to differ, but the interpreter did not confirm it";

/// A path that has yet to be run.
#[derive(Clone, Default)]
pub struct Pending {
    pub inputs: Inputs,
    /// The decisions that it shares with its parent. Their other outcomes are explored elsewhere.
    pub settled: Vec<Term>,
}

/// A path that has been run.
pub struct Followed {
    pub path: Path,
    pub guide: Follower,
    /// How many trips the original was allowed.
    pub trips: u32,
}

/// The paths and gaps that following one path gives rise to.
#[derive(Default)]
pub struct Successors {
    /// The paths that fork from it or extend it, each with the trips that it may make.
    pub paths: Vec<(u32, Pending)>,
    /// Why some inputs are neither shown to be right on this path, nor left to one of those.
    pub gaps: Vec<String>,
}

/// Paths that have yet to be run, in order of the trips that each may make, and then of age.
#[derive(Clone, Default)]
pub struct Frontier {
    paths: BTreeMap<(u32, u64), Pending>,
    added: u64,
}

impl Frontier {
    pub fn extend(&mut self, paths: Vec<(u32, Pending)>) {
        for (trips, path) in paths {
            self.added += 1;
            self.paths.insert((trips, self.added), path);
        }
    }

    pub fn pop(&mut self) -> Option<(u32, Pending)> {
        self.paths.pop_first().map(|((trips, _), path)| (trips, path))
    }

    pub fn fewest_trips(&self) -> Option<u32> {
        self.paths.keys().next().map(|&(trips, _)| trips)
    }

    pub fn most_trips(&self) -> Option<u32> {
        self.paths.keys().next_back().map(|&(trips, _)| trips)
    }
}

impl Search<'_> {
    /// Runs one path. The original is cut short if a branch needs more than `trips` trips.
    pub fn follow(&mut self, pending: &Pending, trips: u32, extra_steps: u64) -> Followed {
        let mut guide = Follower::new(Valuation::new(pending.inputs.clone(), None), trips);
        let limits = Limits { steps: u64::MAX, extra_steps, deadline: self.oracle.deadline };
        let path = Path::new(self.question, &mut self.world, &mut guide, limits);
        self.tried.paths += 1;
        self.report_progress();
        Followed { path, guide, trips }
    }

    /// Checks a run of `pending`, and finds every path that forks from it or extends it.
    pub fn branch_out(
        &mut self,
        pending: &Pending,
        run: &Followed,
        time: Duration,
    ) -> ControlFlow<Outcome, Successors> {
        let (path, decisions) = (&run.path, &run.guide.decisions);
        let mut found = Successors::default();
        found.gaps.extend(path.reason_for_giving_up().map(str::to_owned));
        if !decisions.starts_with(&pending.settled) {
            found.gaps.push("a run did not follow the solver's input".to_owned());
            return Continue(found);
        }
        found.gaps.extend(self.check(run, time)?);
        // Paths that differ only in the optimized program's decisions go on as one.
        if path.ending == Ending::PassedBound && pending.settled.len() <= path.original_decisions {
            let inputs = run.guide.valuation.inputs.clone();
            let settled = decisions[..path.original_decisions].to_vec();
            found.paths.push((run.trips + 1, Pending { inputs, settled }));
        }
        // A run that would not end has made more decisions than there is time for.
        let count = if path.is_runaway() { path.original_decisions } else { decisions.len() };
        for index in pending.settled.len()..count {
            self.try_other_outcome(run, index, time, &mut found);
            if Instant::now() > self.oracle.deadline && index + 1 < count {
                found.gaps.push(OUT_OF_TIME.to_owned());
                break;
            }
        }
        Continue(found)
    }

    /// Looks for an input that leaves the path at the decision with this index.
    pub fn try_other_outcome(
        &mut self,
        run: &Followed,
        index: usize,
        time: Duration,
        successors: &mut Successors,
    ) {
        let (before, terms) = (&run.guide.decisions[..index], &mut self.world.terms);
        let negated = terms.not(run.guide.decisions[index]);
        match self.oracle.find_near(terms, before, negated, time) {
            Answer::Never => {}
            Answer::Unsure(reason) => successors.gaps.push(reason),
            Answer::For(found) => {
                let mut inputs = run.guide.valuation.inputs.clone();
                inputs.overlay(&found);
                let settled = [before, &[negated]].concat();
                successors.paths.push((run.trips, Pending { inputs, settled }));
            }
        }
    }

    /// Checks the path's obligations, for every input that takes it. If they were not all shown
    /// to hold, it gives the reason.
    pub fn check(
        &mut self,
        run: &Followed,
        time: Duration,
    ) -> ControlFlow<Outcome, Option<String>> {
        let Followed { path, guide, .. } = run;
        let inputs = &guide.valuation.inputs;
        // Such a path may have too many decisions for the solver, but it has an input already.
        if path.is_runaway() {
            let sample = Sample::new(inputs, &self.world.spellings);
            let casts_doubt = self.replay(sample, path.steps)?;
            if casts_doubt {
                return Continue(Some(TOO_LONG.to_owned()));
            }
        }
        let mut unsure = None;
        for &(assumed, claim) in &path.obligations.claims {
            if Instant::now() > self.oracle.deadline {
                return Continue(unsure.or(Some(OUT_OF_TIME.to_owned())));
            }
            let facts = [&guide.decisions[..], &path.obligations.needs[..assumed]].concat();
            let denial = self.world.terms.not(claim);
            match self.oracle.find(&mut self.world.terms, &facts, denial, time) {
                Answer::Never => {}
                Answer::Unsure(reason) => unsure = unsure.or(Some(reason)),
                Answer::For(found) => {
                    let mut inputs = inputs.clone();
                    inputs.overlay(&found);
                    return self.check_suspect(path, &inputs).map_continue(Some);
                }
            }
        }
        Continue(unsure)
    }

    /// Replays inputs that break an obligation. If that shows no difference, it gives the reason.
    fn check_suspect(&mut self, path: &Path, inputs: &Inputs) -> ControlFlow<Outcome, String> {
        let sample = Sample::new(inputs, &self.world.spellings);
        self.replay(sample.clone(), path.steps)?;
        // Work that is cut short leaves obligations that nothing meets, and so shows nothing.
        if let Some(reason) = path.reason_for_giving_up() {
            return Continue(reason.to_owned());
        } else if self.world.is_exhausted() {
            return Continue(OUT_OF_TIME.to_owned());
        }
        self.doubt(&sample, UNCONFIRMED)?;
        Continue(UNCONFIRMED.to_owned())
    }

    /// Runs both programs in the interpreter, and returns whether that cast doubt on the optimized
    /// one. The models' runs took `steps`.
    pub fn replay(&mut self, sample: Sample, steps: u64) -> ControlFlow<Outcome, bool> {
        match confirm(self.question, sample.clone(), steps) {
            Replay::Differs(difference) => Break(Outcome::Different(difference)),
            Replay::DoesNotEnd => {
                let [ours, theirs] = self.question.subjects.map(|subject| &subject.name);
                let reason = format!("{theirs} runs far longer than {ours}, and may never end");
                self.doubt(&sample, &reason)?;
                Continue(true)
            }
            Replay::ShowsNothing => Continue(false),
        }
    }

    /// Notes an input on which the optimized program may be wrong. Only a proof can clear it.
    fn doubt(&mut self, sample: &Sample, reason: &str) -> Step {
        let reason = format!("with {}, {reason}", sample.sketch());
        self.doubts.push(Doubt { reason, given: sample.given(self.question) });
        if self.doubts.len() < MAX_DOUBTS { Continue(()) } else { Break(self.partial_outcome()) }
    }
}
