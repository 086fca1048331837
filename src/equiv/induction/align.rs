//! Guesses how far the original must run to match a segment of the optimized program. A bad guess
//! can only make the proof fail, as long as the original advances on each trip round a loop. The
//! weights in the scores are rough, and only rank one guess against another.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Proof;
use super::cut::live_slots;
use super::trail::Trail;
use crate::equiv::execute::{Ending, Frame, Guide, Progress, Run, Site, State};
use crate::equiv::inputs::{Inputs, Valuation};
use crate::equiv::oracle::{Answer, BRIEFLY};
use crate::equiv::terms::{Term, Terms};

const MAX_BLOCKS: usize = 600;
/// The search stops after this many blocks with no better match.
const PATIENCE: usize = 60;
const MAX_UNMATCHED_TESTS: usize = 40;
const SAMPLED_PATHS: usize = 2;

/// The point at which the original stops: when it has reached `stack` `visits` times.
#[derive(Clone)]
pub struct Meeting {
    pub stack: Vec<Frame>,
    pub visits: u32,
}

/// The point that the optimized program has reached, which the original is to match.
struct OptimizedPoint<'g> {
    run: &'g Run<'g>,
    values: FxHashSet<Term>,
    /// The tests that the optimized program made on the way.
    tests: &'g FxHashSet<Term>,
    is_head: bool,
}

struct ScoredMeeting {
    meeting: Meeting,
    score: i32,
    /// Whether the states are close, and the original has made all of the target's tests.
    is_full_match: bool,
}

/// How well the original's place and values match the target's.
struct Similarity {
    score: i32,
    /// Whether memory matches, and either the labels do, or the kind of block and its values do.
    is_close: bool,
    /// Whether both the labels and the live values agree.
    has_same_label_and_values: bool,
}

/// Decides each test as the optimized program did. At any other test it follows an input, or stops.
struct Lookahead<'s> {
    trail: &'s Trail,
    valuation: Option<Valuation>,
    met: FxHashSet<Term>,
    /// How many tests it has met whose outcome the path does not fix.
    unmatched_tests: usize,
}

impl<'s> Lookahead<'s> {
    fn new(trail: &'s Trail, valuation: Option<Valuation>) -> Self {
        Self { trail, valuation, met: FxHashSet::default(), unmatched_tests: 0 }
    }
}

impl Guide for Lookahead<'_> {
    fn decide(&mut self, terms: &mut Terms, test: Term, _: Site) -> Progress<bool> {
        let is_new = self.met.insert(test);
        if let Some(&outcome) = self.trail.known.get(&test) {
            return Ok(outcome);
        }
        self.unmatched_tests += usize::from(is_new);
        let valuation =
            self.valuation.as_mut().filter(|_| self.unmatched_tests <= MAX_UNMATCHED_TESTS);
        Ok(valuation.ok_or(Ending::Stopped)?.of(terms, test) != 0)
    }
}

impl Proof<'_, '_> {
    pub fn find_meeting(
        &mut self,
        original: &Run,
        optimized: &Run,
        tests: &FxHashSet<Term>,
        trail: &Trail,
    ) -> Option<Meeting> {
        let top = optimized.state.top();
        let values = self.live_values(1, &optimized.state);
        let target = OptimizedPoint {
            run: optimized,
            values,
            tests,
            is_head: self.flows[1][top.routine].is_head[top.block],
        };
        let mut best = self.best_on_path(original.clone(), &target, Lookahead::new(trail, None));
        if best.as_ref().is_none_or(|best| !best.is_full_match) {
            // The original has tests of its own, so an input is needed to decide them.
            let inputs =
                match self.oracle.find_all(&mut self.world.terms, trail.assumed.clone(), BRIEFLY) {
                    Answer::For(inputs) => (*inputs).clone(),
                    _ => Inputs::default(),
                };
            for _ in 0..SAMPLED_PATHS {
                let valuation = Valuation::new(inputs.clone(), Some(self.oracle.dice()));
                let lookahead = Lookahead::new(trail, Some(valuation));
                let other = self.best_on_path(original.clone(), &target, lookahead);
                best = other.into_iter().chain(best).max_by_key(|found| found.score);
            }
        }
        best.map(|best| best.meeting)
    }

