//! Proves equivalence by induction: of loops for any number of trips, and of recursion to any
//! depth.
//!
//! Every cycle of the optimized program has a *cut* point, with an invariant (a *claim*) that
//! relates the two programs' states. If, from any states that meet one claim, the two print the
//! same and reach states that meet the next, then by induction they always print the same. The
//! original advances on every trip round a cycle, so where it ends the optimized program does too.
//!
//! A pair of routines can be proved on its own, for any equal arguments and memory. A call to it is
//! then like an output: both programs must make it, with equal arguments and memory.
//!
//! Everything else here is guessing. The last round checks every path and changes nothing, and the
//! proof rests on that round alone.

mod align;
mod arrive;
mod candidates;
mod cut;
mod equalities;
mod pairs;
mod segment;
mod situation;
mod trail;

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;

use super::execute::{Frame, Setting, State};
use super::inputs::World;
use super::model::Flow;
use super::oracle::{Answer, Oracle};
use super::terms::Term;
use super::{Question, Subject};
use align::Meeting;
use candidates::Candidate;
use cut::{Cut, live_slots};
use pairs::Pairs;
use situation::{Cell, Origin, Situation};

const MAX_ROUNDS: usize = 60;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mode {
    /// Infers only equalities, and asks the solver little.
    Quick,
    /// Proves nothing and does not use the solver, but collects candidates for a thorough attempt.
    CollectCandidates,
    /// Also infers inequalities and the contents of memory.
    Thorough,
}

/// An attempt at a proof has failed.
struct Failure;

/// The candidate invariants and the memory cells that one attempt suggests to the next.
#[derive(Default)]
struct Conjectures {
    /// The candidates for each cut, keyed by its scope.
    candidates: BTreeMap<u32, BTreeSet<Candidate>>,
    cells: BTreeSet<Cell>,
}

