//! Checks the states that arrive at a cut against its invariant, which is weakened where it fails.

use std::collections::BTreeSet;

use rustc_hash::FxHashSet;

use super::candidates::Candidate;
use super::equalities::Direction;
use super::situation::{Column, Origin, Situation, Values};
use super::{Failure, Mode, Proof};
use crate::equiv::inputs::{Inputs, Valuation};
use crate::equiv::oracle::{Answer, BRIEFLY};
use crate::equiv::terms::{FALSE, TRUE, Term};

const MAX_CELLS: usize = 150;
/// How many random inputs in a row must satisfy the equalities before the solver is asked.
const RANDOM_TESTS: usize = 3;

impl Proof<'_, '_> {
    /// Checks an arrival at cut `at`, and returns whether its invariant changed.
    pub fn arrive(&mut self, from: usize, at: usize, arrival: Situation) -> Result<bool, Failure> {
        let is_first = self.cuts[at].origin.is_none();
        if is_first {
            let ancestors =
                [&self.cuts[from].origin().ancestors[..], &[self.cuts[from].scope]].concat();
            let origin = Origin { situation: arrival.clone(), ancestors };
            self.cuts[at].set_origin(&mut self.world.terms, origin);
        }
        let has_modified_memory = self.check_memory_modified(at, &arrival);
        let values = self.cuts[at].values(self.world, &arrival.states);
        let has_loosened =
            self.check_facts(at, &arrival) | self.check_equalities(at, &arrival, &values)?;
        // There will be another round, and the first trips' addresses are not worth tracking.
        if has_loosened {
            return Ok(true);
        } else if self.mode != Mode::Quick {
            self.collect_candidates(at, &arrival, &values);
        }
        let has_dropped = self.check_candidates(at, &arrival, &values);
        Ok(is_first | has_modified_memory | has_dropped
            || self.cuts[at].modifies_memory && self.check_memory(at, &arrival))
    }

    fn check_memory_modified(&mut self, at: usize, arrival: &Situation) -> bool {
        let cut = &mut self.cuts[at];
        let is_as_at_first =
            |side: usize| arrival.states[side].memory == cut.origin().situation.states[side].memory;
        if cut.modifies_memory || is_as_at_first(0) && is_as_at_first(1) {
            return false;
        }
        cut.modifies_memory = true;
        let cells = self.conjectures.cells.iter().copied();
        let cells = cells.filter(|cell| cut.origin().may_mention(&mut self.world.terms, cell.0));
        cut.track(cells.take(MAX_CELLS).collect());
        true
    }

    /// Checks that the memories agree. Returns true if the cut had to track more cells instead.
    fn check_memory(&mut self, at: usize, arrival: &Situation) -> bool {
        let claims = self.memory_claims(at, arrival);
        if !claims.is_empty() && self.track_differences(at, arrival) {
            return true;
        }
        for claim in claims {
            self.require(&arrival.facts, claim);
        }
        false
    }

    /// Returns the conditions for the memories to be equal outside the cut's cells.
    fn memory_claims(&mut self, at: usize, arrival: &Situation) -> Vec<Term> {
        let [mut ours, mut theirs] = [0, 1].map(|side| arrival.states[side].memory.clone());
        if ours == theirs {
            return Vec::new();
        }
        for &(address, size) in &self.cuts[at].cells {
            ours.store(self.world, address, size, FALSE);
            theirs.store(self.world, address, size, FALSE);
        }
        ours.equalities(&theirs, self.world)
    }

    fn track_differences(&mut self, at: usize, arrival: &Situation) -> bool {
        let cut = &mut self.cuts[at];
        let mut cells: BTreeSet<_> = cut.cells.clone();
        for &(address, size) in &self.new_conjectures.cells {
            if cells.len() < MAX_CELLS && cut.origin().may_mention(&mut self.world.terms, address) {
                let [ours, theirs] =
                    [0, 1].map(|side| arrival.states[side].memory.load(self.world, address, size));
                cells.extend((ours != theirs).then_some((address, size)));
            }
        }
        cut.track(cells)
    }

