//! Tail calls (§10.3.3).
//!
//! A call of the procedure itself becomes a jump to its top. So does one whose result is only
//! combined with something by an associative operation, as in `n * f(n - 1)`: an accumulator
//! collects those. The frame pointer is an argument like any other, so frames still descend as
//! they did, and an address in the old frame stays good.
//!
//! Other tail calls are marked for the back end, which makes them jumps.

use crate::ir::{
    Block, Edge, Exit, ExitKind, FuncId, Function, Goal, Inst, Op, Program, Reg, Value, ssa,
};
use crate::opt::Context;

/// A call after which the procedure does nothing but return.
struct Tail {
    block: Block,
    at: usize,
    callee: FuncId,
    /// What the call's result is combined with on the way.
    combine: Option<(Op, Value)>,
}

pub fn run(program: &mut Program, cx: &mut Context) {
    for id in program.order.clone() {
        let f = &program.functions[id];
        let tails: Vec<Tail> = f.blocks().filter_map(|block| tail(program, id, block)).collect();
        let (mut own, others): (Vec<Tail>, Vec<Tail>) =
            tails.into_iter().partition(|tail| tail.callee == id);
        own.retain(|tail| cx.machine.goal != Goal::Iloc || beats_a_call(f, tail, cx));
        let f = &mut program.functions[id];
        let combiner = own.iter().find_map(|tail| tail.combine).map(|(op, _)| op);
        for Tail { block, at, combine, .. } in others {
            let line = f[block].insts[at].line;
            if combine.is_some() || combiner.is_some() {
                cx.declined(line, format_args!("not a tail call: its result is still needed here"));
            } else if cx.machine.is_native()
                && !(f.jumps_to_tail_calls && f[block].exit.kind == ExitKind::Return)
            {
                let result: Vec<Value> =
                    f[block].insts[at].dst.map(Value::Reg).into_iter().collect();
                f.insts_mut(block).truncate(at + 1);
                f[block].exit = Exit::leaving(ExitKind::Return, &result, line);
                cx.applied(line, format_args!("this call is now a jump"));
                f.jumps_to_tail_calls = true;
            }
        }
        if !own.is_empty() {
            make_loop(f, own, combiner, cx);
        }
    }
}

/// A simulator charges one operation for a call and one for its return, however many arguments
/// there are. A loop pays for each parameter that takes another's value.
fn beats_a_call(f: &Function, tail: &Tail, cx: &mut Context) -> bool {
    let call = &f[tail.block].insts[tail.at];
    let is_moved = |&(&arg, &own): &(&Value, &Reg)| {
        arg.reg().is_some_and(|reg| reg != own && f.params().contains(&reg))
    };
    let copies = call.args.iter().zip(f.params()).filter(is_moved).count();
    if copies > 1 {
        cx.declined(
            call.line,
            format_args!("not a loop: it would have to move {copies} parameters"),
        );
    }
    copies <= 1
}

fn tail(program: &Program, id: FuncId, block: Block) -> Option<Tail> {
    let f = &program.functions[id];
    let insts = &f[block].insts;
    let at = insts.iter().rposition(|inst| !inst.is_speculable())?;
    let (callee, result) = (insts[at].op.callee()?, insts[at].dst.map(Value::Reg));
    let mut tail = Tail { block, at, callee, combine: None };
    let Some(returned) = returned_value(f, block)? else {
        return (!program.functions[callee].returns_value && result.is_none()).then_some(tail);
    };
    if Some(returned) == result {
        return Some(tail);
    } else if callee == id && returned.constant().is_some() {
        // If it always returns this constant, then so would the call.
        let mut returns = f.blocks().filter(|&other| f[other].exit.kind == ExitKind::Return);
        return returns.all(|other| f[other].exit.args[0] == returned).then_some(tail);
    }
    let mut readers =
        insts[at + 1..].iter().filter(|inst| inst.args.iter().any(|&arg| Some(arg) == result));
    let reader = readers.next().filter(|reader| {
        reader.dst.map(Value::Reg) == Some(returned) && readers.next().is_none()
    })?;
    identity(reader.op)?;
    let other = reader.args.iter().find(|&&arg| Some(arg) != result)?;
    let depends = insts[at + 1..].iter().any(|inst| inst.uses().any(|reg| Some(reg) == reader.dst));
    tail.combine = Some((reader.op, *other));
    (!depends).then_some(tail)
}

/// If the procedure returns straight after `block`: the value, if any, that it returns.
fn returned_value(f: &Function, mut block: Block) -> Option<Option<Value>> {
    const MAX_JUMPS: usize = 4;
    let mut edges: Vec<&Edge> = Vec::new();
    while let (ExitKind::Jump, [edge]) = (&f[block].exit.kind, &f[block].exit.edges[..])
        && f[edge.to].insts.is_empty()
        && edges.len() < MAX_JUMPS
    {
        edges.push(edge);
        block = edge.to;
    }
    let back = |value: Value, edge: &&Edge| {
        f[edge.to]
            .params
            .iter()
            .position(|&param| value == param.into())
            .map_or(value, |index| edge.args[index])
    };
    let exit = &f[block].exit;
    (exit.kind == ExitKind::Return)
        .then(|| exit.args.first().map(|&value| edges.iter().rev().fold(value, back)))
}

fn identity(op: Op) -> Option<i32> {
    match op {
        Op::Add | Op::Or | Op::Xor => Some(0),
        Op::Mul => Some(1),
        Op::And => Some(-1),
        _ => None,
    }
}

fn make_loop(f: &mut Function, mut tails: Vec<Tail>, combiner: Option<Op>, cx: &mut Context) {
    tails.retain(|tail| tail.combine.is_none_or(|(op, _)| Some(op) == combiner));
    let accumulator: Reg = f.new_reg();
    let entry = f.entry();
    let top = f.split_block(entry, 0);
    let params = f.new_params_like(entry);
    f[entry].exit.edges[0].args = params.iter().map(|&param| param.into()).collect();
    f[top].params = std::mem::replace(&mut f[entry].params, params);

    for Tail { block, at, combine, .. } in tails {
        let block = if block == entry { top } else { block };
        let call = f.insts_mut(block).remove(at);
        if let Some((op, other)) = combine {
            f.insts_mut(block).push(Inst::new(
                op,
                Some(accumulator),
                &[accumulator.into(), other],
                call.line,
            ));
        }
        f[block].exit = Exit::jump(Edge::new(top, &call.args), call.line);
        let how = if combine.is_some() { ", with an accumulator" } else { "" };
        cx.applied(call.line, format_args!("this recursion is now a loop{how}"));
    }
    if let Some((op, start)) = combiner.and_then(|op| Some((op, identity(op)?))) {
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
