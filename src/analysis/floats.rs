//! Which registers are best kept as floats. Any choice is correct: a mismatch costs only a move.

use cranelift_entity::EntityRef;
use rustc_hash::FxHashSet;

use super::Defs;
use crate::ir::{Datum, Exit, ExitKind, Function, Machine, Op, Reg, Width};
use crate::support::UnionFind;

/// What an operation that takes or gives a float counts for, against one that has an integer.
const FLOAT_VOTE: i32 = 2;
const INTEGER_VOTE: i32 = -1;

/// Which of the machine's two files each register is in. A value that is wanted in both has to
/// cross, which takes several cycles.
pub struct RegisterFiles {
    floats: FxHashSet<Reg>,
}

impl RegisterFiles {
    pub fn new(f: &Function, machine: &Machine) -> Self {
        let floats = if machine.target.is_native { floats(f, &Defs::new(f)) } else { Vec::new() };
        Self { floats: floats.into_iter().collect() }
    }

    pub fn are_mixed(&self, regs: impl Iterator<Item = Reg> + Clone) -> bool {
        let is_float = |reg: Reg| self.floats.contains(&reg);
        regs.clone().any(is_float) && !regs.clone().all(is_float)
    }
}

/// A load or a parameter is a float if what it is connected to mostly is.
pub fn floats(f: &Function, defs: &Defs) -> Vec<Reg> {
    let has_floats = f.insts().any(|inst| inst.op.takes_floats() || inst.op.gives_float())
        || f.blocks().any(|block| compares_floats(&f[block].exit));
    if !has_floats {
        return Vec::new();
    }
    let mut webs = webs(f);
    let votes = count_votes(f, &mut webs);
    let is_float = |&reg: &Reg| match defs.inst(reg) {
        Some((op, ..)) if !matches!(op, Op::Load(Width::Word, _) | Op::Call(_)) => op.gives_float(),
        _ => votes[webs.find(reg.index())] > 0,
    };
    f.blocks().flat_map(|block| f[block].defs()).filter(is_float).collect()
}

fn compares_floats(exit: &Exit) -> bool {
    matches!(exit.kind, ExitKind::Branch(cond) if cond.is_float())
}

/// Puts each parameter in one set with its arguments.
fn webs(f: &Function) -> UnionFind {
    let mut webs = UnionFind::new(f.reg_bound());
    for edge in f.blocks().flat_map(|block| &f[block].exit.edges) {
        for (arg, param) in edge.args.iter().zip(&f[edge.to].params) {
            if let Some(arg) = arg.reg() {
                webs.unite(arg.index(), param.index());
            }
        }
    }
    webs
}

/// Counts the votes of each web.
fn count_votes(f: &Function, webs: &mut UnionFind) -> Vec<i32> {
    let mut votes = vec![0; f.reg_bound()];
    let mut vote = |reg: Reg, is_float: bool| {
        votes[webs.find(reg.index())] += if is_float { FLOAT_VOTE } else { INTEGER_VOTE };
    };
    for block in f.blocks() {
        let exit = &f[block].exit;
        for reg in exit.args.iter().filter_map(|arg| arg.reg()) {
            vote(reg, compares_floats(exit));
        }
        for inst in &f[block].insts {
            for (at, arg) in inst.args.iter().enumerate() {
                let takes_either =
                    matches!((inst.op, at), (Op::Store(..), 1) | (Op::Write(Datum::Float), _));
                if let Some(reg) = arg.reg()
                    && !takes_either
                {
                    vote(reg, inst.op.takes_floats());
                }
            }
            if let Some(dst) = inst.dst
                && inst.op.is_arithmetic()
            {
                vote(dst, inst.op.gives_float());
            }
        }
    }
    votes
}
