//! Runs x86-64 instructions on symbols instead of numbers, for the checker.
//!
//! A symbol stands for 32 bits, and equal terms get the same symbol. Whatever is not plain integer
//! arithmetic is an *event*: an access to memory, a call, a jump, a division, or any use of a
//! vector register. An event's result depends on all the events before it.

use std::collections::BTreeMap;

use iced_x86::Register::{self, R8, R9, R10, R11, R12, R13, R14, R15};
use iced_x86::Register::{RAX, RBP, RBX, RCX, RDI, RDX, RSI, RSP};
use iced_x86::{Instruction, InstructionInfoFactory, Mnemonic, OpAccess, OpKind};
use rustc_hash::FxHashMap;

use super::code::Arities;
use crate::backend::image::{Action, Block, End, Link, Target};
use crate::backend::unit::SYSCALL;
use crate::backend::x86_64::{X86_64, ZERO_TESTS, decoded};

/// A symbol below 2³² is that constant.
pub type Symbol = u64;
/// A lower half and an upper half. Anything narrower is extended with zeros.
type Value = [Symbol; 2];

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cell {
    /// The lower (0) or the upper (1) half of a general register.
    Half(Register, usize),
    /// The four bytes at this offset from where `rsp` was on entry.
    Stack(i64),
    ZeroFlag,
    OtherFlags,
}

#[derive(Default)]
pub struct Terms(FxHashMap<(Mnemonic, Vec<Symbol>), Symbol>);

impl Terms {
    fn apply(&mut self, operation: Mnemonic, operands: &[Symbol]) -> Symbol {
        let next = (1 << 32) + self.0.len() as Symbol;
        *self.0.entry((operation, operands.to_vec())).or_insert(next)
    }

    /// The results of an operation, which are numbered from `first`.
    fn results(&mut self, operation: Symbol, first: Symbol) -> Value {
        [first, first + 1].map(|index| self.apply(Mnemonic::Nop, &[operation, index]))
    }

    /// A symbol that differs from all before it.
    pub fn fresh(&mut self) -> Symbol {
        self.apply(Mnemonic::INVALID, &[self.0.len() as Symbol])
    }
}

pub struct Machine<'a> {
    pub terms: &'a mut Terms,
    pub cells: BTreeMap<Cell, Symbol>,
    /// How far `rsp` is from where it was on entry.
    pub stack_pointer: i64,
    pub events: Vec<Symbol>,
}

