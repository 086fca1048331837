//! Procedure specialization: makes a copy of a procedure for the constant arguments of a call.
//!
//! ```text
//! scale(x, k) { if k == 0 { return x } ... }
//! y = scale(a, 0)                               =>    y = scale.const(a)
//!                                                     scale.const(x) { return x }
//! ```
//!
//! Constants are propagated through the copy at once, and it is kept only if that settles a
//! branch. Its own calls are looked at in turn, so `power(x, 5)` unwinds into copies for 5, 2 and
//! 1, with no test of the exponent left.
//!
//! **Why it is sound.** In SSA form a parameter keeps its value, so the copy does what the original
//! does on those constants, and only calls that pass them go to it. It keeps the frame pointer as a
//! parameter, so its frame is where the original's would be.
//!
//! **Why it ends.** A procedure gets a bounded number of copies, and copies are not copied.

use rustc_hash::FxHashMap;

use crate::analysis::CallGraph;
use crate::ir::{FuncId, Function, Inst, Op, Program, Substitution, ssa};
use crate::opt::shared::inlining::must_keep_name;
use crate::opt::shared::lattice::{propagate_conditionally, rewrite};
use crate::opt::{Context, Limit};
use crate::threshold::Threshold;

/// The most sets of constants that are tried for one procedure.
const MAX_ATTEMPTS: Threshold = Threshold::new(32);
/// The most operations in a procedure that is copied.
const MAX_SIZE: Limit = Limit { balanced: 100, speed: 300 };

#[derive(Clone, PartialEq, Eq, Hash)]
struct Request {
    callee: FuncId,
    /// The constant that the call passes for each parameter, if any.
    constants: Vec<Option<i32>>,
}

struct Specializer {
    /// The call graph of the program as it was, so it counts no copy as reachable.
    calls: CallGraph,
    /// `None` for a request that was refused.
    copies: FxHashMap<Request, Option<FuncId>>,
    attempts: FxHashMap<FuncId, usize>,
    /// The procedures whose calls have yet to be looked at.
    work: Vec<FuncId>,
}

pub fn run(program: &mut Program, cx: &mut Context) {
    let calls = CallGraph::new(program);
    let work = calls.top_down().collect();
    let mut specializer =
        Specializer { calls, copies: FxHashMap::default(), attempts: FxHashMap::default(), work };
    while let Some(id) = specializer.work.pop() {
        specializer.redirect_calls(program, id, cx);
    }
}

impl Specializer {
    fn redirect_calls(&mut self, program: &mut Program, caller: FuncId, cx: &mut Context) {
        for block in program.functions[caller].block_list() {
            for at in 0..program.functions[caller][block].insts.len() {
                let call = &program.functions[caller][block].insts[at];
                let line = call.line;
                let Some(request) = self.request(program, call) else { continue };
                let Some(copy) = self.copy_for(program, &request, line, cx) else { continue };
                let name = &program.functions[request.callee].name;
                cx.applied(line, format_args!("calls a copy of `{name}` made for its constants"));

                let call = &mut program.functions[caller].insts_mut(block)[at];
                let pairs = call.args.iter().zip(&request.constants);
                call.args =
                    pairs.filter(|(_, constant)| constant.is_none()).map(|(&arg, _)| arg).collect();
                call.op = Op::Call(copy);
            }
        }
    }

    fn request(&self, program: &Program, call: &Inst) -> Option<Request> {
        let callee = call.op.callee().filter(|&callee| self.calls.is_reachable(callee))?;
        let mut constants: Vec<Option<i32>> = call.args.iter().map(|arg| arg.constant()).collect();
        let frame_pointers = usize::from(program.functions[callee].frame.has_pointer);
        let (frame_pointer, rest) = constants.split_at_mut(frame_pointers);
        frame_pointer.fill(None);
        // To unwind a recursion whose arguments are all constant would be to run it.
        let would_run_it = self.calls.is_recursive(callee) && rest.iter().all(Option::is_some);
        if would_run_it || rest.iter().all(Option::is_none) {
            return None;
        }
        Some(Request { callee, constants })
    }

    fn copy_for(
        &mut self,
        program: &mut Program,
        request: &Request,
        line: u32,
        cx: &mut Context,
    ) -> Option<FuncId> {
        if let Some(&known) = self.copies.get(request) {
            return known;
        }
        let mut id = None;
        if let Some(mut copy) = self.attempt(program, request, line, cx) {
            copy.name = program.derived_name(&copy.name, "const");
            id = Some(program.add(copy));
        }
        self.work.extend(id);
        self.copies.insert(request.clone(), id);
        id
    }

    /// The copy, if it is worth keeping.
    fn attempt(
        &mut self,
        program: &Program,
        request: &Request,
        line: u32,
        cx: &mut Context,
    ) -> Option<Function> {
        let original = &program.functions[request.callee];
        let name = &original.name;
        let attempts = self.attempts.entry(request.callee).or_default();
        *attempts += 1;
        if *attempts > MAX_ATTEMPTS.get() || original.size() > cx.limit(MAX_SIZE) {
            cx.declined(
                line,
                format_args!("not specialized: `{name}` is too large, or has too many copies"),
            );
            return None;
        }
        if must_keep_name(original, cx.machine) {
            let reason = format_args!("not specialized: `{name}` has a frame that may overflow");
            cx.declined(line, reason);
            return None;
        }
        let Some(copy) = specialized(original, &request.constants, cx) else {
            cx.declined(
                line,
                format_args!("not specialized: these constants settle no branch of `{name}`"),
            );
            return None;
        };
        let is_afforded = cx.afford(copy.size(), line, "specialized");
        is_afforded.then_some(copy)
    }
}

/// `None` if the constants settle no branch.
fn specialized(original: &Function, constants: &[Option<i32>], cx: &Context) -> Option<Function> {
    let mut copy = original.clone();
    let mut known = Substitution::default();
    for (&param, &constant) in original.params().iter().zip(constants) {
        if let Some(constant) = constant {
            known.replace(param, constant.into());
        }
    }
    let entry = copy.entry();
    copy.contents_mut(entry).params.retain(|&param| !known.replaces(param));
    known.apply(&mut copy);

    // The copy may yet be thrown away, so its changes are not reported.
    let unheard = &mut Context::for_program(cx.machine, cx.effort, 0);
    let levels = propagate_conditionally(&copy, &[]).levels;
    let settled_branches = rewrite(&mut copy, &levels, unheard);
    if settled_branches == 0 {
        return None;
    }
    ssa::construct(&mut copy);
    Some(copy)
}
