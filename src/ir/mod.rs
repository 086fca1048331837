//! The intermediate representation: procedures as control-flow graphs of plain operations.
//!
//! One IR has two [`Form`]s. In the named form a register may be written anywhere, and one that
//! is never written holds 0. In SSA form each has one definition, and blocks take parameters
//! where a textbook has phi functions.

mod block;
mod cfg;
mod cond;
mod dominators;
mod dot;
mod edit;
mod evaluate;
mod function;
mod liveness;
mod machine;
mod mirror;
mod op;
mod print;
pub mod ssa;
mod substitute;
mod switch;
mod verify;

use cranelift_entity::{PrimaryMap, entity_impl};

pub use crate::iloc::Relation;
pub use block::{BlockData, Edge, Exit, ExitKind, Fault};
pub use cfg::{Cfg, EdgeId};
pub use cond::{Cond, Domain};
pub use dominators::Dominators;
pub use edit::{Builder, Copies};
pub use function::{Form, Function, Names};
pub use liveness::Liveness;
pub use machine::{ByteOrder, Goal, Machine};
pub use op::{Access, Args, Datum, Inst, Op, Truth, Width};
pub use print::Printer;
pub use substitute::Substitution;
pub use verify::verify;

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Reg(u32);
entity_impl!(Reg, "t");

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Block(u32);
entity_impl!(Block, "B");

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct FuncId(u32);
entity_impl!(FuncId, "procedure");

/// An operand: 32 bits, which a float operation reads as a float. Registers sort first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Value {
    Reg(Reg),
    Const(i32),
}

impl Value {
    pub const ZERO: Self = Self::Const(0);

    pub fn reg(self) -> Option<Reg> {
        match self {
            Self::Reg(reg) => Some(reg),
            Self::Const(_) => None,
        }
    }

    pub fn constant(self) -> Option<i32> {
        match self {
            Self::Reg(_) => None,
            Self::Const(value) => Some(value),
        }
    }
}

impl From<Reg> for Value {
    fn from(reg: Reg) -> Self {
        Self::Reg(reg)
    }
}

impl From<i32> for Value {
    fn from(value: i32) -> Self {
        Self::Const(value)
    }
}

#[derive(Clone)]
pub struct Program {
    pub functions: PrimaryMap<FuncId, Function>,
    /// The functions that still exist, in the order that they are laid out.
    pub order: Vec<FuncId>,
    /// Where the run starts. Nothing calls it, and it has no parameters.
    pub entry: FuncId,
    pub machine: Machine,
}

impl Program {
    pub fn add(&mut self, function: Function) -> FuncId {
        let id = self.functions.push(function);
        self.order.push(id);
        id
    }

    /// A name for a function made from `original`, unlike that of any other.
    pub fn derived_name(&self, original: &str, role: &str) -> String {
        format!("{original}.{role}{}", self.functions.len())
    }

    pub fn live_functions(&self) -> impl Iterator<Item = (FuncId, &Function)> {
        self.order.iter().map(|&id| (id, &self.functions[id]))
    }

    pub fn size(&self) -> usize {
        self.live_functions().map(|(_, function)| function.size()).sum()
    }
}
