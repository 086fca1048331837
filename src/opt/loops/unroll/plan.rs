//! Which loops to unroll, and how far. The counting test and the entry guard's proof must be right;
//! all the rest decides only what pays.

use crate::analysis::{Frequencies, Inductions, LoopTest, Loops, SimpleLoop, Values};
use crate::ir::{Block, Function, Inst, Machine};
use crate::opt::shared::short_loops::{TripGuess, count_moves};
use crate::opt::{Context, Effort, Limit};

/// The most trips, and operations in all, that become straight code.
const MAX_FULL_TRIPS: u64 = 32;
const MAX_FULL_ILOC: Limit = Limit { balanced: 100, speed: 400 };
const MAX_FULL_NATIVE: Limit = Limit { balanced: 100, speed: 160 };
/// So few trips usually index a small table, whose addresses then become constants. For speed,
/// that earns more room.
const TABLE_TRIPS: u64 = 8;
const MAX_FULL_TABLE: usize = 400;

/// The most operations in a main loop.
const MAX_MAIN_LOOP: Limit = Limit { balanced: 44, speed: 120 };
/// The most bodies in one, in the cases that [`Planner::max_factor`] picks out.
const MAX_FACTOR_FOR_VECTORS: usize = 2;
const MAX_FACTOR_FOR_GUARDED_STORE: usize = 2;
const MAX_FACTOR_FOR_MOVING_COUNT: usize = 4;

/// How many times the main loop must go round, if the count is known and if it is a guess.
const MIN_KNOWN_ROUNDS: usize = 2;
const MIN_GUESSED_ROUNDS: f64 = 1.5;
/// A profile may come from a smaller input than the real one, so only a loop with fewer trips than
/// this counts as too short to unroll.
const MIN_PROFILED_TRIPS: f64 = 3.0;

/// How far a chain of copies is followed, and the longest period that several may share.
const MAX_COPY_CHAIN: usize = 8;
const MAX_COMMON_PERIOD: usize = 4;

#[derive(Clone, Copy, PartialEq)]
pub enum Kinds {
    OnlyFull,
    All,
}

pub enum Plan {
    Full { test: LoopTest, trips: usize },
    ByFactor(MainLoop),
    KeepingTests { factor: usize },
}

pub struct MainLoop {
    pub test: LoopTest,
    pub factor: usize,
    /// Whether the counter is known to start on the near side of its bound.
    pub is_entry_proven: bool,
    pub estimated_trips: f64,
}

/// A loop, with what each decision asks of it.
struct Candidate<'a> {
    cycle: SimpleLoop,
    blocks: &'a [Block],
    size: usize,
    line: u32,
    /// The counting test at its bottom.
    test: Option<LoopTest>,
    /// Its trips, if they are a constant.
    count: Option<u64>,
}

pub struct Planner<'a> {
    pub f: &'a Function,
    pub loops: &'a Loops,
    pub values: &'a Values<'a>,
    pub frequencies: &'a Frequencies,
    pub kinds: Kinds,
}

