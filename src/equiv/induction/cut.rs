//! A *cut* is a point in each program, with an invariant that holds whenever both are there.
//!
//! The invariant, or *claim*, starts as the terms of the first arrival, which is the cut's
//! *origin*, and is weakened until every arrival meets it. So a value that a loop does not change
//! keeps its term, however complex.

use std::collections::BTreeSet;

use super::candidates::Candidate;
use super::equalities::Equalities;
use super::situation::{Cell, Column, Origin, Place, Situation, Values};
use crate::equiv::execute::{Frame, State};
use crate::equiv::inputs::World;
use crate::equiv::memory::Memory;
use crate::equiv::model::{Exit, Flow, Model, Size};
use crate::equiv::terms::{FALSE, Kind, Name, Node, Terms};

pub struct Cut {
    pub scope: u32,
    pub origin: Option<Origin>,
    /// The live slots and the globals.
    registers: Vec<Column>,
    /// Whether memory has differed from the origin's at some arrival. If so, the claim says only
    /// that the two memories are equal outside `cells`.
    pub modifies_memory: bool,
    pub cells: BTreeSet<Cell>,
    pub equalities: Equalities<Column>,
    pub candidates: Vec<Candidate>,
}

/// Returns the slots that are live, in every frame of the stack.
pub fn live_slots(model: &Model, flows: &[Flow], stack: &[Frame]) -> Vec<usize> {
    let mut slots = Vec::new();
    for (depth, frame) in stack.iter().enumerate() {
        let (block, overwritten) = match model.routines[frame.routine].blocks[frame.block].exit {
            Exit::Call { next, result, .. } if depth + 1 < stack.len() => (next, result),
            _ => (frame.block, None),
        };
        for &slot in &flows[frame.routine].live[block] {
            if overwritten != Some(slot) {
                slots.push(frame.first_slot + slot as usize);
            }
        }
    }
    slots
}

impl Cut {
    pub fn new(scope: u32, live: [Vec<usize>; 2], globals: usize) -> Self {
        let mut registers = Vec::new();
        for (side, slots) in live.into_iter().enumerate() {
            let places = slots.into_iter().map(Place::Slot).chain((0..globals).map(Place::Global));
            registers.extend(places.map(|place| (place, side)));
        }
        Self {
            scope,
            origin: None,
            registers,
            modifies_memory: false,
            cells: BTreeSet::new(),
            equalities: Equalities::default(),
            candidates: Vec::new(),
        }
    }

    pub fn origin(&self) -> &Origin {
        self.origin.as_ref().expect("it has been reached")
    }

    /// Sets the origin. Cells from an earlier origin are kept, unless they mention unknowns that
    /// are now out of scope.
    pub fn set_origin(&mut self, terms: &mut Terms, origin: Origin) {
        self.origin = Some(origin);
        let mut kept = self.cells.clone();
        kept.retain(|cell| self.origin().may_mention(terms, cell.0));
        self.track(kept);
    }

    /// Forgets all that the cut has learnt, and starts again with these candidate invariants.
    pub fn reset(&mut self, candidates: Vec<Candidate>) {
        (self.origin, self.modifies_memory, self.candidates) = (None, false, candidates);
        (self.cells, self.equalities) = Default::default();
    }

    /// Sets the cells to track, and returns whether they changed.
    pub fn track(&mut self, cells: BTreeSet<Cell>) -> bool {
        let is_new = cells != self.cells;
        if is_new {
            (self.cells, self.equalities) = (cells, Equalities::default());
        }
        is_new
    }

    pub fn values(&self, world: &mut World, states: &[State; 2]) -> Values {
        let cells =
            self.cells.iter().flat_map(|&cell| [0, 1].map(|side| (Place::Cell(cell), side)));
        let mut values = Values::new();
        for (place, side) in self.registers.iter().copied().chain(cells) {
            let value = match place {
                Place::Slot(slot) => states[side].slots[slot],
                Place::Global(global) => states[side].globals[global],
                Place::Cell((address, size)) => states[side].memory.load(world, address, size),
            };
            values.insert((place, side), value);
        }
        values
    }

    pub fn first_values(&self, world: &mut World) -> Values {
        self.values(world, &self.origin().situation.states)
    }

    /// Returns the most general situation that meets the claim.
    pub fn claim(&self, world: &mut World) -> Situation {
        let (scope, first) = (self.scope, self.first_values(world));
        let parameter = |terms: &mut Terms, index| {
            terms.intern(Node::Unknown(Name { scope, kind: Kind::Parameter, index }))
        };
        let values = self.equalities.spread(&mut world.terms, &first, parameter);
        let mut claim = self.origin().situation.clone();
        for state in &mut claim.states {
            state.slots.fill(FALSE);
            if self.modifies_memory {
                let name = Name { scope, kind: Kind::Memory, index: 0 };
                state.memory = Memory::unknown(state.memory.layout(), name);
            }
        }
        for (&(place, side), &value) in &values {
            let state = &mut claim.states[side];
            match place {
                Place::Slot(slot) => state.slots[slot] = value,
                Place::Global(global) => state.globals[global] = value,
                Place::Cell((address, size)) => state.memory.store(world, address, size, value),
            }
        }
        for &candidate in &self.candidates {
            // A store says the same as a fact would, and lets a later load find the identical term.
            if let Candidate::CachedLoad { column, address, size } = candidate
                && let Some(address) = address.term(self.origin(), &mut world.terms, &values)
                && size == Size::Word
            {
                for state in &mut claim.states {
                    state.memory.store(world, address, size, values[&column]);
                }
            } else {
                let condition = candidate.condition(self.origin(), world, &values, &claim.states);
                claim.facts.extend(condition);
            }
        }
        claim.facts.sort_unstable();
        claim.facts.dedup();
        claim
    }
}
