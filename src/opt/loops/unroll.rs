//! Loop unrolling (§10.3.4), of innermost loops.
//!
//! A short loop with a constant count becomes straight code. Any other counted loop gets a main
//! loop of several bodies with one test, and stays behind for the leftover trips. The text's
//! `i + 3 < n` can overflow; here the main loop runs to an end that is worked out from the span
//! still to go, and is skipped unless that span is certain.
//!
//! A loop that is not counted is unrolled only to remove a cycle of copies, and keeps its tests.

use crate::analysis::{COLD, Frequencies, Inductions, LoopTest, Loops, SimpleLoop, Values};
use crate::ir::{Block, BlockData, Cond, Copies, Edge, Exit, Function, Goal, Op, Value};
use crate::ir::{EdgeId, Inst, Width};
use crate::opt::shared::loop_edits::{
    add_guards, copy_loop, hot_leaves, rotatable, rotate_loop, round_down, with_simple_loops,
};
use crate::opt::shared::trips::Guard;
use crate::opt::{Context, Effort};

enum Plan {
    Full(LoopTest, usize),
    ByFactor { test: LoopTest, factor: usize, is_entry_proven: bool },
    KeepingTests(usize),
}

pub fn run(f: &mut Function, cx: &mut Context) {
    unroll(f, cx, true);
}

/// Only the complete unrolling, which is best done before other passes reshape the loop.
pub fn run_full(f: &mut Function, cx: &mut Context) {
    unroll(f, cx, false);
}

fn unroll(f: &mut Function, cx: &mut Context, partly: bool) {
    if partly {
        test_at_bottom(f, cx);
    }
    with_simple_loops(f, cx, |f, loops, cx| {
        let values = if partly { Values::new(f, cx.machine) } else { Values::linear_only(f) };
        let frequencies = Frequencies::new(f, loops);
        let mut cycles = hot_leaves(f, loops);
        cycles.sort_by(|a, b| frequencies.block(b.header).total_cmp(&frequencies.block(a.header)));
        let planner = Planner { f, loops, values: &values, frequencies: &frequencies, partly };
        let plans: Vec<_> = cycles
            .into_iter()
            .filter_map(|cycle| Some((cycle, planner.plan(cycle, cx)?)))
            .collect();
        for (cycle, plan) in plans {
            let line = f[cycle.latch()].exit.line;
            match plan {
                Plan::Full(test, trips) => {
                    unroll_fully(f, loops, cycle, &test, trips);
                    cx.applied(line, format_args!("unrolled all {trips} trips of this loop"));
                }
                Plan::ByFactor { test, factor, is_entry_proven } => {
                    let trips = frequencies.trips(cycle.id);
                    let main = MainLoop { test: &test, factor, is_entry_proven, trips };
                    main.build(f, loops, cycle, cx);
                    cx.applied(line, format_args!("unrolled this loop {factor} times"));
                }
                Plan::KeepingTests(factor) => {
                    let bodies = chain(f, loops, cycle, factor - 1);
                    f.redirect(cycle.latch(), cycle.header, bodies[0].of(cycle.header));
                    f.redirect(cycle.preheader, cycle.header, bodies[0].of(cycle.header));
                    cx.applied(
                        line,
                        format_args!("unrolled this loop {factor} times, to remove its copies"),
                    );
                }
            }
        }
    });
}

/// A counted loop that tests at the top is rotated first.
fn test_at_bottom(f: &mut Function, cx: &mut Context) {
    with_simple_loops(f, cx, |f, loops, cx| {
        let mut plans: Vec<_> = hot_leaves(f, loops)
            .into_iter()
            .filter_map(|cycle| Some((cycle, rotatable(f, loops, cycle)?)))
            .collect();
        if !plans.is_empty() {
            let values = Values::linear_only(f);
            plans.retain(|&(cycle, _)| {
                Inductions::new(f, &values, loops, cycle).test_at(f, cycle.header).is_some()
            });
        }
        for (cycle, stay) in plans {
            let line = f[cycle.header].exit.line;
            if cx.afford(f[cycle.header].insts.len() + 1, line, "unrolled") {
                rotate_loop(f, cycle, stay);
                cx.applied(line, format_args!("moved this test to the bottom, to unroll its loop"));
            }
        }
    });
}

