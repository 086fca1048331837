//! Finds the real registers that are live into each block, once the frame has been built.

use cranelift_entity::PrimaryMap;

use crate::backend::riscv64::allocate::LiveIn;
use crate::backend::riscv64::procedure::{
    Block, BlockData, Call, Convention, Entry, Exit, Operation, Procedure,
};
use crate::backend::riscv64::registers::{RA, RegSet, SP};

/// A register that the procedure never writes may be live in a caller, and is not listed.
pub fn live_registers(procedure: &Procedure, conventions: &[Convention]) -> LiveIn {
    let effects: PrimaryMap<Block, Effect> =
        procedure.blocks.values().map(|data| Effect::of(data, conventions)).collect();
    let mut live_in: PrimaryMap<Block, RegSet> = effects.values().map(|it| it.reads).collect();
    let (predecessors, mut work) = (procedure.predecessors(), Vec::from_iter(effects.keys()));
    while let Some(block) = work.pop() {
        for from in predecessors[block].iter().map(|edge| edge.to) {
            let more = live_in[block] - effects[from].writes - live_in[from];
            if !more.is_empty() {
                live_in[from] |= more;
                work.push(from);
            }
        }
    }
    live_in.values().map(|live| live.iter().collect()).collect()
}

struct Effect {
    /// The registers that the block reads before it writes them.
    reads: RegSet,
    writes: RegSet,
}

impl Effect {
    fn of(data: &BlockData, conventions: &[Convention]) -> Self {
        let mut reads = match &data.exit {
            Exit::Branch(test) => RegSet::from(test.rs1) | test.rs2,
            Exit::Table(offset) => RegSet::from(*offset),
            Exit::Return(result) => result.iter().copied().chain([RA]).collect(),
            Exit::TailCall(call) => arguments(call, conventions) | RA,
            Exit::Jump(_) | Exit::EntryTable | Exit::Stop(_) => RegSet::EMPTY,
        };
        let mut writes = RegSet::EMPTY;
        for step in data.steps.iter().rev() {
            let (read, written) = match &step.operation {
                Operation::Inst(inst) | Operation::Guard(inst, _) => {
                    (RegSet::from(inst.rs1) | inst.rs2, RegSet::from(inst.rd))
                }
                Operation::Call(call, result) => {
                    (arguments(call, conventions), conventions[call.callee].clobbers | RA | *result)
                }
                _ => unreachable!("frames leave no moves"),
            };
            (reads, writes) = ((reads - written) | read, writes | written);
        }
        Self { reads: reads | SP, writes }
    }
}

fn arguments(call: &Call, conventions: &[Convention]) -> RegSet {
    let entry = if let Some(Entry::In(reg)) = call.entry { Some(reg) } else { None };
    conventions[call.callee].params.iter().flatten().copied().chain(entry).collect()
}
