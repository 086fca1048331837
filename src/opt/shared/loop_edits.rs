//! Giving loops their simple shape, and copying them.

use super::trips::{Guard, Test};
use crate::analysis::{Loop, Loops, SimpleLoop};
use crate::ir::{Block, Builder, Copies, Edge, EdgeId, Exit, Form, Function, Op, Value, ssa};
use crate::opt::Context;
use crate::threshold::Threshold;

/// Passes that look at a loop together with all the loops in it leave taller nests alone, since
/// each level would cost another walk of the whole.
pub const MAX_HEIGHT: Threshold = Threshold::new(6);
/// How likely a run-time guard is taken to fail.
pub const GUARD_FAILS: f32 = 1e-4;
/// How likely a loop is taken to be too short to repay its guards. A long run can afford the jumps,
/// so it is the short one that should fall through.
const TOO_SHORT: f32 = 0.55;
/// How likely such a run is to go round again.
const SHORT_REPEATS: f32 = 0.4;

/// Gives every loop a preheader and one latch, and returns the edges that this changed.
pub fn simplify_loops(f: &mut Function) -> (Loops, Vec<(EdgeId, Edge)>) {
    let loops = Loops::new(f);
    let mut changed = Vec::new();
    for (header, edges) in loops.edges_to_merge(f) {
        changed.extend(edges.iter().map(|&edge| (edge, f.edge(edge).clone())));
        f.merge_loop_edges(header, &edges);
    }
    let loops = if changed.is_empty() { loops } else { Loops::new(f) };
    (loops, changed)
}

/// Runs `pass` on a function whose loops are simple. If it changes nothing, neither does this.
/// If it does, SSA form is mended afterwards.
pub fn with_simple_loops(
    f: &mut Function,
    cx: &mut Context,
    pass: impl FnOnce(&mut Function, &Loops, &mut Context),
) {
    let cfg = f.cfg();
    if !cfg.rpo.iter().any(|&block| cfg.is_cycle_entry(block)) {
        return;
    }
    let (loops, changed) = simplify_loops(f);
    let changes = cx.changes;
    if !loops.is_empty() {
        pass(f, &loops, cx);
    }
    if cx.changes == changes {
        for (id, edge) in changed {
            *f.edge_mut(id) = edge;
        }
        f.remove_unreachable();
    } else if f.form == Form::Ssa {
        ssa::construct(f);
    }
}

/// The given loops, as they stand before any edit.
pub fn simple_loops(
    f: &Function,
    loops: &Loops,
    ids: impl Iterator<Item = Loop>,
) -> Vec<SimpleLoop> {
    ids.filter_map(|id| loops.simple(f, id)).collect()
}

/// The innermost loops that are worth growing.
pub fn hot_leaves(f: &Function, loops: &Loops) -> Vec<SimpleLoop> {
    let may_run = f.entry_count.is_none_or(|count| count > 0.0);
    if !may_run {
        return Vec::new();
    }
    simple_loops(f, loops, loops.leaves().filter(|&id| !f[loops.header(id)].is_fallback))
}

/// What is sure to run once the loop is entered, before any output or stack check: some of its
/// blocks, each up to an instruction index. An operation there may fault ahead of the loop instead.
pub fn certain_prefix(f: &Function, loops: &Loops, cycle: SimpleLoop) -> Vec<(Block, usize)> {
    let (cfg, dominators) = (f.cfg(), f.dominators());
    let mut body = loops.blocks(cycle.id).to_vec();
    body.sort_by_key(|&block| cfg.rank(block));
    let mut certain = Vec::new();
    for block in body {
        // An inner cycle may never end.
        if block != cycle.header && cfg.is_cycle_entry(block) {
            break;
        }
        let barrier = f[block].insts.iter().position(|inst| inst.op.holds_back_faults());
        if dominators.dominates(block, cycle.latch()) {
            certain.push((block, barrier.unwrap_or(usize::MAX)));
        }
        if barrier.is_some() || f[block].exit.targets().any(|to| !loops.contains(cycle.id, to)) {
            break;
        }
    }
    certain
}

/// A copy of the loop, laid out before it. Nothing leads to it yet.
pub fn copy_loop(f: &mut Function, loops: &Loops, cycle: SimpleLoop) -> Copies {
    f.copy_blocks(loops.blocks(cycle.id), f.previous_block(cycle.header))
}

