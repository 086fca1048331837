//! Walks arrays with pointers: one induction variable for each stream of addresses.
//!
//! ```text
//! loop { x = a[i] + a[i + 1]; i += 1 }    =>    p = &a[i];  loop { x = p[0] + p[1]; p += 4; ... }
//! ```
//!
//! Addresses that move by the same stride and stay a constant apart share a pointer, and each
//! keeps its distance as an offset. `osr` would give every link of every address its own
//! variable; this looks at whole addresses, and so needs far fewer registers.
//!
//! **Why it is sound.** An address is rewritten only if it is a [`Recurrence`]: `start + n * step`
//! on trip n, with both parts invariant. The pointer has the same step and starts a constant away,
//! so with its offset it equals the address on every trip, modulo 2^32. No access moves, and
//! stepping a pointer past the end of an array touches no memory. A recurrence times an invariant
//! is a recurrence too, which justifies [`reduce_products`]. Where arithmetic does not wrap, the
//! pipeline undoes the pass if a new sum may overflow.

use cranelift_entity::SecondaryMap;
use itertools::Itertools;

use crate::analysis::{
    Frequencies, Inductions, Linear, LoopPressure, Loops, Recurrence, SimpleLoop, Values,
};
use crate::ir::{Block, Function, Inst, Op, Reg, Value};
use crate::opt::Context;
use crate::opt::shared::loop_edits::{MAX_HEIGHT, add_induction, simple_loops, with_simple_loops};
use crate::threshold::Threshold;

/// A pointer steps on every trip, so its accesses must run on at least this share of them. An even
/// branch in the loop should still pass.
const MIN_SHARE: f64 = 0.45;
/// The registers that a loop is expected to get back, once pointers have replaced its counter and
/// the start of an array.
const FREED: usize = 2;

const MAX_ACCESSES: Threshold = Threshold::new(400);

/// Accesses whose addresses differ only by the constants given with them.
struct Stream {
    start: Linear,
    step: Linear,
    accesses: Vec<(i32, Block, usize)>,
    /// An induction variable that already is the stream, less this constant.
    existing: Option<(Reg, i32)>,
}

pub fn run(f: &mut Function, cx: &mut Context) {
    with_simple_loops(f, cx, reduce_products);
    with_simple_loops(f, cx, rewrite_streams);
}

/// The loops that are not too tall to analyse, inner loops first.
fn low_loops(f: &Function, loops: &Loops) -> Vec<SimpleLoop> {
    let ids = loops.inner_first().filter(|&id| loops.height(id) <= MAX_HEIGHT.get() as u32);
    simple_loops(f, loops, ids)
}

fn rewrite_streams(f: &mut Function, loops: &Loops, cx: &mut Context) {
    let cycles = low_loops(f, loops);
    let (values, frequencies) = (Values::linear_only(f), Frequencies::new(f, loops));
    let uses = f.use_counts();
    let plan = |cycle| (cycle, streams(f, loops, &values, &frequencies, &uses, cycle, cx));
    let plans = cycles.into_iter().map(plan).collect_vec();
    let changes = cx.changes;
    for (cycle, streams) in plans {
        streams.into_iter().for_each(|stream| walk(f, cycle, stream, cx));
    }
    if cx.changes > changes {
        f.sweep_unused();
    }
}

/// Makes `k * n` a variable of its own, so that addresses with a run-time stride are linear too.
fn reduce_products(f: &mut Function, loops: &Loops, cx: &mut Context) {
    if !f.insts().any(|inst| inst.op == Op::Mul && inst.uses().count() == 2) {
        return;
    }
    let values = Values::linear_only(f);
    let mut plans = Vec::new();
    for cycle in low_loops(f, loops) {
        let inductions = Inductions::new(f, &values, loops, cycle);
        for &block in
            loops.own_blocks(cycle.id).iter().filter(|&&block| inductions.runs_every_trip(block))
        {
            for (index, inst) in f[block].insts.iter().enumerate() {
                let (Op::Mul, &[a @ Value::Reg(_), b @ Value::Reg(_)]) = (inst.op, &inst.args[..])
                else {
                    continue;
                };
                let (moving, factor) = if inductions.is_invariant(b) { (a, b) } else { (b, a) };
                let recurrence = inductions.of(moving).filter(|_| {
                    inductions.is_invariant(factor) && !inductions.is_invariant(moving)
                });
                plans.extend(
                    recurrence
                        .map(|recurrence| (cycle, block, index, recurrence, Linear::from(factor))),
                );
            }
        }
    }
    for (cycle, block, index, Recurrence { start, step }, factor) in plans {
        let out = &mut f.append_to(cycle.preheader);
        let [start, step] =
            [start, step].map(|part| out.product(&part, &factor)).map(|product| out.sum(&product));
        let variable = add_induction(f, cycle, start, step);
        let inst = &mut f.insts_mut(block)[index];
        (inst.op, inst.args) = (Op::Copy, [variable][..].into());
        cx.applied(inst.line, "this product now grows by addition");
    }
}

