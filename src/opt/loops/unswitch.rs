//! Loop unswitching (§10.3.4, Figure 10.19): a branch on an invariant moves ahead of the loop, and
//! each side of it gets a copy of the loop in which that branch is a jump.
//!
//! ```text
//! loop { if p { A } else { B } }    =>    if p { loop { A } } else { loop { B } }
//! ```
//!
//! **Why it is sound.** The branch's operands are defined outside the loop, so in SSA form they
//! have their values in the preheader, and it goes the same way on every trip. A comparison has
//! no effect and cannot fault, so making it does no harm in a run that would not have reached it.
//!
//! **Why it ends.** One run unswitches one branch of a loop, and then leaves the loops inside it
//! alone, so a loop at most doubles.

use cranelift_entity::SecondaryMap;

use crate::analysis::{Defs, Frequencies, Loop, Loops, SimpleLoop};
use crate::ir::{Block, Edge, ExitKind, Function};
use crate::opt::shared::loop_edits::{copy_loop, simple_loops, with_simple_loops};
use crate::opt::{Context, Limit};

/// The most operations, and levels of inner loops, in a loop that is copied.
const MAX_SIZE: Limit = Limit { balanced: 30, speed: 90 };
const MAX_HEIGHT: u32 = 1;
/// A branch that runs on a smaller share of the trips is not worth a copy of the loop.
const MIN_SHARE: f64 = 0.3;

pub fn run(f: &mut Function, cx: &mut Context) {
    with_simple_loops(f, cx, |f, loops, cx| {
        let (defs, frequencies) = (Defs::new(f), Frequencies::new(f, loops));
        let mut is_copied: SecondaryMap<Loop, bool> = SecondaryMap::new();
        let outer_first = loops.inner_first().rev().filter(|&id| loops.height(id) <= MAX_HEIGHT);
        for cycle in simple_loops(f, loops, outer_first) {
            is_copied[cycle.id] = loops.parent(cycle.id).is_some_and(|parent| is_copied[parent]);
            if is_copied[cycle.id] || f[cycle.header].is_fallback {
                continue;
            }
            let Some(branch) = hottest_invariant_branch(f, loops, cycle, &defs, &frequencies)
            else {
                continue;
            };
            let (size, line) = (f.size_of(loops.blocks(cycle.id)), f[branch].exit.line);
            if size > cx.limit(MAX_SIZE) {
                cx.declined(line, format_args!("not unswitched: the loop has {size} operations"));
            } else if cx.afford(size, line, "unswitched") {
                unswitch(f, loops, cycle, branch);
                is_copied[cycle.id] = true;
                cx.applied(line, "moved this invariant branch out of its loop");
            }
        }
    });
}

fn hottest_invariant_branch(
    f: &Function,
    loops: &Loops,
    cycle: SimpleLoop,
    defs: &Defs,
    frequencies: &Frequencies,
) -> Option<Block> {
    let is_outside = |reg| !loops.contains(cycle.id, defs.block(reg));
    let is_candidate = |&block: &Block| {
        let exit = &f[block].exit;
        matches!(exit.kind, ExitKind::Branch(_))
            && exit.args.iter().all(|arg| arg.reg().is_none_or(is_outside))
            && frequencies.block(block) >= MIN_SHARE * frequencies.block(cycle.header)
    };
    let candidates = loops.blocks(cycle.id).iter().copied().filter(is_candidate);
    candidates.max_by(|&a, &b| frequencies.block(a).total_cmp(&frequencies.block(b)))
}

/// The copy is for when the branch's condition holds, and the original for when it does not.
fn unswitch(f: &mut Function, loops: &Loops, cycle: SimpleLoop, branch: Block) {
    let copies = copy_loop(f, loops, cycle);
    let entry = f.edge(cycle.entry_edge());
    let mut test = f[branch].exit.clone();
    for (edge, header) in test.edges.iter_mut().zip([copies.of(cycle.header), cycle.header]) {
        *edge = Edge { to: header, args: entry.args.clone(), probability: edge.probability };
    }
    f[cycle.preheader].exit = test;
    f[copies.of(branch)].exit.commit_to(0);
    f[branch].exit.commit_to(1);
}
