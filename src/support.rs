//! Small algorithms, mostly on graphs of plain indices, for which the compiler has several uses.

use std::hash::Hash;

use rustc_hash::{FxHashMap, FxHashSet};

/// Groups the items that have equal keys. The groups keep the order of their first items.
pub fn group_by_key<K: Hash + Eq, T>(items: impl IntoIterator<Item = (K, T)>) -> Vec<Vec<T>> {
    let mut groups: Vec<Vec<T>> = Vec::new();
    let mut indices: FxHashMap<K, usize> = FxHashMap::default();
    for (key, item) in items {
        let index = *indices.entry(key).or_insert(groups.len());
        if index == groups.len() {
            groups.push(Vec::new());
        }
        groups[index].push(item);
    }
    groups
}

/// Returns the nodes to which some path leads from one of `roots`, which are among them.
pub fn reached<N: Copy + Eq + Hash, S: IntoIterator<Item = N>>(
    roots: impl IntoIterator<Item = N>,
    successors: impl Fn(N) -> S,
) -> FxHashSet<N> {
    let (mut found, mut work) = (FxHashSet::default(), Vec::from_iter(roots));
    while let Some(node) = work.pop() {
        if found.insert(node) {
            work.extend(successors(node));
        }
    }
    found
}

/// Disjoint sets of the numbers below a bound.
pub struct UnionFind(Vec<u32>);

impl UnionFind {
    pub fn new(bound: usize) -> Self {
        Self((0..bound as u32).collect())
    }

    pub fn find(&mut self, mut member: usize) -> usize {
        while self.0[member] as usize != member {
            self.0[member] = self.0[self.0[member] as usize];
            member = self.0[member] as usize;
        }
        member
    }

    /// Puts the set named `set` into the one named `into`, which keeps its name.
    pub fn attach(&mut self, set: usize, into: usize) {
        self.0[set] = into as u32;
    }

    /// Whether the two were in different sets.
    pub fn unite(&mut self, a: usize, b: usize) -> bool {
        let (a, b) = (self.find(a), self.find(b));
        self.attach(a.max(b), a.min(b));
        a != b
    }
}

/// Tarjan's strongly connected components of what `roots` reach. A component comes after all
/// those that it has edges to. This is the DFS of Figure 10.14, with its recursion as a stack.
pub fn components<S: Iterator<Item = usize>>(
    bound: usize,
    roots: impl IntoIterator<Item = usize>,
    successors: impl Fn(usize) -> S,
) -> Vec<Vec<usize>> {
    let mut search = Tarjan {
        numbers: vec![UNSEEN; bound],
        open: Vec::new(),
        path: Vec::new(),
        found: Vec::new(),
    };
    for root in roots {
        if search.numbers[root] == UNSEEN {
            search.enter(root, successors(root));
        }
        while let Some(visit) = search.path.last_mut() {
            match visit.untried.next() {
                Some(next) if search.numbers[next] == UNSEEN => {
                    search.enter(next, successors(next))
                }
                Some(next) => visit.low = visit.low.min(search.numbers[next]),
                None => search.leave(),
            }
        }
    }
    search.found
}

const UNSEEN: usize = 0;
/// Too high to lower any `low`.
const FINISHED: usize = usize::MAX;

struct Tarjan<S> {
    /// By node: its place on `open`, counted from 1, or else `UNSEEN` or `FINISHED`.
    numbers: Vec<usize>,
    /// The nodes that have been seen, and are in no component yet.
    open: Vec<usize>,
    path: Vec<Visit<S>>,
    found: Vec<Vec<usize>>,
}

struct Visit<S> {
    number: usize,
    /// The lowest number that the node is known to reach.
    low: usize,
    untried: S,
}

impl<S> Tarjan<S> {
    fn enter(&mut self, node: usize, successors: S) {
        self.open.push(node);
        let number = self.open.len();
        self.numbers[node] = number;
        self.path.push(Visit { number, low: number, untried: successors });
    }

    /// A node that reaches nothing older than itself closes a component.
    fn leave(&mut self) {
        let Visit { number, low, .. } = self.path.pop().expect("a node was entered");
        if low == number {
            let component = self.open.split_off(number - 1);
            for &member in &component {
                self.numbers[member] = FINISHED;
            }
            self.found.push(component);
        } else if let Some(parent) = self.path.last_mut() {
            parent.low = parent.low.min(low);
        }
    }
}

/// Pettis and Hansen's greedy chaining: makes the ends of the heaviest edges neighbours, and
/// returns the chains in the order of their first nodes. Node 0 stays first.
pub fn chains(bound: usize, mut edges: Vec<(f64, usize, usize)>) -> Vec<Vec<usize>> {
    edges.sort_by(|(a, ..), (b, ..)| b.total_cmp(a));
    let (mut next, mut follows) = (vec![None; bound], vec![false; bound]);
    let mut joined = UnionFind::new(bound);
    for (_, from, to) in edges {
        let are_free_ends = next[from].is_none() && !follows[to] && to != 0;
        if are_free_ends && joined.find(from) != joined.find(to) {
            joined.unite(from, to);
            next[from] = Some(to);
            follows[to] = true;
        }
    }
    let heads = (0..bound).filter(|&node| !follows[node]);
    heads.map(|head| std::iter::successors(Some(head), |&node| next[node]).collect()).collect()
}
