//! Lowers calls, returns and branches.
//!
//! Every argument and result travels as a 64-bit integer. Arguments past the registers go through
//! a fixed area instead of the stack, which keeps frames simple and every tail call possible.

use cranelift_codegen::ir::{
    self as clif, BlockArg, ExtFuncData, ExternalName, InstBuilder, JumpTableData, MemFlagsData,
    TrapCode, UserExternalName, types,
};

use super::lowered::{FIRST_HANDLER, Mark, argument_registers, signature};
use super::lowerer::Lowerer;
use super::shapes::Shape;
use crate::backend::address_space::EXTRA_ARGUMENTS;
use crate::backend::image::Symbol;
use crate::backend::unit::{service, stopper};
use crate::ir::{Cond, Edge, EdgeId, ExitKind, FuncId, Op, Reg, Value};
use crate::threshold::Threshold;

const TRUSTED: MemFlagsData = MemFlagsData::trusted();

impl Lowerer<'_> {
    pub fn receive_parameters(&mut self) {
        let entry = self.head(self.block);
        let in_registers = argument_registers(self.is_riscv);
        for (index, &param) in self.f.params().iter().enumerate() {
            let value = match index.checked_sub(in_registers) {
                None => self.out.clif.dfg.append_block_param(entry, types::I64),
                Some(extra) => {
                    let area = self.constant(EXTRA_ARGUMENTS, Shape::Wide);
                    self.here().ins().load(types::I64, TRUSTED, area, 8 * extra as i32)
                }
            };
            self.values[param] = Some(self.convert(value, Shape::Wide, self.shapes.of(param)));
        }
    }

    /// Cranelift gives a chain of parameters one register, at a cost in time and memory that is
    /// quadratic in its length. A copy now and then keeps the chains short.
    pub fn cut_long_chains(&mut self) {
        const MAX_CHAIN: Threshold = Threshold::new(100);
        let (f, cfg) = (self.f, self.f.cfg());
        for (index, &param) in f[self.block].params.iter().enumerate() {
            let args =
                cfg.preds(self.block).iter().filter_map(|&edge| f.edge(edge).args[index].reg());
            self.chains[param] = 1 + args.map(|arg| self.chains[arg]).max().unwrap_or(0);
            if self.chains[param] > MAX_CHAIN.get() as u32 && !cfg.is_cycle_entry(self.block) {
                self.values[param] = Some(self.real_copy(param));
                self.chains[param] = 0;
            }
        }
    }

    fn real_copy(&mut self, reg: Reg) -> clif::Value {
        match self.shapes.of(reg) {
            Shape::Vector => {
                let vector = self.get(reg.into(), Shape::Vector);
                self.here().ins().bor(vector, vector)
            }
            shape @ (Shape::Narrow | Shape::Wide | Shape::Float) => {
                let lower = self.get(reg.into(), Shape::Narrow);
                let copy = self.convert(lower, Shape::Narrow, Shape::Wide);
                self.convert(copy, Shape::Wide, shape)
            }
        }
    }

    pub fn arguments(&mut self, args: &[Value]) -> Vec<clif::Value> {
        let argument = |&arg: &Value| match arg {
            Value::Const(constant) => self.constant(constant, Shape::Wide),
            Value::Reg(reg) => {
                let held = self.get(arg, self.shapes.of(reg));
                self.convert(held, self.shapes.of(reg), Shape::Wide)
            }
        };
        args.iter().map(argument).collect()
    }

    /// Imports a routine, and stores the arguments that have no register.
    fn set_up_call<'v>(
        &mut self,
        routine: Symbol,
        args: &'v [clif::Value],
        returns: bool,
    ) -> (clif::FuncRef, &'v [clif::Value]) {
        let (in_registers, extra) =
            args.split_at(args.len().min(argument_registers(self.is_riscv)));
        for (index, &arg) in extra.iter().enumerate() {
            let area = self.constant(EXTRA_ARGUMENTS, Shape::Wide);
            self.here().ins().store(TRUSTED, arg, area, 8 * index as i32);
        }
        self.out.arities.insert(routine, in_registers.len());
        let callee = *self.imports.entry(routine).or_insert_with(|| {
            let function = &mut self.out.clif;
            let signature =
                function.import_signature(signature(args.len(), returns, self.is_riscv));
            let name = UserExternalName::new(0, routine as u32);
            let name = ExternalName::user(function.declare_imported_user_function(name));
            let (colocated, patchable) = (true, false);
            function.import_function(ExtFuncData { name, signature, colocated, patchable })
        });
        (callee, in_registers)
    }

    pub fn call_routine(
        &mut self,
        routine: Symbol,
        args: &[clif::Value],
        returns: bool,
    ) -> Option<clif::Value> {
        let (callee, args) = self.set_up_call(routine, args, returns);
        let call = self.here().ins().call(callee, args);
        self.out.clif.dfg.inst_results(call).first().copied()
    }

    pub fn call_function(&mut self, callee: FuncId, args: &[Value]) -> Option<clif::Value> {
        let args = self.arguments(args);
        let returns = self.program.functions[callee].returns_value;
        self.call_routine(self.unit.symbols[callee], &args, returns)
    }

    pub fn call_service(&mut self, op: Op, args: &[clif::Value]) -> clif::Value {
        let routine = self.unit.runtime_symbol(service(op).expect("the runtime does this"));
        self.call_routine(routine, args, true)
            .expect("every procedure of the runtime returns a value")
    }

    pub fn jump_to_callee(&mut self, callee: FuncId, args: &[Value]) {
        let args = self.arguments(args);
        let (callee, args) =
            self.set_up_call(self.unit.symbols[callee], &args, self.f.returns_value);
        self.here().ins().return_call(callee, args);
        self.out.needs_frame_pointer = !self.is_riscv;
    }

    fn edge_arguments(&mut self, edge: &Edge) -> Vec<BlockArg> {
        let params = &self.f[edge.to].params;
        let argument = |(&arg, &param): (&Value, _)| self.immediate_or(arg, self.shapes.of(param));
        edge.args.iter().zip(params).map(argument).map(BlockArg::from).collect()
    }

    pub fn lower_exit(&mut self) {
        let exit = &self.f[self.block].exit;
        match &exit.kind {
            ExitKind::Jump => {
                let (to, args) = (self.head(exit.edges[0].to), self.edge_arguments(&exit.edges[0]));
                self.here().ins().jump(to, &args);
            }
            ExitKind::Branch(cond) => self.branch(*cond),
            ExitKind::Switch(cases) => self.jump_table(cases),
            ExitKind::Return => {
                let result = self.arguments(&exit.args);
                self.here().ins().return_(&result);
            }
            kind => self.stop(stopper(kind)),
        }
    }

    /// Calls a procedure of the runtime that ends the program. On x86-64 a trap stands for the
    /// call, so that a function which only might fault still counts as a leaf.
    fn stop(&mut self, name: &'static str) {
        if self.is_riscv {
            self.call_routine(self.unit.runtime_symbol(name), &[], true);
        }
        let code = self.trap_to(name);
        self.here().ins().trap(code);
    }

    pub fn stop_if(&mut self, holds: clif::Value, name: &'static str) {
        if !self.is_riscv {
            let code = self.trap_to(name);
            self.here().ins().trapnz(holds, code);
            return;
        }
        let (stopping, onward) = (self.extra_block(), self.extra_block());
        self.out.clif.layout.set_cold(stopping);
        self.here().ins().brif(holds, stopping, &[], onward, &[]);
        self.continue_in(stopping);
        self.stop(name);
        self.continue_in(onward);
    }

    fn trap_to(&mut self, name: &'static str) -> TrapCode {
        let routine = self.unit.runtime_symbol(name);
        self.out.arities.entry(routine).or_insert(0);
        let handlers = &mut self.out.handlers;
        let index = handlers.iter().position(|handler| handler.0 == name).unwrap_or_else(|| {
            handlers.push((name, routine));
            handlers.len() - 1
        });
        TrapCode::unwrap_user(FIRST_HANDLER + index as u8)
    }

    /// Cranelift puts the second target next, and allocates registers best for what is contiguous.
    fn branch(&mut self, cond: Cond) {
        let (f, from) = (self.f, self.block);
        let exit = &f[from].exit;
        let likelier = usize::from(self.frequencies.probability(EdgeId { from, index: 1 }) >= 0.5);
        let staying = |id| self.loops.staying_edge(f, id, from);
        let second = self.loops.innermost(from).and_then(staying).unwrap_or(likelier);
        let [first_args, second_args] =
            [1 - second, second].map(|index| self.edge_arguments(&exit.edges[index]));
        let holds = self.condition((cond.negated_if(second == 0), exit.args[0], exit.args[1]));
        let [first, second] = [1 - second, second].map(|index| self.head(exit.edges[index].to));
        self.here().ins().brif(holds, first, &first_args, second, &second_args);
    }

    fn jump_table(&mut self, cases: &[i32]) {
        let exit = &self.f[self.block].exit;
        let bounds = cases.iter().min().zip(cases.iter().max());
        let (&low, &high) = bounds.expect("a switch has cases");
        let (count, mut index) = (high - low + 1, self.get(exit.args[0], Shape::Narrow));
        if low != 0 {
            let low = self.immediate_or(low.into(), Shape::Narrow);
            index = self.here().ins().isub(index, low);
        }
        let calls: Vec<_> =
            exit.edges.iter().map(|edge| (self.head(edge.to), self.edge_arguments(edge))).collect();
        let function = &mut self.out.clif;
        let mut entry = |edge: usize| function.dfg.block_call(calls[edge].0, &calls[edge].1);
        let entries: Vec<_> = (low..=high)
            .map(|value| entry(cases.iter().position(|&case| case == value).unwrap_or(cases.len())))
            .collect();
        let table = JumpTableData::new(entry(cases.len()), &entries);
        let table = function.create_jump_table(table);
        self.at(Some(Mark::Table(count as usize))).ins().br_table(index, table);
    }
}
