//! Decides which frames need a check for stack overflow, and which check.
//!
//! [`MemoryMap::overflows`](crate::iloc::MemoryMap::overflows) is the rule. It comes down to
//! `%vr1 < heap_end` in a procedure whose frame is sure to start above the heap, and that is
//! `CheckStack`. Under a caller that reuses `%vr1` a frame may start anywhere, so there the whole
//! rule is spelt out as branches.

use cranelift_entity::{EntityRef, SecondaryMap};
use rustc_hash::FxHashSet;

use crate::analysis::CallGraph;
use crate::iloc::{Listing, Procedure, STACK_POINTER};
use crate::ir::{
    BlockData, Cond, Edge, Exit, ExitKind, Fault, FuncId, Function, Op, Program, Value,
};
use crate::support::reached;

/// The assumed probability that a frame lies below the heap's end.
const TOO_LOW: f32 = 1e-4;

/// Lifting has opened every frame with `CheckStack`. This also records where frames can lie.
pub fn settle_frames(program: &mut Program, listing: &Listing) {
    let (top, floor) = (program.machine.memory.stack_top(), program.machine.memory.heap_end as i32);
    let calls = CallGraph::new(program);
    let unbounded_frames = unbounded_frames(program, listing, &calls);
    // The lowest frame pointer that each function can have, in a run that has not yet overflowed.
    let mut lowest = vec![i64::from(top); program.functions.len()];
    for id in calls.top_down() {
        let frame = &mut program.functions[id].frame;
        frame.is_recursive = calls.is_recursive(id);
        let stack = lowest[id.index()] - i64::from(frame.size);
        let stack = if calls.is_recursive(id) { floor.into() } else { stack };
        for callee in calls.callees(id) {
            lowest[callee.index()] = lowest[callee.index()].min(stack.max(floor.into()));
        }
        let is_unbounded = unbounded_frames.contains(&id);
        let may_reach_heap = frame.is_recursive || is_unbounded || stack < i64::from(floor);
        frame.may_overflow = frame.size > 0 && may_reach_heap;
        let lowest_frame = floor.saturating_add(frame.size.max(0));
        frame.bounds = (!is_unbounded && lowest_frame <= top).then_some((lowest_frame, top));
    }
    // A simulator checks by itself, from the size in `.frame`.
    let needs_checks = !program.machine.target.is_simulated;
    if needs_checks {
        spell_out_checks(program, &calls, &unbounded_frames);
    }
    for f in program.functions.values_mut() {
        if !f.frame.may_overflow || !needs_checks {
            f.insts_mut(f.entry()).retain(|inst| inst.op != Op::CheckStack);
        }
    }
}

/// The functions whose frames may start anywhere, even below the heap's end.
fn unbounded_frames(program: &Program, listing: &Listing, calls: &CallGraph) -> FxHashSet<FuncId> {
    let memory = &program.machine.memory;
    let mut roots = Vec::new();
    if memory.stack_top() < memory.heap_end as i32 {
        roots.push(program.entry);
    }
    for (index, procedure) in listing.procedures.iter().enumerate() {
        if calls.is_reachable(FuncId::new(index)) && moves_stack(procedure) {
            roots.extend(calls.callees(FuncId::new(index)));
        }
    }
    reached(roots, |id| calls.callees(id))
}

fn moves_stack(procedure: &Procedure) -> bool {
    procedure.frame_size < 0
        || procedure.params.contains(&STACK_POINTER)
        || procedure.operations.iter().any(|operation| operation.def() == Some(STACK_POINTER))
}

/// The procedures of a recursion whose frames may start anywhere take one more parameter, with a
/// bit for each of them that is already active. Past 32 of them, the rest fault only on crossing
/// into the heap.
fn spell_out_checks(
    program: &mut Program,
    calls: &CallGraph,
    unbounded_frames: &FxHashSet<FuncId>,
) {
    let floor = program.machine.memory.heap_end as i32;
    // For each function that takes the parameter: what it passes on within its recursion.
    let mut passes_on: SecondaryMap<FuncId, Option<Value>> = SecondaryMap::new();
    for group in calls.bottom_up().filter(|group| unbounded_frames.contains(&group[0])) {
        let is_tracked = calls.is_recursive(group[0])
            && group.iter().any(|&id| program.functions[id].frame.may_overflow);
        let mut next_bit = 1;
        for &id in group {
            let f = &mut program.functions[id];
            let mut recursing = Value::ZERO;
            if is_tracked {
                let bit = if f.frame.size > 0 { next_bit } else { 0 };
                next_bit = if f.frame.size > 0 { next_bit << 1 } else { next_bit };
                let (entry, active) = (f.entry(), f.new_reg());
                f[entry].params.push(active);
                let rest = std::mem::take(f.insts_mut(entry));
                let mut out = f.append_to(entry);
                out.line = out.f.line;
                recursing = out.binary(Op::And, active, bit);
                passes_on[id] = Some(out.binary(Op::Or, active, bit));
                f.insts_mut(entry).extend(rest);
            }
            spell_out_check(f, floor, recursing);
        }
    }
    for (id, f) in &mut program.functions {
        for block in f.block_list() {
            for inst in f.insts_mut(block) {
                if let Some(callee) = inst.op.callee().filter(|&callee| passes_on[callee].is_some())
                {
                    let within = passes_on[id].filter(|_| calls.in_cycle(id, callee));
                    inst.args.push(within.unwrap_or(Value::ZERO));
                }
            }
        }
    }
}

fn spell_out_check(f: &mut Function, floor: i32, recursing: Value) {
    let (entry, line) = (f.entry(), f.line);
    let Some(at) = f[entry].insts.iter().position(|inst| inst.op == Op::CheckStack) else { return };
    let stack = f.insts_mut(entry).remove(at).args[0];
    let body = f.split_block(entry, at);
    let mut add = |exit| f.add_block_before(entry, BlockData::new(exit));
    let branch = |test, yes, no| Exit::branch(test, Edge::new(yes, &[]), Edge::new(no, &[]), line);
    let fault = add(Exit::leaving(ExitKind::Fault(Fault::Stack), &[], line));
    let if_recursing = add(branch((Cond::NE, recursing, Value::ZERO), fault, body));
    let if_crossing = add(Exit::leaving(ExitKind::Halt, &[], line));
    let size = f.frame.size;
    let frame = f.append_to(if_crossing).binary(Op::Add, stack, size);
    f[if_crossing].exit = branch((Cond::GE, frame, floor.into()), fault, if_recursing);
    f[entry].exit = branch((Cond::LT, stack, floor.into()), if_crossing, body);
    f[entry].exit.expect(0, TOO_LOW);
}
