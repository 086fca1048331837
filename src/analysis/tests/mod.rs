//! Each analysis on a few lines of IR, which are written as the printer writes them.

mod control;
mod data_flow;
mod memory;
mod numbers;
mod procedures;

use super::dataflow::Set;
use super::{Location, Values};
use crate::ir::{Block, EdgeId, Form, FuncId, Function, Goal, Inst, Program, Reg, Value, parse};

/// A program for RISC-V, whose last procedure is the one under test.
struct Case(Program);

impl Case {
    fn new(form: Form, text: &str) -> Self {
        let options = crate::Options::default();
        let empty = crate::Program::parse("", b".frame main, 0 \n ret", &options).unwrap();
        Self(parse(text, form, empty.lift(&options, Goal::Riscv64).unwrap().machine))
    }

    fn ssa(text: &str) -> Self {
        Self::new(Form::Ssa, text)
    }

    fn named(text: &str) -> Self {
        Self::new(Form::Named, text)
    }

    fn f(&self) -> &Function {
        self.0.functions.values().next_back().unwrap()
    }

    fn id(&self, name: &str) -> FuncId {
        self.0.live_functions().find(|(_, f)| f.name == name).expect(name).0
    }

    fn block(&self, label: &str) -> Block {
        self.f().blocks().find(|&block| self.f().block_name(block) == label).expect(label)
    }

    fn edge(&self, from: &str, to: &str) -> EdgeId {
        let mut edges = self.f().edges_from(self.block(from));
        edges.find(|&edge| self.f().edge(edge).to == self.block(to)).expect(to)
    }

    fn reg(&self, name: &str) -> Reg {
        let mut regs = (0..self.f().reg_bound() as u32).map(Reg::from_u32);
        regs.find(|&reg| self.f().reg_name(reg) == name).expect(name)
    }

    fn value(&self, name: &str) -> Value {
        self.reg(name).into()
    }

    fn values(&self) -> Values<'_> {
        Values::new(self.f(), &self.0.machine)
    }

    /// What the load that defines a register reads.
    fn cell(&self, values: &Values, name: &str) -> Location {
        let (reg, block) = (self.reg(name), values.defs.block(self.reg(name)));
        let load = self.f()[block].insts.iter().find(|inst| inst.dst == Some(reg));
        values.location(load.and_then(Inst::access).expect(name), block)
    }

    fn labels(&self, blocks: &[Block]) -> String {
        Vec::from_iter(blocks.iter().map(|&block| self.f().block_name(block))).join(" ")
    }

    /// The members of a set of expressions.
    fn texts(&self, all: &[Inst], set: &Set) -> Vec<String> {
        set.ones().map(|id| self.f().expression_text(all[id].op, &all[id].args)).collect()
    }
}

/// `for i in 0..10 { for j in 0..n { M[400 * i + 4 * j + 4] = M[400 * i + 4 * j] } }`
const NEST: &str = "procedure main(n)
    start:
        br -> outer
    outer:
        phi start: 0, latch: i2 => i
        mult i, 400 => row
        br -> inner
    inner:
        phi outer: 0, inner: j2 => j
        mult j, 4 => column
        add row, column => p
        load p => x
        store x => p+4
        add j, 1 => j2
        cbr_LT j2, n -> inner, latch
    latch:
        add i, 1 => i2
        cbr_LT i2, 10 -> outer, done
    done:
        halt";
