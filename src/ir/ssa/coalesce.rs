//! Gives a block parameter and its arguments one name wherever their live ranges allow, so that
//! leaving SSA form needs few copies.
//!
//! **Why it is sound.** Two registers *conflict* if one is live where the other is defined. If no
//! two members of a class do, then no write of their one name destroys a value that is still to be
//! read. Only registers that edges connect, a *web*, can come to share a class, so conflicts are
//! sought only within each web.

use cranelift_entity::EntityRef;
use smallvec::SmallVec;

use crate::ir::{Block, EdgeId, Function, Liveness, Reg, Value};
use crate::support::UnionFind;

type Regs = SmallVec<[Reg; 2]>;

/// The copy that an edge would need.
struct EdgeCopy {
    param: Reg,
    arg: Reg,
    weight: f64,
}

/// Copies on heavier edges are the first to go.
pub fn coalesce(f: &mut Function, weight: impl Fn(EdgeId) -> f64) {
    let mut copies = edge_copies(f, weight);
    if copies.is_empty() {
        return;
    }
    let mut conflicts = conflicts(f, webs(f, &copies));
    copies.sort_by(|a, b| b.weight.total_cmp(&a.weight));
    let mut classes = UnionFind::new(f.reg_bound());
    for EdgeCopy { param, arg, .. } in copies {
        // Only the shorter list of conflicts is searched, and moved.
        let mut pair = [param, arg].map(|reg| classes.find(reg.index()));
        pair.sort_by_key(|&class| conflicts[class].len());
        let [small, large] = pair;
        if small == large
            || conflicts[small].iter().any(|other| classes.find(other.index()) == large)
        {
            continue;
        }
        classes.attach(small, large);
        let moved = std::mem::take(&mut conflicts[small]);
        conflicts[large].extend(moved);
    }
    f.rename_regs(|reg| Reg::new(classes.find(reg.index())));
}

fn edge_copies(f: &Function, weight: impl Fn(EdgeId) -> f64) -> Vec<EdgeCopy> {
    let cfg = f.cfg();
    let mut copies = Vec::new();
    for &block in &cfg.rpo {
        for &edge in cfg.preds(block) {
            for (&param, &arg) in f[block].params.iter().zip(&f.edge(edge).args) {
                if let Value::Reg(arg) = arg {
                    copies.push(EdgeCopy { param, arg, weight: weight(edge) });
                }
            }
        }
    }
    copies
}

/// By register: its web, if it is in any copy.
fn webs(f: &Function, copies: &[EdgeCopy]) -> Vec<Option<usize>> {
    let mut webs = UnionFind::new(f.reg_bound());
    for copy in copies {
        webs.unite(copy.param.index(), copy.arg.index());
    }
    let mut web_of = vec![None; f.reg_bound()];
    for reg in copies.iter().flat_map(|copy| [copy.param, copy.arg]) {
        web_of[reg.index()] = Some(webs.find(reg.index()));
    }
    web_of
}

/// By register: those of its own web that it conflicts with.
fn conflicts(f: &Function, web_of: Vec<Option<usize>>) -> Vec<Regs> {
    let liveness = Liveness::of(f, |reg| web_of[reg.index()].is_some());
    let empty = || vec![Regs::new(); f.reg_bound()];
    let mut scan = Scan { web_of, live: empty(), conflicts: empty() };
    for &block in &f.cfg().rpo {
        scan.walk_back(f, block, &liveness);
    }
    scan.conflicts
}

struct Scan {
    web_of: Vec<Option<usize>>,
    /// By web: its members that are live at this point.
    live: Vec<Regs>,
    conflicts: Vec<Regs>,
}

impl Scan {
    fn walk_back(&mut self, f: &Function, block: Block, liveness: &Liveness) {
        let data = &f[block];
        for reg in liveness.live_out(f, block) {
            self.read(reg);
        }
        for reg in data.exit.values().filter_map(Value::reg) {
            self.read(reg);
        }
        for inst in data.insts.iter().rev() {
            if let Some(dst) = inst.dst {
                self.write(dst);
            }
            for reg in inst.uses() {
                self.read(reg);
            }
        }
        // Parameters are all written at once, so even the unused ones conflict with each other.
        for &param in &data.params {
            self.read(param);
        }
        for &param in &data.params {
            self.write(param);
        }
        for web in liveness.live_in(block).iter().filter_map(|reg| self.web_of[reg.index()]) {
            self.live[web].clear();
        }
    }

    fn read(&mut self, reg: Reg) {
        if let Some(web) = self.web_of[reg.index()]
            && !self.live[web].contains(&reg)
        {
            self.live[web].push(reg);
        }
    }

    fn write(&mut self, reg: Reg) {
        let Some(web) = self.web_of[reg.index()] else { return };
        self.live[web].retain(|other| *other != reg);
        for &other in &self.live[web] {
            self.conflicts[reg.index()].push(other);
            self.conflicts[other.index()].push(reg);
        }
    }
}