fn streams(
    f: &Function,
    loops: &Loops,
    values: &Values,
    frequencies: &Frequencies,
    uses: &SecondaryMap<Reg, u32>,
    cycle: SimpleLoop,
    cx: &mut Context,
) -> Vec<Stream> {
    let inductions = Inductions::new(f, values, loops, cycle);
    let mut found = Vec::new();
    for &block in loops.own_blocks(cycle.id) {
        let is_access = |inst: &Inst| matches!(inst.op, Op::Load(..) | Op::Store(..));
        for (index, inst) in f[block].insts.iter().enumerate().filter(|(_, inst)| is_access(inst)) {
            let address = inst.access().and_then(|access| {
                inductions.recurrence(&values.linear(access.base).offset(access.offset))
            });
            if let Some(Recurrence { start, step }) =
                address.filter(|address| address.step != Linear::default())
            {
                found.push((step, start, block, index));
            }
        }
    }
    found.truncate(MAX_ACCESSES.get());
    found.sort();
    let reach = cx.machine.target.offset_reach;
    let mut streams: Vec<Stream> = Vec::new();
    for (step, start, block, index) in found {
        let near = |stream: &&mut Stream| {
            stream.step == step
                && start
                    .distance_from(&stream.start)
                    .is_some_and(|gap| (0..=2 * reach).contains(&gap))
        };
        match streams.last_mut().filter(near) {
            Some(stream) => stream.accesses.push((
                start.constant.wrapping_sub(stream.start.constant),
                block,
                index,
            )),
            None => streams.push(Stream {
                start,
                step,
                accesses: vec![(0, block, index)],
                existing: None,
            }),
        }
    }

    let pressure = LoopPressure::of(f, loops, &values.defs, cycle.id);
    let mut room = pressure.room_in(cx.machine.registers() + FREED).unwrap_or(0);
    // With several streams, the counter's other readers may be the other addresses.
    let counts_operations = cx.machine.target.is_simulated && streams.len() == 1;
    streams.retain_mut(|stream| {
        let span = stream.accesses[stream.accesses.len() - 1].0;
        stream.existing = inductions.variables.iter().find_map(|(reg, variable)| {
            let gap = stream.start.distance_from(&variable.start);
            let gap = gap.filter(|_| variable.step == stream.step)?;
            (-reach..=reach - span).contains(&gap).then_some((*reg, gap))
        });
        let bases = stream.accesses.iter().map(|&(_, block, index)| f[block].insts[index].args[0]);
        if let Some((reg, _)) = stream.existing {
            return bases
                .into_iter()
                .any(|base| base != reg.into() && values.defs.offset_form(base).0 != reg.into());
        }
        // A pointer costs an addition on every trip, and x86-64 scales an index for free.
        let heat: f64 = stream.accesses.iter().map(|access| frequencies.block(access.1)).sum();
        let is_inner = loops.height(cycle.id) == 0;
        let pays = heat >= MIN_SHARE * frequencies.block(cycle.header)
            && !f[cycle.header].is_fallback
            && (is_inner || cx.machine.target.is_simulated)
            && !(counts_operations && is_only_a_trade(f, values, cycle, stream, uses));
        let (_, block, index) = stream.accesses[0];
        if !pays {
            return false;
        } else if room == 0 {
            let line = f[block].insts[index].line;
            cx.declined(line, "no pointer: the loop has no register to spare");
            return false;
        }
        room -= 1;
        true
    });
    streams
}

/// Whether the pointer's addition would only take the place of the one operation that scales a
/// counter, which must itself stay.
fn is_only_a_trade(
    f: &Function,
    values: &Values,
    cycle: SimpleLoop,
    stream: &Stream,
    uses: &SecondaryMap<Reg, u32>,
) -> bool {
    /// Its own step, and the scaling. `lftr` can free a counter that has no more readers.
    const OWN_USES: u32 = 2;
    let base = |&(_, block, index): &(i32, Block, usize)| f[block].insts[index].args[0];
    let first = base(&stream.accesses[0]);
    let Some((Op::Mul | Op::Shl, Value::Reg(counter), _)) = values.defs.inst(first) else {
        return false;
    };
    stream.accesses.iter().all(|access| base(access) == first)
        && f[cycle.header].params.contains(&counter)
        && (uses[counter] > OWN_USES || stream.step.as_constant().is_none())
}

fn walk(f: &mut Function, cycle: SimpleLoop, stream: Stream, cx: &mut Context) {
    let (pointer, gap) = stream.existing.map(|(reg, gap)| (reg.into(), gap)).unwrap_or_else(|| {
        let span = stream.accesses[stream.accesses.len() - 1].0;
        let origin = if span > cx.machine.target.offset_reach { span / 2 } else { 0 };
        let out = &mut f.append_to(cycle.preheader);
        let (start, step) = (out.sum(&stream.start.offset(origin)), out.sum(&stream.step));
        (add_induction(f, cycle, start, step), -origin)
    });
    for (distance, block, index) in stream.accesses {
        let inst = &mut f.insts_mut(block)[index];
        inst.args[0] = pointer;
        inst.op.offset_mut().into_iter().for_each(|offset| *offset = distance + gap);
        cx.applied(inst.line, format_args!("this `{}` now follows a pointer", inst.op));
    }
}