struct Proof<'a, 'o> {
    mode: Mode,
    /// Whether every join is a cut too. That keeps the paths few, but loses the correlation between
    /// branches.
    cuts_joins: bool,
    settings: [Setting<'a>; 2],
    flows: [&'a [Flow]; 2],
    world: &'a mut World,
    oracle: &'a mut Oracle<'o>,
    time_per_query: Duration,
    on_path: &'a mut dyn FnMut(u64),
    cuts: Vec<Cut>,
    /// The index of each cut that is not a start, keyed by the two call stacks.
    cut_indices: FxHashMap<[Vec<Frame>; 2], usize>,
    /// Where the original stops, for each cut and each route of the optimized program from it.
    meetings: FxHashMap<(usize, u64), Option<Meeting>>,
    conjectures: Conjectures,
    /// Those of the current round only. Earlier rounds see the first trips, which mislead.
    new_conjectures: Conjectures,
    /// Whether any cut's invariant changed in this round.
    has_changed: bool,
    /// Whether some obligation could not be proved in this round.
    has_failed: bool,
}

/// Returns whether it found a proof. `on_path` is called for each path, with the number of solver
/// queries so far.
pub fn prove(
    question: &Question,
    oracle: &mut Oracle,
    mode: Mode,
    on_path: &mut dyn FnMut(u64),
) -> bool {
    let models = question.subjects.map(|subject| &subject.model);
    let [Some(ours), Some(theirs)] = question.subjects.map(Subject::flows) else { return false };
    let has_calls = models[0].routines.len() > 1;
    let splits_choices = models[1].count_choices() > models[0].count_choices();
    // Each plan says whether to cut at joins, and whether to pair routines that do not recurse.
    let plans: &[(bool, bool)] = match (mode, has_calls) {
        (Mode::Quick, true) => &[(true, true), (true, false), (false, true), (false, false)],
        (Mode::Quick, false) => &[(true, false), (false, false)],
        _ => &[(false, false), (true, false)],
    };
    let (mut world, end) = (World::default(), oracle.deadline);
    for (index, &(cuts_joins, pairs_all)) in plans.iter().enumerate() {
        let Some(pairs) = Pairs::new(models, pairs_all) else { continue };
        // An attempt that has too many paths must leave the others some time.
        let share = if index + 1 == plans.len() { 1.0 } else { 0.6 };
        oracle.deadline =
            Instant::now() + end.saturating_duration_since(Instant::now()).mul_f32(share);
        world.deadline = Some(oracle.deadline);
        let mut proof = Proof {
            mode,
            cuts_joins,
            settings: [0, 1].map(|side| Setting {
                pairings: Some(&pairs.pairings[side]),
                splits_choices: splits_choices && cuts_joins,
                ..question.setting(side)
            }),
            flows: [ours, theirs],
            world: &mut world,
            oracle,
            time_per_query: question.time_per_query() / if mode == Mode::Quick { 8 } else { 3 },
            on_path,
            cuts: Vec::new(),
            cut_indices: FxHashMap::default(),
            meetings: FxHashMap::default(),
            new_conjectures: Conjectures::default(),
            conjectures: Conjectures::default(),
            has_changed: false,
            has_failed: false,
        };
        for start in pairs.starts(question, proof.world) {
            proof.add_start(start);
        }
        if proof.succeeds() {
            return true;
        }
    }
    false
}

impl Proof<'_, '_> {
    fn add_cut(&mut self, states: &[State; 2]) -> &mut Cut {
        let live = [0, 1].map(|side| {
            live_slots(self.settings[side].model, self.flows[side], &states[side].stack)
        });
        // Scope 0 holds the unknowns of the start states, so the cuts' scopes begin at 1.
        self.cuts.push(Cut::new(self.cuts.len() as u32 + 1, live, states[0].globals.len()));
        self.cuts.last_mut().expect("it was just added")
    }

    fn add_start(&mut self, states: [State; 2]) {
        let cut = self.add_cut(&states);
        cut.origin = Some(Origin {
            situation: Situation { states, facts: Vec::new(), old_facts: 0, accesses: Vec::new() },
            ancestors: vec![0],
        });
    }

    fn cut_at(&mut self, states: &[State; 2]) -> usize {
        let places = states.each_ref().map(|state| state.stack.clone());
        if !self.cut_indices.contains_key(&places) {
            self.cut_indices.insert(places.clone(), self.cuts.len());
            self.add_cut(states);
        }
        self.cut_indices[&places]
    }

    fn succeeds(&mut self) -> bool {
        if self.mode == Mode::Quick {
            return self.attempt().is_ok();
        }
        (self.mode, self.oracle.only_guesses) = (Mode::CollectCandidates, true);
        _ = self.attempt();
        (self.mode, self.oracle.only_guesses) = (Mode::Thorough, false);
        // Cells that an array may alias make every query harder, so they are tried second.
        let cells = std::mem::take(&mut self.new_conjectures.cells);
        self.start_again();
        if self.attempt().is_ok() {
            return true;
        }
        self.conjectures.cells = cells;
        self.start_again();
        self.attempt().is_ok()
    }

    fn attempt(&mut self) -> Result<(), Failure> {
        for _ in 0..MAX_ROUNDS {
            (self.has_changed, self.has_failed, self.new_conjectures) =
                (false, false, Conjectures::default());
            let mut next = 0;
            while next < self.cuts.len() {
                // A loop reaches its fixed point before the code after it is explored.
                while self.cuts[next].origin.is_some() && !self.explore(next)? {}
                next += 1;
                // Claims only get weaker, so this would fail again.
                if self.mode == Mode::Quick && self.has_failed {
                    return Err(Failure);
                }
            }
            if !self.has_changed {
                return if self.has_failed { Err(Failure) } else { Ok(()) };
            }
        }
        Err(Failure)
    }

    /// Goes back to the strongest claims, with all the candidate invariants collected so far.
    fn start_again(&mut self) {
        for &at in self.cut_indices.values() {
            let cut = &mut self.cuts[at];
            let candidates = self.conjectures.candidates.entry(cut.scope).or_default();
            candidates
                .extend(self.new_conjectures.candidates.remove(&cut.scope).unwrap_or_default());
            if cut.origin.is_some() {
                let first_values = cut.first_values(self.world);
                candidates.extend(Candidate::from_start(cut.equalities.pivots(), &first_values));
            }
            cut.reset(candidates.iter().copied().collect());
        }
    }

    /// Clears the origins that descend from cut `at`, since its unknowns have a new meaning.
    fn forget_descendants(&mut self, at: usize) {
        let scope = self.cuts[at].scope;
        for cut in &mut self.cuts {
            cut.origin.take_if(|origin| origin.ancestors.contains(&scope));
        }
    }

    fn check_time(&self) -> Result<(), Failure> {
        if Instant::now() > self.oracle.deadline { Err(Failure) } else { Ok(()) }
    }

    /// Records a failure unless the facts imply the claim. The attempt goes on, to collect
    /// candidates.
    fn require(&mut self, facts: &[Term], claim: Term) {
        if !self.has_failed && self.mode != Mode::CollectCandidates {
            let denial = self.world.terms.not(claim);
            let answer =
                self.oracle.find(&mut self.world.terms, facts, denial, self.time_per_query);
            self.has_failed = !matches!(answer, Answer::Never);
        }
    }
}
