//! Inline substitution (§10.3.4), for the calls that gain most for their size, program-wide.
//!
//! ```text
//! square(x) { return x * x }
//! y = square(a)                 =>    y = a * a
//! ```
//!
//! [`ranking`] chooses among the calls of other procedures, and [`recursion`] copies a small
//! procedure into itself.
//!
//! **Why it is sound.** The copy has registers of its own, takes the arguments as a block's
//! parameters, and jumps back with its result. In SSA form an unwritten register is already the
//! constant 0 and the frame pointer is already an argument, so an inlined activation behaves
//! as a called one does. Only a recursion's stack check may come later, as the language allows.
//!
//! **Why it ends.** The calls are chosen before any is inlined, and callees are finished before
//! their callers copy them. A procedure takes in a fixed number of levels of itself.

mod ranking;
mod recursion;

use crate::analysis::{CallGraph, peak_pressure};
use crate::ir::Program;
use crate::opt::shared::call_sites::{CallSite, call_sites, sort_for_editing};
use crate::opt::shared::inlining::inline_call;
use crate::opt::{Context, MAX_RECURSIVE_PRESSURE};
use ranking::{Ranking, Verdict};
use recursion::inline_into_itself;

pub fn run(program: &mut Program, cx: &mut Context) {
    let calls = CallGraph::new(program);
    inline_within(program, &calls, cx.budget(), cx);
    for id in calls.top_down().filter(|&id| calls.is_recursive(id)) {
        inline_into_itself(&mut program.functions[id], id, cx);
    }
}

/// Only the calls that need no budget. Constants that have folded often leave more of those.
pub fn run_small(program: &mut Program, cx: &mut Context) {
    inline_within(program, &CallGraph::new(program), 0, cx);
}

fn inline_within(program: &mut Program, calls: &CallGraph, budget: usize, cx: &mut Context) {
    let mut chosen = choose(program, calls, budget, cx);
    for of_one_caller in chosen.chunk_by_mut(|a, b| a.caller == b.caller) {
        sort_for_editing(of_one_caller);
        inline_into(program, of_one_caller, cx);
    }
}

/// The calls are all of one caller.
fn inline_into(program: &mut Program, sites: &[CallSite], cx: &mut Context) {
    for site in sites {
        let line = site.inst(program).line;
        let pair = program.functions.get_disjoint_mut([site.caller, site.callee]);
        let [caller, callee] = pair.expect("they differ");
        if cx.restrains(caller) && peak_pressure(callee) > MAX_RECURSIVE_PRESSURE.get() / 2 {
            let reason = "would take room in every activation of this recursion";
            cx.declined(line, format_args!("not inlined: `{}` {reason}", callee.name));
        } else {
            cx.applied(line, format_args!("inlined `{}`", callee.name));
            inline_call(caller, site.block, site.index, callee);
        }
    }
}

/// A procedure's calls come together, and after those of its callees.
fn choose(program: &Program, calls: &CallGraph, budget: usize, cx: &mut Context) -> Vec<CallSite> {
    let ranking = Ranking::new(program, calls, &call_sites(program, calls), cx);
    let mut chosen = Vec::new();
    for (site, verdict) in ranking.verdicts(budget) {
        match verdict {
            Verdict::Inline => chosen.push(site),
            Verdict::Keep(reason) => {
                let (line, name) = (site.inst(program).line, &program.functions[site.callee].name);
                cx.declined(line, format_args!("not inlined: `{name}` {reason}"));
            }
        }
    }
    chosen
}
