//! The dependences among a window of instructions.

use rustc_hash::FxHashMap;

use crate::analysis::{Location, Terms, Values};
use crate::ir::{Block, Function, Inst, Machine, Op, Reg, Value};
use crate::scheduling::Graph;

pub struct Node {
    pub inst: Inst,
    /// The cell that it touches, if it is a plain access.
    pub cell: Option<Location>,
}

impl Node {
    fn touches_memory(&self) -> bool {
        self.inst.may_read_memory() || self.inst.may_write_memory()
    }

    fn reads(&self, reg: Option<Reg>) -> bool {
        reg.is_some_and(|reg| self.inst.args.contains(&reg.into()))
    }

    /// A store is ordered only against the accesses that it may meet.
    fn has_ordered_effect(&self) -> bool {
        self.inst.op.has_effect() && !matches!(self.inst.op, Op::Store(..))
    }

    fn may_fault(&self, machine: &Machine) -> bool {
        let is_valid_access = self.cell.as_ref().is_some_and(|cell| cell.is_valid(machine));
        !self.inst.is_speculable() && !is_valid_access
    }
}

pub fn dependences(
    f: &Function,
    block: Block,
    nodes: &[Node],
    values: &Values,
    machine: &Machine,
) -> Graph {
    let exit = &f[block].exit;
    let mut params_by_argument: FxHashMap<Value, Reg> = FxHashMap::default();
    for edge in &exit.edges {
        for (&arg, &param) in edge.args.iter().zip(&f[edge.to].params) {
            params_by_argument.insert(arg, param);
        }
    }
    let mut graph = Graph::default();
    for (follower, later) in nodes.iter().enumerate() {
        let result = later.inst.dst.map(Value::from);
        let is_awaited = exit.edges.is_empty() || exit.values().any(|it| Some(it) == result);
        graph.add_node(if is_awaited { machine.latency(&later.inst) } else { 1 }, None);
        let replaced = result.and_then(|result| params_by_argument.get(&result).copied());
        for (leader, earlier) in nodes[..follower].iter().enumerate() {
            if let Some(delay) = required_delay(earlier, later, values, machine) {
                graph.link(leader, follower, delay);
            } else if earlier.reads(replaced) {
                // A parameter's next value waits for the readers of the old one, or it would need
                // a copy.
                graph.link(leader, follower, 1);
            }
        }
    }
    graph.measure_paths();
    graph
}

/// The cycles by which `later` must follow `earlier`. `None` if they may change places.
fn required_delay(earlier: &Node, later: &Node, values: &Values, machine: &Machine) -> Option<u32> {
    let (a, b) = (&earlier.inst, &later.inst);
    if later.reads(a.dst) {
        return Some(machine.latency(a));
    }
    let one_writes = a.may_write_memory() && later.touches_memory()
        || b.may_write_memory() && earlier.touches_memory();
    if one_writes {
        let (Some(first), Some(second)) = (&earlier.cell, &later.cell) else { return Some(1) };
        if values.may_overlap(first, second, Terms::Unchanged) {
            let reads_what_was_stored = b.may_read_memory() && first.is_same(second);
            return Some(if reads_what_was_stored { machine.latency(a) } else { 1 });
        }
    }
    let keep_order = earlier.has_ordered_effect() && later.has_ordered_effect()
        || a.op.holds_back_faults() && later.may_fault(machine)
        || b.op.holds_back_faults() && earlier.may_fault(machine)
        // An access to the frame counts as valid only because the check has passed.
        || a.op == Op::CheckStack && later.touches_memory();
    keep_order.then_some(1)
}
