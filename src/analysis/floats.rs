//! Which registers are best kept as floats. Any choice is correct: a mismatch costs only a move.

use cranelift_entity::EntityRef;
use rustc_hash::FxHashSet;

use super::Defs;
use crate::ir::{Block, Datum, ExitKind, Function, Machine, Op, Reg, Width};
use crate::support::UnionFind;

/// Which of the machine's two files each register is in. A value that is wanted in both has to
/// cross, which takes several cycles.
pub struct RegisterFiles {
    floats: FxHashSet<Reg>,
}

impl RegisterFiles {
    pub fn new(f: &Function, machine: &Machine) -> Self {
        let floats = if machine.is_native() { floats(f, &Defs::new(f)) } else { Vec::new() };
        Self { floats: floats.into_iter().collect() }
    }

    pub fn are_mixed(&self, regs: impl Iterator<Item = Reg> + Clone) -> bool {
        let is_float = |reg: Reg| self.floats.contains(&reg);
        regs.clone().any(is_float) && !regs.clone().all(is_float)
    }
}

/// A load or a parameter is a float if what it is connected to mostly is.
pub fn floats(f: &Function, defs: &Defs) -> Vec<Reg> {
    let is_float_branch =
        |block: Block| matches!(f[block].exit.kind, ExitKind::Branch(cond) if cond.is_float());
    if !f.insts().any(|inst| inst.op.takes_floats() || inst.op.gives_float())
        && !f.blocks().any(is_float_branch)
    {
        return Vec::new();
    }
    let mut webs = UnionFind::new(f.reg_bound());
    for edge in f.blocks().flat_map(|block| &f[block].exit.edges) {
        let pairs = edge.args.iter().zip(&f[edge.to].params);
        pairs
            .filter_map(|(arg, param)| Some((arg.reg()?, param)))
            .for_each(|(arg, param)| _ = webs.unite(arg.index(), param.index()));
    }
    let mut votes = vec![0; f.reg_bound()];
    let mut vote =
        |reg: Reg, is_float: bool| votes[webs.find(reg.index())] += if is_float { 2 } else { -1 };
    for block in f.blocks() {
        f[block]
            .exit
            .args
            .iter()
            .filter_map(|arg| arg.reg())
            .for_each(|reg| vote(reg, is_float_branch(block)));
        for inst in &f[block].insts {
            let is_neutral = |at: usize| {
                at == 1 && matches!(inst.op, Op::Store(..))
                    || matches!(inst.op, Op::Write(Datum::Float) | Op::Save(_))
            };
            let args = inst.args.iter().enumerate().filter(|&(at, _)| !is_neutral(at));
            args.filter_map(|(_, arg)| arg.reg()).for_each(|reg| vote(reg, inst.op.takes_floats()));
            inst.dst
                .filter(|_| inst.op.is_arithmetic())
                .into_iter()
                .for_each(|dst| vote(dst, inst.op.gives_float()));
        }
    }
    let is_float = |&reg: &Reg| match defs.inst(reg) {
        Some((op, ..))
            if !matches!(op, Op::Load(Width::Word, _) | Op::Call(_) | Op::Restore(_)) =>
        {
            op.gives_float()
        }
        _ => votes[webs.find(reg.index())] > 0,
    };
    f.blocks().flat_map(|block| f[block].defs()).filter(is_float).collect()
}
