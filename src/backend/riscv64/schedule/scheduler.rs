//! Splits each trace into regions and schedules them, before allocation and after it.

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::dependences::dependences;
use super::order::best_order;
use super::setting::Setting;
use super::traces::{Item, put_back, take_items, traces};
use super::{checker, liveness};
use crate::backend::riscv64::allocate::{LiveIn, live_in, shared_names};
use crate::backend::riscv64::anchors::Anchors;
use crate::backend::riscv64::procedure::{Block, Convention, Procedure};
use crate::backend::riscv64::registers::{Class, Reg, RegSet};
use crate::ir::{Machine, Width};
use crate::scheduling::{Pressure, Usage};
use crate::threshold::Threshold;

/// Accesses are compared in pairs, so a long trace is scheduled this many items at a time.
const WINDOW: Threshold = Threshold::new(256);
/// A register of each class is left for the allocator's own needs.
const RESERVED: i32 = 1;
/// Where the old order spills already, a new one may still hold this many more values.
const SLACK: i32 = 2;

pub struct Scheduler<'a> {
    pub machine: &'a Machine,
    pub anchors: Anchors,
    /// The convention of each symbol.
    pub conventions: &'a [Convention],
    pub verify: bool,
}

impl Scheduler<'_> {
    pub fn before_allocation(&self, procedure: &mut Procedure) -> Result<(), String> {
        let live_in = live_in(procedure, &procedure.predecessors());
        // Variables that will share a name are kept apart, or they would need a copy.
        let names = shared_names(procedure, &live_in);
        for trace in traces(procedure) {
            let mut items = take_items(procedure, trace);
            let setting = self.setting(procedure, &live_in);
            let mut live = live_after(setting, &items);
            for region in regions(&mut items).rev() {
                let graph = dependences(setting, region, Some(&names));
                let pressure = pressure(setting, region, &mut live);
                let order = best_order(setting.core, region, &graph, Some(pressure));
                self.reorder(setting, region, &order)?;
            }
            put_back(procedure, items);
        }
        Ok(())
    }

    pub fn after_allocation(&self, procedure: &mut Procedure) -> Result<(), String> {
        self.shorten_arms(procedure)?;
        let live_in = liveness::live_registers(procedure, self.conventions);
        for trace in traces(procedure) {
            let mut items = take_items(procedure, trace);
            let setting = self.setting(procedure, &live_in);
            for region in regions(&mut items) {
                let graph = dependences(setting, region, None);
                let order = best_order(setting.core, region, &graph, None);
                self.reorder(setting, region, &order)?;
            }
            put_back(procedure, items);
        }
        Ok(())
    }

    pub(super) fn setting<'a>(
        &'a self,
        procedure: &'a Procedure,
        live_in: &'a LiveIn,
    ) -> Setting<'a> {
        let (core, memory) = (self.machine.target.core, self.machine.valid_addresses(Width::Byte));
        Setting { core, memory, anchors: self.anchors, procedure, live_in }
    }

    pub(super) fn reorder(
        &self,
        setting: Setting,
        region: &mut [Item],
        order: &[usize],
    ) -> Result<(), String> {
        if self.verify {
            checker::check(setting, region, order)?;
        }
        if !order.is_sorted() {
            let moved: Vec<Item> = order.iter().map(|&index| region[index].clone()).collect();
            region.clone_from_slice(&moved);
        }
        Ok(())
    }
}

/// Nothing passes a call, so each region ends with one, or with the trace.
fn regions(items: &mut [Item]) -> impl DoubleEndedIterator<Item = &mut [Item]> {
    items.split_inclusive_mut(Item::is_call).flat_map(|part| part.chunks_mut(WINDOW.get()))
}

fn live_after(Setting { procedure, live_in, .. }: Setting, items: &[Item]) -> FxHashSet<Reg> {
    let last = &procedure.blocks[items.last().and_then(Item::ends).expect("a trace has an end")];
    let beyond_params = |to: Block| &live_in[to][procedure.blocks[to].params.len()..];
    last.successors().flat_map(beyond_params).copied().collect()
}

/// Computes a region's register pressure, and moves `live` from its end to its start.
fn pressure(setting: Setting, region: &[Item], live: &mut FxHashSet<Reg>) -> Pressure {
    let mut usages = Vec::with_capacity(region.len());
    for item in region {
        let (procedure, writes) = (setting.procedure, item.writes());
        let mut reads: SmallVec<[Reg; 2]> = match item {
            Item::Step(step) => step.operation.uses().collect(),
            _ => item
                .ends()
                .iter()
                .flat_map(|&it| procedure.blocks[it].exit.uses(procedure.link))
                .collect(),
        };
        let dies_here =
            |reg: &Reg| reg.is_variable() && !live.contains(reg) && !writes.contains(reg);
        reads.extend(item.needs(setting.live_in).iter().copied().filter(dies_here));
        // Any other results of a hammock count as live all along.
        usages
            .push(Usage { reads, write: writes.first().copied().filter(|reg| reg.is_variable()) });
    }
    let at_end = live.clone();
    for usage in usages.iter().rev() {
        if let Some(def) = usage.write {
            live.remove(&def);
        }
        live.extend(usage.reads.iter().copied());
    }
    let class = |reg: Reg| setting.procedure.variables[reg].class as usize;
    let usable = |class| RegSet::of_class(class).iter().count() as i32 - RESERVED;
    let mut free = [Class::Integer, Class::Float].map(usable);
    for &reg in live.iter() {
        free[class(reg)] -= 1;
    }
    Pressure::new(usages.into_iter(), class, |reg| at_end.contains(&reg), free, SLACK)
}
