//! Keeps frame slots and globals in registers across a whole procedure.
//!
//! ```text
//! store x => fp + 8;  ...;  y = load fp + 8    =>    store x => fp + 8;  r = x;  ...;  y = r
//! ```
//!
//! A *slot* is a cell whose address is the same all through an activation: a constant, or a sum of
//! parameters such as the frame pointer. Two data-flow problems, with no limit on distance, find
//! the loads that every path has just loaded or stored, and the stores that every path overwrites.
//!
//! **Why it is sound.** A slot's register is set at each of its loads and stores, so it holds the
//! cell's value wherever the slot is available. Any address may alias any other, so a slot stops
//! being available at each write or call that ranges and summaries cannot tell from it. In the same
//! way, anything that may read a slot keeps the stores before it. So does a return, since the next
//! call can read the old frame, and if the store may fault, so does an output, a halt, or a cycle,
//! which may never end.
//!
//! **Why it ends.** Both problems are monotone on finite sets, and each block is rewritten once.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

use crate::analysis::dataflow::{self, Set};
use crate::analysis::{Def, Location, Summaries, Terms, Touch, Values};
use crate::ir::{Block, ExitKind, Function, Inst, Machine, Op, Reg, Width, ssa};
use crate::opt::Context;
use crate::threshold::Threshold;

const MAX_SLOTS: Threshold = Threshold::new(512);

/// An instruction that touches memory, or holds back faults.
#[derive(Clone)]
struct Event {
    index: usize,
    location: Option<Location>,
    /// The slot's number, if this is a plain load or store of one.
    slot: Option<usize>,
}

/// A load or a store of a slot.
#[derive(Clone, Copy)]
struct Site {
    index: usize,
    slot: usize,
    /// Whether it is a load whose value is available, or a store that nothing reads.
    is_needless: bool,
}

pub fn run(f: &mut Function, cx: &mut Context) {
    if f.insts().filter(|inst| inst.access().is_some()).nth(1).is_none() {
        return;
    }
    let values = Values::new(f, cx.machine);
    let accesses = SlotAccesses::new(f, &values, cx);
    if accesses.slots.is_empty() {
        return;
    } else if !dataflow::affordable(f, accesses.slots.len()) {
        return cx.backed_off(f.line);
    }
    let mut sites = accesses.available_loads();
    accesses.mark_dead_stores(&mut sites);
    let widths: Vec<Width> = accesses.slots.iter().map(Location::width).collect();
    rewrite(f, &sites, &widths, cx);
}

struct SlotAccesses<'a> {
    f: &'a Function,
    values: &'a Values<'a>,
    summaries: &'a Summaries,
    machine: &'a Machine,
    slots: Vec<Location>,
    events: SecondaryMap<Block, Vec<Event>>,
}

impl<'a> SlotAccesses<'a> {
    fn new(f: &'a Function, values: &'a Values<'a>, cx: &Context<'a>) -> Self {
        let (mut slots, mut events) = (Vec::new(), SecondaryMap::<Block, Vec<Event>>::new());
        let mut numbers = FxHashMap::default();
        let is_argument = |reg| {
            matches!(values.defs.get(reg), Def::Param(_)) && values.defs.block(reg) == f.entry()
        };
        for block in f.blocks() {
            for (index, inst) in f[block].insts.iter().enumerate() {
                if !(inst.may_read_memory()
                    || inst.may_write_memory()
                    || inst.op.holds_back_faults())
                {
                    continue;
                }
                let (location, mut slot) =
                    (inst.access().map(|access| values.location(access, block)), None);
                if let (Op::Load(..) | Op::Store(..), Some(cell)) = (inst.op, &location)
                    && cell.address().regs().all(is_argument)
                    && cx.machine.can_narrow(cell.width())
                {
                    let key = (cell.address().clone(), cell.width());
                    if !numbers.contains_key(&key) && slots.len() < MAX_SLOTS.get() {
                        // Only what holds at the entry is true of the slot everywhere.
                        slots.push(values.location_at(key.0.clone(), key.1, f.entry()));
                        numbers.insert(key.clone(), slots.len() - 1);
                    }
                    slot = numbers.get(&key).copied();
                }
                events[block].push(Event { index, location, slot });
            }
        }
        Self { f, values, summaries: cx.summaries(), machine: cx.machine, slots, events }
    }

    /// Takes out the slots that the event may touch in this way.
    fn forget(&self, set: &mut Set, block: Block, event: &Event, touch: Touch) {
        let (inst, terms) = (&self.f[block].insts[event.index], Terms::Unchanged);
        let is_touched = |slot: &Location| match &event.location {
            Some(cell) => self.values.may_overlap(slot, cell, terms),
            None => self.summaries.may(touch, self.values, inst, block, slot, terms),
        };
        if touch.may_be_made_by(inst) {
            let touched: Vec<usize> =
                set.ones().filter(|&slot| is_touched(&self.slots[slot])).collect();
            for slot in touched {
                set.remove(slot);
            }
        }
    }