impl Machine<'_> {
    pub fn run(&mut self, action: &Action<X86_64>, arities: &Arities) {
        let inst = decoded(action);
        if let Action::Linked(link @ (Link::Call | Link::Jump), Target::Routine(callee)) = action {
            return self.call(*callee, arities[callee], matches!(link, Link::Jump));
        }
        if let Action::Linked(_, Target::Constant(bytes)) = action {
            self.event(Mnemonic::Db, &bytes.map(Symbol::from));
        }
        match (inst.mnemonic(), inst.op0_register()) {
            (Mnemonic::Ret, _) => self.leave(RAX, Vec::new()),
            (Mnemonic::Sub, RSP) => self.stack_pointer -= inst.immediate(1) as i64,
            (Mnemonic::Add, RSP) => self.stack_pointer += inst.immediate(1) as i64,
            (Mnemonic::Push, register) => {
                self.stack_pointer -= 8;
                let (cells, value) = (self.stack_cells(0, 8), self.register(register));
                self.cells.extend(cells.into_iter().zip(value));
            }
            (Mnemonic::Pop, register) => {
                let value = [0, 4].map(|offset| self.get(Cell::Stack(self.stack_pointer + offset)));
                self.set_register(register, value);
                self.stack_pointer += 8;
            }
            _ => self.operate(&inst),
        }
    }

    pub fn end_block(&mut self, block: &Block<X86_64>) {
        let mut inputs: Vec<Symbol> = block.successors.iter().map(|it| it.0 as Symbol).collect();
        if let End::Branch(test) = block.end {
            inputs.extend([test.into(), self.get(Cell::ZeroFlag)]);
            inputs.extend((!ZERO_TESTS.contains(&test)).then(|| self.get(Cell::OtherFlags)));
        }
        self.event(Mnemonic::Jmp, &inputs);
    }

    /// Only the kernel reads the upper half of an argument.
    fn call(&mut self, callee: usize, arity: usize, is_tail_call: bool) {
        let mut inputs = vec![callee as Symbol];
        for &argument in &[RDI, RSI, RDX, RCX, R8, R9][..arity] {
            inputs.extend(&self.register(argument)[..if callee == SYSCALL { 2 } else { 1 }]);
        }
        if is_tail_call {
            return self.leave(Register::None, inputs);
        }
        let call = self.event(Mnemonic::Call, &inputs);
        for register in [RAX, RCX, RDX, RSI, RDI, R8, R9, R10, R11] {
            let value = self.terms.results(call, 2 * register as Symbol);
            self.set_register(register, value);
        }
        self.cells.extend([(Cell::ZeroFlag, call), (Cell::OtherFlags, call)]);
    }

    fn leave(&mut self, result: Register, mut inputs: Vec<Symbol>) {
        inputs.extend([self.register(result)[0], self.stack_pointer as Symbol]);
        inputs.extend([RBX, RSP, RBP, R12, R13, R14, R15].map(|it| self.register(it)).concat());
        self.event(Mnemonic::Ret, &inputs);
    }

    fn operate(&mut self, inst: &Instruction) {
        use Mnemonic::*;
        let access = InstructionInfoFactory::new().info(inst).op0_access();
        let bytes = inst.op0_register().size().max(inst.memory_size().size());
        let mut mnemonic = inst.mnemonic();
        // The decoder says that `xor %eax, %eax` reads nothing.
        let skipped = u32::from(access == OpAccess::Write && !matches!(mnemonic, Xor | Sub));
        let mut operands: Vec<Value> =
            (skipped..inst.op_count()).map(|operand| self.operand(inst, operand)).collect();
        match mnemonic {
            Xor | Sub if operands[0] == operands[1] => (mnemonic, operands) = (Mov, vec![[0; 2]]),
            Test if operands[0] == operands[1] => (mnemonic, operands[1]) = (Cmp, [0; 2]),
            Movdqa => mnemonic = Movaps,
            Movdqu => mnemonic = Movups,
            _ => {}
        }
        let (implied_reads, implied_writes): (&[Register], &[Register]) = match mnemonic {
            Div | Idiv if bytes == 4 => (&[Register::EAX, Register::EDX], &[RAX, RDX]),
            Cdq => (&[Register::EAX], &[RDX]),
            Div | Idiv | Mul | Mulx | Cqo | Xchg => {
                panic!("the checker has no model of {mnemonic:?}")
            }
            _ => (&[], &[]),
        };
        let mut inputs = operands.concat();
        inputs.extend(implied_reads.iter().flat_map(|&register| self.register(register)));
        let flags = [Cell::ZeroFlag, Cell::OtherFlags].map(|flag| self.get(flag));
        inputs.extend(flags.iter().filter(|_| inst.rflags_read() != 0));
        let vectors = (0..inst.op_count()).map(|at| inst.op_register(at)).filter(|it| it.is_xmm());
        let vectors: Vec<Symbol> = vectors.map(|register| register as Symbol).collect();
        let sized = [&inputs[..], &[bytes as Symbol], &vectors].concat();
        let operation = match vectors.is_empty() && !matches!(mnemonic, Div | Idiv | Jmp) {
            true => self.terms.apply(mnemonic, &sized),
            false => self.event(mnemonic, &sized),
        };
        let mut result = self.terms.results(operation, 0);
        let is_short_shift = mnemonic == Shl && operands[1][0] < 32;
        if matches!(mnemonic, Mov | Movzx) {
            result = operands[0];
        } else if is_short_shift || matches!(mnemonic, Add | Sub | Neg | Imul | Lea | Movsx) {
            let lower_halves: Vec<Symbol> = operands.iter().map(|value| value[0]).collect();
            result[0] = self.terms.apply(mnemonic, &lower_halves);
        }
        if inst.rflags_modified() != 0 {
            // Whether two values are equal does not depend on the width that they are compared at.
            let zero = if mnemonic == Cmp { self.terms.apply(Cmp, &inputs) } else { operation };
            let mut new = [zero, operation];
            if matches!(mnemonic, Rol | Ror) || inst.op1_register() == Register::CL {
                // Such an instruction may leave flags as they were.
                new = flags.map(|old| self.terms.apply(mnemonic, &[operation, old]));
            }
            self.cells.extend([Cell::ZeroFlag, Cell::OtherFlags].into_iter().zip(new));
        }
        for &register in implied_writes {
            let value = self.terms.results(operation, 2 * register as Symbol);
            self.set_register(register, value);
        }
        if !matches!(access, OpAccess::None | OpAccess::Read | OpAccess::NoMemAccess) {
            self.write(inst, result, operation);
        }
    }

    fn operand(&mut self, inst: &Instruction, operand: u32) -> Value {
        let bytes = inst.memory_size().size();
        match inst.op_kind(operand) {
            OpKind::Register => self.register(inst.op_register(operand)),
            OpKind::Memory if inst.mnemonic() == Mnemonic::Lea => self.address(inst),
            OpKind::Memory if inst.memory_base() == RSP => {
                let cells = self.stack_cells(inst.memory_displacement64() as i64, bytes);
                match cells.into_iter().map(|cell| self.get(cell)).collect::<Vec<_>>()[..] {
                    [lower] => [lower, 0],
                    [lower, upper] => [lower, upper],
                    ref words => [self.terms.apply(Mnemonic::Movups, words), 0],
                }
            }
            OpKind::Memory => {
                let [lower, upper] = self.address(inst);
                let load = self.event(Mnemonic::Lodsb, &[lower, upper, bytes as Symbol]);
                if bytes < 8 { [load, 0] } else { self.terms.results(load, 0) }
            }
            OpKind::Immediate8to32 => [inst.immediate(operand) & 0xFFFF_FFFF, 0],
            _ => [inst.immediate(operand) & 0xFFFF_FFFF, inst.immediate(operand) >> 32],
        }
    }

    /// Writes the first operand.
    fn write(&mut self, inst: &Instruction, value: Value, operation: Symbol) {
        let bytes = inst.memory_size().size();
        if inst.op0_kind() == OpKind::Register {
            self.set_register(inst.op0_register(), value);
        } else if inst.memory_base() == RSP {
            let words = [value, self.terms.results(operation, 2)].concat();
            let cells = self.stack_cells(inst.memory_displacement64() as i64, bytes);
            self.cells.extend(cells.into_iter().zip(words));
        } else {
            let inputs = [&self.address(inst)[..], &value, &[bytes as Symbol]].concat();
            self.event(Mnemonic::Stosb, &inputs);
        }
    }

    fn address(&mut self, inst: &Instruction) -> Value {
        let [base, index] = [inst.memory_base(), inst.memory_index()].map(|it| self.register(it));
        let rest = [inst.memory_index_scale(), inst.memory_displacement32()].map(Symbol::from);
        let lower = self.terms.apply(Mnemonic::Lea, &[base[0], index[0], rest[0], rest[1]]);
        let segment = inst.segment_prefix() as Symbol;
        let wraps = Symbol::from(inst.memory_base().is_gpr32() || inst.memory_index().is_gpr32());
        [lower, self.terms.apply(Mnemonic::Lea, &[lower, base[1], index[1], segment, wraps])]
    }

    /// An access that is misaligned, or outside the frame, is an event that matches no other.
    fn stack_cells(&mut self, offset: i64, bytes: usize) -> Vec<Cell> {
        let start = self.stack_pointer + offset;
        if offset < 0 || start % 4 != 0 || start + bytes as i64 > 0 {
            self.events.push(self.terms.fresh());
        }
        (start..start + bytes as i64).step_by(4).map(Cell::Stack).collect()
    }

    fn register(&mut self, register: Register) -> Value {
        assert!(!(Register::AH..=Register::BH).contains(&register), "no high byte is expected");
        if !register.is_gpr() {
            return [0; 2];
        }
        let [lower, upper] =
            [0, 1].map(|half| self.get(Cell::Half(register.full_register(), half)));
        match register.size() {
            8 => [lower, upper],
            4 => [lower, 0],
            bytes => [self.terms.apply(Mnemonic::Movzx, &[lower, bytes as Symbol]), 0],
        }
    }

    fn set_register(&mut self, register: Register, [lower, upper]: Value) {
        let cells = [0, 1].map(|half| Cell::Half(register.full_register(), half));
        let value = match register.size() {
            _ if !register.is_gpr() => return,
            8 => [lower, upper],
            4 => [lower, 0],
            _ => {
                let old = cells.map(|cell| self.get(cell));
                [self.terms.apply(Mnemonic::Pinsrb, &[old[0], lower]), old[1]]
            }
        };
        self.cells.extend(cells.into_iter().zip(value));
    }

    fn get(&mut self, cell: Cell) -> Symbol {
        *self.cells.entry(cell).or_insert_with(|| self.terms.fresh())
    }

    fn event(&mut self, operation: Mnemonic, inputs: &[Symbol]) -> Symbol {
        let latest = self.events.last().copied().unwrap_or(0);
        let event =
            self.terms.apply(operation, &[inputs, &[latest, self.events.len() as Symbol]].concat());
        self.events.push(event);
        event
    }
}