struct Planner<'a> {
    f: &'a Function,
    loops: &'a Loops,
    values: &'a Values<'a>,
    frequencies: &'a Frequencies,
    partly: bool,
}

impl Planner<'_> {
    fn plan(&self, cycle: SimpleLoop, cx: &mut Context) -> Option<Plan> {
        let (f, blocks) = (self.f, self.loops.blocks(cycle.id));
        let (size, line) = (f.size_of(blocks), f[cycle.latch()].exit.line);
        let test = Inductions::new(f, self.values, self.loops, cycle).test_at(f, cycle.latch());
        let count = test.as_ref().and_then(|test| test.constant_trips());
        let calls =
            blocks.iter().flat_map(|&block| &f[block].insts).any(|inst| inst.op.calls_out());
        // A simulator counts each operation alike, but natively a call dwarfs the loop around it.
        // A loop that calls a procedure is often what is left of a recursion, and makes few trips.
        let calls_procedure = || {
            blocks.iter().flat_map(|&block| &f[block].insts).any(|inst| inst.op.callee().is_some())
        };
        let is_dwarfed = calls && (cx.machine.is_native() || count.is_none() && calls_procedure());
        let room = match count {
            _ if cx.machine.goal == Goal::Iloc => cx.limit(100, 400),
            // So few trips usually index a small table, whose addresses then become constants.
            Some(..=8) if cx.effort == Effort::Speed => 400,
            _ if is_dwarfed => 0,
            _ => cx.limit(100, 160),
        };
        if let (Some(test), Some(trips)) = (&test, count)
            && (trips == 1 || trips <= 32 && trips as usize * size <= room)
        {
            return cx
                .afford((trips as usize - 1) * size, line, "unrolled")
                .then(|| Plan::Full(test.clone(), trips as usize));
        } else if !self.partly || is_dwarfed {
            return None;
        }

        let trips = count.map_or(self.frequencies.trips(cycle.id), |count| count as f64);
        let most = if cx.machine.goal == Goal::X86_64 { cx.limit(2, 4) } else { cx.limit(4, 8) };
        let mut insts = blocks.iter().flat_map(|&block| &f[block].insts);
        let most = if insts.any(|inst| inst.op.involves_vectors()) { most.min(2) } else { most };
        let most = if cx.machine.fears_branches() && self.sometimes_stores(cycle) {
            most.min(2)
        } else {
            most
        };
        // A bound that moves with an outer loop is often a short way off.
        let moves = test.as_ref().is_some_and(|test| self.count_moves(cycle, test));
        let most = if cx.machine.goal == Goal::Iloc && moves { most.min(4) } else { most };
        let is_outermost = self.loops.parent(cycle.id).is_none() && !f.starts_program;
        let varies = moves || is_outermost && test.is_some() && count.is_none();
        if cx.machine.fears_branches() && varies && self.seems_short(cycle) {
            let reason = "it seems to make a few trips, and a different number each time";
            cx.declined(line, format_args!("not unrolled: {reason}"));
            return None;
        }
        let fitting =
            (cx.limit(44, 120) / size).min(most).min(self.most_for(trips, count.is_some()));
        let period = copy_period(f, cycle);
        let factor = (2..=fitting).rev().max_by_key(|&factor| {
            let divides = |whole: u64| whole.is_multiple_of(factor as u64);
            (
                factor.is_multiple_of(period),
                count.is_some_and(divides) && 2 * factor > fitting,
                factor.is_power_of_two(),
                factor,
            )
        });
        let Some(factor) = factor else {
            cx.declined(
                line,
                format_args!("not unrolled: {size} operations, for about {trips:.0} trips"),
            );
            return None;
        };
        let plan = match test {
            Some(test) => Plan::ByFactor {
                is_entry_proven: test.entry_guard().is_proven(self.values, cycle.preheader),
                test,
                factor,
            },
            None if (2..=fitting).contains(&period) => Plan::KeepingTests(period),
            None => {
                cx.declined(
                    line,
                    format_args!("not unrolled: no counter decides when this loop ends"),
                );
                return None;
            }
        };
        cx.afford(factor * size, line, "unrolled").then_some(plan)
    }

    /// Such a branch will stay a branch, and each copy of it is predicted from fewer runs.
    fn sometimes_stores(&self, cycle: SimpleLoop) -> bool {
        let (f, dominators) = (self.f, self.f.dominators());
        self.loops.blocks(cycle.id).iter().any(|&block| {
            !dominators.dominates(block, cycle.latch())
                && f[block].insts.iter().any(Inst::may_write_memory)
        })
    }

    /// Whether the count of trips depends on a value that the loop around it computes.
    fn count_moves(&self, cycle: SimpleLoop, test: &LoopTest) -> bool {
        let Some(outer) = self.loops.parent(cycle.id) else { return false };
        test.span().regs().any(|reg| self.loops.contains(outer, self.values.defs.block(reg)))
    }

    /// Too short to repay the mispredicted branches around its leftover trips. With no profile,
    /// that is a search, a copy or a loop over bytes: those mostly handle one token or match.
    fn seems_short(&self, cycle: SimpleLoop) -> bool {
        const LONG_RUN: f64 = 32.0;
        if self.f.entry_count.is_some() {
            return self.frequencies.trips(cycle.id) < LONG_RUN;
        }
        let (f, blocks) = (self.f, self.loops.blocks(cycle.id));
        let ends_search = |&from: &Block| {
            let Some(stay) = self.loops.staying_edge(f, cycle.id, from) else { return false };
            let leaves = self.frequencies.probability(EdgeId { from, index: 1 - stay });
            from != cycle.latch() && leaves > COLD
        };
        let is_telling = |inst: &Inst| match inst.op {
            Op::Load(Width::Byte, _) | Op::Store(Width::Byte, _) => true,
            Op::Store(..) if blocks.len() == 1 => {
                matches!(self.values.defs.inst(inst.args[1]), Some((Op::Load(..), ..)))
            }
            _ => false,
        };
        blocks.iter().any(ends_search)
            || blocks.iter().flat_map(|&block| &f[block].insts).any(is_telling)
    }

    /// The largest factor that suits this many trips. A profile may come from a smaller input
    /// than the real one, so only a really short loop counts as short.
    fn most_for(&self, trips: f64, is_exact: bool) -> usize {
        match (is_exact, self.f.entry_count) {
            (true, _) => trips as usize / 2,
            (false, None) => (trips / 1.5) as usize,
            (false, Some(_)) => {
                if trips < 3.0 {
                    1
                } else {
                    trips as usize
                }
            }
        }
    }
}

