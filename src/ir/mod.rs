//! The intermediate representation: procedures as control-flow graphs of plain operations.
//!
//! One IR has two [`Form`]s. In the named form a register may be written anywhere, and one that
//! is never written holds 0. In SSA form each has one definition, and blocks take parameters
//! where a textbook has phi functions.

mod block;
mod cfg;
mod cond;
mod core;
mod dominators;
mod dot;
mod edit;
mod evaluate;
mod floor;
mod function;
mod goal;
mod liveness;
mod machine;
mod mirror;
mod op;
mod op_table;
#[cfg(test)]
mod parse;
mod print;
mod source_names;
pub mod ssa;
mod substitute;
mod switch;
mod vector;
mod verify;

use cranelift_entity::{PrimaryMap, entity_impl};

pub use self::core::{Core, Cost, Work};
pub use crate::iloc::{Prompted, Relation};
use crate::parallel::Workers;
pub use block::{BlockData, Edge, Exit, ExitKind, Fault};
pub use cfg::{Cfg, EdgeId};
pub use cond::{Cond, Domain};
pub use dominators::Dominators;
pub use edit::{Builder, Copies};
pub use evaluate::floor_quotient;
pub use function::{Boundary, Form, Function, Names};
pub use goal::{BlockRules, Goal, TargetInfo};
pub use liveness::Liveness;
pub use machine::{ByteOrder, Extensions, Logic, Machine, Misalignment, Offer};
pub use op::{Access, Args, Datum, Inst, Op, Truth, Width};
#[cfg(test)]
pub use parse::parse;
pub use print::Printer;
pub use substitute::Substitution;
pub use vector::{Sign, VectorOp};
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
    /// Where the run starts. Nothing calls it, and only a fragment's has parameters.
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

    pub fn workers(&self) -> Workers {
        Workers::for_size(self.live_functions().map(|(_, f)| f.reg_bound()).sum())
    }

    /// Does something for each function, on all cores. The results are in the functions' order.
    pub fn map<'p, R: Send>(
        &'p self,
        work: impl Fn(FuncId, &'p Function) -> R + Sync,
    ) -> Vec<(FuncId, R)> {
        let functions = self.live_functions().collect();
        self.workers().map(functions, |(_, f)| f.reg_bound(), |(id, f)| (id, work(id, f)))
    }

    pub fn map_mut<R: Send>(
        &mut self,
        work: impl Fn(FuncId, &mut Function) -> R + Sync,
    ) -> Vec<(FuncId, R)> {
        let workers = self.workers();
        let mut all: Vec<Option<&mut Function>> = self.functions.values_mut().map(Some).collect();
        let live =
            self.order.iter().filter_map(|&id| Some((id, all[id.as_u32() as usize].take()?)));
        workers.map(live.collect(), |(_, f)| f.reg_bound(), |(id, f)| (id, work(id, f)))
    }

    /// The callee and the arguments of the call that ends a block, if native code jumps to it.
    pub fn tail_call<'f>(&self, f: &'f Function, block: Block) -> Option<(FuncId, &'f [Value])> {
        let (call, exit) = (f[block].insts.last()?, &f[block].exit);
        let callee = call.op.callee()?;
        let is_last = f.jumps_to_tail_calls
            && exit.kind == ExitKind::Return
            && self.functions[callee].returns_value == f.returns_value
            && exit.args.first().copied() == call.dst.map(Value::Reg);
        is_last.then_some((callee, &call.args))
    }

    pub fn size(&self) -> usize {
        self.live_functions().map(|(_, function)| function.size()).sum()
    }
}
