//! List scheduling (§10.2.2): orders each block so that independent work fills the wait for a
//! load, a multiplication or a division.
//!
//! The machine issues one operation a cycle, in order, with a course machine's latencies for ILOC and
//! typical ones for native code. The ready operation with the longest path to the end goes first,
//! unless registers are short, when one that frees a register does. A new order is kept only if
//! the model finds it faster. Long blocks are scheduled a window at a time.

use cranelift_entity::{EntityRef, SecondaryMap};
use rustc_hash::FxHashMap;

use crate::analysis::{Location, Terms, Values};
use crate::ir::{Block, Function, Inst, Machine, Op, Reg, Value};
use crate::opt::Context;

const WINDOW: usize = 160;

pub fn run(f: &mut Function, cx: &mut Context) {
    if !cx.machine.has_latencies() {
        return cx.declined(f.line, format_args!("not scheduled: this simulator has no latencies"));
    }
    if cx.machine.reorders() {
        return cx.declined(
            f.line,
            format_args!("not scheduled: x86-64 processors reorder by themselves"),
        );
    }
    let (values, uses) = (Values::new(f, cx.machine), f.use_counts());
    let mut next_reg = f.reg_bound();
    let mut schedules = Vec::new();
    for block in f.blocks() {
        let mut insts = Vec::new();
        for window in f[block].insts.chunks(WINDOW) {
            let (timed, cells) =
                with_constant_loads(window, block, &values, cx.machine, &mut next_reg);
            let graph = Graph::new(f, block, &timed, &cells, &values, cx.machine);
            let order = graph.list_schedule(&timed, &uses, cx.machine);
            let (before, after) =
                (graph.cycles(0..timed.len()), graph.cycles(order.iter().copied()));
            if after < before {
                cx.applied(
                    window[0].line,
                    format_args!(
                        "reordered {} operations: {before} cycles become {after}",
                        timed.len()
                    ),
                );
                insts.extend(order.into_iter().map(|index| timed[index].clone()));
            } else {
                insts.extend_from_slice(window);
            }
        }
        schedules.push((block, insts));
    }
    while f.reg_bound() < next_reg {
        f.new_reg();
    }
    for (block, insts) in schedules {
        *f.insts_mut(block) = insts;
    }
}

/// The window as it will run, and the cell of each access. With no immediate forms, each constant
/// takes a `loadI`, which is as good as anything for filling a wait. Their registers are numbered
/// from `next_reg`.
fn with_constant_loads(
    window: &[Inst],
    block: Block,
    values: &Values,
    machine: &Machine,
    next_reg: &mut usize,
) -> (Vec<Inst>, Vec<Option<Location>>) {
    let mut timed = Vec::new();
    let mut holders: FxHashMap<Value, Reg> = FxHashMap::default();
    for mut inst in window.iter().cloned() {
        let cell = inst.access().map(|access| values.location(access, block));
        let needs_registers =
            !machine.offer.immediates && !matches!(inst.op, Op::Output(..) | Op::Copy);
        for arg in inst.args.iter_mut().filter(|arg| needs_registers && arg.constant().is_some()) {
            let load = |&constant: &Value| {
                let holder = Reg::new(*next_reg);
                *next_reg += 1;
                timed.push((Inst::copy(holder, constant, inst.line), None));
                holder
            };
            *arg = (*holders.entry(*arg).or_insert_with_key(load)).into();
        }
        timed.push((inst, cell));
    }
    timed.into_iter().unzip()
}

struct Graph {
    /// For each instruction: those that must follow it, and by how many cycles.
    followers: Vec<Vec<(usize, u32)>>,
    /// How long after its issue the block must wait for it.
    tails: Vec<u32>,
}

