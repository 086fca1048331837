//! Replaces one call by the body of its callee.

use cranelift_entity::SecondaryMap;

use crate::analysis::Linears;
use crate::ir::{Block, BlockData, Edge, Exit, ExitKind, FuncId, Function, Inst, Machine, Op, Reg};

/// A frame larger than this is checked even where the recursion around it soon would be.
const SMALL_FRAME: i32 = 256;

/// How far below the frame pointer a stack check reaches, if that is a constant.
fn depth_of_check(f: &Function, linears: &Linears, inst: &Inst) -> Option<i32> {
    let frame_pointer = f.params().first().filter(|_| f.frame.has_pointer)?;
    let checked = inst.args.first().filter(|_| inst.op == Op::CheckStack)?;
    linears.of((*frame_pointer).into()).distance_from(&linears.of(*checked))
}

/// Whether every activation starts by checking its own frame. Other checks are inlined callees'.
pub fn checks_own_frame(f: &Function) -> bool {
    let linears = Linears::new(f);
    f[f.entry()].insts.iter().any(|inst| depth_of_check(f, &linears, inst) == Some(f.frame.size))
}

/// A copy of a recursive procedure to inline, without the checks that reach only a little way down.
/// The recursion must still pass through some copy that checks its own frame. An overflow then
/// faults a call later, or not at all if the recursion ends there.
pub fn with_late_checks(f: &Function, machine: &Machine) -> Function {
    let mut copy = f.clone();
    if machine.checked || !checks_own_frame(f) {
        return copy;
    }
    let linears = Linears::new(f);
    let may_be_late = |inst: &Inst| {
        depth_of_check(f, &linears, inst).is_some_and(|depth| (0..=SMALL_FRAME).contains(&depth))
    };
    for block in f.blocks() {
        copy.insts_mut(block).retain(|inst| !may_be_late(inst));
    }
    copy
}

/// Whether the procedure has a check that only its `.frame` makes, as in emitted ILOC. The check
/// then lasts only while the procedure is called, and is passed its frame pointer.
pub fn is_checked_by_frame(f: &Function, machine: &Machine) -> bool {
    machine.target.is_simulated && f.frame.may_overflow
}

/// Whether a copy of any part of `f` would lose a check that may not be late. Only that of a small
/// frame may be, and only if `recursion`, which the copy calls or is part of, makes one too.
pub fn must_keep_frame(f: &Function, recursion: &Function, machine: &Machine) -> bool {
    let is_made_soon = recursion.frame.is_recursive && is_checked_by_frame(recursion, machine);
    let may_be_late = is_made_soon && f.frame.size <= SMALL_FRAME && !machine.checked;
    is_checked_by_frame(f, machine) && !may_be_late
}

/// Whether a whole copy of `f` under another name would lose a check. A frame that may start below
/// the heap's end overflows there only if a procedure of its own name is already active.
pub fn must_keep_name(f: &Function, machine: &Machine) -> bool {
    is_checked_by_frame(f, machine) && f.frame.is_recursive && f.frame.bounds.is_none()
}

/// Whether inlining the whole of `callee` would lose a stack check. If its frame crossed into the
/// heap unchecked, that of any other procedure that it calls would start there, and a simulator
/// lets such a frame pass.
pub fn must_stay_a_call(
    callee: &Function,
    caller: &Function,
    caller_id: FuncId,
    machine: &Machine,
) -> bool {
    must_keep_frame(callee, caller, machine)
        || is_checked_by_frame(callee, machine) && callee.callees().any(|id| id != caller_id)
}

/// Both functions must be in SSA form, and the caller stays in it. The instructions before the
/// call keep their places.
pub fn inline_call(f: &mut Function, block: Block, at: usize, callee: &Function) {
    // What follows the call gets a block of its own, which takes the result as a parameter.
    let after = f.split_block(block, at + 1);
    let call = f.insts_mut(block).pop().expect("the call ends the first half");
    f[after].params.extend(call.dst);

    let mut regs: SecondaryMap<Reg, Option<Reg>> = SecondaryMap::new();
    let mut blocks: SecondaryMap<Block, Block> = SecondaryMap::new();
    let (cfg, is_fallback) = (callee.cfg(), f[block].is_fallback);
    let originals: Vec<Block> = callee.blocks().filter(|&original| cfg.reaches(original)).collect();
    for &original in &originals {
        let mut data = BlockData { label: None, ..callee[original].clone() };
        data.is_fallback |= is_fallback;
        data.rename_regs(|reg| *regs[reg].get_or_insert_with(|| f.import_reg(callee, reg)));
        blocks[original] = f.add_block_before(after, data);
    }
    for &original in &originals {
        let exit = &mut f[blocks[original]].exit;
        for edge in &mut exit.edges {
            edge.to = blocks[edge.to];
        }
        if exit.kind == ExitKind::Return {
            let result = if call.dst.is_some() { &exit.args[..1] } else { &[] };
            *exit = Exit::jump(Edge::new(after, result), exit.line);
        }
    }
    f[block].exit = Exit::jump(Edge::new(blocks[callee.entry()], &call.args), call.line);
}
