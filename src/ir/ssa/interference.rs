//! Interference graphs, and coalescing on them (§13.5.3), for our IR and for machine code alike.
//!
//! Two registers *conflict* if one is live where the other is written. Only registers of one
//! *group* could ever come to share a name, so conflicts are sought only within each group.

use cranelift_entity::{EntityRef, SecondaryMap};
use smallvec::SmallVec;

use crate::support::UnionFind;

/// It is built by a backward walk through each block, which reports every read and write.
#[derive(Default)]
pub struct Interference<R: EntityRef> {
    /// Each register's group, which is named by one of its members.
    pub groups: SecondaryMap<R, Option<R>>,
    pub conflicts: SecondaryMap<R, SmallVec<[R; 2]>>,
    /// The members of each group that are live at this point, and the groups that have had any.
    live: SecondaryMap<R, SmallVec<[R; 2]>>,
    live_groups: Vec<R>,
}

/// A copy that coalescing may remove, and how often it runs.
pub type WeightedCopy<R> = ([R; 2], f64);

impl<R: EntityRef + Default> Interference<R> {
    /// Makes a group of each set of registers that a chain of copies connects.
    pub fn for_copies(bound: usize, copies: &[WeightedCopy<R>]) -> Self {
        let (mut graph, mut related) = (Self::default(), UnionFind::new(bound));
        for ([a, b], _) in copies {
            related.unite(a.index(), b.index());
        }
        for reg in copies.iter().flat_map(|&(pair, _)| pair) {
            graph.groups[reg] = Some(R::new(related.find(reg.index())));
        }
        graph
    }

    /// The members of a register's group that are live at this point.
    pub fn live_in_group(&self, reg: R) -> &[R] {
        self.groups[reg].map_or(&[], |group| &self.live[group])
    }

    pub fn read(&mut self, reg: R) {
        if let Some(group) = self.groups[reg].filter(|&group| !self.live[group].contains(&reg)) {
            self.live[group].push(reg);
            self.live_groups.push(group);
        }
    }

    /// A copy does not conflict with its `source`, since the two hold one value.
    pub fn write(&mut self, reg: R, source: Option<R>) {
        let Some(group) = self.groups[reg] else { return };
        self.live[group].retain(|other| *other != reg);
        for &other in self.live[group].iter().filter(|&&other| Some(other) != source) {
            self.conflicts[reg].push(other);
            self.conflicts[other].push(reg);
        }
    }

    /// Ends the walk of a block. Its parameters are all written at once, so even the unused ones
    /// conflict with each other.
    pub fn reach_start(&mut self, params: &[R]) {
        params.iter().for_each(|&param| self.read(param));
        params.iter().for_each(|&param| self.write(param, None));
        for group in self.live_groups.drain(..) {
            self.live[group].clear();
        }
    }

    /// Returns a name for each register. The two ends of a copy get one name unless they conflict,
    /// and the copies that run most often are tried first.
    pub fn coalesce(mut self, bound: usize, mut copies: Vec<WeightedCopy<R>>) -> Vec<R> {
        copies.sort_by(|a, b| b.1.total_cmp(&a.1));
        let mut classes = UnionFind::new(bound);
        for (pair, _) in copies {
            // Only the shorter list of conflicts is searched, and moved.
            let mut pair = pair.map(|reg| R::new(classes.find(reg.index())));
            pair.sort_by_key(|&class| self.conflicts[class].len());
            let [small, large] = pair;
            let is_apart = |other: &R| classes.find(other.index()) != large.index();
            if small != large && self.conflicts[small].iter().all(is_apart) {
                classes.attach(small.index(), large.index());
                let moved = std::mem::take(&mut self.conflicts[small]);
                self.conflicts[large].extend(moved);
            }
        }
        (0..bound).map(|index| R::new(classes.find(index))).collect()
    }
}
