//! Loop unswitching (§10.3.4): a branch on an invariant moves ahead of the loop, and each side of
//! it gets a copy of the loop in which that branch is a jump.
//!
//! One run unswitches the hottest such branch of each outermost loop that is small enough, so a
//! loop at most doubles.

use cranelift_entity::SecondaryMap;

use crate::analysis::{Defs, Frequencies, Loop};
use crate::ir::{Block, Edge, Exit, ExitKind, Function};
use crate::opt::Context;
use crate::opt::shared::loop_edits::{copy_loop, simple_loops, with_simple_loops};

pub fn run(f: &mut Function, cx: &mut Context) {
    with_simple_loops(f, cx, |f, loops, cx| {
        let (defs, frequencies) = (Defs::new(f), Frequencies::new(f, loops));
        let mut covered: SecondaryMap<Loop, bool> = SecondaryMap::new();
        for cycle in
            simple_loops(f, loops, loops.inner_first().rev().filter(|&id| loops.height(id) <= 1))
        {
            covered[cycle.id] = loops.parent(cycle.id).is_some_and(|parent| covered[parent]);
            if covered[cycle.id] || f[cycle.header].spare {
                continue;
            }
            let is_candidate = |&block: &Block| {
                matches!(f[block].exit.kind, ExitKind::Branch(_))
                    && f[block]
                        .exit
                        .args
                        .iter()
                        .filter_map(|arg| arg.reg())
                        .all(|reg| !loops.contains(cycle.id, defs.block(reg)))
                    && frequencies.block(block) >= 0.3 * frequencies.block(cycle.header)
            };
            let candidates = loops.blocks(cycle.id).iter().copied().filter(is_candidate);
            let Some(branch) =
                candidates.max_by(|&a, &b| frequencies.block(a).total_cmp(&frequencies.block(b)))
            else {
                continue;
            };
            let (size, line) = (f.size_of(loops.blocks(cycle.id)), f[branch].exit.line);
            if size > cx.limit(30, 90) {
                cx.declined(line, format_args!("not unswitched: the loop has {size} operations"));
                continue;
            } else if !cx.afford(size, line, "unswitched") {
                continue;
            }
            let copies = copy_loop(f, loops, cycle);
            let (entry, test) = (f.edge(cycle.entry_edge()).clone(), f[branch].exit.clone());
            let enter = |to, index: usize| Edge {
                to,
                probability: test.edges[index].probability,
                ..entry.clone()
            };
            let edges = [enter(copies.of(cycle.header), 0), enter(cycle.header, 1)].into();
            f[cycle.preheader].exit = Exit { edges, ..test };
            f[copies.of(branch)].exit.commit_to(0);
            f[branch].exit.commit_to(1);
            covered[cycle.id] = true;
            cx.applied(line, format_args!("moved this invariant branch out of its loop"));
        }
    });
}
