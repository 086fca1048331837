//! Makes an `ircall` direct where its label is known, or where few procedures reach it.
//!
//! ```text
//! ircall p, x    =>    if p = compare { call compare, x } else { ircall p, x }
//! ```
//!
//! **Why it is sound.** An `ircall` is a call of a *dispatcher*: a procedure that only switches on
//! the label. A case is used only if it does nothing but make one call and return. The direct call
//! is that call, with the `ircall`'s arguments in place of the dispatcher's parameters. Unless the
//! label is a constant, a test of it comes first and the `ircall` stays as the fallback. So
//! [`LabelFlow`] need not be right: a wrong prediction costs time and nothing else.

use rustc_hash::FxHashMap;

use crate::analysis::LabelFlow;
use crate::ir::{
    Block, BlockData, Cond, Edge, Exit, ExitKind, FuncId, Function, Inst, Program, Value,
};
use crate::opt::Context;

/// With more than this, the tests cost as much as the table.
const MAX_TARGETS: usize = 3;
/// How likely the label is taken to be one of those that were predicted.
const CONFIDENCE: f32 = 0.95;

/// A function that switches on a parameter, and returns what one call gives.
struct Dispatcher {
    params: Vec<Value>,
    label: usize,
    arms: FxHashMap<i32, Inst>,
}

struct Plan {
    caller: FuncId,
    block: Block,
    index: usize,
    label: Value,
    /// The direct call for each label.
    calls: Vec<(i32, Inst)>,
}

pub fn run(program: &mut Program, cx: &mut Context) {
    let dispatchers: FxHashMap<FuncId, Dispatcher> =
        program.live_functions().filter_map(|(id, f)| Some((id, Dispatcher::of(f)?))).collect();
    if dispatchers.is_empty() {
        return;
    }
    let mut flow = program.machine.target.is_native.then(|| LabelFlow::new(program));
    let mut plans = Vec::new();
    for (caller, f) in program.live_functions() {
        for block in f.blocks() {
            for (index, call) in f[block].insts.iter().enumerate() {
                let Some(dispatcher) = call.op.callee().and_then(|id| dispatchers.get(&id)) else {
                    continue;
                };
                let label = call.args[dispatcher.label];
                let targets = match (label, &mut flow) {
                    (Value::Const(known), _) => [known].into(),
                    (_, Some(flow)) => flow.reaching(caller, label, |label| dispatcher.fits(label)),
                    _ => continue,
                };
                let count = targets.len();
                if count > MAX_TARGETS {
                    cx.declined(
                        call.line,
                        format_args!("not made direct: {count} procedures reach this call"),
                    );
                    continue;
                }
                let direct = |label| Some((label, dispatcher.direct_call(label, call)?));
                let calls: Vec<(i32, Inst)> = targets.into_iter().filter_map(direct).collect();
                if !calls.is_empty()
                    && (label.reg().is_none() || cx.afford(3 * count, call.line, "made direct"))
                {
                    plans.push(Plan { caller, block, index, label, calls });
                }
            }
        }
    }
    for plan in plans.into_iter().rev() {
        for (_, call) in &plan.calls {
            let name = &program.functions[call.op.callee().expect("it is a call")].name;
            let when = if plan.label.reg().is_some() { ", if that is its label" } else { "" };
            cx.applied(call.line, format_args!("this call goes straight to `{name}`{when}"));
        }
        rewrite(&mut program.functions[plan.caller], plan);
    }
}

impl Dispatcher {
    fn of(f: &Function) -> Option<Self> {
        let entry = &f[f.entry()];
        let ExitKind::Switch(cases) = &entry.exit.kind else { return None };
        let params: Vec<Value> = entry.params.iter().map(|&param| param.into()).collect();
        let label = params.iter().position(|&param| param == entry.exit.args[0])?;
        let mut arms = FxHashMap::default();
        for (&case, edge) in cases.iter().zip(&entry.exit.edges) {
            let data = &f[edge.to];
            if let ([call], ExitKind::Return) = (&data.insts[..], &data.exit.kind)
                && call.op.callee().is_some()
                && data.params.is_empty()
                && data
                    .exit
                    .args
                    .first()
                    .is_none_or(|&result| Some(result) == call.dst.map(Value::Reg))
            {
                arms.insert(case, call.clone());
            }
        }
        (entry.insts.is_empty() && !arms.is_empty()).then_some(Self { params, label, arms })
    }

    /// Whether the procedure takes just as many arguments as are passed.
    fn fits(&self, label: i32) -> bool {
        self.arms.get(&label).is_some_and(|call| call.args.len() + 1 == self.params.len())
    }

    fn direct_call(&self, label: i32, call: &Inst) -> Option<Inst> {
        let arm = self.arms.get(&label)?;
        let passed = |&arg: &Value| {
            self.params.iter().position(|&param| param == arg).map_or(arg, |at| call.args[at])
        };
        Some(Inst { op: arm.op, args: arm.args.iter().map(passed).collect(), ..*call })
    }
}

fn rewrite(f: &mut Function, Plan { mut block, index, label, mut calls, .. }: Plan) {
    if label.constant().is_some() {
        f.insts_mut(block)[index] = calls.remove(0).1;
        return;
    }
    let after = f.split_block(block, index + 1);
    let indirect = f.insts_mut(block).pop().expect("the call ends the first half");
    f[after].params.extend(indirect.dst);
    let calling = |f: &mut Function, call: Inst| {
        let dst = call.dst.map(|dst| f.new_version(dst));
        let result: Vec<Value> = dst.map(Value::Reg).into_iter().collect();
        let mut data = BlockData::new(Exit::jump(Edge::new(after, &result), call.line));
        data.insts.push(Inst { dst, ..call });
        f.add_block_before(after, data)
    };
    let fallback = calling(f, indirect);
    let (share, mut left) = (CONFIDENCE / calls.len() as f32, 1.0);
    for (value, call) in calls {
        let (line, direct) = (call.line, calling(f, call));
        let next = f.add_landing(Edge::new(fallback, &[]), line);
        let test = (Cond::EQ, label, value.into());
        f[block].exit = Exit::branch(test, Edge::new(direct, &[]), Edge::new(next, &[]), line);
        f[block].exit.expect(0, share / left);
        (block, left) = (next, left - share);
    }
}
