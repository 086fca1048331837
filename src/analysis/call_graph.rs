//! Who calls whom, and which procedures are recursive.
//!
//! **Why it is sound.** Lifting makes each indirect call a switch among direct ones, so the graph
//! has every call that a run can make. A procedure can have two activations at once only if it is
//! on a cycle of that graph: in a strongly connected component with others, or calling itself.

use cranelift_entity::{EntityRef, SecondaryMap};

use crate::ir::{FuncId, Program};
use crate::support::components;

#[derive(Default)]
pub struct CallGraph {
    callees: SecondaryMap<FuncId, Vec<FuncId>>,
    sites: SecondaryMap<FuncId, usize>,
    /// The sets of mutually recursive functions that are reachable, callees first.
    groups: Vec<Vec<FuncId>>,
    group_of: SecondaryMap<FuncId, Option<usize>>,
    recursive: SecondaryMap<FuncId, bool>,
    /// Within a set too, callees come first, apart from the calls that go back.
    finished: SecondaryMap<FuncId, usize>,
}

impl CallGraph {
    pub fn new(program: &Program) -> Self {
        Self::from_roots(program, &[program.entry])
    }

    /// Only what the roots reach counts as reachable.
    pub fn from_roots(program: &Program, roots: &[FuncId]) -> Self {
        let mut graph = Self::default();
        for (id, f) in program.live_functions() {
            graph.callees[id] = f.callees().collect();
        }
        graph.finished = finishing_order(&graph.callees, roots);
        let successors = |index| graph.callees(FuncId::new(index)).map(FuncId::index);
        let roots = roots.iter().map(|id| id.index());
        for component in components(program.functions.len(), roots, successors) {
            graph.add_group(component.into_iter().map(FuncId::new).collect());
        }
        graph
    }

    fn add_group(&mut self, mut group: Vec<FuncId>) {
        group.sort_by_key(|&id| self.finished[id]);
        for &id in &group {
            self.group_of[id] = Some(self.groups.len());
            self.recursive[id] = group.len() > 1 || self.callees[id].contains(&id);
            for &callee in &self.callees[id] {
                self.sites[callee] += 1;
            }
        }
        self.groups.push(group);
    }

    /// One for each call, so a callee may repeat.
    pub fn callees(&self, id: FuncId) -> impl Iterator<Item = FuncId> {
        self.callees[id].iter().copied()
    }

    /// How many calls of it the reachable functions hold.
    pub fn call_sites(&self, id: FuncId) -> usize {
        self.sites[id]
    }

    pub fn is_reachable(&self, id: FuncId) -> bool {
        self.group_of[id].is_some()
    }

    pub fn is_recursive(&self, id: FuncId) -> bool {
        self.recursive[id]
    }

    /// Whether a call from `caller` to `callee` is part of a recursion.
    pub fn in_cycle(&self, caller: FuncId, callee: FuncId) -> bool {
        self.is_recursive(caller) && self.group_of[caller] == self.group_of[callee]
    }

    /// Whether the call closes a cycle.
    pub fn goes_back(&self, caller: FuncId, callee: FuncId) -> bool {
        self.finished[callee] >= self.finished[caller]
    }

    pub fn bottom_up(&self) -> impl Iterator<Item = &[FuncId]> {
        self.groups.iter().map(Vec::as_slice)
    }

    pub fn top_down(&self) -> impl Iterator<Item = FuncId> {
        self.groups.iter().flatten().rev().copied()
    }
}

/// When a depth-first search leaves each function.
fn finishing_order(
    callees: &SecondaryMap<FuncId, Vec<FuncId>>,
    roots: &[FuncId],
) -> SecondaryMap<FuncId, usize> {
    let mut finished = SecondaryMap::new();
    let mut is_seen: SecondaryMap<FuncId, bool> = SecondaryMap::new();
    let mut clock = 0;
    // Each function on the way down, with the callees that it has yet to try. None calls the roots.
    let mut path = vec![(None, roots.iter())];
    while let Some((caller, untried)) = path.last_mut() {
        if let Some(&callee) = untried.find(|&&callee| !is_seen[callee]) {
            is_seen[callee] = true;
            path.push((Some(callee), callees[callee].iter()));
            continue;
        }
        if let Some(id) = *caller {
            finished[id] = clock;
            clock += 1;
        }
        path.pop();
    }
    finished
}
