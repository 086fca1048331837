//! The code between one loop and the next. It may only compute and branch, so whatever does not
//! depend on the first loop can be done ahead of it.

use rustc_hash::FxHashSet;

use crate::analysis::{Loop, Loops, Nest, Refusal};
use crate::ir::{Block, EdgeId, ExitKind, Function, Inst, Reg, Value};
use crate::opt::shared::trips::Test;

const MAX_EDGES: usize = 6;
const MAX_INSTS: usize = 16;

/// A path from a loop's exit to the preheader of another.
pub struct Path {
    edges: Vec<EdgeId>,
    pub to: Loop,
}

/// The code on a path, in which the arguments of edges have become copies.
#[derive(Default)]
pub struct PathCode {
    /// The instructions that do not depend on the first loop. The others are `late`.
    pub early: Vec<Inst>,
    /// The branch conditions that all hold if control takes this path.
    pub tests: Vec<Test>,
    pub late: Vec<Inst>,
    /// Whether the second loop may also run without the first.
    pub is_shared: bool,
}

impl Path {
    pub fn after(f: &Function, loops: &Loops, id: Loop) -> Option<Self> {
        let &[exit] = &loops.exits(f, id)[..] else { return None };
        let mut edges = vec![exit];
        let to = extend(f, loops, loops.parent(id), &mut edges)?;
        Some(Self { edges, to })
    }

    pub fn code(&self, first: &Nest, second: &Nest) -> Result<PathCode, Refusal> {
        const NEEDS_RESULT: Refusal = "the next loop needs a value that it computes";
        let (f, mut between) = (first.f, PathCode::default());
        let mut late: FxHashSet<Reg> =
            first.blocks.iter().flat_map(|&block| f[block].defs()).collect();
        for (at, &id) in self.edges.iter().enumerate() {
            let (edge, exit) = (f.edge(id), &f[id.from].exit);
            if let Some(test) = exit.condition(id.index).filter(|_| at > 0) {
                if exit.args.iter().filter_map(|arg| arg.reg()).any(|reg| late.contains(&reg)) {
                    return Err(NEEDS_RESULT);
                }
                between.tests.push(test);
            }
            let passed = f[edge.to].params.iter().zip(&edge.args);
            let copies = passed.map(|(&param, &arg)| Inst::copy(param, arg, exit.line));
            for inst in copies.chain(f[edge.to].insts.iter().cloned()) {
                if inst.uses().any(|reg| late.contains(&reg)) {
                    late.extend(inst.dst);
                    between.late.push(inst);
                } else {
                    between.early.push(inst);
                }
            }
        }
        if needs_of(second).iter().any(|reg| late.contains(reg)) {
            return Err(NEEDS_RESULT);
        }
        Ok(PathCode { is_shared: self.has_other_entries(f, &between.tests), ..between })
    }

    /// Whether another edge joins the path. One that skips the first loop does not count, if the
    /// same test then skips the second.
    fn has_other_entries(&self, f: &Function, tests: &[Test]) -> bool {
        let cfg = f.cfg();
        let skips_both = |mut edge: EdgeId| {
            while let (ExitKind::Jump, Some(earlier)) =
                (&f[edge.from].exit.kind, cfg.only_pred(edge.from))
            {
                edge = earlier;
            }
            let taken = f[edge.from].exit.condition(edge.index);
            taken.is_some_and(|(cond, a, b)| tests.contains(&(cond.negated(), a, b)))
        };
        self.edges.iter().any(|&own| {
            cfg.preds(f.edge(own).to)
                .iter()
                .any(|&edge| edge != own && !f[edge.from].is_fallback && !skips_both(edge))
        })
    }
}

/// Extends the path until it enters a loop. It stays within one trip of the loop `around`.
fn extend(
    f: &Function,
    loops: &Loops,
    around: Option<Loop>,
    edges: &mut Vec<EdgeId>,
) -> Option<Loop> {
    let last = edges[edges.len() - 1];
    let block = f.edge(last).to;
    let (insts, exit) = (&f[block].insts, &f[block].exit);
    if loops.innermost(block) != around
        || f.cfg().is_cycle_entry(block)
        || insts.len() > MAX_INSTS
        || !insts.iter().all(Inst::is_speculable)
        || !matches!(exit.kind, ExitKind::Jump | ExitKind::Branch(_))
    {
        return None;
    } else if let Some(id) = entered_from(f, loops, block) {
        return Some(id);
    }
    for index in (0..exit.edges.len()).filter(|_| edges.len() < MAX_EDGES).collect::<Vec<_>>() {
        edges.push(EdgeId { from: block, index });
        if let Some(found) = extend(f, loops, around, edges) {
            return Some(found);
        }
        edges.pop();
    }
    None
}

fn entered_from(f: &Function, loops: &Loops, block: Block) -> Option<Loop> {
    let id = loops.innermost(f[block].exit.edges[0].to)?;
    (loops.simple(f, id)?.preheader == block).then_some(id)
}

/// The registers that a loop reads, apart from those that it only passes on as it ends.
fn needs_of(nest: &Nest) -> Vec<Reg> {
    let (f, mut values) = (nest.f, Vec::<Value>::new());
    values.extend(&f.edge(nest.outer().cycle.entry_edge()).args);
    for &block in &nest.blocks {
        let staying = f[block].exit.edges.iter().filter(|edge| nest.is_inside(0, edge.to));
        values.extend(f[block].insts.iter().flat_map(|inst| &inst.args));
        values.extend(f[block].exit.args.iter().chain(staying.flat_map(|edge| &edge.args)));
    }
    values.into_iter().filter_map(Value::reg).collect()
}
