//! Inline substitution (§10.3.4), for the calls that gain most for their size, program-wide.
//!
//! A call's *benefit* is its heat times what it saves on each run: the call itself, and whatever
//! its constant arguments fold. Its *cost* is the code that is left of the callee. Calls go in if
//! their benefit for each operation of cost passes a threshold, and the threshold is the lowest
//! that keeps within the budget. Callees are finished before their callers copy them, and each
//! procedure is visited once, so this ends in a recursion too.
//!
//! In SSA form an unwritten register is already the constant 0 and the frame pointer is already
//! an argument, so an inlined activation behaves exactly as a called one.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

use crate::analysis::{CallGraph, Defs, Frequencies, Loops};
use crate::ir::{Block, FuncId, Function, Inst, Op, Program, Value};
use crate::opt::shared::call_sites::{CallSite, call_sites, sort_for_editing};
use crate::opt::shared::inlining::{copy_checks_stack, inline_call, must_keep_frame};
use crate::opt::shared::lattice::{Level, propagate_from};
use crate::opt::{Context, Effort};

/// Inlining a chain of sole callees copies each one again at every link, so it stops at this size.
const MAX_SOLE_CALLEE: f64 = 500.0;
const MAX_CALLER: f64 = 4000.0;
/// A copy takes all of a callee, with the code that constants will fold and all that went into it.
/// That may be this many times the largest that is inlined, or it could double at each level.
const MAX_UNFOLDED: f64 = 2.0;
/// At `-Os` a callee goes in only if it is as small as its call, which this allows for.
const MIN_LARGEST: f64 = 20.0;
/// A call that is rarer than this, of a callee that is larger than this, is a slow path.
const SLOW_PATH_FREQUENCY: f64 = 0.1;
const SLOW_PATH_SIZE: f64 = 20.0;
/// The largest procedure that is inlined into itself, once a run.
const MAX_SELF: usize = 48;
/// A processor predicts only the last few dozen returns. So one that is this small, and calls itself
/// in one place in a loop, takes in this many levels at once.
const MAX_DEEP: usize = 20;
const DEEP_LEVELS: usize = 15;
/// One in this many of them checks the stack, so that an overflow is only a few calls late.
const CHECKED_LEVEL: usize = 4;
/// What a call costs besides its arguments: the jumps, and the values saved around it.
const CALL_OVERHEAD: f64 = 6.0;
/// A call that gains less than this for each operation stays, whatever the budget.
const MIN_THRESHOLD: f64 = 0.1;
const MAX_THRESHOLD: f64 = 1e18;
/// How many times the search for the threshold halves its range.
const PROBES: usize = 12;

pub fn run(program: &mut Program, cx: &mut Context) {
    let calls = CallGraph::new(program);
    let sites = call_sites(program, &calls);
    let ranking = Ranking::new(program, &calls, &sites, cx);
    let verdicts = ranking.best_plan(cx.budget() as f64).verdicts;
    let mut chosen = Vec::new();
    for (candidate, verdict) in ranking.candidates.iter().zip(verdicts) {
        let site = candidate.site;
        let (line, name) = (site.inst(program).line, &program.functions[site.callee].name);
        match verdict {
            Ok(()) => chosen.push(site),
            Err(reason) => cx.declined(line, format_args!("not inlined: `{name}` {reason}")),
        }
    }
    for own in chosen.chunk_by_mut(|a, b| a.caller == b.caller) {
        sort_for_editing(own);
        for site in own {
            let pair = program.functions.get_disjoint_mut([site.caller, site.callee]);
            let [f, body] = pair.expect("they differ");
            cx.applied(
                f[site.block].insts[site.index].line,
                format_args!("inlined `{}`", body.name),
            );
            inline_call(f, site.block, site.index, body, true);
        }
    }
    for id in calls.top_down().filter(|&id| calls.is_recursive(id)) {
        inline_into_itself(&mut program.functions[id], id, cx);
    }
}

