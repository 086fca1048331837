//! List scheduling (§10.2.2): orders each block so that independent work fills the wait for a
//! load, a multiplication or a division.
//!
//! ```text
//! a = load p            a = load p
//! b = a + 1      =>     c = load q
//! c = load q            b = a + 1
//! d = c + 1             d = c + 1
//! ```
//!
//! The machine issues one operation a cycle, in order, with a course machine's latencies for ILOC
//! and typical ones for native code. The ready operation with the longest path to the end goes
//! first, unless registers are short, when one that frees a register does. A new order is kept only
//! if the model finds it faster.
//!
//! **Why it is sound.** An operation is a candidate only once all that it depends on are placed.
//! The [`Graph`] of dependences keeps each definition before its uses, each write of memory in
//! order with the accesses that may overlap it, the other effects in order, and each possible fault
//! on its own side of any output. In SSA form no register is written twice, so nothing else counts.
//!
//! **Why it ends.** Dependences point forward, so there is always a candidate, and each step places
//! one.

mod graph;

use std::cmp::Reverse;

use cranelift_entity::{EntityRef, SecondaryMap};
use rustc_hash::FxHashMap;

use crate::analysis::Values;
use crate::ir::{Block, Function, Inst, Machine, Op, Reg, Value};
use crate::opt::Context;
use crate::threshold::Threshold;
use graph::{Clock, Graph, Node};

/// The graph is quadratic, so a long block is scheduled this many instructions at a time.
const WINDOW: Threshold = Threshold::new(160);
/// Registers are short once a window's own results fill one in this many of them.
const CROWDED: usize = 3;

pub fn run(f: &mut Function, cx: &mut Context) {
    if !cx.machine.has_latencies() {
        return cx.declined(f.line, format_args!("not scheduled: this simulator has no latencies"));
    }
    if cx.machine.reorders() {
        let reason = "x86-64 processors reorder by themselves";
        return cx.declined(f.line, format_args!("not scheduled: {reason}"));
    }
    let mut scheduler = Scheduler {
        f,
        machine: cx.machine,
        values: Values::new(f, cx.machine),
        uses: f.use_counts(),
        next_reg: f.reg_bound(),
    };
    let schedules: Vec<(Block, Vec<Inst>)> =
        f.blocks().map(|block| (block, scheduler.schedule_block(block, cx))).collect();

    let next_reg = scheduler.next_reg;
    while f.reg_bound() < next_reg {
        f.new_reg();
    }
    for (block, insts) in schedules {
        *f.insts_mut(block) = insts;
    }
}

struct Scheduler<'a> {
    f: &'a Function,
    machine: &'a Machine,
    values: Values<'a>,
    uses: SecondaryMap<Reg, u32>,
    /// The function is borrowed, so new registers are only numbered here, and made at the end.
    next_reg: usize,
}

impl Scheduler<'_> {
    fn schedule_block(&mut self, block: Block, cx: &mut Context) -> Vec<Inst> {
        let mut insts = Vec::new();
        for window in self.f[block].insts.chunks(WINDOW.get()) {
            let nodes = self.nodes(window, block);
            let graph = Graph::new(self.f, block, &nodes, &self.values, self.machine);
            let order = self.list_schedule(&graph, &nodes);
            let count = nodes.len();
            let (before, after) = (graph.cycles(0..count), graph.cycles(order.iter().copied()));
            if after < before {
                insts.extend(order.into_iter().map(|index| nodes[index].inst.clone()));
                cx.applied(
                    window[0].line,
                    format_args!("reordered {count} operations: {before} cycles become {after}"),
                );
            } else {
                insts.extend_from_slice(window);
            }
        }
        insts
    }

    /// The window as it will run. With no immediate forms, each constant takes a `loadI`, which is
    /// as good as anything for filling a wait.
    fn nodes(&mut self, window: &[Inst], block: Block) -> Vec<Node> {
        let mut nodes = Vec::new();
        let mut holders: FxHashMap<Value, Reg> = FxHashMap::default();
        for mut inst in window.iter().cloned() {
            let cell = inst.access().map(|access| self.values.location(access, block));
            let takes_constants =
                self.machine.offer.immediates || matches!(inst.op, Op::Output(..) | Op::Copy);
            for arg in &mut inst.args {
                if takes_constants || arg.constant().is_none() {
                    continue;
                }
                if !holders.contains_key(arg) {
                    let holder = Reg::new(self.next_reg);
                    self.next_reg += 1;
                    holders.insert(*arg, holder);
                    nodes.push(Node { inst: Inst::copy(holder, *arg, inst.line), cell: None });
                }
                *arg = holders[arg].into();
            }
            nodes.push(Node { inst, cell });
        }
        nodes
    }

    /// The indices of the nodes, in their new order.
    fn list_schedule(&self, graph: &Graph, nodes: &[Node]) -> Vec<usize> {
        let heights = graph.heights();
        let mut unplaced_leaders = graph.leader_counts();
        let mut candidates: Vec<usize> =
            (0..nodes.len()).filter(|&index| unplaced_leaders[index] == 0).collect();
        let (mut clock, mut live) = (Clock::new(graph), Live::default());
        let mut order = Vec::new();
        loop {
            let is_crowded = live.count() >= self.machine.registers() / CROWDED;
            // The least is best. Ties keep the old order.
            let priority = |index: usize| {
                let adds_to_crowd = is_crowded && live.grows_with(&nodes[index].inst);
                (adds_to_crowd, clock.earliest(index), Reverse(heights[index]), index)
            };
            let Some(best) = (0..candidates.len()).min_by_key(|&at| priority(candidates[at]))
            else {
                return order;
            };
            let index = candidates.swap_remove(best);
            order.push(index);
            clock.issue(index);
            live.step(&nodes[index].inst, &self.uses);
            for follower in graph.followers(index) {
                unplaced_leaders[follower] -= 1;
                if unplaced_leaders[follower] == 0 {
                    candidates.push(follower);
                }
            }
        }
    }
}

/// The window's own results that are live.
#[derive(Default)]
struct Live {
    reads_left: FxHashMap<Reg, u32>,
}

impl Live {
    fn count(&self) -> usize {
        self.reads_left.len()
    }

    /// Whether the instruction takes a register and frees none.
    fn grows_with(&self, inst: &Inst) -> bool {
        inst.dst.is_some() && !inst.uses().any(|reg| self.reads_left.get(&reg) == Some(&1))
    }

    fn step(&mut self, inst: &Inst, uses: &SecondaryMap<Reg, u32>) {
        for reg in inst.uses() {
            if let Some(left) = self.reads_left.get_mut(&reg) {
                *left -= 1;
            }
        }
        if let Some(dst) = inst.dst {
            self.reads_left.insert(dst, uses[dst]);
        }
        self.reads_left.retain(|_, left| *left > 0);
    }
}
