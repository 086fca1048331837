//! Replaces one call by the body of its callee.

use cranelift_entity::SecondaryMap;

use crate::analysis::{Linear, Linears};
use crate::ir::{
    Block, BlockData, Edge, Exit, ExitKind, Function, Goal, Inst, Machine, Op, Reg, Value,
};

/// A frame larger than this is checked even where the recursion around it soon would be.
const SMALL_FRAME: i32 = 256;

/// Where the entry block checks the procedure's own frame. Any other check is an inlined callee's.
pub fn own_stack_check(f: &Function) -> Option<usize> {
    let frame_pointer = *f.params().first().filter(|_| f.frame.has_pointer)?;
    let stack_pointer = Linear::from(Value::Reg(frame_pointer)).offset(f.frame.size.wrapping_neg());
    let linears = Linears::new(f);
    let is_own =
        |inst: &Inst| inst.op == Op::CheckStack && linears.of(inst.args[0]) == stack_pointer;
    f[f.entry()].insts.iter().position(is_own)
}

/// A copy of a recursive procedure to inline, without the check of its own frame if that is small.
/// The recursion must still pass through some copy that has the check. An overflow then faults a
/// call later, or not at all if the recursion ends there.
pub fn with_late_check(f: &Function, machine: &Machine) -> Function {
    let mut copy = f.clone();
    if !machine.checked
        && f.frame.size <= SMALL_FRAME
        && let Some(at) = own_stack_check(f)
    {
        copy.insts_mut(f.entry()).remove(at);
    }
    copy
}

/// Whether the procedure has a check that only its `.frame` makes, as in emitted ILOC. The check
/// then lasts only while the procedure is called, and is passed its frame pointer.
pub fn is_checked_by_frame(f: &Function, machine: &Machine) -> bool {
    machine.goal == Goal::Iloc && f.frame.may_overflow
}

/// Whether any copy of it would lose a check that may not be late.
pub fn must_keep_frame(f: &Function, machine: &Machine) -> bool {
    let may_be_late = f.frame.follows_recursion && f.frame.size <= SMALL_FRAME;
    is_checked_by_frame(f, machine) && !may_be_late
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
    let (cfg, spare) = (callee.cfg(), f[block].spare);
    let originals: Vec<Block> = callee.blocks().filter(|&original| cfg.reaches(original)).collect();
    for &original in &originals {
        let mut data = BlockData { label: None, ..callee[original].clone() };
        data.spare |= spare;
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
