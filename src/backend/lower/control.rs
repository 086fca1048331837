//! Lowers calls, returns and branches.
//!
//! Every argument and result travels as a 64-bit integer. Arguments past the registers go through
//! a fixed area instead of the stack, which keeps frames simple and every tail call possible.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{
    self as clif, AbiParam, BlockArg, ExtFuncData, ExternalName, InstBuilder, JumpTableData,
    MemFlagsData, Signature, UserExternalName, types,
};
use cranelift_codegen::isa::CallConv;

use super::shapes::Shape;
use super::{Lowerer, Placeholder, service};
use crate::backend::runtime::{EXTRA_ARGUMENTS, routine_named};
use crate::ir::{Block, Cond, Domain, Edge, EdgeId, ExitKind, Fault, FuncId, Inst, Op, Value};

fn argument_registers(is_riscv: bool) -> usize {
    if is_riscv { 8 } else { 6 }
}

pub fn signature(params: usize, returns: bool, is_riscv: bool) -> Signature {
    let words = |count: usize| vec![AbiParam::new(types::I64); count];
    let params = words(params.min(argument_registers(is_riscv)));
    Signature { params, returns: words(returns.into()), call_conv: CallConv::Tail }
}

impl<'a> Lowerer<'a> {
    pub fn receive_parameters(&mut self) {
        let entry = self.head(self.block);
        let in_registers = argument_registers(self.is_riscv);
        let params = self.f.params();
        let received: Vec<_> = params
            .iter()
            .take(in_registers)
            .map(|_| self.out.clif.dfg.append_block_param(entry, types::I64))
            .collect();
        for (index, &param) in params.iter().enumerate() {
            let value = match received.get(index) {
                Some(&value) => self.detached(value),
                None => {
                    let area = self.constant(EXTRA_ARGUMENTS, Shape::Wide);
                    self.here().ins().load(
                        types::I64,
                        MemFlagsData::trusted(),
                        area,
                        8 * (index - in_registers) as i32,
                    )
                }
            };
            self.values[param] = Some(self.convert(value, Shape::Wide, self.shapes.of(param)));
        }
    }

    /// A real copy. Without it, the fixed register of an argument or a result is dragged into any
    /// loop that the value lives in, and costs moves on every trip.
    fn detached(&mut self, value: clif::Value) -> clif::Value {
        if self.loops.is_empty() {
            return value;
        }
        let zero = self.constant(0, Shape::Wide);
        self.here().ins().iadd(value, zero)
    }

    pub fn arguments(&mut self, args: &[Value]) -> Vec<clif::Value> {
        let argument = |&arg: &Value| match arg {
            Value::Const(constant) => self.constant(constant, Shape::Wide),
            Value::Reg(reg) => {
                let held = self.get(arg, self.shapes.of(reg));
                let is_local = self.defs.block(reg) == self.block
                    && self.defs.inst(reg).is_some()
                    && self.uses[reg] == 1;
                match self.shapes.of(reg) {
                    Shape::Wide if !is_local => self.detached(held),
                    shape => self.convert(held, shape, Shape::Wide),
                }
            }
        };
        args.iter().map(argument).collect()
    }

