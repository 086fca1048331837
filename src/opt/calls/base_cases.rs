//! Inlines the base cases of a recursive procedure into its callers.
//!
//! ```text
//! fib(n) { if n < 2 { return n }            fib.rest(n) { ... }
//!          ... }                      =>
//! y = fib(a)                                y = if a < 2 { a } else { fib.rest(a) }
//! ```
//!
//! Most calls in a tree of recursion return at once, yet each pays for a call and a frame. The
//! procedure is split at the block that dominates all its calls and loops. What comes before is
//! small, and goes into every caller; what comes after is a new procedure, called only when needed.
//!
//! **Why it is sound.** The new procedure is a copy of the old one that starts at that block, and
//! is passed every register that is live there. So it does the rest of the activation, and the
//! caller returns its result. It has the same frame pointer, and repeats the entry's stack check.
//! Inlining the front is sound as in `inline`: only the check of a small frame may come late, and a
//! procedure that would lose any other check is not split.
//!
//! **Why it ends.** Only the original procedures are split, and each call is inlined once.

use rustc_hash::FxHashMap;

use crate::analysis::CallGraph;
use crate::ir::{
    Block, BlockData, Edge, Exit, ExitKind, FuncId, Function, Inst, Liveness, Op, Program, Reg,
    Value, ssa,
};
use crate::opt::shared::inlining::{
    checks_own_frame, inline_call, must_keep_frame, with_late_checks,
};
use crate::opt::{Context, Limit};

/// The most operations that each caller takes in.
const MAX_FRONT: Limit = Limit { balanced: 20, speed: 32 };
/// The most arguments that the new procedure may take.
const MAX_INPUTS: usize = 7;

pub fn run(program: &mut Program, cx: &mut Context) {
    let calls = CallGraph::new(program);
    // For each procedure that has been split: what its callers take in.
    let mut fronts: FxHashMap<FuncId, Function> = FxHashMap::default();
    for id in calls.top_down().filter(|&id| calls.is_recursive(id)) {
        let f = &program.functions[id];
        let Some(start) = start_of_rest(f).filter(|_| !f.jumps_to_tail_calls && !f.has_vectors())
        else {
            continue;
        };
        let (front, mut rest) = split(f, start, FuncId::from_u32(program.functions.len() as u32));
        let size = front.size();
        if size > cx.limit(MAX_FRONT) || rest.params().len() > MAX_INPUTS {
            cx.declined(
                f.line,
                format_args!("not split: the base cases of `{}` take {size} operations", f.name),
            );
        } else if must_keep_frame(f, f, cx.machine) {
            cx.declined(f.line, format_args!("not split: the frame of `{}` may overflow", f.name));
        } else if cx.afford(size * calls.call_sites(id), f.line, "split") {
            rest.name = program.derived_name(&f.name, "rest");
            let is_checked = checks_own_frame(&rest);
            let copy =
                if is_checked { with_late_checks(&front, cx.machine) } else { front.clone() };
            fronts.insert(id, copy);
            program.functions[id] = front;
            program.add(rest);
        }
    }
    for id in program.order.iter().filter(|id| !fronts.contains_key(id)) {
        let f = &mut program.functions[*id];
        for block in f.block_list() {
            for at in (0..f[block].insts.len()).rev() {
                let Inst { op, line, .. } = f[block].insts[at];
                if let Some(front) = op.callee().and_then(|callee| fronts.get(&callee)) {
                    cx.applied(line, format_args!("inlined the base cases of `{}`", front.name));
                    inline_call(f, block, at, front);
                }
            }
        }
    }
}

/// The nearest block that dominates every call and cycle, if some return avoids it.
fn start_of_rest(f: &Function) -> Option<Block> {
    let (cfg, dominators) = (f.cfg(), f.dominators());
    let is_heavy = |&block: &Block| {
        cfg.is_cycle_entry(block) || f[block].insts.iter().any(|inst| inst.op.callee().is_some())
    };
    let heavy: Vec<Block> = dominators.preorder.iter().copied().filter(is_heavy).collect();
    let start = dominators
        .ancestors(*heavy.first()?)
        .find(|&up| dominators.dominates(up, heavy[heavy.len() - 1]))?;
    let returns_early = cfg.rpo.iter().any(|&block| {
        f[block].exit.kind == ExitKind::Return && !dominators.dominates(start, block)
    });
    returns_early.then_some(start)
}

/// The procedure up to `start`, where it calls `rest_id`, and the procedure from `start` on.
fn split(f: &Function, start: Block, rest_id: FuncId) -> (Function, Function) {
    let (entry, line) = (f.entry(), f[start].line());
    // The rest does its own stack check, so it repeats the arithmetic for that.
    let frame_pointer = f.params().first().copied().filter(|_| f.frame.has_pointer);
    let from_frame = |inst: &&Inst| {
        inst.is_speculable()
            && frame_pointer.is_some()
            && inst.uses().all(|reg| Some(reg) == frame_pointer)
    };
    let mut opening: Vec<Inst> = f[entry].insts.iter().filter(from_frame).cloned().collect();
    let remade: Vec<Reg> =
        opening.iter().filter_map(|inst| inst.dst).chain(frame_pointer).collect();
    let live = Liveness::new(f);
    // A check further down may belong to an inlined call that this activation never makes.
    let is_own_check =
        |inst: &&Inst| inst.op == Op::CheckStack && inst.uses().all(|reg| remade.contains(&reg));
    opening.extend(f[entry].insts.iter().find(is_own_check).cloned());
    let carried = live.live_in(start).iter().filter(|reg| !remade.contains(reg));
    let inputs: Vec<Reg> =
        frame_pointer.iter().chain(carried).chain(&f[start].params).copied().collect();
    let as_values = |regs: &[Reg]| regs.iter().map(|&reg| reg.into()).collect::<Vec<Value>>();

    let mut rest = f.clone();
    let exit = Exit::jump(Edge::new(start, &as_values(&f[start].params)), line);
    rest[entry] = BlockData { params: inputs.clone(), insts: opening, ..BlockData::new(exit) };
    ssa::construct(&mut rest);

    let mut front = f.clone();
    let result = f.returns_value.then(|| front.new_reg());
    front[start].insts = vec![Inst::new(Op::Call(rest_id), result, &as_values(&inputs), line)];
    front[start].exit = Exit::leaving(ExitKind::Return, &as_values(result.as_slice()), line);
    ssa::construct(&mut front);
    front.sweep_unused();
    (front, rest)
}
