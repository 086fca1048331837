//! Inlines the subroutines of a program without procedures, which are made of jumps.
//!
//! ```text
//! store Back => slot; jumpI -> F            store Back => slot; (a copy of F)
//! Back: ...                           =>    if r != Back, go on in the original
//! F: ...; load slot => r; jump -> r         Back: ...
//! ```
//!
//! A block that stores one of `jump`'s targets is taken for a call, and the next `jump` for its
//! return. The whole program is copied once for each stack of such calls. That is only a guess, so
//! each return tests its address, and goes on in the original program if the guess was wrong. It is
//! sound because a copy does just what its original does. Once constants have come through memory
//! and settled those tests, nothing reaches the original.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::ir::{Block, Cond, Edge, Exit, ExitKind, Function, Op, ssa};
use crate::opt::Context;
use crate::opt::shared::loop_edits::GUARD_FAILS;

/// A block, with the return addresses of the calls that are open when it runs.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Visit {
    block: Block,
    stack: Vec<i32>,
}

pub fn run(f: &mut Function, cx: &mut Context) {
    // All of a procedure's `jump`s share one switch.
    let is_switch = |&block: &Block| matches!(f[block].exit.kind, ExitKind::Switch(_));
    let switches: Vec<Block> = f.blocks().filter(is_switch).collect();
    let &[jump] = &switches[..] else { return };
    if cx.machine.has_procedures || jump == f.entry() {
        return;
    }
    let (calls, line) = (Calls::new(f, jump), f[jump].exit.line);
    if calls.returning_to.is_empty() {
        return;
    }
    match calls.visits(f, f.size() + cx.budget()) {
        Ok(visits) => {
            for visit in visits.iter().filter(|visit| calls.returning_to.contains_key(&visit.block))
            {
                cx.applied(f[visit.block].exit.line, "inlined this subroutine");
            }
            calls.copy(f, &visits);
            ssa::construct(f);
        }
        Err(reason) => cx.declined(line, format_args!("not inlined: {reason}")),
    }
}

struct Calls {
    jump: Block,
    /// The blocks that make calls, each with its return address.
    returning_to: FxHashMap<Block, i32>,
    /// Which of the jump's edges each address takes.
    edges: FxHashMap<i32, usize>,
}

impl Calls {
    fn new(f: &Function, jump: Block) -> Self {
        let ExitKind::Switch(cases) = &f[jump].exit.kind else { unreachable!("it is a switch") };
        let edges: FxHashMap<i32, usize> = cases.iter().copied().zip(0..).collect();
        let mut returning_to = FxHashMap::default();
        for block in f.blocks().filter(|&block| f[block].exit.kind == ExitKind::Jump) {
            let stores = f[block].insts.iter().filter(|inst| matches!(inst.op, Op::Store(..)));
            let mut constants = stores.filter_map(|store| store.args[1].constant());
            returning_to.extend(constants.rfind(|it| edges.contains_key(it)).map(|it| (block, it)));
        }
        Self { jump, returning_to, edges }
    }

    /// The edges that a visit's copy keeps, each with the visit that it leads to.
    fn successors(&self, f: &Function, visit: &Visit) -> Vec<(usize, Visit)> {
        let (edges, mut stack) = (&f[visit.block].exit.edges, visit.stack.clone());
        let kept = if visit.block == self.jump {
            stack.pop().map_or(0..0, |address| self.edges[&address]..self.edges[&address] + 1)
        } else {
            stack.extend(self.returning_to.get(&visit.block));
            0..edges.len()
        };
        kept.map(|index| (index, Visit { block: edges[index].to, stack: stack.clone() })).collect()
    }

    /// Every visit that a run may make if the guesses are right, the entry's first.
    fn visits(&self, f: &Function, mut room: usize) -> Result<Vec<Visit>, &'static str> {
        let (mut found, mut seen) = (Vec::new(), FxHashSet::default());
        let mut work = vec![Visit { block: f.entry(), stack: Vec::new() }];
        while let Some(visit) = work.pop() {
            if !seen.insert(visit.clone()) {
                continue;
            } else if self.returning_to.get(&visit.block).is_some_and(|it| visit.stack.contains(it))
            {
                return Err("the subroutines seem to be recursive");
            }
            room = room
                .checked_sub(f.size_of(&[visit.block]))
                .ok_or("the code would grow too much")?;
            work.extend(self.successors(f, &visit).into_iter().rev().map(|(_, next)| next));
            found.push(visit);
        }
        Ok(found)
    }

    fn copy(&self, f: &mut Function, visits: &[Visit]) {
        // The entry has only one visit, and serves as its own copy.
        let mut copies = FxHashMap::from_iter([(&visits[0], f.entry())]);
        let mut last = f.entry();
        for visit in &visits[1..] {
            last = f.copy_blocks(&[visit.block], last).last;
            f[last].exit = f[visit.block].exit.clone();
            f[last].label = f[visit.block].label.take();
            copies.insert(visit, last);
        }
        let successors: Vec<_> = visits.iter().map(|visit| self.successors(f, visit)).collect();
        let original = f.split_block(self.jump, f[self.jump].insts.len());
        for (visit, successors) in visits.iter().zip(successors) {
            let exit = &mut f[copies[visit]].exit;
            for (index, next) in &successors {
                exit.edges[*index].to = copies[next];
            }
            if visit.block != self.jump {
                continue;
            }
            let otherwise = Edge::new(original, &[]);
            if let Some(&address) = visit.stack.last() {
                let back = exit.edges[self.edges[&address]].clone();
                let test = (Cond::EQ, exit.args[0], address.into());
                *exit = Exit::branch(test, back, otherwise, exit.line);
                exit.expect(1, GUARD_FAILS);
            } else {
                *exit = Exit::jump(otherwise, exit.line);
            }
        }
    }
}
