//! Asks for the data of a strided load some trips before the loop needs it (§10.2.2).
//!
//! One prefetch serves all the loads of a stream that fall within a cache line. It is only a
//! hint and never faults, so running past the end of an array does no harm.

use crate::analysis::{Inductions, Linear, Values};
use crate::ir::{Builder, Function, Inst, Op};
use crate::opt::Context;
use crate::opt::shared::loop_edits::{hot_leaves, with_simple_loops};

const CACHE_LINE: u32 = 64;
/// It looks this many trips ahead, and at least `MIN_LINES` cache lines.
const TRIPS_AHEAD: u32 = 16;
const MIN_LINES: u32 = 8;
const MAX_STREAMS: usize = 8;

pub fn run(f: &mut Function, cx: &mut Context) {
    if !cx.machine.offers(Op::Prefetch(0)) {
        return cx.declined(
            f.line,
            format_args!("not prefetched: only native code has such an instruction"),
        );
    }
    with_simple_loops(f, cx, |f, loops, cx| {
        let values = Values::linear_only(f);
        let mut plans = Vec::new();
        for cycle in hot_leaves(f, loops) {
            let inductions = Inductions::new(f, &values, loops, cycle);
            let mut covered: Vec<Linear> = Vec::new();
            for &block in
                loops.blocks(cycle.id).iter().filter(|&&block| inductions.runs_every_trip(block))
            {
                for (index, inst) in f[block].insts.iter().enumerate() {
                    let Op::Load(_, offset) = inst.op else { continue };
                    let address = values.linear(inst.args[0]).offset(offset);
                    let Some(stream) = inductions.recurrence(&address) else {
                        cx.declined(
                            inst.line,
                            format_args!("not prefetched: this address has no fixed stride"),
                        );
                        continue;
                    };
                    let shares_line = |other: &Linear| {
                        address
                            .distance_from(other)
                            .is_some_and(|gap| gap.unsigned_abs() < CACHE_LINE)
                    };
                    if stream.step != Linear::default()
                        && covered.len() < MAX_STREAMS
                        && !covered.iter().any(shares_line)
                    {
                        covered.push(address);
                        plans.push((cycle.preheader, block, index, offset, stream.step));
                    }
                }
            }
        }
        for (preheader, block, index, offset, stride) in plans.into_iter().rev() {
            let for_lines = stride
                .as_constant()
                .map_or(0, |stride| MIN_LINES * CACHE_LINE / stride.unsigned_abs());
            let trips = TRIPS_AHEAD.max(for_lines);
            let distance = f.append_to(preheader).sum(&stride.times(trips as i32));
            let (line, base) = (f[block].insts[index].line, f[block].insts[index].args[0]);
            let rest = f.insts_mut(block).split_off(index);
            let (base, offset) = match distance.constant() {
                Some(distance) => (base, offset.wrapping_add(distance)),
                None => (Builder { f, block, line }.binary(Op::Add, base, distance), offset),
            };
            f.insts_mut(block).extend(
                [Inst::new(Op::Prefetch(offset), None, &[base], line)].into_iter().chain(rest),
            );
            cx.applied(line, format_args!("prefetches for this load, {trips} trips ahead"));
        }
    });
}
