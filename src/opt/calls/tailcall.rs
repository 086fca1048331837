//! Tail-call optimization (§10.3.3).
//!
//! ```text
//! fact(n) {                         fact(n) { product = 1
//!     if n == 0 { return 1 }   =>   top: if n == 0 { return product * 1 }
//!     return n * fact(n - 1)             product *= n; n -= 1; goto top
//! }                                 }
//! ```
//!
//! A call of the procedure itself becomes a jump to its top. So does one whose result is only
//! combined with something: an accumulator collects those. Other tail calls are marked for the back
//! end, which makes them jumps.
//!
//! **Why it is sound.** All that follows such a call is free of effects and faults, and the
//! procedure returns what the call does, so the caller's activation has nothing left to do. With an
//! accumulator, `accumulator op f(parameters)` is the same at the top of every trip, since the
//! operation is associative and commutative modulo 2^32, and every return applies it. The frame
//! pointer is an argument like any other, so frames still descend as they did, and an address in
//! the old frame stays good. The stack check goes into the loop with the rest. Emitted ILOC has no
//! operation for that, so there a procedure with a frame keeps its calls.
//!
//! **Why it ends.** Each block is looked at once.

use smallvec::SmallVec;

use crate::ir::{Block, Edge, Exit, ExitKind, FuncId, Function, Inst, Op, Program, Value, ssa};
use crate::opt::Context;
use crate::opt::shared::inlining::is_checked_by_frame;

/// How many empty blocks may lie between a call and the return.
const MAX_JUMPS: usize = 4;
/// In emitted ILOC, the most parameters that a loop may have to move.
const MAX_MOVES: usize = 1;

/// A call after which the procedure does nothing but return.
struct Tail {
    block: Block,
    at: usize,
    callee: FuncId,
    combine: Option<Combine>,
}

/// The procedure returns `result op operand`.
#[derive(Clone, Copy)]
struct Combine {
    op: Op,
    operand: Value,
}

/// What happens after a block.
enum Sequel {
    MoreWork,
    ReturnsNothing,
    Returns(Value),
}

pub fn run(program: &mut Program, cx: &mut Context) {
    for id in program.order.clone() {
        let f = &program.functions[id];
        let (mut own, mut others) = (Vec::new(), Vec::new());
        for tail in f.blocks().filter_map(|block| find_tail(program, id, block)) {
            if tail.callee != id {
                others.push(tail);
            } else if is_checked_by_frame(f, cx.machine) {
                let line = f[tail.block].insts[tail.at].line;
                cx.declined(line, "not a loop: only a call checks for stack overflow");
            } else if beats_a_call(f, &tail, cx) {
                own.push(tail);
            }
        }
        // There is one accumulator, so a call that needs another operation stays a call.
        let combiner = own.iter().find_map(|tail| tail.combine).map(|combine| combine.op);
        own.retain(|tail| tail.combine.is_none_or(|combine| Some(combine.op) == combiner));

        let f = &mut program.functions[id];
        for tail in others {
            if tail.combine.is_some() || combiner.is_some() {
                let line = f[tail.block].insts[tail.at].line;
                cx.declined(line, "not a tail call: its result is still needed here");
            } else if cx.machine.target.is_native {
                make_jump(f, &tail, cx);
            }
        }
        if !own.is_empty() {
            make_loop(f, &own, combiner, cx);
        }
    }
}

fn find_tail(program: &Program, id: FuncId, block: Block) -> Option<Tail> {
    let f = &program.functions[id];
    let insts = &f[block].insts;
    let at = insts.iter().rposition(|inst| !inst.is_speculable())?;
    let callee = insts[at].op.callee()?;
    let result = insts[at].dst.map(Value::Reg);
    let combine = match sequel(f, block) {
        Sequel::ReturnsNothing if !program.functions[callee].returns_value && result.is_none() => {
            None
        }
        Sequel::MoreWork | Sequel::ReturnsNothing => return None,
        Sequel::Returns(value) if Some(value) == result => None,
        // If it always returns this constant, then so would the call.
        Sequel::Returns(value @ Value::Const(_)) if callee == id && always_returns(f, value) => {
            None
        }
        Sequel::Returns(value) => Some(find_combine(&insts[at + 1..], result?, value)?),
    };
    Some(Tail { block, at, callee, combine })
}

fn sequel(f: &Function, mut block: Block) -> Sequel {
    let mut jumps: SmallVec<[&Edge; MAX_JUMPS]> = SmallVec::new();
    while let Some(jump) = f[block].exit.as_jump()
        && f[jump.to].insts.is_empty()
        && jumps.len() < MAX_JUMPS
    {
        jumps.push(jump);
        block = jump.to;
    }
    let exit = &f[block].exit;
    if exit.kind != ExitKind::Return {
        return Sequel::MoreWork;
    }
    let Some(mut value) = exit.args.first().copied() else { return Sequel::ReturnsNothing };
    for jump in jumps.iter().rev() {
        value = f.value_before(jump, value);
    }
    Sequel::Returns(value)
}

