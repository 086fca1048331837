//! Follows every path from one cut to the next ones. The optimized program leads, and the original
//! is then run to the place that matches.

use std::hash::{Hash, Hasher};

use rustc_hash::{FxHashSet, FxHasher};

use super::align::Meeting;
use super::situation::Situation;
use super::trail::{Script, Trail};
use super::{Failure, Mode, Proof};
use crate::equiv::execute::{Ending, Event, Guide, Progress, Run, Site};
use crate::equiv::obligations::{Obligations, Record};
use crate::equiv::oracle::{Answer, BRIEFLY, Oracle};
use crate::equiv::terms::{FALSE, Term, Terms};

const MAX_DECISIONS: usize = 200;
/// How many tests of its own the original may meet, once the optimized program's path is fixed.
const MAX_FOLLOWING_TESTS: usize = 34;
const MAX_FOLLOWING_FORKS: usize = 9;
const MAX_LOOKING_FORKS: usize = 3;
const MAX_STEPS: u64 = 20_000_000;
const MAX_BLOCKS_AHEAD: usize = 40;

struct Explorer<'e, 'o> {
    trail: &'e mut Trail,
    oracle: &'e mut Oracle<'o>,
    is_original: bool,
    /// Whether to ask the oracle which outcomes are feasible. If not, both are taken to be.
    asks: bool,
    tests_left: usize,
    forks_left: usize,
    /// The tests that it has met.
    met: FxHashSet<Term>,
}

impl<'e, 'o> Explorer<'e, 'o> {
    fn following(trail: &'e mut Trail, oracle: &'e mut Oracle<'o>) -> Self {
        let (tests_left, forks_left, met) =
            (MAX_FOLLOWING_TESTS, MAX_FOLLOWING_FORKS, FxHashSet::default());
        Self { trail, oracle, is_original: true, asks: true, tests_left, forks_left, met }
    }

    fn is_possible(&mut self, terms: &mut Terms, condition: Term) -> bool {
        !self.asks
            || match self.oracle.find_near(terms, &self.trail.assumed, condition, BRIEFLY) {
                Answer::Never => false,
                Answer::For(_) => true,
                // Collecting candidates proves nothing, so it need not see every path.
                Answer::Unsure(_) => !self.oracle.only_guesses,
            }
    }
}

impl Guide for Explorer<'_, '_> {
    fn decide(&mut self, terms: &mut Terms, test: Term, _: Site) -> Progress<bool> {
        self.met.insert(test);
        if let Some(&outcome) = self.trail.known.get(&test) {
            return Ok(outcome);
        }
        self.tests_left = self.tests_left.checked_sub(1).ok_or(Ending::GaveUp("too many tests"))?;
        let conditions = [terms.not(test), test];
        let (outcome, is_free) = match self.trail.script.get(self.trail.position) {
            Some(&entry) => entry,
            None => match conditions.map(|condition| self.is_possible(terms, condition)) {
                [true, true] => (true, true),
                [false, false] => return Err(Ending::Faulted),
                [_, can_hold] => (can_hold, false),
            },
        };
        if is_free {
            self.forks_left =
                self.forks_left.checked_sub(1).ok_or(Ending::GaveUp("too many forks"))?;
        }
        let trail = &mut *self.trail;
        if trail.position == trail.script.len() {
            trail.others.extend(is_free.then(|| [&trail.script[..], &[(!outcome, true)]].concat()));
            trail.script.push((outcome, is_free));
        }
        trail.position += 1;
        trail.known.insert(test, outcome);
        trail.assumed.push(conditions[usize::from(outcome)]);
        trail.chosen.extend(is_free.then_some(conditions[usize::from(outcome)]));
        Ok(outcome)
    }

    fn on_need(&mut self, need: Term) {
        self.trail.assumed.extend(self.is_original.then_some(need));
    }
}

/// How the optimized program got from one cut to the next.
struct Segment {
    ending: Ending,
    /// A hash of the blocks on the way.
    route: u64,
    tests: FxHashSet<Term>,
}