fn inline_into_itself(f: &mut Function, id: FuncId, cx: &mut Context) {
    let count = f.callees().filter(|&callee| callee == id).count();
    if count == 0 || must_keep_frame(f, cx.machine) {
        return;
    } else if cx.effort != Effort::Speed || count > 2 || f.size() > MAX_SELF {
        let (name, size) = (&f.name, f.size());
        return cx.declined(
            f.line,
            format_args!("not inlined: `{name}` is recursive, and has {size} operations"),
        );
    } else if cx.machine.reorders() && counts_through_pointer(f) {
        let reason = "is recursive, and counts through a pointer";
        return cx.declined(f.line, format_args!("not inlined: `{}` {reason}", f.name));
    }
    let is_deep =
        count == 1 && f.size() <= MAX_DEEP && cx.machine.fears_branches() && branches_out(f, id);
    let levels = if is_deep { DEEP_LEVELS } else { 1 };
    if !cx.afford(levels * count * f.size(), f.line, "inlined") {
        return;
    }
    let body = f.clone();
    for level in 1..=levels {
        let checks = copy_checks_stack(&body, cx.machine)
            || level % CHECKED_LEVEL == 0 && body.frame.size > 0;
        for block in f.block_list() {
            for at in (0..f[block].insts.len()).rev() {
                let Inst { op, line, .. } = f[block].insts[at];
                if op == Op::Call(id) {
                    cx.applied(line, format_args!("inlined `{}` into itself", body.name));
                    inline_call(f, block, at, &body, checks);
                }
            }
        }
    }
}

/// Each activation then waits for the one before it. A processor hides that only while it can guess
/// which store a load will meet, and copies of the two defeat its guesses.
fn counts_through_pointer(f: &Function) -> bool {
    let defs = Defs::new(f);
    f.insts().any(|inst| match (inst.op, &inst.args[..]) {
        (Op::Store(width, offset), &[base @ Value::Reg(_), value]) => {
            let (old, step) = defs.offset_form(value);
            step != 0 && defs.inst(old) == Some((Op::Load(width, offset), base, Value::ZERO))
        }
        _ => false,
    })
}

/// A recursion that is no tree is often shallow, and would not repay a larger frame.
fn branches_out(f: &Function, id: FuncId) -> bool {
    let loops = Loops::new(f);
    let recurses = |block: &Block| f[*block].insts.iter().any(|inst| inst.op == Op::Call(id));
    f.blocks().filter(recurses).all(|block| loops.depth(block) > 0)
}

/// What a call's constant arguments do to its callee.
#[derive(Clone, Copy)]
struct Folding {
    /// The share of its code that is left.
    survives: f64,
    /// How many operations fewer each call runs.
    saves: f64,
}

impl Folding {
    const NONE: Self = Self { survives: 1.0, saves: 0.0 };

    fn of(f: &Function, arguments: &[Option<i32>]) -> Self {
        /// Constants seldom save as much in a loop as its estimated trips suggest.
        const MAX_REPEATS: f64 = 4.0;
        let (found, frequencies) = (propagate_from(f, arguments), Frequencies::of(f));
        let (mut left, mut saves) = (0, 0.0);
        for block in f.blocks().filter(|&block| found.reached[block]) {
            let is_known = |reg| matches!(found.levels[reg], Level::Const(_));
            let exit = &f[block].exit;
            let is_settled =
                exit.edges.len() > 1 && exit.args.iter().all(|arg| arg.reg().is_none_or(is_known));
            let results = f[block].insts.iter().filter_map(|inst| inst.dst);
            let folded = results.filter(|&dst| is_known(dst)).count() + usize::from(is_settled);
            left += f[block].insts.len() + 1 - folded;
            saves += folded as f64 * frequencies.block(block).min(MAX_REPEATS);
        }
        Self { survives: left as f64 / f.size() as f64, saves }
    }
}

struct Candidate {
    site: CallSite,
    benefit: f64,
    survives: f64,
    /// The operations that the call itself takes.
    own_size: f64,
    must_stay: bool,
}

struct Ranking<'a> {
    calls: &'a CallGraph,
    /// A procedure's come together, the best first, and after its callees'.
    candidates: Vec<Candidate>,
    sizes: SecondaryMap<FuncId, f64>,
    calls_itself: SecondaryMap<FuncId, bool>,
    max_callee: f64,
}

struct Plan {
    /// For each candidate, or why not.
    verdicts: Vec<Result<(), &'static str>>,
    growth: f64,
}