fn always_returns(f: &Function, value: Value) -> bool {
    let exits = f.blocks().map(|block| &f[block].exit);
    exits.filter(|exit| exit.kind == ExitKind::Return).all(|exit| exit.args[0] == value)
}

/// `None` unless just one of `after_call` reads the result, and what it gives is only returned.
fn find_combine(after_call: &[Inst], result: Value, returned: Value) -> Option<Combine> {
    let readers_of = |value| after_call.iter().filter(move |inst| inst.args.contains(&value));
    let mut readers = readers_of(result);
    let (Some(reader), None) = (readers.next(), readers.next()) else { return None };
    let is_only_returned =
        reader.dst.map(Value::Reg) == Some(returned) && readers_of(returned).next().is_none();
    if !is_only_returned || identity(reader.op).is_none() {
        return None;
    }
    let operand = *reader.args.iter().find(|&&arg| arg != result)?;
    Some(Combine { op: reader.op, operand })
}

/// What an accumulator starts at, for the operations that can have one.
fn identity(op: Op) -> Option<i32> {
    match op {
        Op::Add | Op::Or | Op::Xor => Some(0),
        Op::Mul => Some(1),
        Op::And => Some(-1),
        _ => None,
    }
}

/// A simulator charges one operation for a call and one for its return, however many arguments
/// there are. A loop pays for each parameter that takes another's value.
fn beats_a_call(f: &Function, tail: &Tail, cx: &mut Context) -> bool {
    if !cx.machine.target.is_simulated {
        return true;
    }
    let call = &f[tail.block].insts[tail.at];
    let mut moves = 0;
    for (&arg, &param) in call.args.iter().zip(f.params()) {
        if arg.reg().is_some_and(|reg| reg != param && f.params().contains(&reg)) {
            moves += 1;
        }
    }
    if moves > MAX_MOVES {
        let reason = format_args!("not a loop: it would have to move {moves} parameters");
        cx.declined(call.line, reason);
        return false;
    }
    true
}

/// Puts a return straight after the call, which is the shape that the back end looks for.
fn make_jump(f: &mut Function, &Tail { block, at, .. }: &Tail, cx: &mut Context) {
    let is_done = f.jumps_to_tail_calls && f[block].exit.kind == ExitKind::Return;
    if is_done {
        return;
    }
    let Inst { dst, line, .. } = f[block].insts[at];
    f.insts_mut(block).truncate(at + 1);
    f[block].exit = Exit::leaving(ExitKind::Return, dst.map(Value::Reg).as_slice(), line);
    f.jumps_to_tail_calls = true;
    cx.applied(line, "this call is now a jump");
}

fn make_loop(f: &mut Function, tails: &[Tail], combiner: Option<Op>, cx: &mut Context) {
    // It is written as a variable, and SSA form is mended at the end.
    let accumulator = f.new_reg();
    let entry = f.entry();
    let top = split_off_entry(f);
    // The first frame is no longer checked before anything else is done.
    f.frame.bounds = f.frame.bounds.map(|(low, high)| (low - f.frame.size.max(0), high));
    for &Tail { block, at, combine, .. } in tails {
        let block = if block == entry { top } else { block };
        let Inst { args, line, .. } = f.insts_mut(block).remove(at);
        if let Some(Combine { op, operand }) = combine {
            let update = Inst::new(op, Some(accumulator), &[accumulator.into(), operand], line);
            f.insts_mut(block).push(update);
        }
        f[block].exit = Exit::jump(Edge::new(top, &args), line);
        let how = if combine.is_some() { ", with an accumulator" } else { "" };
        cx.applied(line, format_args!("this recursion is now a loop{how}"));
    }
    if let Some(op) = combiner
        && let Some(start) = identity(op)
    {
        f.append_to(entry).assign(accumulator, start.into());
        for block in f.block_list() {
            if let (ExitKind::Return, &[value]) = (&f[block].exit.kind, &f[block].exit.args[..]) {
                f[block].exit.args[0] = f.append_to(block).binary(op, accumulator, value);
            }
        }
    }
    ssa::construct(f);
    f.sweep_unused();
}

/// No edge may lead to the entry, so its code and its parameters move to a new block.
fn split_off_entry(f: &mut Function) -> Block {
    let entry = f.entry();
    let top = f.split_block(entry, 0);
    let params = f.new_params_like(entry);
    f[entry].exit.edges[0].args = params.iter().map(|&param| param.into()).collect();
    f[top].params = std::mem::replace(&mut f[entry].params, params);
    top
}
