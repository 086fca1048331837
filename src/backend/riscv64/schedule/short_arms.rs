//! Shortens the two arms of a branch to one instruction in all, which a core can skip with no
//! prediction.
//!
//! ```text
//!     blt a, b, L1              li c, 2
//!     li c, 1                   blt a, b, L2
//!     j L2              =>      li c, 1
//! L1: li c, 2               L2:
//! L2:
//! ```
//!
//! **Why it is sound.** The instruction that moves above the branch is arithmetic, and its result
//! is neither tested nor live in the other arm.

use cranelift_entity::PrimaryMap;

use super::liveness;
use super::scheduler::Scheduler;
use super::traces::{Item, put_back, take_items};
use crate::backend::image::is_predictable;
use crate::backend::riscv64::inst::Inst;
use crate::backend::riscv64::procedure::{Block, Edge, Exit, Operation, Procedure, Step};
use crate::backend::riscv64::registers::{SP, T6};
use crate::ir::Work;

struct Arm {
    /// Where the branch goes, which may be the join itself.
    start: Block,
    insts: Vec<Inst>,
    join: Block,
}

fn arm(procedure: &Procedure, predecessors: &PrimaryMap<Block, Vec<Edge>>, start: Block) -> Arm {
    let data = &procedure.blocks[start];
    let arithmetic = |step: &Step| match step.operation {
        Operation::Inst(inst) if inst.op.work() == Work::Arithmetic => {
            (inst.rd != SP && inst.rd != T6).then_some(inst)
        }
        _ => None,
    };
    if let (Exit::Jump(_), [_], ..=2) = (&data.exit, &predecessors[start][..], data.steps.len())
        && let Some(insts) = data.steps.iter().map(arithmetic).collect()
    {
        return Arm { start, insts, join: data.edges[0].to };
    }
    Arm { start, insts: Vec::new(), join: start }
}

impl Scheduler<'_> {
    pub(super) fn shorten_arms(&self, procedure: &mut Procedure) -> Result<(), String> {
        let predecessors = procedure.predecessors();
        let live_in = liveness::live_registers(procedure, self.conventions);
        for block in procedure.blocks.keys() {
            let data = &procedure.blocks[block];
            let (&Exit::Branch(test), &[yes, no]) = (&data.exit, &data.edges[..]) else { continue };
            let [a, b] = [yes, no].map(|edge| arm(procedure, &predecessors, edge.to));
            let is_rare = is_predictable(yes.frequency, no.frequency);
            let is_short = a.join == b.join && a.insts.len() + b.insts.len() == 2;
            if !is_short || a.start == b.start || is_rare {
                continue;
            }
            let may_give = |(giver, other): &(&Arm, &Arm)| {
                giver.insts.first().is_some_and(|&Inst { rd, .. }| {
                    rd != test.rs1 && rd != test.rs2 && !live_in[other.start].contains(&rd)
                })
            };
            let Some((giver, other)) = [(&b, &a), (&a, &b)].into_iter().find(may_give) else {
                continue;
            };
            let branch = data.steps.len();
            let exit = Item::SideExit { from: block, to: other.start, probability: 0.5 };
            let mut items = take_items(procedure, vec![exit, Item::Exit(giver.start)]);
            self.reorder(self.setting(procedure, &live_in), &mut items[branch..][..2], &[1, 0])?;
            put_back(procedure, items);
        }
        Ok(())
    }
}