impl<'a> Ranking<'a> {
    fn new(program: &Program, calls: &'a CallGraph, sites: &[CallSite], cx: &Context) -> Self {
        let max_callee = cx.limit(80, 150) as f64;
        let (mut sizes, mut calls_itself) = (SecondaryMap::new(), SecondaryMap::new());
        for (id, f) in program.live_functions() {
            sizes[id] = f.size() as f64;
            calls_itself[id] = calls.callees(id).any(|callee| callee == id);
        }
        let mut foldings = FxHashMap::default();
        let mut candidates = Vec::new();
        for &site in sites.iter().filter(|site| site.callee != site.caller) {
            let (callee, args) = (&program.functions[site.callee], &site.inst(program).args);
            let constants: Vec<Option<i32>> = args.iter().map(|arg| arg.constant()).collect();
            let may_fold = constants.iter().any(Option::is_some)
                && sizes[site.callee] <= MAX_UNFOLDED * max_callee;
            let folding = match may_fold {
                true => *foldings
                    .entry((site.callee, constants))
                    .or_insert_with_key(|(_, constants)| Folding::of(callee, constants)),
                false => Folding::NONE,
            };
            candidates.push(Candidate {
                site,
                benefit: site.heat * (CALL_OVERHEAD + args.len() as f64 + folding.saves),
                survives: folding.survives,
                own_size: args.len() as f64 + 2.0,
                must_stay: must_keep_frame(callee, cx.machine),
            });
        }
        for own in candidates.chunk_by_mut(|a, b| a.site.caller == b.site.caller) {
            own.sort_by(|a, b| b.benefit.total_cmp(&a.benefit));
        }
        Self { calls, candidates, sizes, calls_itself, max_callee }
    }

    fn best_plan(&self, budget: f64) -> Plan {
        let (mut low, mut high) = (MIN_THRESHOLD, MAX_THRESHOLD);
        let generous = self.plan(low);
        if generous.growth <= budget {
            return generous;
        }
        for _ in 0..PROBES {
            let middle = (low * high).sqrt();
            if self.plan(middle).growth <= budget { high = middle } else { low = middle }
        }
        self.plan(high)
    }

    /// What would happen at a threshold. Only sizes are worked out.
    fn plan(&self, threshold: f64) -> Plan {
        let (mut sizes, mut plan) =
            (self.sizes.clone(), Plan { verdicts: Vec::new(), growth: 0.0 });
        let mut unfolded = self.sizes.clone();
        let mut inlined: SecondaryMap<FuncId, usize> = SecondaryMap::new();
        for candidate in &self.candidates {
            let CallSite { caller, callee, .. } = candidate.site;
            let verdict = self.judge(candidate, &sizes, unfolded[callee], threshold);
            if verdict.is_ok() {
                let added = sizes[callee] * candidate.survives - candidate.own_size;
                sizes[caller] += added.max(0.0);
                unfolded[caller] += unfolded[callee];
                inlined[callee] += 1;
                let is_gone = inlined[callee] == self.calls.call_sites(callee);
                if inlined[callee] > 1 || !is_gone {
                    plan.growth += added.max(0.0) - if is_gone { sizes[callee] } else { 0.0 };
                }
            }
            plan.verdicts.push(verdict);
        }
        plan
    }

    fn judge(
        &self,
        candidate: &Candidate,
        sizes: &SecondaryMap<FuncId, f64>,
        unfolded: f64,
        threshold: f64,
    ) -> Result<(), &'static str> {
        let CallSite { caller, callee, frequency, .. } = candidate.site;
        let (size, callers) = (sizes[callee] * candidate.survives, self.calls.call_sites(callee));
        let is_recursive = self.calls.goes_back(caller, callee) || self.calls_itself[callee];
        let largest = if callers == 1 { MAX_SOLE_CALLEE } else { self.max_callee.max(MIN_LARGEST) };
        if candidate.must_stay {
            Err("has a frame that may overflow")
        } else if is_recursive {
            Err("is recursive")
        } else if unfolded > MAX_UNFOLDED * largest {
            Err("is too large")
        } else if size <= candidate.own_size {
            Ok(())
        } else if sizes[caller] > MAX_CALLER {
            Err("would go into a procedure that is already large")
        } else if callers == 1 && size <= MAX_SOLE_CALLEE {
            // A small procedure that takes in its own slow path can no longer be inlined itself.
            let is_slow_path = frequency < SLOW_PATH_FREQUENCY
                && size > SLOW_PATH_SIZE
                && self.calls.call_sites(caller) > 1;
            if is_slow_path && self.max_callee > 0.0 { Err("is on a slow path") } else { Ok(()) }
        } else if size > self.max_callee {
            Err("is too large")
        } else if candidate.benefit
            < threshold * (size - candidate.own_size) * (1.0 - 1.0 / callers as f64)
        {
            Err("gains less for its size than the calls that were")
        } else {
            Ok(())
        }
    }
}
