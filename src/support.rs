//! Graph algorithms on plain indices, for which the compiler has several uses.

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
/// those that it has edges to.
pub fn components<S: Iterator<Item = usize>>(
    bound: usize,
    roots: impl IntoIterator<Item = usize>,
    successors: impl Fn(usize) -> S,
) -> Vec<Vec<usize>> {
    const FINISHED: usize = usize::MAX;
    // A node's place on `open`, counted from 1; 0 if it has not been seen.
    let mut places = vec![0; bound];
    let (mut open, mut found) = (Vec::new(), Vec::new());
    let mut path: Vec<(usize, usize, S)> = Vec::new();
    for root in roots {
        let mut next = Some(root);
        loop {
            let reached = match next {
                Some(node) if places[node] == 0 => {
                    open.push(node);
                    places[node] = open.len();
                    path.push((node, open.len(), successors(node)));
                    FINISHED
                }
                Some(node) => places[node],
                None => {
                    let (node, lowest, _) = path.pop().expect("only a node on the path runs out");
                    if lowest == places[node] {
                        let component = open.split_off(lowest - 1);
                        component.iter().for_each(|&member| places[member] = FINISHED);
                        found.push(component);
                    }
                    lowest
                }
            };
            let Some((_, lowest, rest)) = path.last_mut() else { break };
            *lowest = reached.min(*lowest);
            next = rest.next();
        }
    }
    found
}

/// Pettis and Hansen's greedy chaining: makes the ends of the heaviest edges neighbours, and
/// returns the chains in the order of their first nodes. Node 0 stays first.
pub fn chains(bound: usize, mut edges: Vec<(f64, usize, usize)>) -> Vec<Vec<usize>> {
    edges.sort_by(|a, b| b.0.total_cmp(&a.0));
    let (mut next, mut follows) = (vec![None; bound], vec![false; bound]);
    let mut joined = UnionFind::new(bound);
    for (_, from, to) in edges {
        if to != 0 && next[from].is_none() && !follows[to] && joined.unite(from, to) {
            (next[from], follows[to]) = (Some(to), true);
        }
    }
    let heads = (0..bound).filter(|&node| !follows[node]);
    heads.map(|head| std::iter::successors(Some(head), |&node| next[node]).collect()).collect()
}