/// How many trips it takes for the values that pass from one parameter to another to come round.
fn copy_period(f: &Function, cycle: SimpleLoop) -> usize {
    const LONGEST: usize = 8;
    let (params, args) = (&f[cycle.header].params, &f.edge(cycle.back_edge).args);
    let source = |&index: &usize| params.iter().position(|&param| args[index] == param.into());
    let length = |start: usize| {
        std::iter::successors(Some(start), |index| source(index).filter(|&next| next != start))
            .take(LONGEST)
            .count()
    };
    let lengths: Vec<usize> = (0..params.len()).map(length).collect();
    let is_common = |period: &usize| lengths.iter().all(|&length| period.is_multiple_of(length));
    let longest = lengths.iter().copied().max().unwrap_or(1);
    (1..=4).find(is_common).unwrap_or(longest)
}

/// `count` copies of the loop. Each one's back edge leads to the next, and the last's to the original.
fn chain(f: &mut Function, loops: &Loops, cycle: SimpleLoop, count: usize) -> Vec<Copies> {
    let bodies: Vec<Copies> = (0..count).map(|_| copy_loop(f, loops, cycle)).collect();
    for (index, body) in bodies.iter().enumerate() {
        let next = bodies.get(index + 1).map_or(cycle.header, |next| next.of(cycle.header));
        f.redirect(body.of(cycle.latch()), body.of(cycle.header), next);
    }
    bodies
}

