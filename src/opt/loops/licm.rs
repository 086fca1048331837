//! Loop-invariant code motion, from the innermost loops out.
//!
//! ```text
//! do { t = a * b; ... } while p    =>    t = a * b;  do { ... } while p
//! ```
//!
//! An instruction moves to the preheader unless that runs more often than its own block.
//!
//! **Why it is sound.** An instruction with no effect, whose operands are all defined outside the
//! loop, gives the same value on every trip. A load also needs a loop in which no store or call may
//! write its cell. What cannot fault may run even if the loop would have skipped it. A division, or
//! a load that may be out of bounds, moves only if the loop was sure to reach it before any exit or
//! output. An instruction that leaves a loop also leaves the branches in it. So every move is
//! planned on the code as it stands, and a load's address is judged by what holds in the preheader.
//!
//! **Why it ends.** Each loop is visited once, and an instruction only moves outward.

use std::cell::OnceCell;

use cranelift_entity::SecondaryMap;

use crate::analysis::{Frequencies, Location, Loops, SimpleLoop, Terms, Touch, Values};
use crate::ir::{Block, Function, Inst, Op, Reg};
use crate::opt::Context;
use crate::opt::shared::loop_edits::{MAX_HEIGHT, certain_prefix, simple_loops, with_simple_loops};
use crate::threshold::Threshold;

const MAX_WRITES: Threshold = Threshold::new(100);

pub fn run(f: &mut Function, cx: &mut Context) {
    with_simple_loops(f, cx, |f, loops, cx| {
        let mut planner = Planner::new(f, loops);
        let low_loops =
            loops.inner_first().filter(|&id| loops.height(id) <= MAX_HEIGHT.get() as u32);
        for cycle in simple_loops(f, loops, low_loops) {
            planner.hoist_from(cycle, cx);
        }
        let Planner { homes, mut arrivals, .. } = planner;
        for block in f.block_list() {
            let insts = f.insts_mut(block);
            insts.append(&mut arrivals[block]);
            insts.retain(|inst| inst.dst.is_none_or(|dst| homes[dst] == block));
        }
    });
}

struct Planner<'a> {
    f: &'a Function,
    loops: &'a Loops,
    frequencies: Frequencies,
    values: OnceCell<Values<'a>>,
    /// The block where each register is to be defined.
    homes: SecondaryMap<Reg, Block>,
    /// What each preheader takes from its loop. Some of that may move on, to an outer one.
    arrivals: SecondaryMap<Block, Vec<Inst>>,
}

impl<'a> Planner<'a> {
    fn new(f: &'a Function, loops: &'a Loops) -> Self {
        let mut homes = SecondaryMap::new();
        for block in f.blocks() {
            for reg in f[block].defs() {
                homes[reg] = block;
            }
        }
        let (frequencies, arrivals) = (Frequencies::new(f, loops), SecondaryMap::new());
        Self { f, loops, frequencies, values: OnceCell::new(), homes, arrivals }
    }

    fn hoist_from(&mut self, cycle: SimpleLoop, cx: &mut Context) {
        let certain = certain_prefix(self.f, self.loops, cycle);
        let recurses = self.recurses(cycle, cx);
        let mut hoisted = Vec::new();
        for &block in self.loops.own_blocks(cycle.id) {
            if self.frequencies.block(block) < self.frequencies.block(cycle.preheader) {
                continue;
            }
            let certain_until =
                certain.iter().find(|prefix| prefix.0 == block).map_or(0, |prefix| prefix.1);
            let insts = self.f[block].insts.iter().chain(&self.arrivals[block]);
            for (index, inst) in insts.enumerate() {
                let is_invariant =
                    inst.uses().all(|reg| !self.loops.contains(cycle.id, self.homes[reg]));
                let Some(dst) = inst.dst.filter(|_| is_invariant && !inst.op.has_effect()) else {
                    continue;
                };
                if recurses && matches!(inst.op, Op::Add | Op::Sub | Op::Shl | Op::Mul) {
                    let reason = "not hoisted: each call of the recursion would have to save it";
                    cx.declined(inst.line, reason);
                } else if inst.is_speculable()
                    || self.is_safe(cycle, inst, index < certain_until, cx)
                {
                    let remark = format_args!("hoisted this `{}` out of its loop", inst.op);
                    cx.applied(inst.line, remark);
                    self.homes[dst] = cycle.preheader;
                    hoisted.push(inst.clone());
                }
            }
        }
        self.arrivals[cycle.preheader] = hoisted;
    }

    /// Most activations of a recursion make few trips, yet each must save the register.
    fn recurses(&self, cycle: SimpleLoop, cx: &Context) -> bool {
        let mut insts = self.f.insts_in(self.loops.blocks(cycle.id));
        cx.machine.target.is_native
            && !self.f.starts_program
            && insts.any(|inst| inst.op.callee().is_some_and(|id| cx.summaries().is_recursive(id)))
    }

    fn values(&self, cx: &Context) -> &Values<'a> {
        self.values.get_or_init(|| Values::new(self.f, cx.machine))
    }

    /// Whether a load or a division may move to the preheader.
    fn is_safe(&self, cycle: SimpleLoop, inst: &Inst, is_certain: bool, cx: &mut Context) -> bool {
        let mut may_fault = true;
        if let Some(access) = inst.access() {
            let values = self.values(cx);
            let address = values.linear(access.base).offset(access.offset);
            let cell = values.location_at(address, access.width, cycle.preheader);
            if let Some(Inst { op, line, .. }) = self.writer(cycle, &cell, cx) {
                let reason = format_args!("not hoisted: the {op} on line {line} may alias");
                cx.declined(inst.line, reason);
                return false;
            }
            may_fault = !cell.is_valid(cx.machine);
        }
        if may_fault && !is_certain {
            let reason = "may fault, and an exit or an output can come first";
            cx.declined(inst.line, format_args!("not hoisted: this `{}` {reason}", inst.op));
            return false;
        }
        true
    }

    /// Something in the loop that may write the cell.
    fn writer(&self, cycle: SimpleLoop, cell: &Location, cx: &Context) -> Option<&'a Inst> {
        // The cell's address is invariant, so it can be compared with any one trip's store.
        let (values, terms) = (self.values(cx), Terms::Unchanged);
        let mut count = 0;
        for &block in self.loops.blocks(cycle.id) {
            for inst in self.f[block].insts.iter().filter(|inst| inst.may_write_memory()) {
                let may_write = match inst.access() {
                    Some(access) => {
                        values.may_overlap(cell, &values.location(access, block), terms)
                    }
                    None => cx.summaries().may(Touch::Write, values, inst, block, cell, terms),
                };
                if may_write || count == MAX_WRITES.get() {
                    return Some(inst);
                }
                count += 1;
            }
        }
        None
    }
}
