//! Loop idiom recognition: a long loop that fills or copies an array becomes one operation on the
//! whole block of memory.
//!
//! ```text
//! for i in 0..n { a[i] = b[i] }    =>    if guards { copy n cells from b to a } else { the loop }
//! ```
//!
//! The loop itself stays for short blocks, and for when a guard fails.
//!
//! **Why it is sound.** The loop has no effect but its one store, so all that counts is the bytes
//! that it leaves, the values that it leaves, and whether it faults. Each access moves by one cell
//! a trip, and guards show that the count is exact and that no address wraps, so the operation
//! touches just the bytes that the loop would. For a copy they also show that source and target are
//! disjoint, so the order does not matter. Every loop variable has a constant step, so a copy of
//! the last trip, without the store, gives the values for the code after it.

use super::conditions::Conditions;
use super::planning::{Analyses, plans};
use crate::analysis::{Condition, Loop, LoopTest, Loops, Nest, Reference, SimpleLoop, Sweep};
use crate::ir::{
    BlockRules, Builder, ByteOrder, Cond, Edge, Exit, Function, Op, Reg, Value, Width,
};
use crate::opt::Context;
use crate::opt::shared::loop_edits::{add_guards, with_simple_loops};
use crate::opt::shared::short_loops::mops_up;
use crate::opt::shared::trips::{Guard, Test};

const ACTION: &str = "made a block operation";
/// How likely a block is taken to be too short. It is high, so that the loop is still optimized.
const TOO_SHORT: f32 = 0.9;
const BLOCK_GUARD_FAILS: f32 = 0.01;
/// Roughly how many operations the pass adds, apart from the guards.
const GROWTH: usize = 12;

struct Plan {
    cycle: SimpleLoop,
    test: LoopTest,
    /// The step of each parameter of the loop.
    steps: Vec<i32>,
    width: Width,
    target: Sweep,
    source: Source,
    conditions: Conditions,
}

enum Source {
    Repeated(Value),
    Block(Sweep),
}

pub fn run(f: &mut Function, cx: &mut Context) {
    if !cx.machine.offers(Op::FillBlock) {
        return cx.declined(f.line, format_args!("not {ACTION}: only native code has those"));
    } else if f.size() > cx.machine.target.blocks.largest_caller {
        return cx.declined(
            f.line,
            format_args!("not {ACTION}: a call would cost much in so large a procedure"),
        );
    }
    with_simple_loops(f, cx, |f, loops, cx| {
        for plan in plans(f, loops, |id| is_fill_or_copy(f, loops, id), ACTION, cx, plan) {
            let rules = cx.machine.target.blocks;
            let (line, least) = (f[plan.cycle.header].exit.line, rules.least_cells(plan.width));
            let verb = if matches!(plan.source, Source::Block(_)) { "copies" } else { "fills" };
            replace(f, &plan, rules);
            let remark = format_args!("from {least} trips up, one operation {verb} this block");
            cx.applied(line, remark);
        }
    });
}

/// Whether the loop is one basic block, whose only store is of an invariant or of its only load.
fn is_fill_or_copy(f: &Function, loops: &Loops, id: Loop) -> bool {
    let &[block] = loops.blocks(id) else { return false };
    let accesses: Vec<_> = f[block].insts.iter().filter(|inst| inst.access().is_some()).collect();
    match accesses[..] {
        [store] if matches!(store.op, Op::Store(..)) => {
            f[block].defs().all(|reg| store.args[1] != reg.into())
        }
        [load, store] if matches!(store.op, Op::Store(..)) => {
            load.dst.map(Value::Reg) == Some(store.args[1])
        }
        _ => false,
    }
}

