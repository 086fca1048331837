//! Finds the runs that are worth outlining.
//!
//! Windows of a few fixed lengths are hashed, longest first, and each group of matches is then
//! stretched as far as all agree, so the whole search is about linear. Stretching compares the
//! shapes themselves, so a clash of hashes does no harm.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

use super::shape::{self, Operand, Reader, Shape};
use crate::ir::{Block, FuncId, Inst, Op, Program, Reg};
use crate::support::group_by_key;
use crate::threshold::Threshold;

/// The lengths of the windows that are hashed.
const SEED_LENGTHS: [usize; 4] = [24, 12, 6, 3];
/// The most instructions in a run, and the most registers that it may read from before it.
const MAX_LENGTH: Threshold = Threshold::new(400);
const MAX_INPUTS: usize = 5;

/// The operations that each call takes, and that a procedure takes besides its body.
const ILOC_CALL: usize = 1;
const ILOC_PROCEDURE: usize = 2;
/// A native call also has to move its values, and to save those around it.
const NATIVE_CALL: usize = 2;
const NATIVE_PROCEDURE: usize = 10;

/// Where a run starts.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub function: FuncId,
    pub block: Block,
    pub index: usize,
}

impl Place {
    pub fn run(self, program: &Program, length: usize) -> &[Inst] {
        &program.functions[self.function][self.block].insts[self.index..][..length]
    }

    pub fn shares_block_with(self, other: Self) -> bool {
        self.function == other.function && self.block == other.block
    }

    fn advanced(self, by: usize) -> Self {
        Self { index: self.index + by, ..self }
    }

    fn inst(self, program: &Program) -> &Inst {
        &self.run(program, 1)[0]
    }
}

pub struct Repeat {
    pub places: Vec<Place>,
    pub length: usize,
    /// The index of the instruction whose result is needed afterwards.
    pub output: Option<usize>,
    saving: usize,
}

impl Repeat {
    /// The register that later code reads, for one of its runs.
    pub fn result_of(&self, run: &[Inst]) -> Option<Reg> {
        run[self.output?].dst
    }
}

pub fn find_repeats(program: &Program) -> Vec<Repeat> {
    let mut finder = Finder::new(program);
    let mut repeats = Vec::new();
    for length in SEED_LENGTHS {
        for places in finder.matching_windows(length) {
            if let Some(repeat) = finder.best_repeat(places, length) {
                finder.close(&repeat);
                repeats.push(repeat);
            }
        }
    }
    repeats
}

struct Finder<'a> {
    program: &'a Program,
    uses: SecondaryMap<FuncId, SecondaryMap<Reg, u32>>,
    /// The instructions that belong to a repeat already, or that can belong to none.
    closed: FxHashMap<(FuncId, Block), Vec<bool>>,
}

impl<'a> Finder<'a> {
    fn new(program: &'a Program) -> Self {
        let mut finder = Self { program, uses: SecondaryMap::new(), closed: FxHashMap::default() };
        for (id, f) in program.live_functions() {
            finder.uses[id] = f.use_counts();
            let has_vectors = f.has_vectors();
            let stays =
                |inst: &Inst| has_vectors || matches!(inst.op, Op::Call(_) | Op::CheckStack);
            for block in f.blocks() {
                finder.closed.insert((id, block), f[block].insts.iter().map(stays).collect());
            }
        }
        finder
    }

    /// Whether the block has this many instructions from the place on, with none closed.
    fn is_open(&self, Place { function, block, index }: Place, length: usize) -> bool {
        let run = self.closed[&(function, block)].get(index..index + length);
        run.is_some_and(|run| !run.contains(&true))
    }

    fn close(&mut self, repeat: &Repeat) {
        for &Place { function, block, index } in &repeat.places {
            let closed = self.closed.entry((function, block)).or_default();
            closed[index..index + repeat.length].fill(true);
        }
    }

