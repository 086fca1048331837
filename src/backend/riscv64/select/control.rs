//! Walks each block, and has the patterns for calls, returns and branches.

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::selector::{Held, Pointer, Selector};
use crate::analysis::Site;
use crate::backend::address_space::{EXTRA_ARGUMENTS, cell_address};
use crate::backend::image::Symbol;
use crate::backend::riscv64::inst::{Inst, Opcode};
use crate::backend::riscv64::procedure::{Call, Edge, Entry, Exit, Operation, Step};
use crate::backend::riscv64::registers::{ARGUMENT_REGISTERS, Class, Reg, ZERO};
use crate::backend::unit::{SYSCALL, service, stopper};
use crate::ir::{self, Cond, Datum, EdgeId, ExitKind, FuncId, Op, Value, Width};

impl Selector<'_> {
    pub fn select_block(&mut self, block: ir::Block) {
        let f = self.f;
        self.at = Site { block, index: 0 };
        self.line = if block == f.entry() { f.line } else { f[block].line() };
        self.receive_parameters(block);
        let tail_call = self.around.program.tail_call(f, block);
        let body = &f[block].insts[..f[block].insts.len() - usize::from(tail_call.is_some())];
        for (index, inst) in body.iter().enumerate() {
            (self.at.index, self.line) = (index, inst.line);
            let first_step = self.current().steps.len();
            let result = self.select_inst(inst);
            self.note_cell(inst, first_step);
            if let (Some(result), Some(dst)) = (result, inst.dst) {
                self.define(dst, result);
            }
        }
        (self.at, self.line) = (Site::exit_of(block), f[block].exit.line);
        let exit = match tail_call {
            Some((callee, args)) => Exit::TailCall(self.call_of(callee, args)),
            None => self.select_exit(block),
        };
        (self.current().exit, self.current().exit_line) = (exit, self.line);
    }

    fn receive_parameters(&mut self, block: ir::Block) {
        let is_entry = block == self.f.entry();
        for (index, &param) in self.f[block].params.iter().enumerate() {
            if is_entry && index >= ARGUMENT_REGISTERS {
                let address = self.host_address(EXTRA_ARGUMENTS.into(), 4 * index as i32);
                let value = self.immediate(Opcode::Lw, address.base, address.offset);
                self.define(param, Held::Integer(value));
                continue;
            }
            let is_float = self.is_float[param] && !is_entry;
            let reg = self.variable(if is_float { Class::Float } else { Class::Integer });
            self.current().params.push(reg);
            let held = match is_float {
                true => Held::Float(reg),
                false if self.pointers.holds(param.into()) => Held::Pointer(Pointer(reg)),
                false => Held::Integer(reg),
            };
            self.define(param, held);
        }
    }

    fn select_inst(&mut self, inst: &ir::Inst) -> Option<Held> {
        let args = &inst.args[..];
        match inst.op {
            op if op.is_arithmetic() => return Some(self.arithmetic(inst)),
            Op::Load(width, offset) => return Some(self.load(width, args[0], offset, inst.dst)),
            Op::Store(width, offset) => self.store(width, args[0], offset, args[1]),
            Op::Prefetch(offset) => self.prefetch(args[0], offset),
            Op::Output(width, offset) => {
                let Held::Integer(value) = self.load(width, args[0], offset, None) else {
                    unreachable!("it was loaded as an integer")
                };
                self.call_service(inst.op, &[value], false);
            }
            Op::ReadInto(datum) => {
                let width = if datum == Datum::Char { Width::Byte } else { Width::Word };
                let value = self.call_service(inst.op, &[], true);
                self.store_integer(width, args[0], 0, value);
            }
            Op::CheckStack => {
                let floor = self.around.program.machine.memory.heap_end as i32;
                let is_too_low = self.test((Cond::LT, args[0], floor.into()));
                self.guard(is_too_low, "fault_stack");
            }
            Op::Call(callee) => {
                let call = self.call_of(callee, args);
                return Some(Held::Integer(self.call(call, inst.dst.is_some())));
            }
            Op::Recall(cell) => {
                let address = self.host_address(cell_address(cell).into(), 0);
                let loaded = self.immediate(Opcode::Lw, address.base, address.offset);
                return Some(Held::Integer(loaded));
            }
            Op::Stash(cell) => {
                let (address, value) =
                    (self.host_address(cell_address(cell).into(), 0), self.lower_half(args[0]));
                self.store_at(Opcode::Sw, value, address);
            }
            Op::Peek(width) => {
                let op = if width == Width::Byte { Opcode::Lbu } else { Opcode::Lw };
                let address = self.far_address(args);
                return Some(Held::Integer(self.immediate(op, address.base, 0)));
            }
            Op::Poke(width) => {
                let (address, value) = (self.far_address(args), self.lower_half(args[3]));
                let opcode = if width == Width::Byte { Opcode::Sb } else { Opcode::Sw };
                self.store_at(opcode, value, address);
            }
            Op::Syscall => {
                let mut regs =
                    vec![self.doubleword(args[1], args[2]), self.doubleword(args[3], args[4])];
                regs.extend(args[5..].iter().chain(&args[..1]).map(|&arg| self.integer(arg)));
                let result = self.call(plain_call(SYSCALL, &regs), true);
                return Some(Held::Integer(self.immediate(Opcode::Addiw, result, 0)));
            }
            op => {
                let regs: Vec<Reg> = args.iter().map(|&arg| self.integer(arg)).collect();
                return Some(Held::Integer(self.call_service(op, &regs, inst.dst.is_some())));
            }
        }
        None
    }

    pub fn guard(&mut self, test: Inst, fault: &str) {
        self.push(Operation::Guard(test, self.around.unit.runtime_symbol(fault)));
    }

    fn call(&mut self, call: Box<Call>, has_result: bool) -> Reg {
        let result = if has_result { self.variable(Class::Integer) } else { ZERO };
        self.push(Operation::Call(call, result));
        self.calls += 1;
        result
    }

    fn call_service(&mut self, op: Op, args: &[Reg], has_result: bool) -> Reg {
        let callee = self.around.unit.runtime_symbol(service(op).expect("the runtime does this"));
        self.call(plain_call(callee, args), has_result)
    }

    /// Makes each argument as the callee takes it. Those that have no register go to a fixed
    /// area rather than the stack, which keeps every tail call possible.
    fn call_of(&mut self, callee: FuncId, args: &[Value]) -> Box<Call> {
        let (table, as_pointers) =
            (self.around.analyses_of[&callee].table, &self.around.pointer_params[callee]);
        let mut call = plain_call(self.around.unit.symbols[callee], &[]);
        for (index, &arg) in args.iter().enumerate() {
            let reg = match table.filter(|table| table.param == index) {
                Some(table) => {
                    let (label, limit) = (self.integer(arg), self.integer(table.entries.into()));
                    self.guard(Inst::test(Opcode::Bgeu, label, limit), "fault_jump");
                    call.entry = Some(Entry::Argument(index));
                    self.immediate(Opcode::Slli, label, 2)
                }
                None if as_pointers.get(index) == Some(&true) => self.exact_pointer(arg).0,
                None => self.integer(arg),
            };
            if index < ARGUMENT_REGISTERS {
                call.args.push(reg);
            } else {
                let address = self.host_address(EXTRA_ARGUMENTS.into(), 4 * index as i32);
                self.store_at(Opcode::Sw, reg, address);
            }
        }
        call
    }

    fn select_exit(&mut self, from: ir::Block) -> Exit {
        let exit = &self.f[from].exit;
        let edges = (0..exit.edges.len()).map(|index| Edge {
            to: self.block_for(exit.edges[index].to),
            frequency: self.analyses.frequencies.edge(EdgeId { from, index }),
        });
        self.current().edges = edges.collect();
        match &exit.kind {
            ExitKind::Jump => Exit::Jump(self.edge_arguments(EdgeId { from, index: 0 })),
            ExitKind::Branch(cond) => Exit::Branch(self.test((*cond, exit.args[0], exit.args[1]))),
            ExitKind::Switch(cases) => {
                self.current().edges = table_entries(cases, &self.current().edges);
                if from == self.f.entry() && self.analyses.table.is_some() {
                    return Exit::EntryTable;
                }
                let index = self.integer(exit.args[0]);
                Exit::Table(self.immediate(Opcode::Slli, index, 2))
            }
            ExitKind::Return => Exit::Return(exit.args.first().map(|&arg| self.integer(arg))),
            kind => Exit::Stop(self.around.unit.runtime_symbol(stopper(kind))),
        }
    }

    fn edge_arguments(&mut self, id: EdgeId) -> Vec<Reg> {
        let edge = self.f.edge(id);
        let mut regs = Vec::new();
        for (index, (&arg, &param)) in edge.args.iter().zip(&self.f[edge.to].params).enumerate() {
            regs.push(match self.pointers.holds(param.into()) {
                true if self.pointers.suits(id, index) => self.pointer(arg).0,
                true => self.fresh_pointer(arg).0,
                false if self.is_float[param] => self.float(arg),
                false => self.integer(arg),
            });
        }
        regs
    }

    /// A recursion that never returns needs no frame, and so would never overflow the stack as
    /// the source's does. Reading the return address after the call gives it one.
    pub fn keep_link_in_endless_recursion(&mut self) {
        let (calls, unit) = (self.around.calls, self.around.unit);
        if !calls.is_recursive(self.id) {
            return;
        }
        let in_cycle = self.f.callees().filter(|&id| calls.in_cycle(self.id, id));
        let in_cycle: FxHashSet<Symbol> = in_cycle.map(|id| unit.symbols[id]).collect();
        let reading = Operation::Inst(Inst::immediate(Opcode::Addi, ZERO, self.out.link, 0));
        for data in self.out.blocks.values_mut().filter(|data| data.never_returns) {
            let recurses = |step: &Step| matches!(&step.operation, Operation::Call(call, _) if in_cycle.contains(&call.callee));
            if let Some(last) = data.steps.iter().rposition(recurses) {
                data.steps.insert(last + 1, Step::new(reading.clone(), 0));
            }
        }
    }
}

fn plain_call(callee: Symbol, args: &[Reg]) -> Box<Call> {
    Box::new(Call { callee, args: args.into(), entry: None })
}

/// An edge for every value from 0 to the last case. `edges` has the cases' and then the default.
fn table_entries(cases: &[i32], edges: &[Edge]) -> SmallVec<[Edge; 2]> {
    let count = cases.iter().max().map_or(0, |&last| last as usize + 1);
    let mut default = edges[cases.len()];
    default.frequency /= (count - cases.len()).max(1) as f64;
    let mut entries = SmallVec::from_elem(default, count);
    for (&case, &edge) in cases.iter().zip(edges) {
        entries[case as usize] = edge;
    }
    entries
}
