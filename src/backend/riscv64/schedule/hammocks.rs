//! Finds the short branches whose arms soon meet again, so that a trace can go on across them.
//!
//! The code after such a *hammock* runs exactly when the code before it does, so moving an
//! instruction up across it is not speculative.

use cranelift_entity::PrimaryMap;

use crate::backend::riscv64::procedure::{Block, Edge, Exit, Operation, Procedure};
use crate::backend::riscv64::registers::{Reg, T6, ZERO};
use crate::ir::Work;

/// The most steps and exits between the branch and the join.
const MAX_SIZE: usize = 8;

/// What any path through a hammock may do. None has a cycle, a call or a guard.
#[derive(Clone)]
pub struct Hammock {
    pub from: Block,
    pub join: Block,
    pub reads: Vec<Reg>,
    /// The registers that it may write, starting with the join's parameters.
    pub writes: Vec<Reg>,
    pub stores: bool,
}

pub fn hammock(
    procedure: &Procedure,
    predecessors: &PrimaryMap<Block, Vec<Edge>>,
    from: Block,
) -> Option<Hammock> {
    let (mut inside, mut size) = (vec![from], 0);
    let mut frontier: Vec<Block> = procedure.blocks[from].successors().collect();
    let join = loop {
        frontier.sort();
        frontier.dedup();
        let is_reached = |&block: &Block| {
            !inside.contains(&block)
                && predecessors[block].iter().all(|edge| inside.contains(&edge.to))
        };
        let block = frontier.remove(frontier.iter().position(is_reached)?);
        if frontier.is_empty() {
            break block;
        }
        let data = &procedure.blocks[block];
        size += 1 + data.steps.len();
        if size > MAX_SIZE || !matches!(data.exit, Exit::Jump(_) | Exit::Branch(_)) {
            return None;
        }
        inside.push(block);
        frontier.extend(data.successors());
    };

    let writes = procedure.blocks[join].params.clone();
    let mut found = Hammock { from, join, reads: Vec::new(), writes, stores: false };
    for data in inside[1..].iter().map(|&block| &procedure.blocks[block]) {
        found.writes.extend(&data.params);
        for step in &data.steps {
            match step.operation {
                Operation::Inst(inst) => {
                    found.reads.extend([inst.rs1, inst.rs2]);
                    found.writes.push(inst.rd);
                    found.stores |= inst.op.work() == Work::Store;
                }
                Operation::Declare(reg) => found.writes.push(reg),
                _ => return None,
            }
        }
        found.reads.extend(data.arguments());
        if let Exit::Branch(test) = data.exit {
            found.reads.extend([test.rs1, test.rs2]);
        }
    }
    found.writes.retain(|&reg| reg != ZERO);
    // A far jump or a tested load may write `t6`.
    found.writes.push(T6);
    Some(found)
}