fn unroll_fully(f: &mut Function, loops: &Loops, cycle: SimpleLoop, test: &LoopTest, trips: usize) {
    let bodies = chain(f, loops, cycle, trips - 1);
    bodies.iter().for_each(|body| f[body.of(test.block)].exit.commit_to(test.stay));
    f.redirect(
        cycle.preheader,
        cycle.header,
        bodies.first().map_or(cycle.header, |first| first.of(cycle.header)),
    );
    f[test.block].exit.commit_to(1 - test.stay);
}

struct MainLoop<'a> {
    test: &'a LoopTest,
    factor: usize,
    is_entry_proven: bool,
    trips: f64,
}

impl MainLoop<'_> {
    fn build(&self, f: &mut Function, loops: &Loops, cycle: SimpleLoop, cx: &Context) {
        let (test, stride) = (self.test, self.factor as i32 * self.test.step.abs());
        let leftover_entry = f.edge(cycle.entry_edge()).clone();
        let bodies = chain(f, loops, cycle, self.factor);
        let (first, last) = (bodies[0].of(cycle.header), bodies[self.factor - 1].of(test.block));
        bodies[..self.factor - 1]
            .iter()
            .for_each(|body| f[body.of(test.block)].exit.commit_to(test.stay));

        // An equality test is exact however the span wraps, so it needs no entry guard.
        let out = &mut f.append_to(cycle.preheader);
        let mut tests: Vec<_> = (!self.is_entry_proven && test.cond != Cond::NE)
            .then(|| test.entry_guard().build(out))
            .into_iter()
            .collect();
        let (enough, span, _) =
            Guard(Cond::GE, test.span(), Value::Const(stride).into()).build(out);
        tests.push((enough, span, stride.into()));
        let preheader = add_guards(f, cycle.preheader, &tests, &leftover_entry, 0.05);
        f.redirect(preheader, cycle.header, first);
        let out = &mut f.append_to(preheader);
        let covered = round_down(out, span, stride, cx);
        let base = test.base_value.unwrap_or_else(|| out.sum(&test.base));
        let end = out.binary(if test.step > 0 { Op::Add } else { Op::Sub }, base, covered);

        // After the main loop, the original test says whether any trips are left over.
        let original = f[last].exit.clone();
        let after = self.add_leftover_test(f, last, original.clone(), end);
        let again = Edge { to: first, ..original.edges[test.stay].clone() };
        let mut exit =
            Exit::branch((Cond::NE, test.tested, end), again, Edge::new(after, &[]), original.line);
        exit.expect(1, (self.factor as f64 / self.trips).min(0.25) as f32);
        f[last].exit = exit;
        f[test.block].exit.expect(test.stay, 1.0 - 2.0 / (self.factor as f32 + 1.0));
        loops.blocks(cycle.id).iter().for_each(|&block| f[block].spare = true);
    }

    fn add_leftover_test(
        &self,
        f: &mut Function,
        last: Block,
        mut exit: Exit,
        end: Value,
    ) -> Block {
        exit.args.iter_mut().filter(|arg| **arg == self.test.tested).for_each(|arg| *arg = end);
        exit.expect(self.test.stay, 1.0 - 1.0 / self.factor as f32);
        f.add_block_after(last, BlockData::new(exit))
    }
}
