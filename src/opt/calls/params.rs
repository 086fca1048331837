//! Trims the interfaces between procedures.
//!
//! ```text
//! f(x, k, unused) { return x * k }    =>    f(x) { return x * 4 }
//! f(a, 4, b);  f(c, 4, d)                   f(a);  f(c)
//! ```
//!
//! A parameter that gets one constant at every call becomes that constant. One that nothing needs
//! goes, even if a recursion passes it round; frame pointers are the usual case. A result that no
//! caller reads, or that is always one constant, is no longer returned.
//!
//! **Why it is sound.** Every call in the IR is direct, so all of a procedure's callers are known.
//! If each passes one constant, or is a recursive call that passes the parameter on, then by
//! induction every activation has that constant. Need is marked from the operands of effects and
//! branches, back through definitions, arguments and results, so an unmarked value can reach
//! neither. The calls themselves all stay, and so does a frame pointer that a simulator's stack
//! check reads.
//!
//! **Why it ends.** Constants take one pass down the call graph, and each register is marked once.

use cranelift_entity::SecondaryMap;
use itertools::Itertools;
use rustc_hash::FxHashMap;

use crate::analysis::{CallGraph, Def, Defs};
use crate::ir::{ExitKind, FuncId, Inst, Program, Reg, Substitution, Value};
use crate::opt::Context;
use crate::opt::shared::inlining::is_checked_by_frame;

type Calls = SecondaryMap<FuncId, Vec<(FuncId, Inst)>>;

pub fn run(program: &mut Program, cx: &mut Context) {
    if program.order.len() > 1 {
        propagate_constants(program, cx);
        trim(program, &needs(program), cx);
    }
}

/// The calls of each function, with their callers.
fn calls(program: &Program) -> Calls {
    let mut calls = Calls::new();
    for (id, f) in program.live_functions() {
        f.insts().for_each(|inst| {
            inst.op.callee().into_iter().for_each(|callee| calls[callee].push((id, inst.clone())))
        });
    }
    calls
}

fn propagate_constants(program: &mut Program, cx: &mut Context) {
    let (calls, graph) = (calls(program), CallGraph::new(program));
    let mut substitutions: Vec<Substitution> =
        program.functions.keys().map(|_| Substitution::default()).collect();
    let slot = |id: FuncId| id.as_u32() as usize;
    let uses: FxHashMap<FuncId, _> = program.map(|_, f| f.use_counts()).into_iter().collect();
    for id in graph.top_down() {
        let (f, uses) = (&program.functions[id], &uses[&id]);
        for (index, &param) in f.params().iter().enumerate().filter(|&(_, &param)| uses[param] > 0)
        {
            let passed = calls[id]
                .iter()
                .filter(|(caller, call)| *caller != id || call.args[index] != param.into());
            let args: Vec<Value> = passed
                .map(|(caller, call)| substitutions[slot(*caller)].resolve(call.args[index]))
                .collect();
            if let Some(constant) = sole_constant(&args) {
                substitutions[slot(id)].replace(param, constant);
                let (name, constant, param) = (&f.name, f.show(constant), f.show(param));
                cx.applied(
                    f.line,
                    format_args!("every call of `{name}` passes {constant} for {param}"),
                );
            }
        }
        let returns = f.blocks().filter(|&block| f[block].exit.kind == ExitKind::Return);
        let results: Vec<Value> = returns.flat_map(|block| f[block].exit.args.clone()).collect();
        for (constant, (caller, call)) in sole_constant(&results)
            .into_iter()
            .flat_map(|constant| calls[id].iter().map(move |call| (constant, call)))
        {
            if let Some(dst) = call.dst {
                substitutions[slot(*caller)].replace(dst, constant);
                let remark = format_args!("`{}` always returns {}", f.name, f.show(constant));
                cx.applied(call.line, remark);
            }
        }
    }
    for &id in &program.order {
        substitutions[slot(id)].apply(&mut program.functions[id]);
    }
}

fn sole_constant(values: &[Value]) -> Option<Value> {
    values.iter().copied().all_equal_value().ok().filter(|value| value.constant().is_some())
}