impl Proof<'_, '_> {
    /// Follows every path from a cut. Returns false if it stopped because that cut's claim changed.
    pub fn explore(&mut self, from: usize) -> Result<bool, Failure> {
        let claim = self.cuts[from].claim(self.world);
        let mut start =
            Trail { chosen: claim.facts.clone(), assumed: claim.facts.clone(), ..Trail::default() };
        start.known.extend(claim.facts.iter().map(|&fact| self.world.terms.literal(fact)));
        let mut scripts = vec![Script::new()];
        while let Some(script) = scripts.pop() {
            self.check_time()?;
            (self.on_path)(self.oracle.solver.questions);
            let mut trail = Trail { script, ..start.clone() };
            let arrival = self.follow(from, &claim, &mut trail);
            scripts.append(&mut trail.others);
            let Some((at, arrival)) = arrival.map(|it| (self.cut_at(&it.states), it)) else {
                continue;
            };
            if self.arrive(from, at, arrival)? {
                self.has_changed = true;
                self.forget_descendants(at);
                if at == from || self.cuts[from].origin.is_none() {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    /// Checks both programs along one path, and returns their states at the next cut, unless they
    /// end.
    fn follow(&mut self, from: usize, claim: &Situation, trail: &mut Trail) -> Option<Situation> {
        self.world.spellings.clear();
        let [mut original, mut optimized] = [0, 1].map(|side| {
            let (state, scope) = (claim.states[side].clone(), self.cuts[from].scope);
            let mut run = Run::new(self.settings[side], state, scope, self.oracle.deadline);
            run.max_steps = MAX_STEPS;
            run
        });
        let Segment { ending: their_ending, route, tests } = self.lead(&mut optimized, trail);
        original.max_steps = 50 * optimized.steps + 20_000;
        let our_ending = match their_ending {
            Ending::Stopped => {
                if !self.meetings.contains_key(&(from, route)) {
                    let meeting = self.find_meeting(&original, &optimized, &tests, trail);
                    self.meetings.insert((from, route), meeting);
                }
                let meeting = self.meetings[&(from, route)].clone();
                self.catch_up(&mut original, meeting, optimized.outputs, trail)
            }
            _ => original.finish(
                self.world,
                &mut Explorer::following(trail, self.oracle),
                optimized.outputs + 1,
            ),
        };
        let is_met = their_ending == Ending::Stopped
            && our_ending == Ending::Stopped
            && (original.outputs, original.reads) == (optimized.outputs, optimized.reads)
            && original.settle(self.world)
            && optimized.settle(self.world);
        self.new_conjectures.cells.extend(original.accesses.iter().chain(&optimized.accesses));
        let states = [original.state.clone(), optimized.state.clone()];
        if is_met {
            self.look_for_needs(&mut original, &optimized, trail);
        }
        // Unless the original faulted, its record counts as complete, so a mismatch fails the
        // proof.
        let is_matched = is_met || (our_ending, their_ending) == (Ending::Halted, Ending::Halted);
        let ours = Record { events: &original.events, is_complete: our_ending != Ending::Faulted };
        let theirs = Record { events: &optimized.events, is_complete: is_matched };
        let obligations = Obligations::new(self.world, ours, theirs, &trail.chosen);
        for &(assumed, claim) in &obligations.claims {
            let facts = [&trail.chosen[..], &obligations.needs[..assumed]].concat();
            self.require(&facts, claim);
        }
        let (facts, old_facts) = (std::mem::take(&mut trail.assumed), claim.facts.len());
        is_met.then_some(Situation { states, facts, old_facts, accesses: original.accesses })
    }

    /// Runs the optimized program to its next cut.
    fn lead(&mut self, run: &mut Run, trail: &mut Trail) -> Segment {
        let asks = self.mode == Mode::Thorough;
        let mut guide = Explorer {
            is_original: false,
            asks,
            tests_left: MAX_DECISIONS,
            forks_left: MAX_DECISIONS,
            ..Explorer::following(trail, self.oracle)
        };
        let mut route = FxHasher::default();
        loop {
            if let Err(ending) = run.advance(self.world, &mut guide) {
                return Segment { ending, route: 0, tests: guide.met };
            }
            let top = run.state.top();
            top.hash(&mut route);
            let flow = &self.flows[1][top.routine];
            if flow.is_head[top.block] || self.cuts_joins && flow.is_join[top.block] {
                return Segment {
                    ending: Ending::Stopped,
                    route: route.finish(),
                    tests: guide.met,
                };
            }
        }
    }

    /// Runs the original to the meeting point. `Stopped` means that it got there.
    fn catch_up(
        &mut self,
        run: &mut Run,
        meeting: Option<Meeting>,
        outputs: usize,
        trail: &mut Trail,
    ) -> Ending {
        let mut guide = Explorer::following(trail, self.oracle);
        let mut visits = 0;
        while meeting.as_ref().is_none_or(|meeting| visits < meeting.visits) {
            if run.outputs > outputs {
                return Ending::GaveUp("it has gone past");
            } else if let Err(ending) = run.advance(self.world, &mut guide) {
                return ending;
            }
            visits +=
                u32::from(meeting.as_ref().is_some_and(|meeting| meeting.stack == run.state.stack));
        }
        Ending::Stopped
    }

    /// An operation that may fault can be moved up, past a cut. It is excused if the original is
    /// sure to meet the same need before it prints again, so the needs that lie just ahead count
    /// too.
    fn look_for_needs(&mut self, original: &mut Run, optimized: &Run, trail: &mut Trail) {
        let need = |event: &Event| if let Event::Needs(need) = *event { Some(need) } else { None };
        let mut unmet: FxHashSet<Term> = optimized.events.iter().filter_map(need).collect();
        trail.assumed.iter().for_each(|fact| _ = unmet.remove(fact));
        let mut ahead = original.clone();
        let mut guide =
            Explorer { forks_left: MAX_LOOKING_FORKS, ..Explorer::following(trail, self.oracle) };
        // The needs past the next output say nothing of the runs that get this far.
        guide.is_original = false;
        for _ in 0..MAX_BLOCKS_AHEAD {
            if unmet.is_empty() {
                break;
            }
            ahead.events.clear();
            let progress = ahead.advance(self.world, &mut guide);
            for found in ahead.events.iter().map_while(need) {
                unmet.remove(&found);
                original.events.push(Event::Needs(found));
                guide.trail.assumed.push(found);
            }
            if ahead.outputs > original.outputs || progress.is_err() {
                let is_doomed =
                    ahead.outputs == original.outputs && progress == Err(Ending::Faulted);
                original.events.extend(is_doomed.then_some(Event::Needs(FALSE)));
                break;
            }
        }
    }
}
