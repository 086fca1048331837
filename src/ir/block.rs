//! A block: its parameters, its instructions, and the exit that ends it.

use std::sync::Arc;

use smallvec::{SmallVec, smallvec};

use super::{Args, Block, Cond, Inst, Reg, Value};
use crate::iloc::Symbol;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Fault {
    Address,
    Jump,
    RanOff,
    Stack,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Edge {
    pub to: Block,
    /// One for each parameter of `to`.
    pub args: Args,
    /// From a profile, or from the pass that made the branch. Otherwise it is estimated.
    pub probability: Option<f32>,
}

impl Edge {
    pub fn new(to: Block, args: &[Value]) -> Self {
        Self { to, args: args.into(), probability: None }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum ExitKind {
    Jump,
    /// Compares two operands. The first edge is taken when the condition holds.
    Branch(Cond),
    /// An edge for each of these distinct values of the operand, then one for all others.
    Switch(Arc<[i32]>),
    Return,
    /// A fragment's has an operand for each register that is live at its end.
    Halt,
    Fault(Fault),
}

/// How a block ends.
#[derive(Clone, Debug, PartialEq)]
pub struct Exit {
    pub kind: ExitKind,
    pub args: Args,
    pub edges: SmallVec<[Edge; 2]>,
    pub line: u32,
}

impl Exit {
    pub fn leaving(kind: ExitKind, args: &[Value], line: u32) -> Self {
        Self { kind, args: args.into(), edges: SmallVec::new(), line }
    }

    pub fn jump(edge: Edge, line: u32) -> Self {
        let edges = smallvec![Edge { probability: None, ..edge }];
        Self { kind: ExitKind::Jump, args: Args::new(), edges, line }
    }

    pub fn branch((cond, a, b): (Cond, Value, Value), yes: Edge, no: Edge, line: u32) -> Self {
        Self {
            kind: ExitKind::Branch(cond),
            args: smallvec![a, b],
            edges: smallvec![yes, no],
            line,
        }
    }

    /// The edge, if this is a jump.
    pub fn as_jump(&self) -> Option<&Edge> {
        (self.kind == ExitKind::Jump).then(|| &self.edges[0])
    }

    /// Sets how likely a two-way branch is to take edge `index`.
    pub fn expect(&mut self, index: usize, probability: f32) {
        self.edges[index].probability = Some(probability);
        self.edges[1 - index].probability = Some(1.0 - probability);
    }

    /// What must hold for a branch to take edge `index`.
    pub fn condition(&self, index: usize) -> Option<(Cond, Value, Value)> {
        match &self.kind {
            ExitKind::Branch(cond) => {
                Some((cond.negated_if(index == 1), self.args[0], self.args[1]))
            }
            ExitKind::Switch(cases) => {
                Some((Cond::EQ, self.args[0], Value::Const(*cases.get(index)?)))
            }
            _ => None,
        }
    }

    /// The edge that is taken on these operands, if they settle it.
    pub fn decide(&self, args: &[Value]) -> Option<usize> {
        match (&self.kind, args) {
            (ExitKind::Branch(cond), &[a, b]) => cond.decide(a, b).map(|holds| usize::from(!holds)),
            (ExitKind::Switch(cases), &[Value::Const(value)]) => {
                Some(cases.iter().position(|&case| case == value).unwrap_or(cases.len()))
            }
            _ => None,
        }
    }

    /// Becomes a jump along edge `index`.
    pub fn commit_to(&mut self, index: usize) {
        *self = Self::jump(self.edges.swap_remove(index), self.line);
    }

    pub fn targets(&self) -> impl DoubleEndedIterator<Item = Block> {
        self.edges.iter().map(|edge| edge.to)
    }

    /// Its own operands, then those of its edges.
    pub fn values(&self) -> impl Iterator<Item = Value> {
        self.args.iter().chain(self.edges.iter().flat_map(|edge| &edge.args)).copied()
    }

    pub fn uses(&self) -> impl Iterator<Item = Reg> {
        self.values().filter_map(Value::reg)
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut Value> {
        self.args.iter_mut().chain(self.edges.iter_mut().flat_map(|edge| &mut edge.args))
    }
}

#[derive(Clone, Copy)]
pub(super) enum Mention {
    Def,
    Use,
}

#[derive(Clone, Debug)]
pub struct BlockData {
    /// In the named form only the entry has any: the procedure's own.
    pub params: Vec<Reg>,
    pub insts: Vec<Inst>,
    pub exit: Exit,
    pub label: Option<Symbol>,
    /// Part of a loop kept only for leftover trips or a failed guard, so not worth growing.
    pub is_fallback: bool,
    /// Laid out after everything else.
    pub cold: bool,
}

impl BlockData {
    pub fn new(exit: Exit) -> Self {
        Self {
            params: Vec::new(),
            insts: Vec::new(),
            exit,
            label: None,
            is_fallback: false,
            cold: false,
        }
    }

    /// The source line where it starts.
    pub fn line(&self) -> u32 {
        self.insts.first().map_or(self.exit.line, |inst| inst.line)
    }

    pub fn defs(&self) -> impl Iterator<Item = Reg> {
        self.params.iter().copied().chain(self.insts.iter().filter_map(|inst| inst.dst))
    }

    pub fn uses(&self) -> impl Iterator<Item = Reg> {
        self.insts.iter().flat_map(Inst::uses).chain(self.exit.uses())
    }

    /// Visits each register that the block reads or writes, in the order in which it does so.
    pub(super) fn visit_regs(&self, mut visit: impl FnMut(Reg, Mention)) {
        for &param in &self.params {
            visit(param, Mention::Def);
        }
        for inst in &self.insts {
            for reg in inst.uses() {
                visit(reg, Mention::Use);
            }
            if let Some(dst) = inst.dst {
                visit(dst, Mention::Def);
            }
        }
        for reg in self.exit.uses() {
            visit(reg, Mention::Use);
        }
    }

    /// The place of `value` among the parameters, if it is one.
    pub fn param_index(&self, value: impl Into<Value>) -> Option<usize> {
        let reg = value.into().reg()?;
        self.params.iter().position(|&param| param == reg)
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut Value> {
        self.insts.iter_mut().flat_map(|inst| &mut inst.args).chain(self.exit.values_mut())
    }
}
