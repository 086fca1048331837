//! Inline substitution (§10.3.4), from the leaves of the call graph up.
//!
//! A callee that is no larger than its call, or that has one caller, always goes in. A larger one
//! goes in where the call is hot, the hottest first, while the growth budget lasts. A small
//! recursive procedure is inlined into itself once a run, which bounds the depth.
//!
//! In SSA form an unwritten register is already the constant 0 and the frame pointer is already
//! an argument, so an inlined activation behaves exactly as a called one.

use cranelift_entity::SecondaryMap;

use crate::analysis::{CallGraph, callers_frequencies, function_frequencies};
use crate::ir::{Block, FuncId, Function, Op, Program};
use crate::opt::shared::inlining::{copy_checks_stack, inline_call, must_keep_frame};
use crate::opt::{Context, Effort};

/// Inlining a chain of sole callees copies each one again at every link, so it stops at this size.
const MAX_SOLE_CALLEE: usize = 500;
const MAX_CALLER: usize = 4000;
/// A call is hot if it runs this often in a whole run.
const HOT: f64 = 3.0;

pub fn run(program: &mut Program, cx: &mut Context) {
    let calls = CallGraph::new(program);
    let frequencies = callers_frequencies(program);
    let frequency = |id, block| frequencies[&id].block(block);
    let entries = function_frequencies(program, &calls, frequency);
    let mut sizes = SecondaryMap::new();
    program.live_functions().for_each(|(id, f)| sizes[id] = f.size());
    for &id in calls.bottom_up().flatten().filter(|&&id| calls.callees(id).next().is_some()) {
        let f = &program.functions[id];
        let mut sites: Vec<(f64, Block, usize, FuncId)> = Vec::new();
        for &block in &f.cfg().rpo {
            let found = f[block]
                .insts
                .iter()
                .enumerate()
                .filter_map(|(at, inst)| Some((at, inst.op.callee()?)));
            sites.extend(
                found.map(|(at, callee)| (entries[id] * frequency(id, block), block, at, callee)),
            );
        }
        sites.sort_by(|a, b| (a.3 == id).cmp(&(b.3 == id)).then(b.0.total_cmp(&a.0)));
        let mut size = sizes[id];
        sites.retain(|&(heat, block, at, callee)| {
            let site = Site {
                program,
                calls: &calls,
                caller: id,
                callee,
                heat,
                sizes: (size, if callee == id { size } else { sizes[callee] }),
            };
            let inst = &f[block].insts[at];
            let chosen = site.pays(inst.args.len(), inst.line, cx);
            size += if chosen { sizes[callee] } else { 0 };
            chosen
        });
        // From the end of each block back, so that the places of the rest hold.
        sites.sort_by_key(|&(_, block, at, _)| std::cmp::Reverse((block, at)));
        for &(_, block, at, callee) in sites.iter().filter(|site| site.3 != id) {
            let [f, body] = program.functions.get_disjoint_mut([id, callee]).expect("they differ");
            cx.applied(f[block].insts[at].line, format_args!("inlined `{}`", body.name));
            inline_call(f, block, at, body, true);
        }
        if sites.iter().any(|site| site.3 == id) {
            inline_into_itself(&mut program.functions[id], id, cx);
        }
        sizes[id] = size;
    }
}

fn inline_into_itself(f: &mut Function, id: FuncId, cx: &mut Context) {
    let body = f.clone();
    for block in body.blocks() {
        for (at, call) in
            body[block].insts.iter().enumerate().rev().filter(|(_, inst)| inst.op == Op::Call(id))
        {
            cx.applied(call.line, format_args!("inlined `{}` into itself", body.name));
            inline_call(f, block, at, &body, copy_checks_stack(&body, cx.machine));
        }
    }
}

struct Site<'a> {
    program: &'a Program,
    calls: &'a CallGraph,
    caller: FuncId,
    callee: FuncId,
    heat: f64,
    /// Of the caller and the callee.
    sizes: (usize, usize),
}

impl Site<'_> {
    fn calls_itself_little(&self) -> bool {
        self.calls.callees(self.caller).filter(|&callee| callee == self.caller).count() <= 2
    }

    fn pays(&self, arguments: usize, line: u32, cx: &mut Context) -> bool {
        let (name, (caller_size, size)) = (&self.program.functions[self.callee].name, self.sizes);
        if must_keep_frame(&self.program.functions[self.callee], cx.machine) {
            cx.declined(line, format_args!("not inlined: the frame of `{name}` may overflow"));
            return false;
        }
        let is_recursive = self.calls.is_recursive(self.callee);
        let is_sole = self.calls.call_sites(self.callee) == 1
            && size <= MAX_SOLE_CALLEE
            && caller_size <= MAX_CALLER;
        if !is_recursive && (size <= arguments + 2 || is_sole) {
            return true;
        }
        let limit = match is_recursive {
            false => cx.limit(50, 150),
            true if self.caller == self.callee
                && cx.effort == Effort::Speed
                && self.calls_itself_little() =>
            {
                48
            }
            true => 0,
        };
        if size > limit || caller_size > MAX_CALLER {
            let kind = if is_recursive { "is recursive, and " } else { "" };
            cx.declined(line, format_args!("not inlined: `{name}` {kind}has {size} operations"));
            return false;
        } else if self.heat < HOT && size > limit / 4 {
            cx.declined(line, format_args!("not inlined: this call of `{name}` is not hot"));
            return false;
        }
        cx.afford(size, line, "inlined")
    }
}
