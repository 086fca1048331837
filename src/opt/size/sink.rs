//! Sinking and cross-jumping (§10.4.2): when blocks that jump to one place end in the same
//! operation, one copy of it goes after the join.
//!
//! ```text
//! if p { ...; write a }      =>    if p { ... } else { ... }
//! else { ...; write b }            write phi(a, b)
//! ```
//!
//! The copies may differ in one operand, which becomes a phi. If only some predecessors match,
//! they get a join of their own.
//!
//! **Why it is sound.** The operation crosses only a jump, and every way into its new block had a
//! copy, so each path runs the same operations in the same order. An operand that all share is
//! defined above them all. A result was read only by a phi of the join, whose place it takes.
//!
//! **Why it ends.** Each step removes at least one instruction.

use cranelift_entity::SecondaryMap;

use crate::analysis::RegisterFiles;
use crate::ir::{Block, Cfg, EdgeId, ExitKind, Function, Inst, Op, Reg, Value, ssa};
use crate::opt::Context;
use crate::support::group_by_key;

/// How the last instructions before some jumps can become one.
struct Merge {
    /// Where their results go.
    result: Destination,
    /// The index of the operand that needs a phi.
    differing: Option<usize>,
}

#[derive(Clone, Copy, PartialEq)]
enum Destination {
    Nowhere,
    /// The result goes to the join's parameter with this index, and to nothing else.
    Param(usize),
}

struct Sinker<'a> {
    f: &'a mut Function,
    uses: SecondaryMap<Reg, u32>,
    files: RegisterFiles,
}

pub fn run(f: &mut Function, cx: &mut Context) {
    let (cfg, changes) = (f.cfg(), cx.changes);
    let mut sinker = Sinker { uses: f.use_counts(), files: RegisterFiles::new(f, cx.machine), f };
    for &join in cfg.rpo.iter().filter(|&&block| cfg.preds(block).len() > 1) {
        for edges in jumps_that_end_alike(sinker.f, &cfg, join) {
            if edges.len() < 2 || sinker.find_merge(&edges).is_none() {
                continue;
            }
            let is_every_edge = edges.len() == cfg.preds(join).len();
            let target = if is_every_edge { join } else { sinker.f.merge_edges(&edges) };
            sinker.sink_common_tail(&edges, target, cx);
        }
    }
    if cx.changes > changes {
        ssa::remove_trivial_params(f);
    }
}

/// The jumps into a block, grouped by the operation before them.
fn jumps_that_end_alike(f: &Function, cfg: &Cfg, join: Block) -> Vec<Vec<EdgeId>> {
    let jumps = cfg.preds(join).iter().filter(|edge| f[edge.from].exit.kind == ExitKind::Jump);
    group_by_key(jumps.filter_map(|&edge| {
        let last = f[edge.from].insts.last()?;
        // The edges into a loop and those back to its top must not come to share a block.
        Some(((last.op, cfg.retreats(edge.from, join)), edge))
    }))
}

impl Sinker<'_> {
    /// `edges` are all the ways into `target`.
    fn sink_common_tail(&mut self, edges: &[EdgeId], target: Block, cx: &mut Context) {
        let mut sunk = Vec::new();
        while let Some(merge) = self.find_merge(edges) {
            let inst = self.merge(edges, target, merge);
            let (count, op) = (edges.len(), inst.op);
            let remark = format_args!("{count} copies of this `{op}` are now one, after the join");
            cx.applied(inst.line, remark);
            sunk.push(inst);
        }
        self.f.insts_mut(target).splice(0..0, sunk.into_iter().rev());
    }

    fn find_merge(&self, edges: &[EdgeId]) -> Option<Merge> {
        let f = &*self.f;
        let lasts: Vec<&Inst> =
            edges.iter().map(|edge| f[edge.from].insts.last()).collect::<Option<_>>()?;
        let (first, join) = (lasts[0], f.edge(edges[0]).to);
        if first.op == Op::CheckStack {
            return None;
        }
        let result = self.destination(first, edges[0])?;
        for (last, &edge) in lasts.iter().zip(edges) {
            if last.op != first.op || self.destination(last, edge)? != result {
                return None;
            }
        }

        let mut differing = None;
        for (index, &arg) in first.args.iter().enumerate() {
            // After the join, one of its parameters would no longer mean what it did before.
            let needs_phi = lasts.iter().any(|last| last.args[index] != arg)
                || f[join].param_index(arg).is_some();
            if needs_phi {
                if differing.is_some() || !self.may_become_phi(&lasts, index) {
                    return None;
                }
                differing = Some(index);
            }
        }
        Some(Merge { result, differing })
    }

    /// `None` unless the instruction has no result, or only passes it along the edge.
    fn destination(&self, inst: &Inst, edge: EdgeId) -> Option<Destination> {
        let Some(dst) = inst.dst else { return Some(Destination::Nowhere) };
        let index = self.f.edge(edge).args.iter().position(|&arg| arg == dst.into())?;
        (self.uses[dst] == 1).then_some(Destination::Param(index))
    }

    fn may_become_phi(&self, insts: &[&Inst], index: usize) -> bool {
        let op = insts[0].op;
        let operands = insts.iter().map(|inst| inst.args[index]);
        // A constant is often free where it stands, and some operations need one. But what is
        // written or stored takes a register anyway.
        let takes_register = match op {
            Op::Write(_) => true,
            Op::Store(..) => index != 0,
            _ => false,
        };
        let loses_constant =
            !takes_register && operands.clone().any(|arg| arg.constant().is_some());
        let is_frame_pointer = index == 0 && op.callee().is_some();
        !loses_constant
            && !is_frame_pointer
            && !self.files.are_mixed(operands.filter_map(Value::reg))
    }

    /// Takes the last instruction from before each edge, and returns the one that stands for them.
    fn merge(&mut self, edges: &[EdgeId], target: Block, merge: Merge) -> Inst {
        let f = &mut *self.f;
        let lasts: Vec<Inst> =
            edges.iter().filter_map(|edge| f.insts_mut(edge.from).pop()).collect();
        let mut merged = lasts[0].clone();
        // The parameter that took the result now is the result.
        if let Destination::Param(index) = merge.result {
            merged.dst = Some(f[target].params.remove(index));
            for &edge in edges {
                f.edge_mut(edge).args.remove(index);
            }
        }
        if let Some(index) = merge.differing {
            let param = f.new_reg_of_kind(merged.op.takes_vector(index));
            f[target].params.push(param);
            for (&edge, last) in edges.iter().zip(&lasts) {
                f.edge_mut(edge).args.push(last.args[index]);
            }
            merged.args[index] = param.into();
            self.uses[param] = 1;
        }
        merged
    }
}
