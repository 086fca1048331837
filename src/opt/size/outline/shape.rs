//! The shape of a run of instructions: the operations, their constants, and which operand comes
//! from where, whatever the registers are called.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

use crate::ir::{Inst, Op, Reg, Value};

/// The shape of one instruction.
#[derive(PartialEq, Hash)]
pub struct Shape {
    op: Op,
    pub operands: SmallVec<[Operand; 2]>,
}

#[derive(Clone, Copy, PartialEq, Hash)]
pub enum Operand {
    Const(i32),
    /// A register from before the run. They are numbered as they are first read.
    Input(usize),
    /// The result of the run's instruction with this index.
    Earlier(usize),
}

/// A run being read from the front.
#[derive(Default)]
pub struct Reader {
    pub inputs: Vec<Reg>,
    results: Vec<Option<Reg>>,
}

impl Reader {
    pub fn read(&mut self, inst: &Inst) -> Shape {
        let operands = inst.args.iter().map(|&arg| self.operand(arg)).collect();
        self.results.push(inst.dst);
        Shape { op: inst.op, operands }
    }

    fn operand(&mut self, arg: Value) -> Operand {
        let reg = match arg {
            Value::Const(constant) => return Operand::Const(constant),
            Value::Reg(reg) => reg,
        };
        if let Some(index) = self.results.iter().rposition(|&result| result == Some(reg)) {
            return Operand::Earlier(index);
        }
        if let Some(index) = self.inputs.iter().position(|&input| input == reg) {
            return Operand::Input(index);
        }
        self.inputs.push(reg);
        Operand::Input(self.inputs.len() - 1)
    }
}

pub fn inputs(run: &[Inst]) -> Vec<Reg> {
    let mut reader = Reader::default();
    for inst in run {
        reader.read(inst);
    }
    reader.inputs
}

/// Runs with one shape have one hash.
pub fn hash(run: &[Inst]) -> u64 {
    let mut reader = Reader::default();
    let mut hash = 0;
    for inst in run {
        hash = FxBuildHasher.hash_one((hash, reader.read(inst)));
    }
    hash
}
