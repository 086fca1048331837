//! Jump threading: where a constant is assigned to a state variable, and a few blocks later decides
//! a branch, that path gets its own copy of those blocks and skips the branch.
//!
//! ```text
//! loop { switch s { A: ...; s = B     =>    A: ...; goto B
//!                   B: ... } }              B: ...
//! ```
//!
//! Unlike `clone`, it may go round a loop, but only to leave it or to reach a case of a switch.
//!
//! **Why it is sound.** The copies do just what the originals do, and their side exits lead back to
//! the original code. Only the edge that passes the constant enters them, and along the path the
//! constant is handed from parameter to parameter. The branch tests nothing but that parameter and
//! a constant, so the last copy can jump to where the branch would have gone.
//!
//! **Why it ends.** A path has a bounded length, and all paths are found before any is copied.

use rustc_hash::FxHashSet;

use crate::analysis::{Def, Defs, Loops};
use crate::ir::{Block, EdgeId, ExitKind, Function, Value, ssa};
use crate::opt::shared::threading::Path;
use crate::opt::{Context, Limit};
use crate::threshold::Threshold;

/// The most operations, and blocks, on one path.
const MAX_SIZE: Limit = Limit { balanced: 6, speed: 12 };
const MAX_BLOCKS: usize = 5;
/// How many edges the search of one procedure may follow, since paths can multiply.
const MAX_VISITS: Threshold = Threshold::new(20_000);

pub fn run(f: &mut Function, cx: &mut Context) {
    let cfg = f.cfg();
    let passes_constant = |block: Block| {
        f[block].exit.edges.iter().flat_map(|edge| &edge.args).any(|arg| arg.constant().is_some())
    };
    if !f.blocks().any(passes_constant) {
        return;
    }
    let mut finder = Finder {
        f,
        defs: Defs::new(f),
        loops: Loops::new(f),
        max_size: cx.limit(MAX_SIZE),
        visits: 0,
        found: Vec::new(),
    };
    for &block in &cfg.rpo {
        finder.start_from(block);
    }
    if finder.visits > MAX_VISITS.get() {
        cx.backed_off(f.line);
    }
    let (mut threads, mut first_edges) = (finder.found, FxHashSet::default());
    threads.retain(|thread| first_edges.insert(thread.first_edge()));
    threads.retain(|thread| {
        let blocks = thread.blocks();
        cx.afford(f.size_of(&blocks) - 1, f[blocks[blocks.len() - 1]].exit.line, "threaded")
    });
    threads.iter().for_each(|thread| thread.copy(f, cx));
    if !threads.is_empty() {
        ssa::construct(f);
    }
}

struct Finder<'a> {
    f: &'a Function,
    defs: Defs,
    loops: Loops,
    max_size: usize,
    visits: usize,
    found: Vec<Path>,
}

impl Finder<'_> {
    /// Walks up from a branch to the block whose parameter it tests.
    fn start_from(&mut self, branch: Block) {
        let (&[Value::Reg(state)] | &[Value::Reg(state), Value::Const(_)]) =
            &self.f[branch].exit.args[..]
        else {
            return;
        };
        let Def::Param(index) = self.defs.get(state) else { return };
        let (cfg, mut at, mut path) = (self.f.cfg(), branch, Vec::new());
        while at != self.defs.block(state) {
            let Some(edge) = cfg.only_pred(at).filter(|_| path.len() < MAX_BLOCKS) else { return };
            path.push(edge);
            at = edge.from;
        }
        self.search(branch, at, index, &mut path);
    }

    /// Looks for constants that reach parameter `index` of `block`. `path` leads on from there, and
    /// is in reverse.
    fn search(&mut self, branch: Block, block: Block, index: usize, path: &mut Vec<EdgeId>) {
        let (f, cfg) = (self.f, self.f.cfg());
        // A switch on the way would be copied with all its edges.
        let passes_switch = path.iter().any(|edge| f[edge.from].exit.edges.len() > 2);
        let size: usize = path.iter().map(|&edge| f[f.edge(edge).to].insts.len() + 1).sum();
        if passes_switch || path.len() >= MAX_BLOCKS || size + f[block].insts.len() > self.max_size
        {
            return;
        }
        for &edge in cfg.preds(block) {
            self.visits += 1;
            if self.visits > MAX_VISITS.get() {
                return;
            }
            // A second way into a loop would spoil it, for the sake of one trip.
            if cfg.is_cycle_entry(block) && !cfg.retreats(edge.from, block) {
                continue;
            }
            path.push(edge);
            match f.edge(edge).args[index] {
                state @ Value::Const(_) => self.consider(branch, state, path),
                Value::Reg(reg) => {
                    if let Def::Param(index) = self.defs.get(reg)
                        && self.defs.block(reg) == edge.from
                        && !cfg.is_cycle_entry(edge.from)
                    {
                        self.search(branch, edge.from, index, path);
                    }
                }
            }
            path.pop();
        }
    }

    fn consider(&mut self, branch: Block, state: Value, path: &[EdgeId]) {
        let (exit, cfg) = (&self.f[branch].exit, self.f.cfg());
        let mut args = exit.args.clone();
        args[0] = state;
        let Some(taken) = exit.decide(&args) else { return };
        let keeps_shape = |&edge: &EdgeId| {
            let to = self.f.edge(edge).to;
            let leaves = |id| !self.loops.contains(id, exit.edges[taken].to);
            !cfg.is_cycle_entry(to) || self.loops.innermost(to).is_some_and(leaves)
        };
        if matches!(exit.kind, ExitKind::Switch(_)) || path.iter().all(keeps_shape) {
            let edges: Vec<EdgeId> = path.iter().rev().copied().collect();
            self.found.push(Path::new(self.f, &edges, Some(taken)));
        }
    }
}
