//! Who calls whom. Every call is direct, so the graph is exact.

use cranelift_entity::{EntityRef, SecondaryMap};

use crate::ir::{FuncId, Program};
use crate::support::components;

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
        let mut callees: SecondaryMap<FuncId, Vec<FuncId>> = SecondaryMap::new();
        program.live_functions().for_each(|(id, f)| callees[id] = f.callees().collect());
        let successors = |index: usize| callees[FuncId::new(index)].iter().map(|id| id.index());
        let groups =
            components(program.functions.len(), roots.iter().map(|id| id.index()), successors);
        let mut groups: Vec<Vec<FuncId>> =
            groups.into_iter().map(|group| group.into_iter().map(FuncId::new).collect()).collect();
        let finished = finishing_order(&callees, roots);
        for group in &mut groups {
            group.sort_by_key(|&id| finished[id]);
        }
        let (mut sites, mut group_of, mut recursive) =
            (SecondaryMap::new(), SecondaryMap::new(), SecondaryMap::new());
        for (index, group) in groups.iter().enumerate() {
            for &id in group {
                callees[id].iter().for_each(|&callee| sites[callee] += 1);
                group_of[id] = Some(index);
                recursive[id] = group.len() > 1 || callees[id].contains(&id);
            }
        }
        Self { callees, sites, groups, group_of, recursive, finished }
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
    let (mut finished, mut is_seen) = (SecondaryMap::new(), SecondaryMap::new());
    let mut clock = 0;
    let mut path = vec![(None, roots.iter())];
    while let Some((caller, rest)) = path.last_mut() {
        match rest.next() {
            Some(&id) if !std::mem::replace(&mut is_seen[id], true) => {
                path.push((Some(id), callees[id].iter()))
            }
            Some(_) => {}
            None => {
                if let Some(id) = *caller {
                    finished[id] = clock;
                    clock += 1;
                }
                path.pop();
            }
        }
    }
    finished
}
