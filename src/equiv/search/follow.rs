//! Runs the path of one input on terms, and asks what the other inputs on that path do.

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
    /// Its first decisions are its parent's, whose other ways are someone else's to follow.
    pub settled: Vec<Term>,
}

/// A path that has been run.
pub struct Followed {
    pub path: Path,
    pub guide: Follower,
}

/// What became of the other way at a decision.
pub enum OtherWay {
    Impossible,
    Found(Pending),
    Unsure(String),
}

impl Search<'_> {
    /// The original is cut short once it has made so many trips.
    pub fn follow(&mut self, pending: &Pending, trips: u32, spare_steps: u64) -> Followed {
        let mut guide = Follower::new(Valuation::new(pending.inputs.clone(), None), trips);
        let limits = Limits { steps: u64::MAX, spare_steps, deadline: self.oracle.deadline };
        let path = Path::new(self.question, &mut self.world, &mut guide, limits);
        self.tried.paths += 1;
        self.report_progress();
        Followed { path, guide }
    }

    /// Looks for an input that parts from the path at the decision with this index.
    pub fn other_way(&mut self, guide: &Follower, index: usize, time: Duration) -> OtherWay {
        let (before, terms) = (&guide.decisions[..index], &mut self.world.terms);
        let other_way = terms.not(guide.decisions[index]);
        match self.oracle.find_near(terms, before, other_way, time) {
            Answer::Never => OtherWay::Impossible,
            Answer::Unsure(reason) => OtherWay::Unsure(reason),
            Answer::For(found) => {
                let mut inputs = guide.valuation.inputs.clone();
                inputs.overlay(&found);
                OtherWay::Found(Pending { inputs, settled: [before, &[other_way]].concat() })
            }
        }
    }

    /// Checks the path's obligations, for every input that takes it. If they were not all shown
    /// to hold, it gives the reason.
    pub fn check(&mut self, run: &Followed, time: Duration) -> Result<Option<String>, Outcome> {
        let Followed { path, guide } = run;
        let inputs = &guide.valuation.inputs;
        if path.other_ending == Some(Ending::GaveUp(TOO_LONG)) {
            // Such a path may have too many decisions for the solver, but it has an input already.
            let doubts = self.doubts.len();
            self.replay(Sample::new(inputs, &self.world.spellings), path.steps)?;
            if self.doubts.len() > doubts {
                return Ok(Some(TOO_LONG.to_owned()));
            }
        }
        let mut unsure = None;
        for &(assumed, claim) in &path.obligations.claims {
            if Instant::now() > self.oracle.deadline {
                return Ok(unsure.or(Some(OUT_OF_TIME.to_owned())));
            }
            let facts = [&guide.decisions[..], &path.obligations.needs[..assumed]].concat();
            let denial = self.world.terms.not(claim);
            match self.oracle.find(&mut self.world.terms, &facts, denial, time) {
                Answer::Never => {}
                Answer::Unsure(reason) => unsure = unsure.or(Some(reason)),
                Answer::For(found) => {
                    let mut inputs = inputs.clone();
                    inputs.overlay(&found);
                    return self.check_suspect(path, &inputs).map(Some);
                }
            }
        }
        Ok(unsure)
    }

    /// Replays inputs that break an obligation. If that shows no difference, it gives the reason.
    fn check_suspect(&mut self, path: &Path, inputs: &Inputs) -> Result<String, Outcome> {
        let sample = Sample::new(inputs, &self.world.spellings);
        self.replay(sample.clone(), path.steps)?;
        // Work that is cut short leaves obligations that nothing meets, and so shows nothing.
        if let Some(reason) = path.reason_for_giving_up() {
            return Ok(reason.to_owned());
        } else if self.world.is_spent() {
            return Ok(OUT_OF_TIME.to_owned());
        }
        self.doubt(&sample, UNCONFIRMED)?;
        Ok(UNCONFIRMED.to_owned())
    }

    /// Runs both programs in the interpreter. The models' runs took `steps`.
    pub fn replay(&mut self, sample: Sample, steps: u64) -> Step {
        match confirm(self.question, sample.clone(), steps) {
            Replay::Differs(difference) => Err(Outcome::Different(difference)),
            Replay::DoesNotEnd => {
                let [ours, theirs] = self.question.subjects.map(|subject| &subject.name);
                let reason = format!("{theirs} runs far longer than {ours}, and may never end");
                self.doubt(&sample, &reason)
            }
            Replay::ShowsNothing => Ok(()),
        }
    }

    /// Notes an input on which the other program may be wrong. Only a proof can clear it.
    fn doubt(&mut self, sample: &Sample, reason: &str) -> Step {
        let reason = format!("with {}, {reason}", sample.sketch());
        self.doubts.push(Doubt { reason, given: sample.given(self.question) });
        if self.doubts.len() < MAX_DOUBTS { Ok(()) } else { Err(self.partial_outcome()) }
    }
}
