//! Folds the loads of data that nothing writes, and drops the stores that nothing reads.
//!
//! ```text
//! x = load 1024    =>    x = 7, if that is the cell's initial value and no store can reach it
//! ```
//!
//! Dropping stores is how frames vanish, once `slots` has taken their loads.
//!
//! **Why it is sound.** [`Regions`] bounds every read and write of the whole program by ranges,
//! which tell the data, the heap and the frames apart. A cell that no write can reach keeps its
//! initial value for the whole run, so a load of a constant, valid address there can be folded. A
//! cell that no read can reach makes no difference to the run, so a store to it can go if it cannot
//! fault. Neither edit adds an access or changes a register's value, so the regions stay true.

use crate::analysis::{Regions, Values};
use crate::ir::{Block, Function, Inst, Op, Program};
use crate::opt::Context;

pub fn run(program: &mut Program, cx: &mut Context) {
    let Some(regions) = Regions::new(program) else {
        let line = program.functions[program.entry].line;
        return cx
            .declined(line, "left memory alone: some load and some store may touch any address");
    };
    for &id in &program.order {
        let f = &mut program.functions[id];
        for edits in plan(f, &regions, cx).chunk_by(|a, b| a.0 == b.0) {
            let mut dropped = Vec::new();
            for &(block, index, constant) in edits {
                let Inst { op, dst, line, .. } = f[block].insts[index];
                if let Some((dst, constant)) = dst.zip(constant) {
                    f.insts_mut(block)[index] = Inst::copy(dst, constant.into(), line);
                    cx.applied(line, format_args!("nothing writes what this `{op}` reads"));
                } else {
                    dropped.push(index);
                    cx.applied(line, format_args!("nothing reads what this `{op}` writes"));
                }
            }
            f.remove_insts(edits[0].0, dropped);
        }
    }
}

/// The loads to fold, each with its constant, and the stores to drop.
fn plan(f: &Function, regions: &Regions, cx: &Context) -> Vec<(Block, usize, Option<i32>)> {
    let (values, mut found) = (Values::new(f, cx.machine), Vec::new());
    for &block in &f.cfg().rpo {
        for (index, inst) in f[block].insts.iter().enumerate() {
            let Some(cell) = inst.access().map(|access| values.location(access, block)) else {
                continue;
            };
            match (inst.op, cell.address().as_constant()) {
                (Op::Load(width, _), Some(address)) if !regions.written.overlaps(cell.extent()) => {
                    let constant = cx.machine.initial_value(address, width);
                    found.extend(constant.map(|constant| (block, index, Some(constant))));
                }
                (Op::Store(..), _)
                    if cell.is_valid(cx.machine) && !regions.read.overlaps(cell.extent()) =>
                {
                    found.push((block, index, None));
                }
                _ => {}
            }
        }
    }
    found
}