fn plan(_: &Analyses, nest: &Nest, cx: &Context) -> Result<(Plan, usize), String> {
    let (f, cycle, test) = (nest.f, nest.outer().cycle, nest.outer().test.clone());
    let store = nest.references.last().expect("it has a store");
    let (width, target) = (store.cell.width(), sweep_of(store)?);
    if width == Width::Half || width == Width::Byte && cx.machine.byte_order == ByteOrder::Big {
        return Err("its cells are not words, or bytes that lie in order".into());
    }
    let least = cx.machine.target.blocks.least_cells(width) as u64;
    let is_tail = mops_up(nest);
    if is_tail || test.most_trips(nest.values, cycle.preheader) < least {
        return Err("it is too short".into());
    }
    let step = |&param: &Reg| nest.course(param)?.steps[0].as_constant();
    let steps: Option<Vec<i32>> = f[cycle.header].params.iter().map(step).collect();
    let steps = steps.ok_or("a value passes from trip to trip")?;
    let (source, wanted) = match &nest.references[..] {
        [load, _] => {
            let original = sweep_of(load)?;
            let gap = original.address.start.distance_from(&target.address.start);
            let rules = cx.machine.target.blocks;
            if original.address.steps != target.address.steps {
                return Err("it turns the block round, or changes the width of its cells".into());
            } else if gap.is_some_and(|gap| {
                gap.unsigned_abs() < (rules.least_cells(width) * width.bytes()) as u32
            }) {
                return Err("the block overlaps its copy".into());
            } else if gap.is_some_and(|gap| gap % rules.alignment != 0) {
                return Err("the block and its copy are not aligned alike".into());
            }
            (Source::Block(original.clone()), vec![Condition::Apart(original, target.clone())])
        }
        _ => (Source::Repeated(f[store.block].insts[store.index].args[1]), Vec::new()),
    };
    let conditions = Conditions::new(nest, wanted, 0, cx.machine)?;
    let growth = GROWTH + conditions.size();
    Ok((Plan { cycle, test, steps, width, target, source, conditions }, growth))
}

fn sweep_of(reference: &Reference) -> Result<Sweep, String> {
    let is_dense =
        |sweep: &Sweep| sweep.address.steps[0].as_constant().map(i32::abs) == Some(sweep.bytes);
    reference.sweep().filter(is_dense).ok_or_else(|| {
        let (kind, line) = (reference.kind(), reference.line);
        format!("the {kind} on line {line} does not move by one cell a trip")
    })
}

/// The copy of the last trip defines the loop's own registers, and SSA form is repaired later.
fn replace(f: &mut Function, plan: &Plan, rules: BlockRules) {
    let (cycle, test) = (plan.cycle, &plan.test);
    let old_entry = f.edge(cycle.entry_edge()).clone();
    let least = Value::Const(rules.least_cells(plan.width) * test.step.abs());
    let is_long =
        Guard(Cond::GE, test.span(), least.into()).build(&mut f.append_to(cycle.preheader));
    let block = add_guards(f, cycle.preheader, &[is_long], &old_entry, TOO_SHORT);

    let out = &mut f.append_to(block);
    let mut tests = plan.conditions.build(out);
    let extent = plan.conditions.extent(out, &plan.target);
    let (start, bytes) = (out.sum(&extent.lowest), out.sum(&extent.length));
    let (op, source) = match &plan.source {
        Source::Repeated(value) => (Op::FillBlock, as_word(out, *value, plan.width)),
        Source::Block(original) => {
            let lowest = plan.conditions.extent(out, original).lowest;
            let distance = out.sum(&lowest.clone().plus(-1, &extent.lowest));
            tests.push(is_multiple(out, distance, rules.alignment));
            (Op::CopyBlock, out.sum(&lowest))
        }
    };
    if op == Op::FillBlock {
        tests.push(is_multiple(out, start, plan.width.bytes()));
    }
    tests.retain(|&(cond, a, b)| cond.decide(a, b) != Some(true));
    let block = add_guards(f, block, &tests, &old_entry, BLOCK_GUARD_FAILS);

    let out = &mut f.append_to(block);
    out.effect(op, &[start, source, bytes]);
    let earlier_trips = test.trips(out).offset(-1);
    let mut last_values = Vec::new();
    for (&first, &step) in old_entry.args.iter().zip(&plan.steps) {
        last_values.push(out.sum(&earlier_trips.times(step).plus(1, &first.into())));
    }
    let last_trip = f.copy_blocks(&[cycle.header], block).last;
    f[last_trip].insts.retain(|inst| !inst.may_write_memory());
    f[last_trip].exit.commit_to(1 - test.stay);
    f[block].exit = Exit::jump(Edge::new(last_trip, &last_values), f[block].exit.line);
}

fn as_word(out: &mut Builder, value: Value, width: Width) -> Value {
    if width == Width::Word {
        return value;
    }
    let byte = out.binary(Op::And, value, 0xFF);
    out.binary(Op::Mul, byte, 0x0101_0101)
}

fn is_multiple(out: &mut Builder, value: Value, power_of_two: i32) -> Test {
    (Cond::EQ, out.binary(Op::And, value, power_of_two - 1), Value::ZERO)
}
