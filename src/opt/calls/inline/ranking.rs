//! The cost model of inlining.
//!
//! A call's *benefit* is its heat times what it saves on each run: the call itself, and whatever
//! its constant arguments fold. Its *cost* is the code that is left of the callee. Calls go in if
//! their benefit for each operation of cost passes a threshold, and the threshold is the lowest
//! that keeps within the budget.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

use crate::analysis::{CallGraph, Frequencies};
use crate::ir::{FuncId, Function, Program};
use crate::opt::shared::call_sites::CallSite;
use crate::opt::shared::inlining::must_stay_a_call;
use crate::opt::shared::lattice::{Level, propagate_conditionally};
use crate::opt::{Context, Effort, Limit};

/// The most operations in a callee that has several callers.
const MAX_CALLEE: Limit = Limit { balanced: 80, speed: 150 };
/// A callee that is at most this much larger than its call goes in whatever the budget, unless its
/// caller seldom reaches it.
const MAX_EXCESS: Limit = Limit { balanced: 8, speed: 16 };
const MIN_SMALL_FREQUENCY: f64 = 0.05;
/// Inlining a chain of sole callees copies each one again at every link, so it stops at this size.
const MAX_SOLE_CALLEE: f64 = 500.0;
/// A procedure that has grown past this takes in only what is as small as its call.
const MAX_CALLER: f64 = 4000.0;
/// A copy takes all of a callee, with the code that constants will fold and all that went into it.
/// That may be this many times the largest that is inlined, or it could double at each level.
const MAX_UNFOLDED: f64 = 2.0;
/// At `-Os` a callee goes in only if it is as small as its call, which this allows for.
const MIN_LARGEST: f64 = 20.0;
/// A call that is rarer than this, of a callee that is larger than this, is a slow path.
const SLOW_PATH_FREQUENCY: f64 = 0.1;
const SLOW_PATH_SIZE: f64 = 20.0;
/// What a call costs besides its arguments. In time that is the jumps and the values saved around
/// it, and in size the call and the return.
const CALL_TIME: f64 = 6.0;
const CALL_SIZE: f64 = 2.0;
/// Constants seldom save as much in a loop as its estimated trips suggest.
const MAX_REPEATS: f64 = 4.0;
/// A call that gains less than this for each operation stays, whatever the budget.
const MIN_THRESHOLD: f64 = 0.1;
const MAX_THRESHOLD: f64 = 1e18;
/// How many times the search for the threshold halves its range.
const PROBES: usize = 12;

#[derive(Clone, Copy, PartialEq)]
pub enum Verdict {
    Inline,
    /// The call stays, for this reason, which is worded to come after the callee's name.
    Keep(&'static str),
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
        let (found, frequencies) = (propagate_conditionally(f, arguments), Frequencies::of(f));
        let is_known = |reg| matches!(found.levels[reg], Level::Const(_));
        let (mut left, mut saves) = (0, 0.0);
        for block in f.blocks().filter(|&block| found.reached[block]) {
            let (insts, exit) = (&f[block].insts, &f[block].exit);
            let mut folded = insts.iter().filter(|inst| inst.dst.is_some_and(is_known)).count();
            if exit.edges.len() > 1 && exit.args.iter().all(|arg| arg.reg().is_none_or(is_known)) {
                folded += 1;
            }
            left += f.size_of(&[block]) - folded;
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
    call_size: f64,
    must_keep_frame: bool,
}

/// A procedure's operations, with what has gone into it so far.
#[derive(Clone, Copy, Default)]
struct Size {
    folded: f64,
    /// Before constants have done their work.
    unfolded: f64,
}

struct Plan {
    /// The verdict on each candidate.
    verdicts: Vec<Verdict>,
    growth: f64,
}

pub struct Ranking<'a> {
    calls: &'a CallGraph,
    /// A procedure's come together, the best first, and after its callees'.
    candidates: Vec<Candidate>,
    sizes: SecondaryMap<FuncId, Size>,
    calls_itself: SecondaryMap<FuncId, bool>,
    max_callee: f64,
    max_excess: f64,
    effort: Effort,
}

impl<'a> Ranking<'a> {
    pub fn new(program: &Program, calls: &'a CallGraph, sites: &[CallSite], cx: &Context) -> Self {
        let max_callee = cx.limit(MAX_CALLEE) as f64;
        let (mut sizes, mut calls_itself) = (SecondaryMap::new(), SecondaryMap::new());
        for (id, f) in program.live_functions() {
            let size = f.size() as f64;
            sizes[id] = Size { folded: size, unfolded: size };
            calls_itself[id] = calls.callees(id).any(|callee| callee == id);
        }
        let mut foldings = FxHashMap::default();
        let mut candidates = Vec::new();
        for &site in sites.iter().filter(|site| site.callee != site.caller) {
            let (callee, args) = (&program.functions[site.callee], &site.inst(program).args);
            let constants: Vec<Option<i32>> = args.iter().map(|arg| arg.constant()).collect();
            let may_fold = constants.iter().any(Option::is_some)
                && sizes[site.callee].unfolded <= MAX_UNFOLDED * max_callee;
            let folding = if may_fold {
                let known = foldings.entry((site.callee, constants));
                *known.or_insert_with_key(|(_, constants)| Folding::of(callee, constants))
            } else {
                Folding::NONE
            };
            let caller = &program.functions[site.caller];
            candidates.push(Candidate {
                site,
                benefit: site.heat * (CALL_TIME + args.len() as f64 + folding.saves),
                survives: folding.survives,
                call_size: CALL_SIZE + args.len() as f64,
                must_keep_frame: must_stay_a_call(callee, caller, site.caller, cx.machine),
            });
        }
        for of_one_caller in candidates.chunk_by_mut(|a, b| a.site.caller == b.site.caller) {
            of_one_caller.sort_by(|a, b| b.benefit.total_cmp(&a.benefit));
        }
        let max_excess = cx.limit(MAX_EXCESS) as f64;
        Self { calls, candidates, sizes, calls_itself, max_callee, max_excess, effort: cx.effort }
    }

