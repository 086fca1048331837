//! How often each block runs for one entry of its function (Wu and Larus), from a profile's
//! branch probabilities where there are any and from static guesses elsewhere.
//!
//! A block gets the flow of the forward edges into it. A loop that goes round again with
//! probability p makes 1 / (1 − p) trips, which multiplies the flow into its header.
//!
//! These are estimates. Passes use them only to choose what pays, so a wrong one costs only time.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::{CallGraph, Guesser, Loop, Loops};
use crate::ir::{Block, EdgeId, FuncId, Function, Program};
use crate::threshold::Threshold;

/// An edge less likely than this leads to cold code.
pub const COLD: f64 = 0.002;
/// Taller nests get a fixed trip count, since working it out costs a pass for every level.
const MAX_HEIGHT: Threshold = Threshold::new(6);
const TRIPS_OF_TALL_NEST: f64 = 2.0;
/// Even a loop with no exit is taken to end with this probability on each trip.
const MIN_LEAVING: f64 = 1e-6;
/// Frequencies stay between this and its inverse, so that their products neither overflow nor
/// vanish.
const CEILING: f64 = 1e30;
/// How often a call from outside is taken to go round a recursion.
const RECURSION: f64 = 4.0;

pub struct Frequencies {
    blocks: SecondaryMap<Block, f64>,
    probabilities: SecondaryMap<Block, SmallVec<[f64; 2]>>,
    trips: SecondaryMap<Loop, f64>,
}

impl Frequencies {
    pub fn new(f: &Function, loops: &Loops) -> Self {
        let cfg = f.cfg();
        let mut found = Self {
            blocks: SecondaryMap::new(),
            probabilities: SecondaryMap::new(),
            trips: SecondaryMap::with_default(TRIPS_OF_TALL_NEST),
        };
        found.blocks.resize(f.block_bound());
        found.probabilities.resize(f.block_bound());
        let guesser = Guesser::new(f, loops);
        for &block in &cfg.rpo {
            found.probabilities[block] = probabilities(f, &guesser, block);
        }
        for id in loops.inner_first().filter(|&id| loops.height(id) <= MAX_HEIGHT.get() as u32) {
            found.trips[id] = found.estimate_trips(f, loops, id);
        }
        found.propagate(f, loops, &cfg.rpo);
        found
    }

    pub fn of(f: &Function) -> Self {
        Self::new(f, &Loops::new(f))
    }

    /// Estimates a loop's trips from how much of one unit of flow comes back to the header. Inner
    /// loops must come first.
    fn estimate_trips(&mut self, f: &Function, loops: &Loops, id: Loop) -> f64 {
        let cfg = f.cfg();
        let mut body = loops.blocks(id).to_vec();
        body.sort_by_key(|&block| cfg.rank(block));
        self.propagate(f, loops, &body);
        let back_edges =
            cfg.preds(loops.header(id)).iter().filter(|edge| loops.contains(id, edge.from));
        let repeats: f64 = back_edges.map(|&edge| self.edge(edge)).sum();
        1.0 / (1.0 - repeats).max(MIN_LEAVING)
    }

    /// Sends one unit of flow from the first of `blocks` through the rest.
    fn propagate(&mut self, f: &Function, loops: &Loops, blocks: &[Block]) {
        let cfg = f.cfg();
        self.blocks[blocks[0]] = 1.0;
        for &block in &blocks[1..] {
            let arriving: f64 = cfg.forward_preds(block).map(|edge| self.edge(edge)).sum();
            let trips = match loops.innermost(block) {
                Some(id) if loops.header(id) == block => self.trips[id],
                _ => 1.0,
            };
            self.blocks[block] = (arriving * trips).clamp(1.0 / CEILING, CEILING);
        }
    }

    pub fn block(&self, block: Block) -> f64 {
        self.blocks[block]
    }

    pub fn probability(&self, edge: EdgeId) -> f64 {
        self.probabilities[edge.from].get(edge.index).copied().unwrap_or(1.0)
    }

    pub fn edge(&self, edge: EdgeId) -> f64 {
        self.block(edge.from) * self.probability(edge)
    }

    /// How many trips the loop makes each time that it is entered.
    pub fn trips(&self, id: Loop) -> f64 {
        self.trips[id]
    }
}

fn probabilities(f: &Function, guesser: &Guesser, block: Block) -> SmallVec<[f64; 2]> {
    let edges = &f[block].exit.edges;
    if edges.len() == 1 {
        return [1.0][..].into();
    }
    let given: Option<SmallVec<[f64; 2]>> =
        edges.iter().map(|edge| edge.probability.map(f64::from)).collect();
    let weights = given.unwrap_or_else(|| guesser.weights(block));
    let total: f64 = weights.iter().sum::<f64>().max(f64::MIN_POSITIVE);
    weights.into_iter().map(|weight| weight / total).collect()
}

/// The frequencies of each function that makes calls.
pub fn callers_frequencies(program: &Program) -> FxHashMap<FuncId, Frequencies> {
    let all = program.map(|_, f| {
        let makes_calls = f.callees().next().is_some();
        makes_calls.then(|| Frequencies::of(f))
    });
    all.into_iter().filter_map(|(id, frequencies)| Some((id, frequencies?))).collect()
}

/// How often each function is entered in a whole run, given how often each block with a call runs.
pub fn function_frequencies(
    program: &Program,
    calls: &CallGraph,
    frequency: impl Fn(FuncId, Block) -> f64,
) -> SecondaryMap<FuncId, f64> {
    let mut entries: SecondaryMap<FuncId, f64> = SecondaryMap::new();
    entries[program.entry] = 1.0;
    for id in calls.top_down() {
        let f = &program.functions[id];
        let own = f.entry_count.unwrap_or(entries[id].min(CEILING));
        entries[id] = own;
        for block in f.blocks() {
            for callee in f[block].insts.iter().filter_map(|inst| inst.op.callee()) {
                if calls.goes_back(id, callee) {
                    continue;
                }
                // Loops within loops, call after call, never all make their full count of trips.
                let mut repeats = frequency(id, block);
                if calls.in_cycle(id, callee) {
                    repeats = repeats.sqrt();
                } else if calls.is_recursive(callee) {
                    repeats *= RECURSION;
                }
                entries[callee] += own * repeats;
            }
        }
    }
    entries
}
