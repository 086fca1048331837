//! What defines each register, in SSA form.
//!
//! There a register has one definition, and wherever it can be read, the operands of that
//! definition still have the values that they had. So a pass may look through it to them.

use cranelift_entity::SecondaryMap;

use crate::ir::{Args, Block, Function, Inst, Op, Reg, Value};

#[derive(Clone, Copy, Default)]
pub enum Def {
    #[default]
    Unknown,
    Param(usize),
    /// The first two operands; a missing one is 0.
    Inst(Op, Value, Value),
}

/// It keeps its own copy of each definition, so it can be read while the function is edited.
#[derive(Default)]
pub struct Defs {
    defs: SecondaryMap<Reg, (Block, Def)>,
}

impl Defs {
    pub fn new(f: &Function) -> Self {
        let mut defs = Self::default();
        defs.defs.resize(f.reg_bound());
        for &block in &f.cfg().rpo {
            for (index, &param) in f[block].params.iter().enumerate() {
                defs.defs[param] = (block, Def::Param(index));
            }
            for inst in &f[block].insts {
                defs.record(block, inst);
            }
        }
        defs
    }

    pub fn record(&mut self, block: Block, inst: &Inst) {
        let arg = |index: usize| inst.args.get(index).copied().unwrap_or(Value::ZERO);
        if let Some(dst) = inst.dst {
            self.defs[dst] = (block, Def::Inst(inst.op, arg(0), arg(1)));
        }
    }

    pub fn get(&self, reg: Reg) -> Def {
        self.defs[reg].1
    }

    pub fn block(&self, reg: Reg) -> Block {
        self.defs[reg].0
    }

    /// The operation and operands that give a value.
    pub fn inst(&self, value: impl Into<Value>) -> Option<(Op, Value, Value)> {
        match self.get(value.into().reg()?) {
            Def::Inst(op, a, b) => Some((op, a, b)),
            _ => None,
        }
    }

    /// A register's neighbours in the SSA graph: the arguments of its phi, or the first two
    /// operands of its instruction.
    pub fn operands(&self, f: &Function, reg: Reg) -> Args {
        match self.get(reg) {
            Def::Param(index) => f.cfg().arguments(f, self.block(reg), index).collect(),
            Def::Inst(_, a, b) => [a, b].into(),
            Def::Unknown => Args::new(),
        }
    }

    /// A value as another plus a constant, looking through one addition.
    pub fn offset_form(&self, value: Value) -> (Value, i32) {
        match self.inst(value) {
            Some((Op::Add, base, Value::Const(k)) | (Op::Add, Value::Const(k), base)) => (base, k),
            Some((Op::Sub, base, Value::Const(k))) => (base, k.wrapping_neg()),
            _ => (value, 0),
        }
    }
}