    /// Runs the original along one path, and returns the best match on it.
    fn best_on_path(
        &mut self,
        mut run: Run,
        target: &OptimizedPoint,
        mut guide: Lookahead,
    ) -> Option<ScoredMeeting> {
        let mut visits: FxHashMap<Vec<Frame>, u32> = FxHashMap::default();
        let (mut best, mut best_at): (Option<ScoredMeeting>, usize) = (None, 0);
        for blocks in 0..MAX_BLOCKS {
            let stack = run.state.stack.clone();
            let visits = visits.entry(stack.clone()).or_default();
            *visits += u32::from(blocks > 0);
            let has_same_io = (run.outputs, run.reads) == (target.run.outputs, target.run.reads);
            // On a trip round a loop the original must advance, or the optimized program could loop
            // for ever while the original stands still.
            if has_same_io && (blocks > 0 || !target.is_head) {
                let shared = guide.met.intersection(target.tests).count();
                let similarity = self.similarity(&run.state, target);
                let score = similarity.score + 4 * shared as i32 - guide.unmatched_tests as i32;
                if best.as_ref().is_none_or(|best| score > best.score) {
                    let meeting = Meeting { stack, visits: *visits };
                    let is_full_match = similarity.is_close && shared == target.tests.len();
                    (best, best_at) =
                        (Some(ScoredMeeting { meeting, score, is_full_match }), blocks);
                    if is_full_match && similarity.has_same_label_and_values {
                        break;
                    }
                }
            }
            let has_gone_past = run.outputs > target.run.outputs || run.reads > target.run.reads;
            if has_gone_past
                || best.is_some() && blocks > best_at + PATIENCE
                || run.advance(self.world, &mut guide).is_err()
            {
                break;
            }
        }
        best
    }

    fn live_values(&self, side: usize, state: &State) -> FxHashSet<Term> {
        let live = live_slots(self.settings[side].model, self.flows[side], &state.stack);
        live.into_iter().map(|slot| state.slots[slot]).collect()
    }

    fn similarity(&mut self, original: &State, target: &OptimizedPoint) -> Similarity {
        let optimized = &target.run.state;
        let (original_top, optimized_top) = (original.top(), optimized.top());
        let hint = |side: usize, top: Frame| {
            self.settings[side].model.routines[top.routine].hints[top.block]
        };
        let (original_hint, optimized_hint) = (hint(0, original_top), hint(1, optimized_top));
        let has_same_label =
            original_hint.label != 0 && original_hint.label == optimized_hint.label;
        let values = self.live_values(0, original);
        let shared = values.intersection(&target.values).count();
        let flow = &self.flows[0][original_top.routine];
        let is_like_place =
            flow.is_head[original_top.block] == target.is_head && flow.is_join[original_top.block];
        let clues = [
            (8, has_same_label),
            (2, original_hint.line != 0 && original_hint.line == optimized_hint.line),
            (3, is_like_place),
            (4, self.cut_indices.contains_key(&[original.stack.clone(), optimized.stack.clone()])),
        ];
        let mut score: i32 =
            clues.into_iter().filter_map(|(worth, is_so)| is_so.then_some(worth)).sum();
        score += 5 * shared as i32 - values.len() as i32;
        let unlike_cells = original.memory.equalities(&optimized.memory, self.world).len() as i32;
        if unlike_cells > 0 {
            score -= 6 + unlike_cells.min(24) / 2;
        }
        let has_same_values = shared == values.len().min(target.values.len());
        Similarity {
            score,
            is_close: unlike_cells == 0 && (has_same_label || is_like_place && has_same_values),
            has_same_label_and_values: has_same_label && has_same_values,
        }
    }
}
