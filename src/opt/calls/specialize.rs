//! Makes a copy of a procedure for the constant arguments of a call.
//!
//! Constants are propagated through the copy at once, and it is kept only if that settles a
//! branch. Its own calls are looked at in turn, so `power(x, 5)` unwinds into copies for 5, 2 and
//! 1, with no test of the exponent left. A procedure gets a bounded number of copies, and a
//! recursion whose arguments are all constant is left to run time.

use rustc_hash::FxHashMap;

use crate::analysis::CallGraph;
use crate::ir::{FuncId, Function, Inst, Op, Program, Substitution, ssa};
use crate::opt::Context;
use crate::opt::shared::lattice::{propagate_conditionally, rewrite};

const MAX_COPIES: usize = 32;

/// A procedure, and the constant for each parameter that has one.
type Key = (FuncId, Vec<Option<i32>>);

struct Specializer {
    calls: CallGraph,
    copies: FxHashMap<Key, Option<FuncId>>,
    attempts: FxHashMap<FuncId, usize>,
    work: Vec<FuncId>,
}

pub fn run(program: &mut Program, cx: &mut Context) {
    let calls = CallGraph::new(program);
    let work = calls.top_down().collect();
    let mut specializer =
        Specializer { calls, copies: FxHashMap::default(), attempts: FxHashMap::default(), work };
    while let Some(id) = specializer.work.pop() {
        for block in program.functions[id].block_list() {
            for at in 0..program.functions[id][block].insts.len() {
                let call = &program.functions[id][block].insts[at];
                let (Some(key), line) = (specializer.key(program, call), call.line) else {
                    continue;
                };
                let Some(copy) = specializer.copy_for(program, &key, line, cx) else { continue };
                cx.applied(
                    line,
                    format_args!(
                        "calls a copy of `{}` made for its constants",
                        program.functions[key.0].name
                    ),
                );
                let call = &mut program.functions[id].insts_mut(block)[at];
                let mut constants = key.1.iter();
                call.args.retain(|_| constants.next() == Some(&None));
                call.op = Op::Call(copy);
            }
        }
    }
}

impl Specializer {
    fn key(&self, program: &Program, call: &Inst) -> Option<Key> {
        let callee = call.op.callee().filter(|&callee| self.calls.is_reachable(callee))?;
        let first = usize::from(program.functions[callee].frame.has_pointer);
        let constants: Vec<Option<i32>> = call
            .args
            .iter()
            .enumerate()
            .map(|(at, arg)| arg.constant().filter(|_| at >= first))
            .collect();
        let would_run_it =
            self.calls.is_recursive(callee) && constants[first..].iter().all(Option::is_some);
        (constants.iter().any(Option::is_some) && !would_run_it).then_some((callee, constants))
    }

    fn copy_for(
        &mut self,
        program: &mut Program,
        key: &Key,
        line: u32,
        cx: &mut Context,
    ) -> Option<FuncId> {
        if let Some(&known) = self.copies.get(key) {
            return known;
        }
        let (original, attempts) =
            (&program.functions[key.0], self.attempts.entry(key.0).or_default());
        *attempts += 1;
        let copy = if *attempts > MAX_COPIES || original.size() > cx.limit(100, 300) {
            cx.declined(
                line,
                format_args!(
                    "not specialized: `{}` is too large, or has too many copies",
                    original.name
                ),
            );
            None
        } else {
            let copy = specialized(original, &key.1, cx);
            if copy.is_none() {
                cx.declined(
                    line,
                    format_args!(
                        "not specialized: these constants settle no branch of `{}`",
                        original.name
                    ),
                );
            }
            copy.filter(|copy| cx.afford(copy.size(), line, "specialized"))
        };
        let id = copy.map(|mut copy| {
            copy.name = program.derived_name(&copy.name, "const");
            program.add(copy)
        });
        self.work.extend(id);
        self.copies.insert(key.clone(), id);
        id
    }
}

fn specialized(original: &Function, constants: &[Option<i32>], cx: &Context) -> Option<Function> {
    let mut copy = original.clone();
    let mut known = Substitution::default();
    for (&param, constant) in original.params().iter().zip(constants) {
        constant.iter().for_each(|&constant| known.replace(param, constant.into()));
    }
    let entry = copy.entry();
    copy.contents_mut(entry).params.retain(|&param| !known.replaces(param));
    known.apply(&mut copy);
    let levels = propagate_conditionally(&copy);
    let settled = rewrite(&mut copy, &levels, &mut Context::for_program(cx.machine, cx.effort, 0));
    (settled > 0).then(|| {
        ssa::construct(&mut copy);
        copy
    })
}
