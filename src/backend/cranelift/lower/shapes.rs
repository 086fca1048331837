//! Chooses how each register is held in machine registers.

use cranelift_codegen::ir::{self as clif, Type, types};
use cranelift_entity::SecondaryMap;

use crate::analysis::{Def, Defs, floats};
use crate::ir::{Function, Op, Reg, Value};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Shape {
    /// An integer of 32 bits.
    #[default]
    Narrow,
    /// An integer of 64 bits, of which only the lower half counts. It serves calls, and
    /// x86-64's addresses.
    Wide,
    Float,
    Vector,
}

/// What a use needs an operand as.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Want {
    Shape(Shape),
    /// A constant that is not negative, but may pass 31 bits.
    Unsigned,
}

/// A result, and the shape that it came out in.
pub type Shaped = (clif::Value, Shape);

impl Shape {
    pub fn ty(self) -> Type {
        match self {
            Self::Narrow => types::I32,
            Self::Wide => types::I64,
            Self::Float => types::F32,
            Self::Vector => types::I32X4,
        }
    }
}

pub struct Shapes(SecondaryMap<Reg, Shape>);

impl Shapes {
    pub fn new(f: &Function, widens_addresses: bool) -> Self {
        let (mut found, defs) = (Self(SecondaryMap::new()), Defs::new(f));
        for reg in floats(f, &defs) {
            found.0[reg] = Shape::Float;
        }
        for reg in f.blocks().flat_map(|block| f[block].defs()).filter(|&reg| f.is_vector(reg)) {
            found.0[reg] = Shape::Vector;
        }
        if widens_addresses {
            found.widen_addresses(f, &defs);
        }
        found
    }

    pub fn of(&self, reg: Reg) -> Shape {
        self.0[reg]
    }

    /// x86-64 folds only 64-bit arithmetic into an address.
    fn widen_addresses(&mut self, f: &Function, defs: &Defs) {
        let addressing =
            f.insts().filter(|inst| inst.access().is_some() || matches!(inst.op, Op::Prefetch(_)));
        let mut work: Vec<Value> = addressing.map(|inst| inst.args[0]).collect();
        while let Some(value) = work.pop() {
            let Some(reg) = value.reg().filter(|&reg| self.of(reg) == Shape::Narrow) else {
                continue;
            };
            self.0[reg] = Shape::Wide;
            match defs.get(reg) {
                Def::Param(index) => work.extend(
                    f.cfg().preds(defs.block(reg)).iter().map(|&edge| f.edge(edge).args[index]),
                ),
                Def::Inst(Op::Add | Op::Sub, a, b)
                | Def::Inst(Op::Mul | Op::Shl, a, b @ Value::Const(_)) => work.extend([a, b]),
                _ => {}
            }
        }
    }
}