#[derive(Default)]
struct Needs {
    regs: SecondaryMap<FuncId, SecondaryMap<Reg, bool>>,
    results: SecondaryMap<FuncId, bool>,
}

/// Marks from the effects and branches, across calls and returns.
fn needs(program: &Program) -> Needs {
    let calls = calls(program);
    let defs: FxHashMap<FuncId, Defs> = program.map(|_, f| Defs::new(f)).into_iter().collect();
    let mut work: Vec<(FuncId, Value)> = Vec::new();
    for (id, f) in program.live_functions() {
        let effects = f.insts().filter(|inst| {
            inst.op.callee().is_none() && (inst.op.has_effect() || inst.args.len() > 2)
        });
        let branches =
            f.blocks().map(|block| &f[block].exit).filter(|exit| exit.kind != ExitKind::Return);
        let args = effects.flat_map(|inst| &inst.args).chain(branches.flat_map(|exit| &exit.args));
        work.extend(args.map(|&arg| (id, arg)));
        if f.frame.has_pointer && is_checked_by_frame(f, &program.machine) {
            work.push((id, f.params()[0].into()));
        }
    }
    let mut needs = Needs::default();
    while let Some((id, value)) = work.pop() {
        let Some(reg) =
            value.reg().filter(|&reg| !std::mem::replace(&mut needs.regs[id][reg], true))
        else {
            continue;
        };
        let (f, defs) = (&program.functions[id], &defs[&id]);
        match (defs.get(reg), defs.block(reg)) {
            (Def::Param(index), block) if block == f.entry() => {
                work.extend(calls[id].iter().map(|(caller, call)| (*caller, call.args[index])));
            }
            (Def::Param(index), block) => {
                work.extend(f.cfg().preds(block).iter().map(|&edge| (id, f.edge(edge).args[index])))
            }
            (Def::Inst(op, a, b), _) => match op.callee() {
                None => work.extend([(id, a), (id, b)]),
                Some(callee) if !std::mem::replace(&mut needs.results[callee], true) => {
                    let g = &program.functions[callee];
                    let exits = g.blocks().map(|block| &g[block].exit);
                    let returns = exits.filter(|exit| exit.kind == ExitKind::Return);
                    work.extend(returns.flat_map(|exit| &exit.args).map(|&arg| (callee, arg)));
                }
                Some(_) => {}
            },
            (Def::Unknown, _) => {}
        }
    }
    needs
}

fn trim(program: &mut Program, needs: &Needs, cx: &mut Context) {
    let mut kept: SecondaryMap<FuncId, Vec<bool>> = SecondaryMap::new();
    program.live_functions().for_each(|(id, f)| {
        kept[id] = f.params().iter().map(|&param| needs.regs[id][param]).collect()
    });
    for &id in &program.order {
        let f = &mut program.functions[id];
        let is_needed = |reg: Reg| needs.regs[id][reg];
        for &param in f.params().iter().filter(|&&param| !is_needed(param)) {
            cx.applied(f.line, format_args!("`{}` does not need {}", f.name, f.show(param)));
        }
        f.frame.has_pointer &= kept[id].first() == Some(&true);
        if f.returns_value && !needs.results[id] {
            cx.applied(f.line, format_args!("no caller needs the result of `{}`", f.name));
        }
    }
    program.map_mut(|id, f| {
        let is_needed = |reg: Reg| needs.regs[id][reg];
        let loses_result = f.returns_value && !needs.results[id];
        f.returns_value &= !loses_result;
        // Whatever read a dropped value is not needed either, and must go with it.
        f.retain_params(is_needed);
        for block in f.block_list() {
            let data = f.contents_mut(block);
            data.params.retain(|&param| is_needed(param));
            data.exit.args.retain(|_| !(loses_result && data.exit.kind == ExitKind::Return));
            data.insts.retain(|inst| inst.op.has_effect() || inst.dst.is_some_and(is_needed));
            for inst in &mut data.insts {
                let Some(callee) = inst.op.callee() else { continue };
                let mut kept = kept[callee].iter();
                inst.args.retain(|_| kept.next() == Some(&true));
                inst.dst.take_if(|dst| !is_needed(*dst));
            }
        }
    });
}