impl Graph {
    fn new(
        f: &Function,
        block: Block,
        insts: &[Inst],
        cells: &[Option<Location>],
        values: &Values,
        machine: &Machine,
    ) -> Self {
        let may_fault = |at: usize| {
            !insts[at].is_speculable()
                && !cells[at].as_ref().is_some_and(|cell| cell.is_valid(machine))
        };
        let is_ordered = |inst: &Inst| inst.op.has_effect() && !matches!(inst.op, Op::Store(..));
        // A value that replaces a parameter waits for the readers of the old one, or it needs a copy.
        let handovers =
            f[block].exit.edges.iter().flat_map(|edge| edge.args.iter().zip(&f[edge.to].params));
        let replaces: FxHashMap<Value, Reg> =
            handovers.map(|(&arg, &param)| (arg, param)).collect();

        let mut followers = vec![Vec::new(); insts.len()];
        for (later, b) in insts.iter().enumerate() {
            let replaced = b.dst.and_then(|dst| replaces.get(&dst.into()));
            for (earlier, a) in insts[..later].iter().enumerate() {
                let overlap = || {
                    cells[earlier]
                        .as_ref()
                        .zip(cells[later].as_ref())
                        .is_none_or(|(x, y)| values.may_overlap(x, y, Terms::Unchanged))
                };
                let touches = |inst: &Inst| inst.may_read_memory() || inst.may_write_memory();
                let conflicts = (a.may_write_memory() && touches(b)
                    || b.may_write_memory() && touches(a))
                    && overlap();
                let is_same_cell = || {
                    cells[earlier]
                        .as_ref()
                        .zip(cells[later].as_ref())
                        .is_some_and(|(x, y)| x.is_same(y))
                };
                if b.uses().any(|reg| a.dst == Some(reg))
                    || conflicts && b.may_read_memory() && is_same_cell()
                {
                    followers[earlier].push((later, machine.latency(a)));
                } else if conflicts
                    || is_ordered(a) && is_ordered(b)
                    || a.op.is_observable() && may_fault(later)
                    || b.op.is_observable() && may_fault(earlier)
                    || machine.is_native() && (a.op.calls_out() || b.op.calls_out())
                    || replaced.is_some_and(|&old| a.uses().any(|reg| reg == old))
                {
                    followers[earlier].push((later, 1));
                }
            }
        }
        let exit = &f[block].exit;
        let is_awaited = |inst: &Inst| {
            exit.edges.is_empty()
                || inst.dst.is_some_and(|dst| exit.values().any(|value| value == dst.into()))
        };
        let tails = insts
            .iter()
            .map(|inst| if is_awaited(inst) { machine.latency(inst) } else { 1 })
            .collect();
        Self { followers, tails }
    }

    fn cycles(&self, order: impl Iterator<Item = usize>) -> u32 {
        let mut ready = vec![0; self.tails.len()];
        let (mut now, mut end) = (0, 0);
        for index in order {
            let issue = ready[index].max(now);
            self.followers[index]
                .iter()
                .for_each(|&(next, delay)| ready[next] = ready[next].max(issue + delay));
            (now, end) = (issue + 1, end.max(issue + self.tails[index]));
        }
        end
    }

    fn list_schedule(
        &self,
        insts: &[Inst],
        uses: &SecondaryMap<Reg, u32>,
        machine: &Machine,
    ) -> Vec<usize> {
        let mut heights = self.tails.clone();
        let mut waiting = vec![0; insts.len()];
        for index in (0..insts.len()).rev() {
            for &(next, delay) in &self.followers[index] {
                heights[index] = heights[index].max(delay + heights[next]);
                waiting[next] += 1;
            }
        }
        // The window's own results that are live, with how many reads each has left.
        let mut live: FxHashMap<Reg, u32> = FxHashMap::default();
        let mut candidates: Vec<usize> =
            (0..insts.len()).filter(|&index| waiting[index] == 0).collect();
        let (mut ready, mut now, mut order) = (vec![0u32; insts.len()], 0, Vec::new());
        while !candidates.is_empty() {
            let is_crowded = live.len() >= machine.registers() / 3;
            let urgency = |&at: &usize| {
                let index = candidates[at];
                let frees = insts[index].dst.is_none()
                    || insts[index].uses().any(|reg| live.get(&reg) == Some(&1));
                (
                    is_crowded && !frees,
                    ready[index].max(now),
                    std::cmp::Reverse(heights[index]),
                    index,
                )
            };
            let index =
                candidates.swap_remove((0..candidates.len()).min_by_key(urgency).unwrap_or(0));
            let issue = ready[index].max(now);
            for &(next, delay) in &self.followers[index] {
                ready[next] = ready[next].max(issue + delay);
                waiting[next] -= 1;
                candidates.extend((waiting[next] == 0).then_some(next));
            }
            for reg in insts[index].uses() {
                live.entry(reg).and_modify(|left| *left -= 1);
            }
            live.extend(insts[index].dst.map(|dst| (dst, uses[dst])));
            live.retain(|_, left| *left > 0);
            order.push(index);
            now = issue + 1;
        }
        order
    }
}
