//! Turns big-endian memory end for end, which makes it little-endian.
//!
//! Otherwise native code finds byte `a` at `a xor 3`: an extra step for each access, and one that
//! no pointer can take in its stride. Mirrored, it is at `top - 1 - a`, and the subtraction folds
//! into the rest of the address. It is done only where bytes matter.

use crate::analysis::Frequencies;
use crate::ir::{Builder, ByteOrder, Op, Program, Width};
use crate::opt::Context;

/// The far end is a page boundary, so that an address just below 0 still faults.
const PAGE: u32 = 4096;

pub fn run(program: &mut Program, cx: &mut Context) {
    if program.machine.byte_order != ByteOrder::Big || !program.machine.is_native() {
        return;
    }
    let (mut bytes, mut all, mut line) = (0.0, 0.0, 0);
    for (_, f) in program.live_functions() {
        let frequencies = Frequencies::of(f);
        for (block, inst) in
            f.blocks().flat_map(|block| f[block].insts.iter().map(move |inst| (block, inst)))
        {
            let Some(access) = inst.access() else { continue };
            all += frequencies.block(block);
            if access.width == Width::Byte && inst.args[0].reg().is_some() {
                (bytes, line) = (bytes + frequencies.block(block), inst.line);
            }
        }
    }
    if bytes <= all / 50.0 {
        return;
    }
    let top = program.machine.memory.size.next_multiple_of(PAGE) as i32;
    program.machine.byte_order = ByteOrder::Mirrored { top };
    cx.applied(line, format_args!("memory is mirrored, so that byte addresses need no swapping"));
    for &id in &program.order {
        let f = &mut program.functions[id];
        for block in f.block_list() {
            for mut inst in std::mem::take(f.insts_mut(block)) {
                let bytes = inst.access().map_or(1, |access| access.width.bytes());
                if let Some(offset) = inst.op.offset_mut() {
                    let end = (top - bytes).wrapping_sub(std::mem::take(offset));
                    inst.args[0] =
                        Builder { f, block, line: inst.line }.binary(Op::Sub, end, inst.args[0]);
                }
                f.insts_mut(block).push(inst);
            }
        }
    }
}
