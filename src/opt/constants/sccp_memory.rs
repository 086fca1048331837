//! Conditional constant propagation through memory as well as registers.
//!
//! A program without procedures keeps its frame pointer and return addresses in memory. `sccp` and
//! `forward` each wait for the other there: a load's address is unknown until an earlier load is.
//! Solving both together breaks that circle.
//!
//! It is sound because a cell is known only from a store of a constant on every executable path,
//! and any store to an unknown address forgets them all. So a load that goes could not have
//! faulted.

use cranelift_entity::SecondaryMap;

use crate::analysis::constants_through_memory;
use crate::ir::{Function, Op};
use crate::opt::Context;
use crate::opt::shared::lattice::{Level, rewrite};

pub fn run(f: &mut Function, cx: &mut Context) {
    // Where there are procedures, the frame pointer is a parameter, and `slots` does this work.
    if cx.machine.has_procedures || !f.insts().any(|inst| matches!(inst.op, Op::Load(..))) {
        return;
    }
    let Some(constants) = constants_through_memory(f) else { return cx.backed_off(f.line) };
    let mut levels = SecondaryMap::with_default(Level::Bottom);
    for (reg, constant) in constants {
        levels[reg] = Level::Const(constant);
    }
    rewrite(f, &levels, cx);
}
