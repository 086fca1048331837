//! Chooses the gaps through which a value stays in its register, and where to store the others.
//!
//! The forward sweep is Best's algorithm (§13.3.2): when registers run out, give up the value whose
//! next use is furthest, here weighed by what fetching it will cost. No register is set aside for
//! addresses. Instead a backward sweep finds each store a moment at which one is free, and only
//! failing that frees one.

use super::model::{Model, Source};

/// How far past a value's definition a place for its store is sought.
const MAX_DELAY: usize = 12;

/// How willingly each kind of value is given up.
#[derive(Clone, Copy)]
pub struct Weights {
    pub constant: f32,
    pub clean: f32,
    pub dirty: f32,
}

/// The parameters that steer one run of `choose`.
#[derive(Clone)]
pub struct Heuristic {
    pub weights: Weights,
    /// A further factor for each gap. If it is infinite, the gap is given up in any case.
    pub biases: Vec<f32>,
}

pub struct Choice {
    pub is_kept: Vec<bool>,
    /// For each local that must be stored, the operation after which it is.
    pub stored_after: Vec<Option<usize>>,
}

pub fn choose(model: &Model, heuristic: &Heuristic) -> Choice {
    let must_store = model.locals.iter().map(|local| local.is_variable).collect();
    let mut chooser = Chooser {
        model,
        heuristic,
        is_kept: vec![true; model.gaps.len()],
        must_store,
        open: Vec::new(),
        places: vec![0; model.gaps.len()],
    };
    chooser.sweep_forward();
    let stored_after = chooser.sweep_backward();
    Choice { is_kept: chooser.is_kept, stored_after }
}

struct Chooser<'a> {
    model: &'a Model,
    heuristic: &'a Heuristic,
    is_kept: Vec<bool>,
    /// Whether each local must be stored. It has no effect on one that the block does not compute.
    must_store: Vec<bool>,
    /// The kept gaps that span the sweep's position, and where each is in that list.
    open: Vec<usize>,
    places: Vec<usize>,
}

impl Chooser<'_> {
    fn enter(&mut self, gap: Option<usize>) {
        if let Some(gap) = gap.filter(|&gap| self.is_kept[gap]) {
            self.places[gap] = self.open.len();
            self.open.push(gap);
        }
    }

    fn leave(&mut self, gap: Option<usize>) {
        if let Some(gap) = gap.filter(|&gap| self.is_kept[gap]) {
            let place = self.places[gap];
            self.open.swap_remove(place);
            if let Some(&moved) = self.open.get(place) {
                self.places[moved] = place;
            }
        }
    }

    fn give_up(&mut self, gap: usize) {
        self.is_kept[gap] = false;
        self.must_store[self.model.gaps[gap].local] |= self.model.gaps[gap].source == Source::Slot;
    }

    fn willingness(&self, gap: usize, now: usize) -> f32 {
        let (weights, it) = (self.heuristic.weights, &self.model.gaps[gap]);
        let weight = match it.source {
            Source::Constant(_) => weights.constant,
            Source::Slot if !self.must_store[it.local] => weights.dirty,
            _ => weights.clean,
        };
        (it.to - now) as f32 * weight * self.heuristic.biases[gap]
    }

    /// Gives up open gaps until `needed` registers are left for other things.
    fn free(&mut self, needed: usize, now: usize, spared: Option<usize>) {
        while self.open.len() + needed > self.model.registers {
            let candidates = self.open.iter().filter(|&&gap| Some(gap) != spared);
            let scored = candidates.map(|&gap| (self.willingness(gap, now), gap));
            let (_, victim) =
                scored.max_by(|a, b| a.0.total_cmp(&b.0)).expect("the pinned variables leave room");
            self.leave(Some(victim));
            self.give_up(victim);
        }
    }

    fn sweep_forward(&mut self) {
        let model = self.model;
        for (gap, it) in model.gaps.iter().enumerate() {
            // A result that the next operation reads takes no room, and there may be none to store
            // it.
            let is_free = it.to == it.from + 1 && model.locals[it.local].writer == Some(it.from);
            if self.heuristic.biases[gap].is_infinite() && !is_free {
                self.give_up(gap);
            }
        }
        for (now, operation) in model.operations.iter().enumerate() {
            for read in &operation.reads {
                self.leave(read.gap_before);
            }
            self.free(operation.pinned_before + operation.reads.len(), now, None);
            for read in &operation.reads {
                self.enter(read.gap_after);
            }
            self.free(operation.pinned_after + usize::from(operation.writes.is_some()), now, None);
            self.enter(operation.result_gap);
        }
    }

    /// Freeing a register may call for another store, but only of a value that was defined earlier.
    fn sweep_backward(&mut self) -> Vec<Option<usize>> {
        let model = self.model;
        let mut stored_after = vec![None; model.locals.len()];
        let mut has_free_register = vec![false; model.operations.len()];
        for (now, operation) in model.operations.iter().enumerate().rev() {
            has_free_register[now] = self.open.len() + operation.pinned_after < model.registers;
            if let Some(local) = operation.writes.filter(|&local| self.must_store[local]) {
                let moment =
                    (now..self.last_in_register(local, now)).find(|&at| has_free_register[at]);
                if moment.is_none() {
                    let stays = operation.result_gap.is_some_and(|gap| self.is_kept[gap]);
                    let needed = operation.pinned_after + if stays { 1 } else { 2 };
                    self.free(needed, now, operation.result_gap);
                    has_free_register[now] = true;
                }
                stored_after[local] = moment.or(Some(now));
            }
            self.leave(operation.result_gap);
            for read in &operation.reads {
                self.leave(read.gap_after);
                self.enter(read.gap_before);
            }
        }
        stored_after
    }

    /// The operation up to which a value is still in the register that it was computed in.
    fn last_in_register(&self, local: usize, writer: usize) -> usize {
        let (mut last, mut next) = (writer, self.model.operations[writer].result_gap);
        while let Some(gap) = next.filter(|&gap| self.is_kept[gap] && last < writer + MAX_DELAY) {
            last = self.model.gaps[gap].to;
            let mut reads = self.model.operations[last].reads.iter();
            next = reads.find(|read| read.local == local).and_then(|read| read.gap_after);
        }
        last.min(writer + MAX_DELAY)
    }
}
