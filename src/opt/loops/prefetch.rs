//! Software prefetching (§10.2.2): asks for the data of a load some trips before the loop needs it.
//!
//! ```text
//! loop { x = a[i] }       =>    loop { prefetch a[i + 128]; x = a[i] }
//! loop { x = a[b[i]] }    =>    loop { prefetch a[b[i + 32]]; x = a[b[i]] }
//! ```
//!
//! One prefetch serves all the loads of a stream that fall within a cache line.
//!
//! **Why it is sound.** A prefetch is only a hint and never faults, so running past the end of an
//! array does no harm. The second form takes a real load of `b`. That comes after this trip's own
//! load of `b`, and its address is cut off at the end of memory, so it adds no fault. What it
//! gives goes only to the prefetch, through operations that cannot fault.
//!
//! **Why it ends.** Each load is planned once, before any is changed.

use rustc_hash::FxHashMap;

use crate::analysis::{Inductions, Linear, Loops, SimpleLoop, Values};
use crate::ir::{Args, Block, Builder, Function, Inst, Machine, Op, Reg, Value, Width};
use crate::opt::Context;
use crate::opt::shared::loop_edits::{hot_leaves, with_simple_loops};

const CACHE_LINE: u32 = 64;
/// It looks this many trips ahead, and at least `MIN_LINES` cache lines.
const TRIPS_AHEAD: u32 = 16;
const MIN_LINES: u32 = 8;
const INDIRECT_TRIPS_AHEAD: u32 = 2 * TRIPS_AHEAD;
/// The most prefetches in one loop.
const MAX_STREAMS: usize = 8;
/// The most operations from an index to the address that it gives.
const MAX_CHAIN: usize = 8;
/// An index's stride is below this, so that looking ahead cannot overflow.
const MAX_INDEX_STRIDE: u32 = 1 << 16;
/// Twice the last cache of a large processor.
const FAR_MEMORY: u32 = 64_000_000;
/// In a loop with no more operations than this, the processor overlaps enough trips by itself.
const BUSY_LOOP: usize = 12;

/// A load to prefetch for.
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

#[derive(Clone, Copy, PartialEq)]
enum Reach {
    All,
    Far,
}

pub fn run(f: &mut Function, cx: &mut Context) {
    prefetch(f, cx, Reach::All);
}

/// Only where it has been measured to pay: see [`Planner::is_far`].
pub fn run_far(f: &mut Function, cx: &mut Context) {
    if !cx.machine.target.has_known_caches || cx.machine.memory.size < FAR_MEMORY {
        let reason =
            format_args!("it only pays on x86-64, with {FAR_MEMORY} bytes of memory or more");
        return cx.declined(f.line, format_args!("not prefetched: {reason}"));
    }
    prefetch(f, cx, Reach::Far);
}

fn prefetch(f: &mut Function, cx: &mut Context, reach: Reach) {
    if !cx.machine.offers(Op::Prefetch(0)) {
        let reason = "only native code has such an instruction";
        return cx.declined(f.line, format_args!("not prefetched: {reason}"));
    }
    with_simple_loops(f, cx, |f, loops, cx| {
        let planner = Planner { f, loops, values: Values::new(f, cx.machine) };
        let mut plans = Vec::new();
        for cycle in hot_leaves(f, loops) {
            plans.extend(planner.plan(cycle, cx));
        }
        if reach == Reach::Far {
            plans.retain(|plan| planner.is_far(plan));
        }
        // From the last back, so that the other loads keep their indices.
        for plan in plans.into_iter().rev() {
            insert(f, plan, cx);
        }
    });
}

struct Planner<'a> {
    f: &'a Function,
    loops: &'a Loops,
    values: Values<'a>,
}

