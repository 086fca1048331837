//! Replaces one call by the body of its callee.

use cranelift_entity::SecondaryMap;

use crate::ir::{Block, BlockData, Edge, Exit, ExitKind, Function, Goal, Machine, Op, Reg};

/// A frame larger than this is checked even where the recursion around it soon would be.
const SMALL_FRAME: i32 = 256;

/// Whether a copy of a recursive procedure keeps its stack check. Without it, a recursion that
/// overflows faults a call later, or not at all if it ends there.
pub fn copy_checks_stack(f: &Function, machine: &Machine) -> bool {
    machine.checked || f.frame.size > SMALL_FRAME
}

/// Whether a copy would lose a check that it must keep. In emitted ILOC only `.frame` makes one.
pub fn must_keep_frame(f: &Function, machine: &Machine) -> bool {
    let may_be_late = f.frame.follows_recursion && f.frame.size <= SMALL_FRAME;
    machine.goal == Goal::Iloc && f.frame.may_overflow && !may_be_late
}

/// Both functions must be in SSA form, and the caller stays in it. The instructions before the
/// call keep their places. `checks_stack` says whether the callee's stack check is still needed.
pub fn inline_call(
    f: &mut Function,
    block: Block,
    at: usize,
    callee: &Function,
    checks_stack: bool,
) {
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
        data.insts.retain(|inst| checks_stack || inst.op != Op::CheckStack);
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