    /// The open windows of this length, grouped by hash. Those of one block come in order.
    fn matching_windows(&self, length: usize) -> Vec<Vec<Place>> {
        let mut windows = Vec::new();
        for (function, f) in self.program.live_functions() {
            for block in f.blocks() {
                for index in 0..f[block].insts.len() {
                    let place = Place { function, block, index };
                    if self.is_open(place, length) {
                        windows.push((shape::hash(place.run(self.program, length)), place));
                    }
                }
            }
        }
        group_by_key(windows)
    }

    /// Where matches overlap, a shorter run that occurs more often may save more. So this tries
    /// them at several spacings.
    fn best_repeat(&self, mut places: Vec<Place>, length: usize) -> Option<Repeat> {
        places.retain(|&place| self.is_open(place, length));
        let mut choices = Vec::new();
        for gap in SEED_LENGTHS.into_iter().filter(|&gap| gap <= length) {
            let mut spaced = places.clone();
            spaced.dedup_by(|next, kept| {
                next.shares_block_with(*kept) && next.index < kept.index + gap
            });
            if spaced.len() > 1 && choices.last() != Some(&spaced) {
                choices.push(spaced);
            }
        }
        let repeats = choices.into_iter().filter_map(|places| self.stretch(places));
        repeats.max_by_key(|repeat| repeat.saving)
    }

    /// The length at which outlining these places saves most, if any does.
    fn stretch(&self, places: Vec<Place>) -> Option<Repeat> {
        let longest = longest_without_overlap(&places);
        let mut readers: Vec<Reader> = places.iter().map(|_| Reader::default()).collect();
        let mut best = Repeat { places, length: 0, output: None, saving: 0 };
        // For each of the run's results: the most reads that any place has yet to make of it.
        let mut unread: Vec<u32> = Vec::new();
        for at in 0..longest {
            let Some(shape) = self.common_shape(&best.places, &mut readers, at) else { break };
            let inputs = readers[0].inputs.len();
            if inputs > MAX_INPUTS {
                break;
            }
            for operand in shape.operands {
                if let Operand::Earlier(index) = operand {
                    unread[index] -= 1;
                }
            }
            unread.push(self.most_uses(&best.places, at));

            // A procedure has one result, so a run can end only where no more are needed.
            let mut outputs = (0..=at).filter(|&index| unread[index] > 0);
            let (output, None) = (outputs.next(), outputs.next()) else { continue };
            let (length, values) = (at + 1, inputs + usize::from(output.is_some()));
            let saving = self.saving(best.places.len(), length, values);
            if saving >= best.saving {
                best = Repeat { length, output, saving, ..best };
            }
        }
        (best.saving > 0).then_some(best)
    }

    /// Reads instruction `at` of each run. `None` unless all are open and alike.
    fn common_shape(&self, places: &[Place], readers: &mut [Reader], at: usize) -> Option<Shape> {
        let mut common = None;
        for (place, reader) in places.iter().zip(readers) {
            let place = place.advanced(at);
            if !self.is_open(place, 1) {
                return None;
            }
            let shape = reader.read(place.inst(self.program));
            if common.as_ref().is_some_and(|common| *common != shape) {
                return None;
            }
            common = Some(shape);
        }
        common
    }

    /// The most operands that read the result of instruction `at` in any of the runs.
    fn most_uses(&self, places: &[Place], at: usize) -> u32 {
        let mut most = 0;
        for place in places {
            if let Some(dst) = place.advanced(at).inst(self.program).dst {
                most = most.max(self.uses[place.function][dst]);
            }
        }
        most
    }

    /// The operations saved, if any, when each of `count` calls passes this many values in and out.
    fn saving(&self, count: usize, length: usize, values: usize) -> usize {
        let (call, procedure) = if self.program.machine.target.is_native {
            (NATIVE_CALL + values, NATIVE_PROCEDURE)
        } else {
            (ILOC_CALL, ILOC_PROCEDURE)
        };
        (count * length).saturating_sub(count * call + length + procedure)
    }
}

fn longest_without_overlap(places: &[Place]) -> usize {
    let mut longest = MAX_LENGTH.get();
    for pair in places.windows(2) {
        if pair[0].shares_block_with(pair[1]) {
            longest = longest.min(pair[1].index - pair[0].index);
        }
    }
    longest
}
