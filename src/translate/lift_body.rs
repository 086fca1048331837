//! Lifts one procedure's operations to blocks of IR.

use std::sync::Arc;

use cranelift_entity::EntityRef;
use rustc_hash::{FxHashMap, FxHashSet};

use super::dispatch::Dispatchers;
use super::special_registers::set_special_registers;
use super::written_cells::WrittenCells;
use crate::iloc::{
    Arith, FRAME_POINTER, Listing, Meaning, Opcode, Operand, Operation, Procedure, Register,
    Relation, Rules, STACK_POINTER, Sequence, Step,
};
use crate::interp::Profile;
use crate::ir::{
    Args, Block, BlockData, Boundary, Builder, Cond, Datum, Edge, Exit, ExitKind, Fault, FuncId,
    Function, Inst, Liveness, Machine, Op, Reg, Truth, Value, Width,
};

pub struct Surroundings<'a> {
    pub listing: &'a Listing,
    pub machine: &'a Machine,
    pub profile: Option<&'a Profile>,
    pub dispatchers: Dispatchers,
    /// The `and`s and `or`s whose meaning is left to the simulator, by index, in rising order.
    pub ambiguous: Vec<usize>,
    /// Whether all of memory matters when the run ends, though nothing prints it.
    pub keeps_final_memory: bool,
    pub suits_any_setting: bool,
}

/// Fills `f` from procedure `index`. If it is the entry, it gets no parameters and never returns.
pub fn lift_body(f: &mut Function, index: usize, is_entry: bool, around: &mut Surroundings) {
    let procedure = &around.listing.procedures[index];
    let Sequence { steps, step_at } = Sequence::new(around.listing, procedure);
    let mut lifter = Lifter {
        current: f.entry(),
        line: f.line,
        f,
        around,
        index,
        is_entry,
        regs: FxHashMap::default(),
        labelled: FxHashMap::default(),
        shared_jump: None,
        shared_fault: None,
        cells: None,
    };
    let mut special = Vec::new();
    if lifter.rules().has_procedures {
        lifter.open_frame(procedure);
    } else {
        let numbers = 0..lifter.rules().special_registers.len();
        special.extend(numbers.map(|number| lifter.reg(Register::new(number))));
        lifter.open_memory();
    }
    let starts = lifter.make_blocks(procedure, &steps, &step_at);
    for (at, start) in starts.iter().enumerate() {
        if let Some(start) = *start {
            if at == 0 || !steps[at - 1].operation.opcode.ends_block() {
                lifter.finish(Exit::jump(Edge::new(start, &[]), lifter.line));
            }
            lifter.current = start;
            lifter.forget_addresses();
        }
        if let Some(step) = steps.get(at) {
            lifter.step(step, starts[at + 1]);
        }
    }
    if starts[steps.len()].is_some()
        || steps.last().is_none_or(|last| !last.operation.opcode.ends_block())
    {
        if lifter.rules().has_procedures {
            lifter.leave(ExitKind::Fault(Fault::RanOff), &[]);
        } else {
            lifter.halt();
        }
    }
    lifter.open_boundary();
    set_special_registers(f, &special, &around.machine.memory, around.suits_any_setting);
}

pub struct Lifter<'a, 'b> {
    pub f: &'a mut Function,
    pub around: &'a mut Surroundings<'b>,
    index: usize,
    is_entry: bool,
    current: Block,
    line: u32,
    regs: FxHashMap<Register, Reg>,
    /// The block at each operation that a label or a `jump` leads to.
    labelled: FxHashMap<usize, Block>,
    /// Every `jump` goes through one switch, so that edges do not multiply.
    shared_jump: Option<(Block, Reg)>,
    shared_fault: Option<Block>,
    pub cells: Option<WrittenCells>,
}

