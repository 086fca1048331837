//! Lowers the instructions that touch memory, call, or may stop the program.

use cranelift_codegen::ir::{self as clif, InstBuilder, types};

use super::address::on_host;
use super::lowerer::Lowerer;
use super::shapes::{Shape, Shaped};
use crate::backend::address_space::cell_address;
use crate::backend::unit::SYSCALL;
use crate::ir::{Cond, Datum, Inst, Op, Value, Width};

impl Lowerer<'_> {
    pub fn effect(&mut self, inst: &Inst, shape: Shape) -> Option<Shaped> {
        let arg = inst.args.first().copied().unwrap_or(Value::ZERO);
        match inst.op {
            Op::Load(width, offset) => {
                let is_signed = inst.dst.is_some_and(|dst| self.is_loaded_signed[dst]);
                return Some((self.load(width, arg, offset, shape, is_signed), shape));
            }
            Op::Store(width, offset) => self.store(width, arg, offset, inst.args[1]),
            Op::Prefetch(offset) => self.prefetch(arg, offset),
            Op::Output(width, offset) => {
                let value = self.load(width, arg, offset, Shape::Wide, false);
                self.call_service(inst.op, &[value]);
            }
            Op::ReadInto(datum) => {
                let width = if datum == Datum::Char { Width::Byte } else { Width::Word };
                let read = self.call_service(inst.op, &[]);
                let read = self.convert(read, Shape::Wide, Shape::Narrow);
                self.store_held(width, arg, 0, read);
            }
            Op::Read(_)
            | Op::Write(_)
            | Op::WriteString
            | Op::Malloc
            | Op::Prompted(..)
            | Op::WritePiece
            | Op::ListMemory
            | Op::FillBlock
            | Op::CopyBlock => {
                let args = self.arguments(&inst.args);
                return Some((self.call_service(inst.op, &args), Shape::Wide));
            }
            Op::CheckStack => {
                let floor = self.program.machine.memory.heap_end as i32;
                let is_too_low = self.condition((Cond::LT, arg, floor.into()));
                self.stop_if(is_too_low, "fault_stack");
            }
            Op::Call(callee) => {
                return self.call_function(callee, &inst.args).map(|result| (result, Shape::Wide));
            }
            Op::Recall(cell) => {
                let address = self.constant(cell_address(cell), Shape::Wide);
                let value = self.here().ins().load(types::I32, on_host(), address, 0);
                return Some((value, Shape::Narrow));
            }
            Op::Stash(cell) => {
                let value = self.immediate_or(arg, Shape::Narrow);
                let address = self.constant(cell_address(cell), Shape::Wide);
                self.here().ins().store(on_host(), value, address, 0);
            }
            Op::Syscall => return self.system_call(&inst.args),
            Op::Peek(_) | Op::Poke(_) => return self.peek_or_poke(inst),
            op => panic!("`{op}` has no lowering for Cranelift"),
        }
        None
    }

    /// Joins two words into 64 bits, as the runtime does to make a host address.
    fn doubleword(&mut self, upper: Value, lower: Value) -> clif::Value {
        let (upper, lower) = (self.get(upper, Shape::Wide), self.get(lower, Shape::Narrow));
        let bits = self.constant(32, Shape::Wide);
        let (upper, lower) =
            (self.here().ins().ishl(upper, bits), self.here().ins().uextend(types::I64, lower));
        self.here().ins().bor(upper, lower)
    }

    fn sign_extended(&mut self, value: Value) -> clif::Value {
        match value {
            Value::Const(constant) => self.constant(constant, Shape::Wide),
            Value::Reg(_) => {
                let narrow = self.get(value, Shape::Narrow);
                self.here().ins().sextend(types::I64, narrow)
            }
        }
    }

    fn system_call(&mut self, args: &[Value]) -> Option<Shaped> {
        let mut values = vec![self.doubleword(args[1], args[2]), self.doubleword(args[3], args[4])];
        values.extend(args[5..].iter().chain(&args[..1]).map(|&arg| self.sign_extended(arg)));
        let result = self.call_routine(SYSCALL, &values, true)?;
        Some((self.convert(result, Shape::Wide, Shape::Narrow), Shape::Narrow))
    }

    fn peek_or_poke(&mut self, inst: &Inst) -> Option<Shaped> {
        let whole = self.doubleword(inst.args[0], inst.args[1]);
        let (offset, flags) = (self.sign_extended(inst.args[2]), on_host());
        let address = self.here().ins().iadd(whole, offset);
        let stored = inst.args.get(3).map(|&value| self.get(value, Shape::Narrow));
        let mut at = self.here();
        match (inst.op, stored) {
            (Op::Peek(Width::Byte), _) => {
                return Some((at.ins().uload8(types::I64, flags, address, 0), Shape::Wide));
            }
            (_, None) => return Some((at.ins().uload32(flags, address, 0), Shape::Wide)),
            (Op::Poke(Width::Byte), Some(stored)) => at.ins().istore8(flags, stored, address, 0),
            (_, Some(stored)) => at.ins().store(flags, stored, address, 0),
        };
        None
    }
}
