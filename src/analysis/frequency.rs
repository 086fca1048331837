//! How often each block runs for one entry of its function (Wu and Larus), from a profile's
//! branch probabilities where there are any and from static guesses elsewhere.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::{CallGraph, Loop, Loops};
use crate::ir::{Block, Cond, EdgeId, ExitKind, FuncId, Function, Op, Program};

/// An edge less likely than this leads to cold code.
pub const COLD: f64 = 0.002;
/// Taller nests get a fixed trip count, since working it out costs a pass for every level.
const MAX_HEIGHT: u32 = 6;
const CEILING: f64 = 1e30;

pub struct Frequencies {
    blocks: SecondaryMap<Block, f64>,
    probabilities: SecondaryMap<Block, SmallVec<[f64; 2]>>,
    trips: SecondaryMap<Loop, f64>,
}

impl Frequencies {
    pub fn new(f: &Function, loops: &Loops) -> Self {
        let cfg = f.cfg();
        let (blocks, trips) = (SecondaryMap::new(), SecondaryMap::with_default(2.0));
        let mut found = Self { blocks, probabilities: SecondaryMap::new(), trips };
        cfg.rpo
            .iter()
            .for_each(|&block| found.probabilities[block] = probabilities(f, loops, block));
        for id in loops.inner_first().filter(|&id| loops.height(id) <= MAX_HEIGHT) {
            let mut body = loops.blocks(id).to_vec();
            body.sort_by_key(|&block| cfg.rank(block));
            found.propagate(f, loops, &body);
            let back_edges = cfg.preds(body[0]).iter().filter(|edge| loops.contains(id, edge.from));
            let repeats: f64 = back_edges.map(|&edge| found.edge(edge)).sum();
            found.trips[id] = 1.0 / (1.0 - repeats).max(1e-6);
        }
        found.propagate(f, loops, &cfg.rpo);
        found
    }

    pub fn of(f: &Function) -> Self {
        Self::new(f, &Loops::new(f))
    }

    /// Sends one unit of flow from the first of `blocks` through the rest.
    fn propagate(&mut self, f: &Function, loops: &Loops, blocks: &[Block]) {
        let cfg = f.cfg();
        self.blocks[blocks[0]] = 1.0;
        for &block in &blocks[1..] {
            let forward = cfg.preds(block).iter().filter(|edge| !cfg.retreats(edge.from, block));
            let arriving: f64 = forward.map(|&edge| self.edge(edge)).sum();
            let trips = loops
                .innermost(block)
                .filter(|_| loops.is_header(block))
                .map_or(1.0, |id| self.trips[id]);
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

fn probabilities(f: &Function, loops: &Loops, block: Block) -> SmallVec<[f64; 2]> {
    let edges = &f[block].exit.edges;
    if edges.len() == 1 {
        return [1.0][..].into();
    }
    let given: Option<SmallVec<[f64; 2]>> =
        edges.iter().map(|edge| edge.probability.map(f64::from)).collect();
    let weights = given
        .unwrap_or_else(|| (0..edges.len()).map(|index| guess(f, loops, block, index)).collect());
    let total: f64 = weights.iter().sum::<f64>().max(f64::MIN_POSITIVE);
    weights.into_iter().map(|weight| weight / total).collect()
}

/// An edge's weight against its siblings', after Ball and Larus.
fn guess(f: &Function, loops: &Loops, from: Block, index: usize) -> f64 {
    let exit = &f[from].exit;
    let to = exit.edges[index].to;
    let leaves_loop = loops.innermost(from).is_some_and(|id| !loops.contains(id, to));
    // Look past an empty landing block.
    let to = if f[to].insts.is_empty() && f[to].exit.kind == ExitKind::Jump && !leaves_loop {
        f[to].exit.edges[0].to
    } else {
        to
    };
    let is_latch = || {
        loops.innermost(from).is_some_and(|id| exit.targets().any(|next| next == loops.header(id)))
    };
    let only_reports = || {
        let work = f[to].insts.iter().filter(|inst| inst.op != Op::Copy);
        work.clone().count() <= 2
            && work.clone().all(|inst| inst.op.is_observable() && !matches!(inst.op, Op::Call(_)))
    };
    let starts_loop =
        |block: Block| loops.is_header(block) && loops.depth(block) > loops.depth(from);
    match f[to].exit.kind {
        ExitKind::Fault(_) => 1e-6,
        ExitKind::Halt
            if !f[to].insts.is_empty()
                && only_reports()
                && f[to].params.is_empty()
                && !is_latch() =>
        {
            1e-3
        }
        _ if leaves_loop => 0.04,
        _ if starts_loop(to)
            || f[to].exit.edges.len() == 1 && starts_loop(f[to].exit.edges[0].to) =>
        {
            4.0
        }
        _ if exit.condition(index).is_some_and(|(cond, ..)| cond == Cond::EQ)
            && exit.edges.len() == 2 =>
        {
            0.6
        }
        _ => 1.0,
    }
}

/// The frequencies of each function that makes calls.
pub fn callers_frequencies(program: &Program) -> FxHashMap<FuncId, Frequencies> {
    let all = program.map(|_, f| f.callees().next().map(|_| Frequencies::of(f)));
    all.into_iter().filter_map(|(id, frequencies)| Some((id, frequencies?))).collect()
}

/// How often each function is entered in a whole run, given how often each block with a call runs.
pub fn function_frequencies(
    program: &Program,
    calls: &CallGraph,
    frequency: impl Fn(FuncId, Block) -> f64,
) -> SecondaryMap<FuncId, f64> {
    const RECURSION: f64 = 100.0;
    let mut entries: SecondaryMap<FuncId, f64> = SecondaryMap::new();
    entries[program.entry] = 1.0;
    for id in calls.top_down() {
        let f = &program.functions[id];
        let estimate = entries[id] * if calls.is_recursive(id) { RECURSION } else { 1.0 };
        let own = f.entry_count.unwrap_or(estimate.min(CEILING));
        entries[id] = own;
        for block in f.blocks() {
            for callee in f[block].insts.iter().filter_map(|inst| inst.op.callee()) {
                if !calls.in_cycle(id, callee) {
                    entries[callee] += own * frequency(id, block);
                } else if callee != id {
                    entries[callee] = entries[callee].max(own / RECURSION);
                }
            }
        }
    }
    entries
}