impl Lifter<'_, '_> {
    pub fn rules(&self) -> &'static Rules {
        self.around.listing.rules()
    }

    /// Whatever a fragment reads before it writes it becomes a parameter.
    fn open_boundary(&mut self) {
        let Some(fragment) = &self.around.listing.fragment else { return };
        let (entry, f) = (self.f.entry(), &mut *self.f);
        let mut params = Liveness::new(f).live_in(entry).to_vec();
        params.retain(|&reg| f.is_source_reg(reg));
        params.sort();
        let written: FxHashSet<Reg> = f.insts().filter_map(|inst| inst.dst).collect();
        let unwritten = params.iter().filter(|param| !written.contains(param));
        f.boundary = Some(Arc::new(Boundary {
            inputs: params.iter().filter_map(|&param| f.origin(param)).collect(),
            outputs: fragment.live_out.clone(),
            read_only: unwritten.filter_map(|&param| f.origin(param)).collect(),
            unbound: fragment.unbound.clone(),
        }));
        f[entry].params = params;
    }

    fn open_frame(&mut self, procedure: &Procedure) {
        self.f.frame.size = procedure.frame_size;
        self.f.frame.has_pointer = !self.is_entry && self.around.listing.runtime_data.is_none();
        self.f.returns_value = !self.is_entry;
        let (frame, stack) = (self.reg(FRAME_POINTER), self.reg(STACK_POINTER));
        let has_frame = self.is_entry || self.f.frame.has_pointer;
        if self.f.frame.has_pointer {
            self.f[self.current].params.push(frame);
        }
        let needs_pointers = |operation: &Operation| {
            operation.opcode.is_call() || operation.uses().any(|used| used <= STACK_POINTER)
        };
        if has_frame
            && (procedure.frame_size > 0 || procedure.operations.iter().any(needs_pointers))
        {
            if self.is_entry {
                let top = self.around.machine.memory.stack_top();
                self.builder().assign(frame, top.into());
            }
            self.push(Op::Sub, Some(stack), &[frame.into(), procedure.frame_size.into()]);
        }
        if procedure.frame_size > 0 {
            self.push(Op::CheckStack, None, &[stack.into()]);
        }
        // Arguments are copied in last, so a parameter may overwrite a pointer, or an earlier
        // parameter of the same name.
        for &register in &procedure.params {
            let named_before = self.regs.contains_key(&register);
            let reg = self.reg(register);
            let param = if named_before { self.f.new_version(reg) } else { reg };
            if !self.is_entry {
                self.f[self.current].params.push(param);
            }
            if named_before || self.is_entry {
                let value = if self.is_entry { Value::ZERO } else { param.into() };
                self.builder().assign(reg, value);
            }
        }
    }

    /// Returns the block that starts at each step, and at the end, if one does.
    fn make_blocks(
        &mut self,
        procedure: &Procedure,
        steps: &[Step],
        step_at: &[usize],
    ) -> Vec<Option<Block>> {
        let mut labels = procedure.labels.iter().peekable();
        let listing = self.around.listing;
        let named: FxHashSet<_> = steps.iter().flat_map(|step| step.operation.names()).collect();
        let has_jump = steps.iter().any(|step| step.operation.opcode == Opcode::Jump);
        let jump_targets = listing.jump_targets(procedure).into_iter().filter(|_| has_jump);
        let jumped_to: FxHashMap<usize, usize> =
            jump_targets.map(|(_, at)| (step_at[at], at)).collect();
        let mut starts = Vec::with_capacity(steps.len() + 1);
        for at in 0..=steps.len() {
            let here: Vec<_> =
                std::iter::from_fn(|| labels.next_if(|label| step_at[label.at] == at)).collect();
            let after_exit =
                at.checked_sub(1).map(|last| steps[last].operation.opcode).is_some_and(|last| {
                    last.ends_block() && (at < steps.len() || last.falls_through())
                });
            let reached = jumped_to.contains_key(&at)
                || here.iter().any(|label| {
                    named.contains(&label.name) || listing.definitions[label.name].loaded
                });
            let start = if at == 0 && !reached {
                None
            } else if after_exit || reached || !here.is_empty() {
                Some(self.new_block(self.f.previous_block(self.f.entry()), ExitKind::Halt))
            } else {
                None
            };
            if let Some(first) = here.first() {
                let block = start.unwrap_or(self.f.entry());
                self.f[block].label = Some(first.name);
                self.labelled.insert(first.at, block);
            }
            self.labelled.extend(jumped_to.get(&at).copied().zip(start));
            starts.push(start);
        }
        starts
    }

    fn new_block(&mut self, anchor: Block, kind: ExitKind) -> Block {
        self.f.add_block_after(anchor, BlockData::new(Exit::leaving(kind, &[], self.line)))
    }

    pub fn reg(&mut self, register: Register) -> Reg {
        let in_source = self.around.listing.registers.is_valid(register);
        *(self.regs.entry(register)).or_insert_with(|| {
            if in_source { self.f.new_source_reg(register) } else { self.f.new_reg() }
        })
    }

    pub fn builder(&mut self) -> Builder<'_> {
        Builder { f: self.f, block: self.current, line: self.line }
    }

    pub fn push(&mut self, op: Op, dst: Option<Reg>, args: &[Value]) {
        self.f.insts_mut(self.current).push(Inst::new(op, dst, args, self.line));
    }

    fn finish(&mut self, exit: Exit) {
        self.f[self.current].exit = exit;
    }

    pub fn leave(&mut self, kind: ExitKind, args: &[Value]) {
        self.finish(Exit::leaving(kind, args, self.line));
    }

    pub fn address_fault(&mut self) -> Block {
        let fault = self.shared_fault.unwrap_or_else(|| {
            self.new_block(self.f.previous_block(self.f.entry()), ExitKind::Fault(Fault::Address))
        });
        *self.shared_fault.insert(fault)
    }

    /// `next` is the block that a branch with one label falls into.
    fn step(&mut self, step: &Step, next: Option<Block>) {
        let (operation, listing) = (&step.operation, self.around.listing);
        self.line = operation.position.line;
        let args: Args = (operation.operands.iter())
            .filter_map(|&operand| match operand {
                Operand::Use(register) => Some(self.reg(register).into()),
                Operand::Const(value) => Some(value.into()),
                Operand::Name(name)
                    if operation.opcode == Opcode::LoadI
                        || listing.definitions[name].meaning == Meaning::Data =>
                {
                    Some(listing.definitions[name].value.into())
                }
                Operand::Name(_) | Operand::Def(_) | Operand::Text(_) => None,
            })
            .collect();
        let dst = operation.def().map(|register| self.reg(register));
        if operation.opcode.ends_block() {
            self.exit(step, &args, next);
        } else if operation.opcode.is_call() {
            self.call(operation, args, dst);
        } else if let Opcode::Push(_) | Opcode::Pop(_) | Opcode::Prompted(_) = operation.opcode {
            self.stack_or_prompt(operation, &args, dst);
        } else if let Opcode::Load(..) | Opcode::Store(..) = operation.opcode {
            self.load_or_store(operation.opcode, &args, dst);
        } else if let Opcode::Output | Opcode::OutputAI | Opcode::Coutput = operation.opcode {
            self.output(operation.opcode, &args);
        } else if let Some((op, args)) = self.instruction(operation.opcode, args) {
            let is_ambiguous =
                step.index.is_some_and(|index| self.around.ambiguous.binary_search(&index).is_ok());
            let is_procedure =
                |name| matches!(listing.definitions[name].meaning, Meaning::Procedure(_));
            let op = match op {
                Op::Both if is_ambiguous => Op::AmbiguousAnd,
                Op::Either if is_ambiguous => Op::AmbiguousOr,
                Op::Copy
                    if self.around.machine.offers(Op::Label)
                        && operation.names().any(is_procedure) =>
                {
                    Op::Label
                }
                op => op,
            };
            self.push(op, dst, &args);
        }
        if let Some(dst) = dst {
            self.forget_address(dst);
        }
    }

    fn instruction(&self, opcode: Opcode, mut args: Args) -> Option<(Op, Args)> {
        use Opcode as O;
        let (rules, truth) = (self.rules(), self.around.machine.truth);
        let op = match opcode {
            O::Nop | O::Vecton | O::Vectoff | O::Tbl => return None,
            O::Arith(arith) | O::ArithI(arith) => arithmetic(arith, rules),
            O::RsubI | O::RdivI => {
                args.reverse();
                if opcode == O::RsubI { Op::Sub } else { arithmetic(Arith::Div, rules) }
            }
            O::Not if truth == Truth::MinusOne => {
                args.push((-1).into());
                Op::Xor
            }
            O::Not => {
                args.push(Value::ZERO);
                Op::Compare(Cond::EQ, truth)
            }
            O::Cmp(relation) => Op::Compare(Cond::signed(relation), truth),
            O::Fcmp(relation) => Op::Compare(Cond::float(relation), truth),
            O::Test(relation) => {
                let (cond, code) = code_test(relation);
                args.push(code.into());
                Op::Compare(cond, truth)
            }
            O::Comp => Op::Order,
            O::Fcomp => Op::FloatOrder,
            O::Fadd => Op::FloatAdd,
            O::Fsub => Op::FloatSub,
            O::Fmult => Op::FloatMul,
            O::Fdiv => Op::FloatDiv,
            O::I2f => Op::IntToFloat,
            O::F2i => Op::FloatToInt,
            O::C2c | O::C2i | O::I2c if rules.copies_extend_bytes => Op::SignExtendByte,
            O::LoadI | O::I2i | O::F2f | O::C2c | O::C2i | O::I2c => Op::Copy,
            O::Write | O::Iwrite => Op::Write(Datum::Int),
            O::Cwrite => Op::Write(Datum::Char),
            O::Fwrite => Op::Write(Datum::Float),
            O::Swrite => Op::WriteString,
            O::Read => Op::Read(Datum::Int),
            O::Cread => Op::Read(Datum::Char),
            O::Iread => Op::ReadInto(Datum::Int),
            O::Fread => Op::ReadInto(Datum::Float),
            O::CreadToMemory => Op::ReadInto(Datum::Char),
            O::Malloc => Op::Malloc,
            O::Syscall => Op::Syscall,
            O::Peek => Op::Peek(Width::Byte),
            O::PeekWord => Op::Peek(Width::Word),
            O::Poke => Op::Poke(Width::Byte),
            O::PokeWord => Op::Poke(Width::Word),
            _ => unreachable!("{opcode:?} is not a plain instruction"),
        };
        Some((op, args))
    }

    /// Branches to `to` if the test holds, and goes on in a new block if not.
    pub fn leave_if(&mut self, test: (Cond, Value, Value), to: Block) {
        let rest = self.new_block(self.current, ExitKind::Halt);
        self.finish(Exit::branch(test, Edge::new(to, &[]), Edge::new(rest, &[]), self.line));
        self.current = rest;
    }

    fn call(&mut self, operation: &Operation, mut args: Args, dst: Option<Reg>) {
        let listing = self.around.listing;
        let callee = match operation.names().next().map(|name| listing.definitions[name].meaning) {
            Some(Meaning::Procedure(callee)) => {
                args.resize(listing.procedures[callee].params.len(), Value::ZERO);
                FuncId::new(callee)
            }
            _ => self.around.dispatchers.for_call(args.len() - 1, self.line),
        };
        if listing.runtime_data.is_none() {
            args.insert(0, self.reg(STACK_POINTER).into());
        }
        self.push(Op::Call(callee), dst, &args);
    }

    fn exit(&mut self, step: &Step, args: &[Value], next: Option<Block>) {
        use Opcode as O;
        let definitions = &self.around.listing.definitions;
        let mut targets =
            step.operation.names().filter_map(|name| match definitions[name].meaning {
                Meaning::Label { at, .. } => Some(self.labelled[&at]),
                _ => None,
            });
        let (first, second) = (targets.next(), targets.next().or(next));
        let edge = |to: Option<Block>| Edge::new(to.expect("resolving found the label"), &[]);
        let test = match step.operation.opcode {
            O::Halt | O::Exit => return self.halt(),
            O::Ret | O::Iret | O::Fret if self.is_entry => return self.halt(),
            O::Ret => return self.leave(ExitKind::Return, &[(-1).into()]),
            O::Iret | O::Fret => return self.leave(ExitKind::Return, args),
            O::Jump => return self.computed_jump(args[0]),
            O::Cbr | O::CbrNonZero => (Cond::NE, args[0], Value::ZERO),
            O::CbrZero => (Cond::EQ, args[0], Value::ZERO),
            O::CbrCompare(relation) => (Cond::signed(relation), args[0], args[1]),
            // These two refuse a value that `comp` never gives, where `testle` and `testge` accept
            // it.
            O::CbrCode(relation @ (Relation::Le | Relation::Ge)) if !self.holds_code(args[0]) => {
                self.leave_if((Cond::EQ, args[0], Value::ZERO), edge(first).to);
                (Cond::EQ, args[0], if relation == Relation::Le { 1 } else { 2 }.into())
            }
            O::CbrCode(relation) => (code_test(relation).0, args[0], code_test(relation).1.into()),
            _ => return self.finish(Exit::jump(edge(first), self.line)),
        };
        let mut exit = Exit::branch(test, edge(first), edge(second), self.line);
        let site = step.index.map(|operation| (self.index, operation));
        if let Some(&(taken, not_taken)) = self.around.profile.and_then(|p| p.branches.get(&site?))
        {
            // An edge that the profiled run never took is unlikely, not impossible.
            const PRIOR: f64 = 0.02;
            let (taken, not_taken) = (taken as f64 + PRIOR, not_taken as f64 + PRIOR);
            exit.expect(0, (taken / (taken + not_taken)).clamp(1e-6, 1.0 - 1e-6) as f32);
        }
        self.finish(exit);
    }

    /// Whether this block last set `value` with `comp` or `fcomp`.
    fn holds_code(&self, value: Value) -> bool {
        let def = self.f[self.current].insts.iter().rfind(|inst| inst.dst == value.reg());
        def.is_some_and(|inst| matches!(inst.op, Op::Order | Op::FloatOrder))
    }

    /// Makes the block for a `jump` to a value that is none of its targets. That is a fault, except
    /// that where operations are numbered, a jump past the last one ends the run.
    fn stray_jump(&mut self, anchor: Block, target: Reg) -> Block {
        let fault = self.new_block(anchor, ExitKind::Fault(Fault::Jump));
        if !self.rules().numbers_operations {
            return fault;
        }
        let count = self.around.listing.procedures[self.index].operations.len() as i32;
        let test = self.new_block(anchor, ExitKind::Halt);
        let resume = std::mem::replace(&mut self.current, test);
        self.leave_if((Cond::LT, target.into(), count.into()), fault);
        self.halt();
        self.current = resume;
        test
    }

    fn computed_jump(&mut self, label: Value) {
        let (switch, chosen) = self.shared_jump.unwrap_or_else(|| {
            let listing = self.around.listing;
            let targets = listing.jump_targets(&listing.procedures[self.index]);
            let kind = ExitKind::Switch(targets.iter().map(|&(value, _)| value).collect());
            let (switch, chosen) = (self.new_block(self.current, kind), self.f.new_reg());
            let unknown = self.stray_jump(switch, chosen);
            let blocks = targets.iter().map(|(_, at)| self.labelled[at]).chain([unknown]);
            self.f[switch].exit.edges = blocks.map(|to| Edge::new(to, &[])).collect();
            self.f[switch].exit.args.push(chosen.into());
            (switch, chosen)
        });
        self.shared_jump = Some((switch, chosen));
        self.builder().assign(chosen, label);
        self.finish(Exit::jump(Edge::new(switch, &[]), self.line));
    }
}

fn arithmetic(arith: Arith, rules: &Rules) -> Op {
    match arith {
        Arith::Add => Op::Add,
        Arith::Sub => Op::Sub,
        Arith::Mult => Op::Mul,
        Arith::Div if rules.rounds_down => Op::FloorDiv,
        Arith::Div => Op::Div,
        Arith::Mod => Op::Mod,
        Arith::Lshift => Op::Shl,
        Arith::Rshift => Op::Sar,
        Arith::And if rules.has_logical_and_or => Op::Both,
        Arith::Or if rules.has_logical_and_or => Op::Either,
        Arith::And => Op::And,
        Arith::Or => Op::Or,
        Arith::Xor => Op::Xor,
    }
}

/// How `testXX` compares a condition code.
pub fn code_test(relation: Relation) -> (Cond, i32) {
    match relation {
        Relation::Eq => (Cond::EQ, 0),
        Relation::Ne => (Cond::NE, 0),
        Relation::Lt => (Cond::EQ, 1),
        Relation::Ge => (Cond::NE, 1),
        Relation::Gt => (Cond::EQ, 2),
        Relation::Le => (Cond::NE, 2),
    }
}