impl Planner<'_> {
    fn plan(&self, cycle: SimpleLoop, cx: &mut Context) -> Vec<Plan> {
        let inductions = Inductions::new(self.f, &self.values, self.loops, cycle);
        let mut plans = Vec::new();
        let mut covered: Vec<Linear> = Vec::new();
        for &block in self.loops.blocks(cycle.id) {
            if !inductions.runs_every_trip(block) {
                continue;
            }
            for (index, inst) in self.f[block].insts.iter().enumerate() {
                let Op::Load(_, offset) = inst.op else { continue };
                let address = self.values.linear(inst.args[0]).offset(offset);
                let course = match inductions.recurrence(&address) {
                    Some(stream) if stream.step.as_constant() == Some(0) => continue,
                    Some(stream) => Some(Course::Strided(stream.step)),
                    None => self.indirect_course(&inductions, inst.args[0], cx.machine),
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
    fn indirect_course(
        &self,
        inductions: &Inductions,
        address: Value,
        machine: &Machine,
    ) -> Option<Course> {
        if !machine.offers(Op::Min) {
            return None;
        }
        let f = self.f;
        let mut sites: Vec<(Block, usize)> = Vec::new();
        let mut stride = None;
        let mut work = vec![address];
        while let Some(value) = work.pop() {
            if inductions.is_invariant(value) {
                continue;
            }
            let block = self.values.defs.block(value.reg()?);
            let index = f[block].insts.iter().position(|inst| inst.dst == value.reg())?;
            if sites.contains(&(block, index)) {
                continue;
            }
            let inst = &f[block].insts[index];
            match inst.op {
                Op::Load(width, _) if width != Width::Vector && stride.is_none() => {
                    stride = Some(inductions.of(inst.args[0])?.step.as_constant()?);
                }
                _ if inst.is_speculable() && sites.len() < MAX_CHAIN => work.extend(&inst.args),
                _ => return None,
            }
            sites.push((block, index));
        }
        let stride = stride?;
        if !(1..MAX_INDEX_STRIDE).contains(&stride.unsigned_abs()) {
            return None;
        }
        sites.sort_by_key(|&(block, index)| (f.cfg().rank(block), index));
        let chain = sites.iter().map(|&(block, index)| f[block].insts[index].clone()).collect();
        Some(Course::Indirect { chain, stride })
    }

    /// Whether it is an indirect load that may reach far beyond the cache, in a loop with so much
    /// else to do that the processor cannot run ahead by itself.
    fn is_far(&self, plan: &Plan) -> bool {
        let blocks = self.loops.blocks(plan.cycle.id);
        let reach = self.values.range(self.f[plan.block].insts[plan.index].args[0], plan.block);
        matches!(plan.course, Course::Indirect { .. })
            && reach.high - reach.low >= FAR_MEMORY.into()
            && (blocks.len() > 1 || self.f.size_of(blocks) > BUSY_LOOP)
    }
}

fn insert(f: &mut Function, Plan { cycle, block, index, course }: Plan, cx: &mut Context) {
    let rest = f.insts_mut(block).split_off(index);
    let (access, line) = (rest[0].access().expect("it is a load"), rest[0].line);
    let trips = course.trips_ahead();
    let (mut base, mut offset) = (access.base, access.offset);
    match course {
        Course::Strided(stride) => {
            match f.append_to(cycle.preheader).sum(&stride.times(trips as i32)) {
                Value::Const(distance) => offset = offset.wrapping_add(distance),
                distance => base = Builder { f, block, line }.binary(Op::Add, base, distance),
            }
        }
        Course::Indirect { chain, stride } => {
            let out = &mut Builder { f, block, line };
            base = compute_ahead(out, &chain, stride * trips as i32, cx.machine);
        }
    }
    Builder { f, block, line }.effect(Op::Prefetch(offset), &[base]);
    f.insts_mut(block).extend(rest);
    cx.applied(line, format_args!("prefetches for this load, {trips} trips ahead"));
}

impl Course {
    fn trips_ahead(&self) -> u32 {
        match self {
            Self::Strided(stride) => match stride.as_constant() {
                Some(bytes) => TRIPS_AHEAD.max(MIN_LINES * CACHE_LINE / bytes.unsigned_abs()),
                None => TRIPS_AHEAD,
            },
            Self::Indirect { .. } => INDIRECT_TRIPS_AHEAD,
        }
    }
}

/// What the chain gives when its load reads this many bytes further on.
fn compute_ahead(out: &mut Builder, chain: &[Inst], bytes: i32, machine: &Machine) -> Value {
    let mut copies: FxHashMap<Reg, Value> = FxHashMap::default();
    let mut last = Value::ZERO;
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
            let args: Args = inst.args.iter().map(copy_of).collect();
            last = out.op(inst.op, &args);
        }
        if let Some(dst) = inst.dst {
            copies.insert(dst, last);
        }
    }
    last
}
