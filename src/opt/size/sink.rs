//! Sinking and cross-jumping (§10.4.2): when blocks that jump to one place end in the same
//! operation, one copy of it goes after the join.
//!
//! The copies may differ in one operand, which becomes a phi. If only some predecessors match,
//! they get a join of their own. No path gains an operation, and each step removes at least one.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

use crate::analysis::RegisterFiles;
use crate::ir::{Block, EdgeId, ExitKind, Function, Inst, Op, Reg, Value, ssa};
use crate::opt::Context;

pub fn run(f: &mut Function, cx: &mut Context) {
    let (cfg, changes) = (f.cfg(), cx.changes);
    let (mut uses, files) = (f.use_counts(), RegisterFiles::new(f, cx.machine));
    for &join in cfg.rpo.iter().filter(|&&block| cfg.preds(block).len() > 1) {
        // The edges into a loop and those back to its top must not come to share a block.
        let is_jump = |edge: &&EdgeId| f[edge.from].exit.kind == ExitKind::Jump;
        let mut groups: Vec<Vec<EdgeId>> = Vec::new();
        let mut group_of: FxHashMap<(Op, bool), usize> = FxHashMap::default();
        for &edge in cfg.preds(join).iter().filter(is_jump) {
            let Some(last) = f[edge.from].insts.last() else { continue };
            let index =
                *group_of.entry((last.op, cfg.retreats(edge.from, join))).or_insert(groups.len());
            groups.resize(groups.len().max(index + 1), Vec::new());
            groups[index].push(edge);
        }
        for edges in groups.into_iter().filter(|edges| edges.len() > 1) {
            if common_tail(f, &edges, &uses, &files).is_none() {
                continue;
            }
            let target =
                if edges.len() == cfg.preds(join).len() { join } else { f.merge_edges(&edges) };
            let mut sunk = Vec::new();
            while let Some(differing) = common_tail(f, &edges, &uses, &files) {
                let inst = sink_one(f, &edges, target, differing, &mut uses);
                cx.applied(
                    inst.line,
                    format_args!(
                        "{} copies of this `{}` are now one, after the join",
                        edges.len(),
                        inst.op
                    ),
                );
                sunk.push(inst);
            }
            f.insts_mut(target).splice(0..0, sunk.into_iter().rev());
        }
    }
    if cx.changes > changes {
        ssa::remove_trivial_params(f);
    }
}

/// If the last instructions can merge: the operands in which they differ.
fn common_tail(
    f: &Function,
    edges: &[EdgeId],
    uses: &SecondaryMap<Reg, u32>,
    files: &RegisterFiles,
) -> Option<Vec<usize>> {
    let lasts: Vec<&Inst> =
        edges.iter().map(|edge| f[edge.from].insts.last()).collect::<Option<_>>()?;
    let (first, join) = (lasts[0], f.edge(edges[0]).to);
    let position = |at: usize| {
        lasts[at].dst.map(|dst| {
            f.edge(edges[at])
                .args
                .iter()
                .position(|&arg| arg == dst.into())
                .filter(|_| uses[dst] == 1)
        })
    };
    let matches = |at: usize| {
        lasts[at].op == first.op && position(at) == position(0) && position(at) != Some(None)
    };
    if !(0..lasts.len()).all(matches) || first.op == Op::CheckStack {
        return None;
    }
    // After the join, one of its parameters would no longer mean what it did before the jump.
    let varies = |index: &usize| {
        let arg = first.args[*index];
        lasts.iter().any(|last| last.args[*index] != arg)
            || arg.reg().is_some_and(|reg| f[join].params.contains(&reg))
    };
    let differing: Vec<usize> = (0..first.args.len()).filter(varies).collect();
    // A constant is often free where it stands, and some operations need one.
    let is_free = |index: usize| {
        lasts.iter().any(|last| last.args[index].constant().is_some())
            && !matches!(first.op, Op::Write(_) | Op::Store(..))
    };
    let is_address = |index: usize| {
        index == 0
            && first.access().is_some()
            && lasts.iter().any(|last| last.args[0].constant().is_some())
    };
    let is_frame = |index: usize| index == 0 && first.op.callee().is_some();
    let crosses =
        |index: usize| files.are_mixed(lasts.iter().filter_map(|last| last.args[index].reg()));
    let must_stay =
        |&index: &usize| is_free(index) || is_address(index) || is_frame(index) || crosses(index);
    (differing.len() <= 1 && !differing.iter().any(must_stay)).then_some(differing)
}

fn sink_one(
    f: &mut Function,
    edges: &[EdgeId],
    target: Block,
    differing: Vec<usize>,
    uses: &mut SecondaryMap<Reg, u32>,
) -> Inst {
    let lasts: Vec<Inst> = edges.iter().filter_map(|edge| f.insts_mut(edge.from).pop()).collect();
    let mut merged = lasts[0].clone();
    // The parameter that took the result now is the result.
    if let Some(position) =
        merged.dst.and_then(|dst| f.edge(edges[0]).args.iter().position(|&arg| arg == dst.into()))
    {
        merged.dst = Some(f[target].params.remove(position));
        edges.iter().for_each(|&edge| _ = f.edge_mut(edge).args.remove(position));
    }
    for index in differing {
        let param = f.new_reg();
        f[target].params.push(param);
        edges
            .iter()
            .zip(&lasts)
            .for_each(|(&edge, last)| f.edge_mut(edge).args.push(last.args[index]));
        (merged.args[index], uses[param]) = (Value::Reg(param), 1);
    }
    merged
}
