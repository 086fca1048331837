//! Asks for the data of a load some trips before the loop needs it (§10.2.2).
//!
//! A prefetch is only a hint and never faults, so running past the end of an array does no harm.
//! One serves all the loads of a stream that fall within a cache line.
//!
//! For `a[b[i]]` it takes a real load of `b`, ahead of time. That comes after this trip's own load
//! of `b`, and its address is cut off at the end of memory, so it adds no fault.

use rustc_hash::FxHashMap;

use crate::analysis::{Inductions, Linear, Loops, SimpleLoop, Values};
use crate::ir::{Block, Builder, Function, Inst, Machine, Op, Reg, Value, Width};
use crate::opt::Context;
use crate::opt::shared::loop_edits::{hot_leaves, with_simple_loops};

const CACHE_LINE: u32 = 64;
/// It looks this many trips ahead, and at least `MIN_LINES` cache lines.
const TRIPS_AHEAD: u32 = 16;
const MIN_LINES: u32 = 8;
const MAX_STREAMS: usize = 8;
/// The most operations from an index to the address that it gives.
const MAX_CHAIN: usize = 8;
/// Twice the last cache of a large processor.
const FAR_MEMORY: u32 = 64_000_000;
/// In a loop with no more operations than this, the processor overlaps enough trips by itself.
const BUSY_LOOP: usize = 12;

struct Plan {
    cycle: SimpleLoop,
    block: Block,
    index: usize,
    course: Course,
}

/// How a load's address goes from trip to trip.
enum Course {
    Strided(Linear),
    /// The chain has one load, with this stride, and ends with the address.
    Indirect {
        chain: Vec<Inst>,
        stride: i32,
    },
}

pub fn run(f: &mut Function, cx: &mut Context) {
    prefetch(f, cx, |_, _, _, _| true);
}

/// Only where it has been measured to pay: for an indirect load that may reach far beyond the cache,
/// in a loop with so much else to do that the processor cannot run ahead by itself.
pub fn run_far(f: &mut Function, cx: &mut Context) {
    if !cx.machine.has_known_caches() || cx.machine.memory.size < FAR_MEMORY {
        let reason =
            format_args!("it only pays on x86-64, with {FAR_MEMORY} bytes of memory or more");
        return cx.declined(f.line, format_args!("not prefetched: {reason}"));
    }
    prefetch(f, cx, |f, values, loops, plan| {
        let blocks = loops.blocks(plan.cycle.id);
        let reach = values.range(f[plan.block].insts[plan.index].args[0], plan.block);
        matches!(plan.course, Course::Indirect { .. })
            && reach.high - reach.low >= FAR_MEMORY.into()
            && (blocks.len() > 1 || f.size_of(blocks) > BUSY_LOOP)
    });
}

fn prefetch(
    f: &mut Function,
    cx: &mut Context,
    pays: fn(&Function, &Values, &Loops, &Plan) -> bool,
) {
    if !cx.machine.offers(Op::Prefetch(0)) {
        return cx.declined(
            f.line,
            format_args!("not prefetched: only native code has such an instruction"),
        );
    }
    with_simple_loops(f, cx, |f, loops, cx| {
        let (values, mut plans) = (Values::new(f, cx.machine), Vec::new());
        for cycle in hot_leaves(f, loops) {
            plans.extend(plan(f, loops, &Inductions::new(f, &values, loops, cycle), &values, cx));
        }
        plans.retain(|plan| pays(f, &values, loops, plan));
        for plan in plans.into_iter().rev() {
            insert(f, plan, cx);
        }
    });
}

fn plan(
    f: &Function,
    loops: &Loops,
    inductions: &Inductions,
    values: &Values,
    cx: &mut Context,
) -> Vec<Plan> {
    let (cycle, mut plans, mut covered) = (inductions.cycle, Vec::new(), Vec::<Linear>::new());
    let mut blocks = loops.blocks(cycle.id).to_vec();
    blocks.retain(|&block| inductions.runs_every_trip(block));
    for &block in &blocks {
        for (index, inst) in f[block].insts.iter().enumerate() {
            let Op::Load(_, offset) = inst.op else { continue };
            let address = values.linear(inst.args[0]).offset(offset);
            let course = match inductions.recurrence(&address) {
                Some(stream) if stream.step == Linear::default() => continue,
                Some(stream) => Some(Course::Strided(stream.step)),
                None => indirect(f, values, inductions, inst.args[0], cx.machine),
            };
            let Some(course) = course else {
                let reason = "neither this address nor its index has a fixed stride";
                cx.declined(inst.line, format_args!("not prefetched: {reason}"));
                continue;
            };
            let shares_line = |other: &Linear| {
                address.distance_from(other).is_some_and(|gap| gap.unsigned_abs() < CACHE_LINE)
            };
            if covered.len() < MAX_STREAMS && !covered.iter().any(shares_line) {
                covered.push(address);
                plans.push(Plan { cycle, block, index, course });
            }
        }
    }
    plans
}