impl Planner<'_> {
    pub fn plan(&self, cycle: SimpleLoop, cx: &mut Context) -> Option<Plan> {
        let (f, blocks) = (self.f, self.loops.blocks(cycle.id));
        let (size, line) = (f.size_of(blocks), f[cycle.latch()].exit.line);
        let test = Inductions::new(f, self.values, self.loops, cycle).test_at(f, cycle.latch());
        let count = test.as_ref().and_then(LoopTest::constant_trips);
        let candidate = Candidate { cycle, blocks, size, line, test, count };

        if let Some(trips) = self.full_trips(&candidate, cx) {
            let test = candidate.test?;
            let is_afforded = cx.afford((trips - 1) * size, line, "unrolled");
            return is_afforded.then_some(Plan::Full { test, trips });
        }
        if self.kinds == Kinds::OnlyFull || self.is_dwarfed_by_calls(&candidate, cx.machine) {
            return None;
        }
        self.plan_partly(candidate, cx)
    }

    /// The count of trips, if they are few enough to become straight code.
    fn full_trips(&self, candidate: &Candidate, cx: &Context) -> Option<usize> {
        let trips = candidate.count?;
        let room = if cx.machine.target.is_simulated {
            cx.limit(MAX_FULL_ILOC)
        } else if trips <= TABLE_TRIPS && cx.effort == Effort::Speed {
            MAX_FULL_TABLE
        } else if self.is_dwarfed_by_calls(candidate, cx.machine) {
            0
        } else {
            cx.limit(MAX_FULL_NATIVE)
        };
        let fits = trips <= MAX_FULL_TRIPS && trips as usize * candidate.size <= room;
        (trips == 1 || fits).then_some(trips as usize)
    }

    /// Natively a call dwarfs the loop around it. A simulator counts each operation alike, but a
    /// loop that calls a procedure is often what is left of a recursion, and makes few trips.
    fn is_dwarfed_by_calls(&self, candidate: &Candidate, machine: &Machine) -> bool {
        let mut insts = self.f.insts_in(candidate.blocks);
        if machine.target.is_native {
            insts.any(|inst| inst.op.calls_out())
        } else {
            candidate.count.is_none() && insts.any(|inst| inst.op.callee().is_some())
        }
    }

    fn plan_partly(&self, candidate: Candidate, cx: &mut Context) -> Option<Plan> {
        let Candidate { cycle, size, line, count, .. } = candidate;
        let guess = TripGuess {
            f: self.f,
            loops: self.loops,
            defs: &self.values.defs,
            frequencies: self.frequencies,
        };
        if cx.machine.target.is_native && guess.is_short_and_uneven(cycle, candidate.test.as_ref())
        {
            let reason = "it seems to make a few trips, and a different number each time";
            cx.declined(line, format_args!("not unrolled: {reason}"));
            return None;
        }
        let estimated_trips = self.frequencies.trips(cycle.id);
        let most = self.max_factor(&candidate, cx);
        let period = copy_period(self.f, cycle);
        let Some(factor) = best_factor(most, period, count) else {
            let trips = count.map_or(estimated_trips, |count| count as f64);
            cx.declined(
                line,
                format_args!("not unrolled: {size} operations, for about {trips:.0} trips"),
            );
            return None;
        };
        let plan = if let Some(test) = candidate.test {
            let is_entry_proven = test.entry_guard().is_proven(self.values, cycle.preheader);
            Plan::ByFactor(MainLoop { test, factor, is_entry_proven, estimated_trips })
        } else if (2..=most).contains(&period) {
            Plan::KeepingTests { factor: period }
        } else {
            cx.declined(line, "not unrolled: no counter decides when this loop ends");
            return None;
        };
        // A processor that reorders overlaps the trips by itself, so there a copy is worth half.
        let weight = if cx.machine.reorders() { 2 } else { 1 };
        let is_afforded = cx.afford(weight * factor * size, line, "unrolled");
        is_afforded.then_some(plan)
    }

    /// The most bodies that suit the machine, the size of the loop and its trips.
    fn max_factor(&self, candidate: &Candidate, cx: &Context) -> usize {
        let machine = cx.machine;
        let speed = machine.target.max_unrolling;
        let mut most = cx.limit(Limit { balanced: speed / 2, speed });
        if self.f.insts_in(candidate.blocks).any(|inst| inst.op.involves_vectors()) {
            most = most.min(MAX_FACTOR_FOR_VECTORS);
        }
        // Such a branch will stay a branch, and each copy of it is predicted from fewer runs.
        if machine.target.fears_branches && self.has_guarded_store(candidate) {
            most = most.min(MAX_FACTOR_FOR_GUARDED_STORE);
        }
        // A bound that moves with an outer loop is often a short way off.
        if machine.target.is_simulated
            && count_moves(self.loops, &self.values.defs, candidate.cycle, candidate.test.as_ref())
        {
            most = most.min(MAX_FACTOR_FOR_MOVING_COUNT);
        }
        most = most.min(cx.limit(MAX_MAIN_LOOP) / candidate.size);
        most.min(self.max_factor_for_trips(candidate))
    }

    fn max_factor_for_trips(&self, candidate: &Candidate) -> usize {
        let estimate = self.frequencies.trips(candidate.cycle.id);
        let is_profiled = self.f.entry_count.is_some();
        match candidate.count {
            Some(count) => count as usize / MIN_KNOWN_ROUNDS,
            None if !is_profiled => (estimate / MIN_GUESSED_ROUNDS) as usize,
            None if estimate < MIN_PROFILED_TRIPS => 1,
            None => estimate as usize,
        }
    }

    /// Whether it stores on some trips only.
    fn has_guarded_store(&self, candidate: &Candidate) -> bool {
        let dominators = self.f.dominators();
        candidate.blocks.iter().any(|&block| {
            !dominators.dominates(block, candidate.cycle.latch())
                && self.f[block].insts.iter().any(Inst::may_write_memory)
        })
    }
}

/// A factor from 2 to `most`, by these merits in turn.
fn best_factor(most: usize, copy_period: usize, count: Option<u64>) -> Option<usize> {
    (2..=most).max_by_key(|&factor| {
        let removes_copies = factor.is_multiple_of(copy_period);
        let leaves_no_trips = count.is_some_and(|count| count.is_multiple_of(factor as u64));
        let is_large = 2 * factor > most;
        (removes_copies, leaves_no_trips && is_large, factor.is_power_of_two(), factor)
    })
}

/// How many trips it takes for the values that pass from one parameter to another to come round.
fn copy_period(f: &Function, cycle: SimpleLoop) -> usize {
    let params = 0..f[cycle.header].params.len();
    let lengths: Vec<usize> = params.map(|start| copy_chain_length(f, cycle, start)).collect();
    let is_common = |period: &usize| lengths.iter().all(|&length| period.is_multiple_of(length));
    let longest = lengths.iter().copied().max().unwrap_or(1);
    (1..=MAX_COMMON_PERIOD).find(is_common).unwrap_or(longest)
}

/// How many parameters a value passes through, from trip to trip, up to the one at `start`.
fn copy_chain_length(f: &Function, cycle: SimpleLoop, start: usize) -> usize {
    let args = &f.edge(cycle.back_edge).args;
    let (mut index, mut length) = (start, 1);
    while length < MAX_COPY_CHAIN
        && let Some(source) = f[cycle.header].param_index(args[index])
        && source != start
    {
        index = source;
        length += 1;
    }
    length
}