    fn available_loads(&self) -> SecondaryMap<Block, Vec<Site>> {
        let walk = |block: Block, available: &mut Set| {
            let mut sites = Vec::new();
            for event in &self.events[block] {
                self.forget(available, block, event, Touch::Write);
                if let Some(slot) = event.slot {
                    let is_load = self.f[block].insts[event.index].dst.is_some();
                    sites.push(Site {
                        index: event.index,
                        slot,
                        is_needless: available.put(slot) && is_load,
                    });
                }
            }
            sites
        };
        let transfer = |block, set: &mut Set| _ = walk(block, set);
        let mut solution = dataflow::on_all_paths_to(self.f, self.slots.len(), transfer, |_, _| {});
        let mut sites = SecondaryMap::new();
        for block in self.f.blocks() {
            sites[block] = walk(block, &mut solution.start[block]);
        }
        sites
    }

    /// Marks the stores that nothing reads. A load that will be removed does not count as a read.
    fn mark_dead_stores(&self, sites: &mut SecondaryMap<Block, Vec<Site>>) {
        let is_valid = |&slot: &usize| self.slots[slot].is_valid(self.machine);
        let (valid, may_fault): (Vec<usize>, Vec<usize>) =
            (0..self.slots.len()).partition(is_valid);
        let cfg = self.f.cfg();
        let walk = |block: Block, unread: &mut Set, sites: &[Site]| {
            if self.f[block].exit.kind == ExitKind::Halt {
                unread.extend(valid.iter().copied());
            }
            let (mut dead, mut sites) = (Vec::new(), sites.iter().enumerate().rev());
            for event in self.events[block].iter().rev() {
                let op = self.f[block].insts[event.index].op;
                if op.holds_back_faults() {
                    may_fault.iter().for_each(|&slot| unread.remove(slot));
                }
                match event.slot.and_then(|_| sites.next()) {
                    Some((at, site)) if matches!(op, Op::Store(..)) => {
                        dead.extend(unread.put(site.slot).then_some(at))
                    }
                    Some((_, site)) if site.is_needless => {}
                    _ => self.forget(unread, block, event, Touch::Read),
                }
            }
            if cfg.is_cycle_entry(block) {
                may_fault.iter().for_each(|&slot| unread.remove(slot));
            }
            dead
        };
        let transfer = |block, set: &mut Set| _ = walk(block, set, &sites[block]);
        let mut solution = dataflow::on_all_paths_from(self.f, self.slots.len(), transfer);
        for block in self.f.blocks() {
            for at in walk(block, &mut solution.end[block], &sites[block]) {
                sites[block][at].is_needless = true;
            }
        }
    }
}

/// Each slot with a needless load gets a register, which follows all its loads and stores.
fn rewrite(
    f: &mut Function,
    sites: &SecondaryMap<Block, Vec<Site>>,
    widths: &[Width],
    cx: &mut Context,
) {
    let (changes, mut holders) = (cx.changes, vec![None::<Reg>; widths.len()]);
    for (block, all) in sites.iter() {
        for site in all.iter().filter(|site| site.is_needless) {
            let Inst { op, dst, line, .. } = f[block].insts[site.index];
            if dst.is_some() {
                holders[site.slot].get_or_insert_with(|| f.new_reg_of_kind(op.gives_vector()));
                cx.applied(
                    line,
                    format_args!("this `{op}` takes a value that is already in a register"),
                );
            } else {
                cx.applied(line, "removed a store that nothing reads");
            }
        }
    }
    if cx.changes == changes {
        return;
    }
    for (block, all) in sites.iter().filter(|(_, all)| !all.is_empty()) {
        let (mut all, insts) = (all.iter().peekable(), f.insts_mut(block));
        for (index, inst) in std::mem::take(insts).into_iter().enumerate() {
            let Some(site) = all.next_if(|site| site.index == index) else {
                insts.push(inst);
                continue;
            };
            let follows = holders[site.slot].map(|holder| match inst.dst {
                Some(dst) if site.is_needless => Inst::copy(dst, holder.into(), inst.line),
                Some(dst) => Inst::copy(holder, dst.into(), inst.line),
                None => cx.machine.as_loaded(widths[site.slot], holder, inst.args[1], inst.line),
            });
            insts.extend((!site.is_needless).then_some(inst).into_iter().chain(follows));
        }
    }
    ssa::construct(f);
    f.sweep_unused();
}