    /// What becomes of each call, if the program may grow by `budget` operations.
    pub fn verdicts(&self, budget: usize) -> Vec<(CallSite, Verdict)> {
        let sites = self.candidates.iter().map(|candidate| candidate.site);
        sites.zip(self.best_plan(budget as f64).verdicts).collect()
    }

    /// Searches for the lowest threshold that fits, on a logarithmic scale.
    fn best_plan(&self, budget: f64) -> Plan {
        // What goes in at any threshold takes none of the budget.
        let budget = budget + self.plan(MAX_THRESHOLD).growth.max(0.0);
        let (mut low, mut high) = (MIN_THRESHOLD, MAX_THRESHOLD);
        let generous = self.plan(low);
        if generous.growth <= budget {
            return generous;
        }
        for _ in 0..PROBES {
            let middle = (low * high).sqrt();
            if self.plan(middle).growth <= budget {
                high = middle;
            } else {
                low = middle;
            }
        }
        self.plan(high)
    }

    /// What would happen at a threshold. Only sizes are worked out.
    fn plan(&self, threshold: f64) -> Plan {
        let mut plan = Plan { verdicts: Vec::new(), growth: 0.0 };
        let mut sizes = self.sizes.clone();
        let mut copies: SecondaryMap<FuncId, usize> = SecondaryMap::new();
        for candidate in &self.candidates {
            let verdict = self.judge(candidate, &sizes, threshold);
            plan.verdicts.push(verdict);
            if verdict != Verdict::Inline {
                continue;
            }
            let CallSite { caller, callee, .. } = candidate.site;
            let body = sizes[callee];
            let added = (body.folded * candidate.survives - candidate.call_size).max(0.0);
            sizes[caller].folded += added;
            sizes[caller].unfolded += body.unfolded;
            copies[callee] += 1;
            // With its last call, the callee itself goes. If it had only one, it has just moved.
            if copies[callee] != self.calls.call_sites(callee) {
                plan.growth += added;
            } else if copies[callee] > 1 {
                plan.growth += added - body.folded;
            }
        }
        plan
    }

    fn judge(
        &self,
        candidate: &Candidate,
        sizes: &SecondaryMap<FuncId, Size>,
        threshold: f64,
    ) -> Verdict {
        let CallSite { caller, callee, .. } = candidate.site;
        let size = sizes[callee].folded * candidate.survives;
        let callers = self.calls.call_sites(callee);
        let largest = if callers == 1 { MAX_SOLE_CALLEE } else { self.max_callee.max(MIN_LARGEST) };
        // The callee goes once all its calls have, so each is credited with a share of that.
        let uncredited_share = 1.0 - 1.0 / callers as f64;
        let is_reached = candidate.site.frequency > MIN_SMALL_FREQUENCY;
        let allowed_excess = if is_reached { self.max_excess } else { 0.0 };
        if candidate.must_keep_frame {
            Verdict::Keep("has a frame that may overflow")
        } else if self.calls.goes_back(caller, callee) || self.calls_itself[callee] {
            Verdict::Keep("is recursive")
        } else if sizes[callee].unfolded > MAX_UNFOLDED * largest {
            Verdict::Keep("is too large")
        } else if size <= candidate.call_size + allowed_excess {
            Verdict::Inline
        } else if sizes[caller].folded > MAX_CALLER {
            Verdict::Keep("would go into a procedure that is already large")
        } else if callers == 1 && size <= MAX_SOLE_CALLEE {
            self.judge_sole_call(candidate.site, size, sizes[caller].folded)
        } else if size > self.max_callee {
            Verdict::Keep("is too large")
        } else if candidate.benefit < threshold * (size - candidate.call_size) * uncredited_share {
            Verdict::Keep("gains less for its size than the calls that were")
        } else {
            Verdict::Inline
        }
    }

    /// A procedure's only call costs no size to inline. But a small procedure that takes in its own
    /// slow path can no longer be inlined itself.
    fn judge_sole_call(&self, site: CallSite, size: f64, caller_size: f64) -> Verdict {
        let is_slow_path = site.frequency < SLOW_PATH_FREQUENCY && size > SLOW_PATH_SIZE;
        let caller_may_be_copied = self.calls.call_sites(site.caller) > 1
            && caller_size <= self.max_callee
            && self.effort != Effort::Size;
        if is_slow_path && caller_may_be_copied {
            Verdict::Keep("is on a slow path")
        } else {
            Verdict::Inline
        }
    }
}
