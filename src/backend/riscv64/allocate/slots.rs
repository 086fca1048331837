//! Packs the variables that were stored into as few slots as is easy.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use cranelift_entity::{EntityRef, SecondaryMap};

use super::outlook::Forecast;
use crate::backend::riscv64::procedure::{Block, Place, Procedure, Slot};
use crate::backend::riscv64::registers::Reg;

/// The stretch of blocks, in reverse postorder, outside which a variable has no use for its slot.
#[derive(Clone, Copy)]
struct Extent {
    first: Block,
    last: Block,
    /// How often the slot is read or written.
    traffic: f64,
}

#[derive(Default)]
pub struct Slots {
    extents: SecondaryMap<Reg, Option<Extent>>,
}

impl Slots {
    /// Until they are packed, each variable has a slot of its own.
    pub fn of(variable: Reg) -> Place {
        Place::Slot(Slot::new(variable.index()))
    }

    pub fn touch(&mut self, place: Place, block: Block, frequency: f64) {
        if let Place::Slot(slot) = place {
            let fresh = Extent { first: block, last: block, traffic: 0.0 };
            let extent = self.extents[Reg::new(slot.index())].get_or_insert(fresh);
            (extent.first, extent.last) = (extent.first.min(block), extent.last.max(block));
            extent.traffic += frequency;
        }
    }

    /// Variables share a slot if their extents do not overlap. The busiest slots come first,
    /// where the offsets are shortest.
    pub fn pack(&mut self, procedure: &mut Procedure, forecast: &Forecast) {
        for (block, live) in &forecast.live_in {
            for &variable in live {
                if self.extents[variable].is_some() {
                    self.touch(Self::of(variable), block, 0.0);
                }
            }
        }
        let mut stored: Vec<(Reg, Extent)> = self
            .extents
            .iter()
            .filter_map(|(variable, extent)| Some((variable, (*extent)?)))
            .collect();
        stored.sort_by_key(|(_, extent)| extent.first);
        let mut shared: SecondaryMap<Reg, usize> = SecondaryMap::new();
        let mut traffic: Vec<f64> = Vec::new();
        let mut free_after: BinaryHeap<Reverse<(Block, usize)>> = BinaryHeap::new();
        for (variable, extent) in stored {
            let slot = match free_after.peek() {
                Some(&Reverse((last, slot))) if last < extent.first => {
                    free_after.pop();
                    slot
                }
                _ => {
                    traffic.push(0.0);
                    traffic.len() - 1
                }
            };
            free_after.push(Reverse((extent.last, slot)));
            shared[variable] = slot;
            traffic[slot] += extent.traffic;
        }

        let mut order: Vec<usize> = (0..traffic.len()).collect();
        order.sort_by(|&a, &b| traffic[b].total_cmp(&traffic[a]));
        let mut ranks = vec![0; order.len()];
        for (rank, &slot) in order.iter().enumerate() {
            ranks[slot] = rank;
        }
        for step in procedure.blocks.values_mut().flat_map(|block| &mut block.steps) {
            for slot in step.operation.slots_mut() {
                *slot = Slot::new(ranks[shared[Reg::new(slot.index())]]);
            }
        }
    }
}
