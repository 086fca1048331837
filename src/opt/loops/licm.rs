//! Loop-invariant code motion, from the innermost loops out.
//!
//! Arithmetic that cannot fault moves to the preheader whenever that is colder. A division, or a
//! load that may be out of bounds, moves only if the loop was sure to reach it before any output.
//! A load also needs a loop in which nothing may write its cell.

use std::cell::OnceCell;

use cranelift_entity::SecondaryMap;

use crate::analysis::{Frequencies, Location, Loops, SimpleLoop, Values};
use crate::ir::{Block, Function, Inst, Op, Reg};
use crate::opt::Context;
use crate::opt::shared::loop_edits::{MAX_HEIGHT, certain_prefix, simple_loops, with_simple_loops};

const MAX_WRITES: usize = 100;

pub fn run(f: &mut Function, cx: &mut Context) {
    with_simple_loops(f, cx, |f, loops, cx| {
        let mut homes: SecondaryMap<Reg, Block> = SecondaryMap::new();
        f.blocks().for_each(|block| f[block].defs().for_each(|reg| homes[reg] = block));
        let mut mover = Mover {
            loops,
            homes,
            frequencies: Frequencies::new(f, loops),
            values: OnceCell::new(),
        };
        for cycle in
            simple_loops(f, loops, loops.inner_first().filter(|&id| loops.height(id) <= MAX_HEIGHT))
        {
            mover.hoist_from(f, cycle, cx);
        }
    });
}

struct Mover<'a> {
    loops: &'a Loops,
    homes: SecondaryMap<Reg, Block>,
    frequencies: Frequencies,
    values: OnceCell<Values>,
}

impl Mover<'_> {
    fn hoist_from(&mut self, f: &mut Function, cycle: SimpleLoop, cx: &mut Context) {
        let certain = certain_prefix(f, self.loops, cycle);
        // Most activations of a recursion make few trips, yet each must save the register.
        let mut insts = self.loops.blocks(cycle.id).iter().flat_map(|&block| &f[block].insts);
        let recurses = cx.machine.is_native()
            && !f.starts_program
            && insts
                .any(|inst| inst.op.callee().is_some_and(|id| cx.summaries().of(id).is_recursive));
        for &block in self.loops.own_blocks(cycle.id) {
            if self.frequencies.block(block) < self.frequencies.block(cycle.preheader) {
                continue;
            }
            let certain_until =
                certain.iter().find(|prefix| prefix.0 == block).map_or(0, |prefix| prefix.1);
            let mut moved = Vec::new();
            for (index, inst) in f[block].insts.iter().enumerate() {
                let is_invariant =
                    inst.uses().all(|reg| !self.loops.contains(cycle.id, self.homes[reg]));
                let Some(dst) = inst.dst.filter(|_| is_invariant && !inst.op.has_effect()) else {
                    continue;
                };
                if recurses && matches!(inst.op, Op::Add | Op::Sub | Op::Shl | Op::Mul) {
                    let reason = "not hoisted: each call of the recursion would have to save it";
                    cx.declined(inst.line, format_args!("{reason}"));
                } else if inst.is_speculable()
                    || self.is_safe(f, cycle, inst, index < certain_until, cx)
                {
                    cx.applied(
                        inst.line,
                        format_args!("hoisted this `{}` out of its loop", inst.op),
                    );
                    self.homes[dst] = cycle.preheader;
                    moved.push(dst);
                }
            }
            if !moved.is_empty() {
                let is_moved = |inst: &mut Inst| {
                    inst.dst.is_some_and(|dst| self.homes[dst] == cycle.preheader)
                };
                let hoisted: Vec<Inst> = f.insts_mut(block).extract_if(.., is_moved).collect();
                f.insts_mut(cycle.preheader).extend(hoisted);
            }
        }
    }

    /// For a load or a division.
    fn is_safe(
        &self,
        f: &Function,
        cycle: SimpleLoop,
        inst: &Inst,
        is_certain: bool,
        cx: &mut Context,
    ) -> bool {
        let values = self.values.get_or_init(|| Values::new(f, cx.machine));
        let cell = inst.access().map(|access| {
            let address = values.linear(access.base).offset(access.offset);
            let range = values.range_of_sum(&address, cycle.preheader);
            Location { address, range, width: access.width, block: cycle.preheader }
        });
        if let Some((op, line)) =
            cell.as_ref().and_then(|cell| self.writer(f, cycle, values, cell, cx))
        {
            cx.declined(inst.line, format_args!("not hoisted: the {op} on line {line} may alias"));
            return false;
        }
        let is_safe = is_certain || cell.is_some_and(|cell| cell.is_valid(cx.machine));
        if !is_safe {
            cx.declined(
                inst.line,
                format_args!(
                    "not hoisted: this `{}` may fault, and an exit or an output can come first",
                    inst.op
                ),
            );
        }
        is_safe
    }

    /// Something in the loop that may write the cell.
    fn writer(
        &self,
        f: &Function,
        cycle: SimpleLoop,
        values: &Values,
        cell: &Location,
        cx: &Context,
    ) -> Option<(Op, u32)> {
        let insts = self
            .loops
            .blocks(cycle.id)
            .iter()
            .flat_map(|&block| f[block].insts.iter().map(move |inst| (block, inst)));
        let mut writes = insts.filter(|(_, inst)| inst.may_write_memory()).enumerate();
        let (_, (_, found)) = writes.find(|&(count, (block, inst))| {
            count == MAX_WRITES
                || match inst.access() {
                    // The cell's address is invariant, so this compares it with any one trip's store.
                    Some(access) => values.may_overlap(cell, &values.location(access, block)),
                    None => cx.summaries().may_write(values, inst, block, cell, false),
                }
        })?;
        Some((found.op, found.line))
    }
}