    /// Imports a routine, and stores the arguments that have no register.
    fn set_up_call<'v>(
        &mut self,
        routine: usize,
        args: &'v [clif::Value],
        returns: bool,
    ) -> (clif::FuncRef, &'v [clif::Value]) {
        let (in_registers, extra) =
            args.split_at(args.len().min(argument_registers(self.is_riscv)));
        for (index, &arg) in extra.iter().enumerate() {
            let area = self.constant(EXTRA_ARGUMENTS, Shape::Wide);
            self.here().ins().store(MemFlagsData::trusted(), arg, area, 8 * index as i32);
        }
        let callee = *self.imports.entry(routine).or_insert_with(|| {
            let function = &mut self.out.clif;
            let signature =
                function.import_signature(signature(args.len(), returns, self.is_riscv));
            let name = ExternalName::user(
                function.declare_imported_user_function(UserExternalName::new(0, routine as u32)),
            );
            function.import_function(ExtFuncData {
                name,
                signature,
                colocated: true,
                patchable: false,
            })
        });
        (callee, in_registers)
    }

    pub fn call_routine(
        &mut self,
        routine: usize,
        args: &[clif::Value],
        returns: bool,
    ) -> Option<clif::Value> {
        let (callee, args) = self.set_up_call(routine, args, returns);
        let call = self.at(Some(Placeholder::Arguments(args.len()))).ins().call(callee, args);
        let result = self.out.clif.dfg.inst_results(call).first().copied();
        result.map(|result| self.detached(result))
    }

    pub fn call_function(&mut self, callee: FuncId, args: &[Value]) -> Option<clif::Value> {
        let ((routine, returns), args) = (self.unit.routines[callee], self.arguments(args));
        self.call_routine(routine, &args, returns)
    }

    pub fn call_service(&mut self, op: Op, args: &[clif::Value]) -> clif::Value {
        let routine = routine_named(self.unit.names, service(op).expect("the runtime does this"));
        self.call_routine(routine, args, true)
            .expect("every procedure of the runtime returns a value")
    }

    /// The call that ends a block, if it can be a jump.
    pub fn tail_call(&self, block: Block) -> Option<&'a Inst> {
        let f = self.f;
        let call = f[block]
            .insts
            .last()
            .filter(|_| f.jumps_to_tail_calls && f[block].exit.kind == ExitKind::Return)?;
        let (_, returns) = self.unit.routines[call.op.callee()?];
        (returns == f.returns_value
            && f[block].exit.args.first().copied() == call.dst.map(Value::Reg))
        .then_some(call)
    }

    pub fn jump_to_callee(&mut self, call: &Inst) {
        let (routine, returns) = self.unit.routines[call.op.callee().expect("it is a call")];
        let args = self.arguments(&call.args);
        let (callee, args) = self.set_up_call(routine, &args, returns);
        self.here().ins().return_call(callee, args);
        self.out.needs_frame_pointer = !self.is_riscv;
    }

    fn edge_arguments(&mut self, edge: &Edge) -> Vec<BlockArg> {
        let params = &self.f[edge.to].params;
        let stays_in_loop =
            self.loops.innermost(edge.to).is_some_and(|id| self.loops.contains(id, self.block));
        let argument = |(&arg, &param): (&Value, _)| match (arg, self.shapes.of(param)) {
            (Value::Const(constant), shape) => self.constant(constant, shape),
            // A pointer starts each loop afresh from its value, so that no drift carries over.
            (_, Shape::Pointer) if !stays_in_loop => {
                let value = self.get(arg, Shape::Wide);
                self.add_anchor(value, 0)
            }
            (_, shape) => self.get(arg, shape),
        };
        edge.args.iter().zip(params).map(argument).map(BlockArg::from).collect()
    }

    pub fn lower_exit(&mut self) {
        let exit = &self.f[self.block].exit;
        let stop = match &exit.kind {
            ExitKind::Jump => {
                let (to, args) = (self.head(exit.edges[0].to), self.edge_arguments(&exit.edges[0]));
                self.here().ins().jump(to, &args);
                return;
            }
            ExitKind::Branch(cond) => return self.branch(*cond),
            ExitKind::Switch(cases) => return self.jump_table(cases),
            ExitKind::Return => {
                let result = self.arguments(&exit.args);
                self.here().ins().return_(&result);
                return;
            }
            ExitKind::Halt => "exit",
            ExitKind::Fault(Fault::Address) => "fault_address",
            ExitKind::Fault(Fault::Jump) => "fault_jump",
            ExitKind::Fault(Fault::RanOff) => "fault_ran_off",
            ExitKind::Fault(Fault::Stack) => "fault_stack",
        };
        let code = self.trap_to(stop);
        self.here().ins().trap(code);
    }

    /// Cranelift puts the second target next, and allocates registers best for what is contiguous.
    fn branch(&mut self, cond: Cond) {
        let (f, from) = (self.f, self.block);
        let exit = &f[from].exit;
        let likelier = usize::from(self.frequencies.probability(EdgeId { from, index: 1 }) >= 0.5);
        let second = self
            .loops
            .innermost(from)
            .and_then(|id| self.loops.staying_edge(f, id, from))
            .unwrap_or(likelier);
        let [first_args, second_args] =
            [1 - second, second].map(|index| self.edge_arguments(&exit.edges[index]));
        let is_exact = |arg: &Value| {
            arg.reg()
                .and_then(|reg| self.shapes.exact_after(reg))
                .is_some_and(|block| f.dominators().dominates(block, from))
        };
        let is_loose = |arg: &Value| {
            arg.reg().is_some_and(|reg| self.shapes.of(reg) == Shape::Pointer) && !is_exact(arg)
        };
        let by_pointers = cond.domain == Domain::Signed
            && exit.args.iter().any(is_exact)
            && !exit.args.iter().any(is_loose);
        let shape = if by_pointers { Shape::Pointer } else { self.plain() };
        let holds =
            self.condition_in((cond.negated_if(second == 0), exit.args[0], exit.args[1]), shape);
        let [first, second] = [1 - second, second].map(|index| self.head(exit.edges[index].to));
        self.here().ins().brif(holds, first, &first_args, second, &second_args);
    }

    fn jump_table(&mut self, cases: &[i32]) {
        let exit = &self.f[self.block].exit;
        let (low, high) = cases
            .iter()
            .fold((i32::MAX, i32::MIN), |(low, high), &case| (low.min(case), high.max(case)));
        let (count, mut index) = (high - low + 1, self.get(exit.args[0], Shape::Narrow));
        let mut compared = self.get(exit.args[0], self.plain());
        if low != 0 {
            let low = self.immediate_or(low.into(), Shape::Narrow);
            index = self.here().ins().isub(index, low);
            compared = self.convert(index, Shape::Narrow, self.plain());
        }
        // The RISC-V table reads all 64 bits of its index, and a pointer has more than its value.
        if self.is_riscv {
            index = self.convert(compared, Shape::Wide, Shape::Narrow);
        }
        let calls: Vec<_> =
            exit.edges.iter().map(|edge| (self.head(edge.to), self.edge_arguments(edge))).collect();
        if self.is_riscv {
            let (limit, within, (default, args)) =
                (self.get(count.into(), Shape::Wide), self.extra_block(), &calls[cases.len()]);
            let outside =
                self.here().ins().icmp(IntCC::UnsignedGreaterThanOrEqual, compared, limit);
            self.here().ins().brif(outside, *default, args, within, &[]);
            self.continue_in(within);
        }
        let function = &mut self.out.clif;
        let mut entry = |edge: usize| function.dfg.block_call(calls[edge].0, &calls[edge].1);
        let entries: Vec<_> = (low..=high)
            .map(|value| entry(cases.iter().position(|&case| case == value).unwrap_or(cases.len())))
            .collect();
        let table = JumpTableData::new(entry(cases.len()), &entries);
        let table = function.create_jump_table(table);
        self.at(Some(Placeholder::Table(count as usize))).ins().br_table(index, table);
    }
}
