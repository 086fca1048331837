//! Reverses big-endian memory end for end, which makes it little-endian.
//!
//! ```text
//! cload a    =>    cload top - 1 - a
//! load a     =>    load top - 4 - a
//! ```
//!
//! Otherwise native code finds byte `a` at `a xor 3`: an extra step for each access, and one that
//! no pointer can take in its stride. Mirrored, it is at `top - 1 - a`, and the subtraction folds
//! into the rest of the address. It is done only where bytes matter, or words may be misaligned.
//!
//! **Why it is sound.** An access of w bytes at `a` moves to `top - w - a`, which holds the same
//! bytes in the opposite order. So a little-endian access there has the value of the big-endian
//! one, aligned or not. The map is one to one, and takes valid addresses to valid ones. It is
//! applied to every access of the program at once, and the machine records it, so that initial data
//! and the runtime follow. Only the operand of an access changes: addresses that the program
//! computes, stores or prints stay as they were.

use crate::analysis::Frequencies;
use crate::ir::{ByteOrder, Program, Width};
use crate::opt::Context;

pub fn run(program: &mut Program, cx: &mut Context) {
    if program.machine.byte_order != ByteOrder::Big || !program.machine.target.is_native {
        return;
    }
    let (mut bytes, mut all, mut line) = (0.0, 0.0, program.functions[program.entry].line);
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
    if bytes > all / 50.0 || program.must_mirror() {
        program.mirror_memory();
        cx.applied(line, "memory is mirrored, so that byte addresses need no swapping");
    }
}
