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
//! It is for a course's machine, which issues one operation a cycle, in order. The ready operation
//! with the longest path to the end goes first, as far as there are registers for its result. A new
//! order is kept only if the model finds it faster. For RISC-V, the back end schedules the
//! instructions that it has selected.
//!
//! **Why it is sound.** An operation is a candidate only once all that it depends on are placed.
//! The graph of dependences keeps each definition before its uses, each write of memory in
//! order with the accesses that may overlap it, the other effects in order, and each possible fault
//! on its own side of any output. In SSA form no register is written twice, so nothing else counts.

mod graph;

use cranelift_entity::{EntityRef, SecondaryMap};
use rustc_hash::FxHashMap;

use crate::analysis::Values;
use crate::ir::{Block, Function, Inst, Machine, Op, Reg, Value};
use crate::opt::Context;
use crate::scheduling::{Direction, Graph, Pressure, Schedule, Usage, list_schedule};
use crate::threshold::Threshold;
use graph::{Node, dependences};

/// The graph is quadratic, so a long block is scheduled this many instructions at a time.
const WINDOW: Threshold = Threshold::new(160);
/// A window may add live values up to one in this many of the registers.
const SHARE: usize = 3;

pub fn run(f: &mut Function, cx: &mut Context) {
    if cx.machine.target.is_native || cx.machine.timing.is_none() {
        let reason = match cx.machine.target.is_native {
            true if cx.machine.reorders() => "x86-64 processors reorder by themselves",
            true => "the back end does that, once it has selected the instructions",
            false => "this simulator has no latencies",
        };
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
            let graph = dependences(self.f, block, &nodes, &self.values, self.machine);
            let (count, Schedule { order, cycles }) = (nodes.len(), self.schedule(&graph, &nodes));
            let before = graph.length_of(&Schedule::unchanged(&graph, 1).cycles);
            let after = graph.length_of(&cycles);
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

    fn schedule(&self, graph: &Graph, nodes: &[Node]) -> Schedule {
        let mut reads: FxHashMap<Reg, u32> = FxHashMap::default();
        for reg in nodes.iter().flat_map(|node| node.inst.uses()) {
            *reads.entry(reg).or_default() += 1;
        }
        let lives_on = |reg: Reg| self.uses[reg] > reads.get(&reg).copied().unwrap_or(0);
        let usages = nodes
            .iter()
            .map(|Node { inst, .. }| Usage { reads: inst.uses().collect(), write: inst.dst });
        let free = (self.machine.registers() / SHARE) as i32;
        let pressure = Pressure::new(usages, |_| 0, lives_on, [free, 0], 0);
        let urgency: Vec<i64> = graph.nodes.iter().map(|node| node.priority.into()).collect();
        list_schedule(graph, 1, Direction::Forward, &urgency, Some(pressure))
    }
}