/// `None` unless the address follows, by arithmetic, from invariants and from one strided load.
fn indirect(
    f: &Function,
    values: &Values,
    inductions: &Inductions,
    address: Value,
    machine: &Machine,
) -> Option<Course> {
    let (mut sites, mut work, mut stride) = (Vec::new(), vec![address], None);
    while let Some(value) = work.pop() {
        let Some(reg) = value.reg().filter(|_| !inductions.is_invariant(value)) else { continue };
        let block = values.defs.block(reg);
        let index = f[block].insts.iter().position(|inst| inst.dst == Some(reg))?;
        let (site, inst) = ((f.cfg().rank(block), index, block), &f[block].insts[index]);
        if sites.contains(&site) {
            continue;
        } else if matches!(inst.op, Op::Load(width, _) if width != Width::Vector)
            && stride.is_none()
        {
            stride = Some(inductions.of(inst.args[0])?.step.as_constant()?);
        } else if inst.is_speculable() && sites.len() < MAX_CHAIN {
            work.extend(&inst.args);
        } else {
            return None;
        }
        sites.push(site);
    }
    let stride = stride.filter(|stride| (1..1 << 16).contains(&stride.unsigned_abs()))?;
    sites.sort();
    let chain = sites.into_iter().map(|(_, index, block)| f[block].insts[index].clone()).collect();
    machine.offers(Op::Min).then_some(Course::Indirect { chain, stride })
}

fn insert(f: &mut Function, Plan { cycle, block, index, course }: Plan, cx: &mut Context) {
    let load = f[block].insts[index].clone();
    let access = load.access().expect("it is a load");
    let (trips, distance) = match &course {
        Course::Strided(stride) => {
            let for_lines =
                stride.as_constant().map_or(0, |it| MIN_LINES * CACHE_LINE / it.unsigned_abs());
            let trips = TRIPS_AHEAD.max(for_lines);
            (trips, f.append_to(cycle.preheader).sum(&stride.times(trips as i32)))
        }
        Course::Indirect { .. } => (2 * TRIPS_AHEAD, Value::ZERO),
    };
    let rest = f.insts_mut(block).split_off(index);
    let out = &mut Builder { f, block, line: load.line };
    let (base, offset) = match (course, distance) {
        (Course::Indirect { chain, stride }, _) => {
            (compute_ahead(out, &chain, stride * trips as i32, cx.machine), access.offset)
        }
        (_, Value::Const(distance)) => (access.base, access.offset.wrapping_add(distance)),
        _ => (out.binary(Op::Add, access.base, distance), access.offset),
    };
    out.effect(Op::Prefetch(offset), &[base]);
    f.insts_mut(block).extend(rest);
    cx.applied(load.line, format_args!("prefetches for this load, {trips} trips ahead"));
}

/// What the chain gives when its load reads this many bytes further on.
fn compute_ahead(out: &mut Builder, chain: &[Inst], bytes: i32, machine: &Machine) -> Value {
    let (mut copies, mut last) = (FxHashMap::<Reg, Value>::default(), Value::ZERO);
    for inst in chain {
        if let Op::Load(width, offset) = inst.op {
            let ahead = out.binary(Op::Add, inst.args[0], offset.wrapping_add(bytes));
            let (lowest, highest) = machine.valid_addresses(width);
            let (cut, end) = if bytes > 0 { (Op::Min, highest) } else { (Op::Max, lowest) };
            let valid = out.binary(cut, ahead, end);
            last = out.op(Op::Load(width, 0), &[valid]);
        } else {
            let copy_of =
                |arg: &Value| arg.reg().and_then(|reg| copies.get(&reg).copied()).unwrap_or(*arg);
            let args: Vec<Value> = inst.args.iter().map(copy_of).collect();
            last = out.op(inst.op, &args);
        }
        copies.extend(inst.dst.map(|dst| (dst, last)));
    }
    last
}