/// Ends `block` with a chain of tests. If all hold, control reaches the block that this returns,
/// which has the old exit; at the first that fails it takes `otherwise`.
pub fn add_guards(
    f: &mut Function,
    mut block: Block,
    tests: &[Test],
    otherwise: &Edge,
    failure: f32,
) -> Block {
    for &test in tests {
        let passed = f.split_block(block, f[block].insts.len());
        let mut exit =
            Exit::branch(test, Edge::new(passed, &[]), otherwise.clone(), f[block].exit.line);
        exit.expect(1, failure);
        f[block].exit = exit;
        block = passed;
    }
    block
}

/// Makes the loop run only when the tests hold, with a fallback copy for when they do not.
/// `build_tests` appends what they need. A run that is too short for `worth_it` skips even that.
pub fn fork_loop(
    f: &mut Function,
    loops: &Loops,
    cycle: SimpleLoop,
    worth_it: Option<Guard>,
    build_tests: impl FnOnce(&mut Builder) -> Vec<Test>,
) -> SimpleLoop {
    let copies = copy_loop(f, loops, cycle);
    for &block in loops.blocks(cycle.id) {
        f[copies.of(block)].is_fallback = true;
    }
    let entry = Edge { to: copies.of(cycle.header), ..f.edge(cycle.entry_edge()).clone() };
    let landing = f.add_landing(entry, f[cycle.preheader].exit.line);
    f[landing].is_fallback = true;
    let (mut preheader, fallback) = (cycle.preheader, Edge::new(landing, &[]));
    if let Some(guard) = worth_it {
        if let Some(stay) = loops.staying_edge(f, cycle.id, cycle.latch()) {
            f[copies.of(cycle.latch())].exit.expect(stay, SHORT_REPEATS);
        }
        let test = guard.build(&mut f.append_to(preheader));
        preheader = add_guards(f, preheader, &[test], &fallback, TOO_SHORT);
    }
    let tests = build_tests(&mut f.append_to(preheader));
    let preheader = add_guards(f, preheader, &tests, &fallback, GUARD_FAILS);
    // Lay the last guard out next to the loop, so that it falls in.
    let preheader = f.split_edge(EdgeId { from: preheader, index: 0 });
    SimpleLoop { preheader, ..cycle }
}

/// Adds an induction variable that moves by `step` at the end of each trip.
pub fn add_induction(f: &mut Function, cycle: SimpleLoop, start: Value, step: Value) -> Value {
    let variable = f.new_reg();
    let next = f.append_to(cycle.latch()).binary(Op::Add, variable, step);
    f.contents_mut(cycle.header).params.push(variable);
    f.contents_mut(cycle.preheader).exit.edges[0].args.push(start);
    f.contents_mut(cycle.latch()).exit.edges[cycle.back_edge.index].args.push(next);
    variable.into()
}

/// The header's edge that stays in the loop, if the loop tests at the top and jumps back.
pub fn rotatable(f: &Function, loops: &Loops, cycle: SimpleLoop) -> Option<usize> {
    let tests_at_bottom = loops.staying_edge(f, cycle.id, cycle.latch()).is_some();
    if tests_at_bottom { None } else { loops.staying_edge(f, cycle.id, cycle.header) }
}

/// Enters the loop through a copy of its header, which leaves the header as the loop's last block.
pub fn rotate_loop(f: &mut Function, cycle: SimpleLoop, stay: usize) {
    // The new header must not be an inner loop's header too.
    f.split_edge(EdgeId { from: cycle.header, index: stay });
    let guard = f.copy_blocks(&[cycle.header], f.previous_block(cycle.header)).last;
    f.redirect(cycle.preheader, cycle.header, guard);
    f.move_block_after(cycle.header, cycle.latch());
}

/// The largest multiple of `stride` in a span that is not negative.
pub fn round_down(out: &mut Builder, span: Value, stride: i32, cx: &Context) -> Value {
    let is_power_of_two = stride.count_ones() == 1;
    if is_power_of_two && cx.machine.offers(Op::And) {
        out.binary(Op::And, span, -stride)
    } else if is_power_of_two && cx.machine.offers(Op::Shl) {
        let bits = stride.trailing_zeros() as i32;
        let groups = out.binary(Op::Sar, span, bits);
        out.binary(Op::Shl, groups, bits)
    } else {
        let groups = out.binary(Op::Div, span, stride);
        out.binary(Op::Mul, groups, stride)
    }
}
