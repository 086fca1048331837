//! Builds the dependence graph of a block's operations.

use super::memory::MemoryOrder;
use crate::course::Fact;
use crate::iloc::{Operation, Timing, Unit};
use crate::scheduling::{Graph, RegisterOrder};

pub fn dependences(operations: &[Operation], facts: &[Fact], timing: &Timing) -> Graph {
    let (mut graph, mut registers) = (Graph::default(), RegisterOrder::new());
    let latency = |index: usize| timing.latency(operations[index].opcode);
    for (index, operation) in operations.iter().enumerate() {
        graph.add_node(latency(index), Unit::of(operation.opcode).map(|unit| unit as usize));
        for register in operation.uses() {
            registers.read(&mut graph, index, register, latency);
        }
        if let Some(register) = operation.def() {
            registers.write(&mut graph, index, register);
        }
    }
    MemoryOrder::new(operations, facts).link(&mut graph);
    link_effects(&mut graph, operations, facts);
    graph.measure_paths();
    graph
}

/// Input and output keep their order, nothing that may fault passes them, and a branch is last.
fn link_effects(graph: &mut Graph, operations: &[Operation], facts: &[Fact]) {
    let (mut last_effect, mut risky) = (None, Vec::new());
    for (index, operation) in operations.iter().enumerate() {
        let is_effect = operation.opcode.prints() || operation.opcode.reads_input();
        if operation.opcode.ends_block() {
            for earlier in 0..index {
                graph.link(earlier, index, 0);
            }
        } else if is_effect {
            for earlier in last_effect.replace(index).into_iter().chain(risky.drain(..)) {
                graph.link(earlier, index, 1);
            }
        } else if !facts[index].is_faultless {
            if let Some(effect) = last_effect {
                graph.link(effect, index, 1);
            }
            risky.push(index);
        }
    }
}
