//! Tiling: the inner loop is cut into strips, and the outer loop runs through one strip at a time.
//!
//! It is for a nest that walks down a column in either order, as a transposition does. If a row's
//! length is a multiple of a large power of two, a column's lines crowd into a few sets of the
//! cache, and are gone before the next column needs them. A strip's lines all fit.
//!
//! It is sound under the conditions of [`permute`].

use super::permute::{self, Order, Plan};
use super::planning::{Analyses, plans};
use crate::analysis::{Affine, Loop, Loops, Nest};
use crate::ir::{Function, Op, Value};
use crate::opt::Context;
use crate::opt::shared::loop_edits::with_simple_loops;

const ACTION: &str = "tiled";
/// The trips in a strip, which is the associativity of the first-level cache.
const STRIP: i32 = 8;
/// Unless a row's length is a multiple of this, a column spreads over enough sets of the cache.
const CROWDING_ROW: i32 = 512;
/// The next column is in the same line of the cache if it is this close.
const NEAR: i32 = 16;

pub fn run(f: &mut Function, cx: &mut Context) {
    if !cx.machine.target.has_known_caches {
        return cx
            .declined(f.line, format_args!("not {ACTION}: it is only known to pay on x86-64"));
    }
    with_simple_loops(f, cx, |f, loops, cx| {
        let is_wanted = |id| loops.height(id) == 1 && mentions_crowding_row(f, loops, id);
        for plan in plans(f, loops, is_wanted, ACTION, cx, plan) {
            plan.carry_out(f, Order::Strips(STRIP));
            cx.applied(
                plan.line(f),
                format_args!("this loop now takes {STRIP} trips of the one inside it at a time"),
            );
        }
    });
}

/// A quick test, which saves analysing most nests. A row's length may be made of two factors.
fn mentions_crowding_row(f: &Function, loops: &Loops, id: Loop) -> bool {
    const WIDEST_CELL: i32 = 4;
    let mut insts = f.insts_in(loops.blocks(id));
    insts.any(|inst| match (inst.op, &inst.args[..]) {
        (Op::Shl, &[_, Value::Const(count)]) => 1 << (count & 31) >= CROWDING_ROW / WIDEST_CELL,
        (Op::Add | Op::Sub | Op::Mul, &[_, Value::Const(k)]) => {
            k % (CROWDING_ROW / WIDEST_CELL) == 0
        }
        _ => false,
    })
}

fn plan(analyses: &Analyses, nest: &Nest, cx: &Context) -> Result<(Plan, usize), String> {
    if !nest.references.iter().filter_map(|it| it.address.as_ref()).any(is_crowded_column) {
        return Err("no column in it would crowd the cache".into());
    } else if nest.levels[1].test.constant_trips().is_some_and(|trips| trips <= 2 * STRIP as u64) {
        return Err("its inner loop is too short to matter".into());
    }
    permute::plan(analyses, nest, cx)
}

fn is_crowded_column(address: &Affine) -> bool {
    let [Some(across), Some(down)] = [0, 1].map(|level| address.steps[level].as_constant()) else {
        return false;
    };
    across.abs() <= NEAR && down != 0 && down % CROWDING_ROW == 0
}