    fn check_equalities(
        &mut self,
        at: usize,
        arrival: &Situation,
        values: &Values,
    ) -> Result<bool, Failure> {
        let mut moved = self.cuts[at].first_values(self.world);
        for (column, first) in &mut moved {
            *first = self.world.terms.plus(values[column], -1, *first);
        }
        let mut has_changed = false;
        loop {
            self.check_time()?;
            let left = self.cuts[at].equalities.remainder(&mut self.world.terms, moved.clone());
            let Some(direction) = self.find_direction(&left, &arrival.facts) else {
                return Ok(has_changed);
            };
            self.cuts[at].equalities.allow(direction);
            has_changed = true;
        }
    }

    /// Returns the values of the terms on an input that makes one nonzero, or `None` if none is
    /// found.
    fn find_direction(&mut self, left: &Values, facts: &[Term]) -> Option<Direction<Column>> {
        // For speed, these inputs need not follow the path. That can only lose equalities.
        let runs = if self.mode != Mode::Thorough && !left.is_empty() { RANDOM_TESTS } else { 0 };
        for _ in 0..runs {
            let valuation = Valuation::new(Inputs::default(), Some(self.oracle.dice()));
            if let Some(direction) = self.direction_on(left, valuation) {
                return Some(direction);
            }
        }
        for (&column, &term) in left.iter().filter(|_| self.mode != Mode::CollectCandidates) {
            let differs = self.world.terms.truth(term);
            let found =
                self.oracle.find(&mut self.world.terms, facts, differs, self.time_per_query);
            let direction = match found {
                Answer::Never => continue,
                Answer::For(inputs) => {
                    let valuation = Valuation::new((*inputs).clone(), Some(self.oracle.dice()));
                    self.direction_on(left, valuation)
                }
                Answer::Unsure(_) => None,
            };
            return direction.or(Some(Direction::from([(column, 1)])));
        }
        None
    }

    fn direction_on(
        &mut self,
        left: &Values,
        mut valuation: Valuation,
    ) -> Option<Direction<Column>> {
        let entries =
            left.iter().map(|(&column, &term)| (column, valuation.of(&self.world.terms, term)));
        Some(entries.filter(|entry| entry.1 != 0).collect::<Direction<Column>>())
            .filter(|it| !it.is_empty())
    }

    fn check_facts(&mut self, at: usize, arrival: &Situation) -> bool {
        let present: FxHashSet<Term> = arrival.facts.iter().copied().collect();
        let facts =
            &mut self.cuts[at].origin.as_mut().expect("it has been reached").situation.facts;
        let count = facts.len();
        facts.retain(|fact| present.contains(fact));
        facts.len() < count
    }

    fn collect_candidates(&mut self, at: usize, arrival: &Situation, values: &Values) {
        let cut = &self.cuts[at];
        let candidates = self.new_conjectures.candidates.entry(cut.scope).or_default();
        for &fact in &arrival.facts[arrival.old_facts..] {
            let found = Candidate::from_fact(fact, cut.origin(), &mut self.world.terms, values);
            candidates.extend(found);
        }
        for &access in &arrival.accesses {
            let states = &arrival.states;
            candidates.extend(Candidate::from_access(
                access,
                cut.origin(),
                self.world,
                values,
                states,
            ));
        }
    }

    fn check_candidates(&mut self, at: usize, arrival: &Situation, values: &Values) -> bool {
        let cut = &self.cuts[at];
        let mut doubted: Vec<(Candidate, Term)> = Vec::new();
        for &candidate in &cut.candidates {
            let condition = candidate.condition(cut.origin(), self.world, values, &arrival.states);
            let is_open = |it: &_| *it != TRUE && !arrival.facts.contains(it);
            doubted.extend(condition.filter(is_open).map(|it| (candidate, it)));
        }
        let (mut broken, terms) = (Vec::new(), &mut self.world.terms);
        // One counterexample often refutes many candidates.
        while let Some((candidate, condition)) = doubted.pop() {
            let denial = terms.not(condition);
            match self.oracle.find(terms, &arrival.facts, denial, BRIEFLY) {
                Answer::Never => continue,
                Answer::Unsure(_) => {}
                Answer::For(inputs) => {
                    let mut valuation = Valuation::new((*inputs).clone(), None);
                    broken.extend(
                        doubted.extract_if(.., |it| valuation.of(terms, it.1) == 0).map(|it| it.0),
                    );
                }
            }
            broken.push(candidate);
        }
        self.cuts[at].candidates.retain(|candidate| !broken.contains(candidate));
        !broken.is_empty()
    }
}
