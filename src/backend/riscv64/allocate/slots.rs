//! Packs the spilt variables into stack slots, which they share where their extents do not overlap.

use cranelift_entity::{EntityRef, SecondaryMap};

use super::extents::{Extent, share_slots};
use super::next_use::NextUses;
use crate::backend::riscv64::procedure::{Block, Place, Procedure, Slot};
use crate::backend::riscv64::registers::Reg;

#[derive(Default)]
pub struct Slots {
    /// The blocks that need each variable's slot. An edge's moves count with the block that it
    /// leaves.
    extents: SecondaryMap<Reg, Option<Extent>>,
    /// How often each slot is read or written.
    traffic: SecondaryMap<Reg, f64>,
}

impl Slots {
    /// Until they are packed, each variable has a slot of its own.
    pub fn of(variable: Reg) -> Place {
        Place::Slot(Slot::new(variable.index()))
    }

    pub fn touch(&mut self, place: Place, block: Block, frequency: f64) {
        if let Place::Slot(slot) = place {
            let variable = Reg::new(slot.index());
            Extent::of_block(block.index()).add_to(&mut self.extents[variable]);
            self.traffic[variable] += frequency;
        }
    }

    /// The busiest slots come first, where the offsets are shortest.
    pub fn pack(&mut self, procedure: &mut Procedure, next_uses: &NextUses) {
        let (stored, extents): (Vec<Reg>, Vec<Extent>) =
            self.final_extents(procedure, next_uses).into_iter().unzip();
        let mut shared: SecondaryMap<Reg, usize> = SecondaryMap::new();
        let mut traffic = vec![0.0; stored.len()];
        for (variable, slot) in stored.into_iter().zip(share_slots(&extents)) {
            shared[variable] = slot;
            traffic[slot] += self.traffic[variable];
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

    /// A variable needs its slot in every block that it is live into. If there is none, and one
    /// block makes all its accesses, it needs the slot only from the first of those to the last.
    fn final_extents(
        &mut self,
        procedure: &mut Procedure,
        next_uses: &NextUses,
    ) -> Vec<(Reg, Extent)> {
        let mut by_steps: SecondaryMap<Reg, Option<Extent>> = SecondaryMap::new();
        for (block, data) in procedure.blocks.iter_mut() {
            for (at, step) in data.steps.iter_mut().enumerate() {
                for slot in step.operation.slots_mut() {
                    Extent::of_step(block.index(), at)
                        .add_to(&mut by_steps[Reg::new(slot.index())]);
                }
            }
        }
        for (block, live) in &next_uses.live_in {
            for &variable in live {
                if self.extents[variable].is_some() {
                    self.touch(Self::of(variable), block, 0.0);
                    by_steps[variable] = None;
                }
            }
        }
        let mut extents = Vec::new();
        for (variable, &by_blocks) in self.extents.iter() {
            let Some(by_blocks) = by_blocks else { continue };
            let fine = by_steps[variable]
                .filter(|fine| fine.is_in_one_block() && fine.is_within(by_blocks));
            extents.push((variable, fine.unwrap_or(by_blocks)));
        }
        extents
    }
}
