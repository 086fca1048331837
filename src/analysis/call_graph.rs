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
        let groups: Vec<Vec<FuncId>> =
            groups.into_iter().map(|group| group.into_iter().map(FuncId::new).collect()).collect();
        let (mut sites, mut group_of, mut recursive) =
            (SecondaryMap::new(), SecondaryMap::new(), SecondaryMap::new());
        for (index, group) in groups.iter().enumerate() {
            for &id in group {
                callees[id].iter().for_each(|&callee| sites[callee] += 1);
                group_of[id] = Some(index);
                recursive[id] = group.len() > 1 || callees[id].contains(&id);
            }
        }
        Self { callees, sites, groups, group_of, recursive }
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

    pub fn bottom_up(&self) -> impl Iterator<Item = &[FuncId]> {
        self.groups.iter().map(Vec::as_slice)
    }

    pub fn top_down(&self) -> impl Iterator<Item = FuncId> {
        self.groups.iter().rev().flatten().copied()
    }
}
