//! Provides each operand in the form that its use needs. A constant or a conversion is reused in
//! the code that it dominates, and is hoisted out of loops where it can be.

use super::selector::{Held, Made, Pointer, Selector, Want};
use crate::analysis::Site;
use crate::backend::riscv64::inst::{Opcode, fits_12_bits};
use crate::backend::riscv64::procedure::{Constant, Operation, Variable};
use crate::backend::riscv64::registers::{ANCHORS, Class, Reg, ZERO};
use crate::ir::{self, Value};

/// How many levels of loops a value may leave.
const MAX_CLIMB: usize = 3;
/// A value that is used on a smaller share of a loop's trips is not worth a register all through
/// it.
const RARE: f64 = 0.02;
/// Nothing leaves a loop of this many blocks, since it would be live in all of them.
const HUGE_LOOP: f64 = 20_000.0;
/// How far down the dominator tree a constant is shared. It keeps the live sets small.
const CONSTANT_REACH: u32 = 12;

impl Selector<'_> {
    pub fn define(&mut self, dst: ir::Reg, value: Held) {
        self.held[dst] = Some(match value {
            Held::Integer(bits) | Held::LowerHalf(bits) if self.is_float[dst] => {
                Held::Float(self.unary(Opcode::FmvWX, bits))
            }
            _ => value,
        });
    }

    pub fn held(&self, value: Value) -> Option<Held> {
        Some(self.held[value.reg()?].expect("a definition dominates its uses"))
    }

    /// Returns a register that holds the value sign-extended to 64 bits.
    pub fn integer(&mut self, value: Value) -> Reg {
        match self.held(value) {
            Some(Held::Integer(reg)) => reg,
            None if value == Value::ZERO => ZERO,
            _ => self.obtain(value, Want::Integer),
        }
    }

    /// Returns a register whose lower 32 bits are the value's. A pointer will do for that.
    pub fn lower_half(&mut self, value: Value) -> Reg {
        match self.held(value) {
            Some(Held::Pointer(Pointer(reg)) | Held::LowerHalf(reg)) => reg,
            _ => self.integer(value),
        }
    }

    pub fn float(&mut self, value: Value) -> Reg {
        match self.held(value) {
            Some(Held::Float(reg)) => reg,
            _ => self.obtain(value, Want::Float),
        }
    }

    /// Returns the float register that holds the value, if one does.
    pub fn held_float(&self, value: Value) -> Option<Reg> {
        if let Some(Held::Float(reg)) = self.held(value) { Some(reg) } else { None }
    }

    pub fn pointer(&mut self, value: Value) -> Pointer {
        self.displaced(value, 0)
    }

    /// Returns the value's pointer plus `by`, with no wrapping. For a constant value the sum must
    /// fit.
    pub fn displaced(&mut self, value: Value, by: i32) -> Pointer {
        Pointer(match (value, self.held(value)) {
            (_, Some(Held::Pointer(pointer))) if by == 0 => pointer.0,
            (Value::Reg(_), _) => self.obtain(value, Want::Pointer(by)),
            (Value::Const(constant), _) => {
                let address = constant.checked_add(by).expect("the sum fits");
                match self.around.anchors.near(address) {
                    Some((anchor, 0)) => anchor,
                    _ => self.obtain(Value::ZERO, Want::Pointer(address)),
                }
            }
        })
    }

    /// Makes an exact pointer from the integer value, ignoring any pointer that is held for it.
    pub fn fresh_pointer(&mut self, value: Value) -> Pointer {
        let integer = self.integer(value);
        Pointer(self.binary(Opcode::Add, integer, ANCHORS[0]))
    }

    pub fn exact_pointer(&mut self, value: Value) -> Pointer {
        if self.pointers.is_exact(value, self.at) {
            self.pointer(value)
        } else {
            self.fresh_pointer(value)
        }
    }

    /// Returns a register that holds a constant of up to 43 bits.
    pub fn wide(&mut self, constant: i64) -> Reg {
        match i32::try_from(constant) {
            Ok(narrow) => self.integer(narrow.into()),
            Err(_) => self.obtain(Value::ZERO, Want::Wide(constant)),
        }
    }

    /// Returns the nearest copy of the value in this form that dominates the current block.
    pub fn dominating(&mut self, value: Value, want: Want) -> Option<Made> {
        let (here, dominators) = (self.at.block, self.f.dominators());
        // Blocks are selected down the dominator tree, so what does not serve now never will.
        let known = self.made.entry((value, want)).or_default();
        while known.last().is_some_and(|made| !dominators.dominates(made.block, here)) {
            known.pop();
        }
        known.last().copied()
    }

    pub fn obtain(&mut self, value: Value, want: Want) -> Reg {
        let (here, home, dominators) = (self.at, self.home_for(value), self.f.dominators());
        if let Some(made) = self.dominating(value, want) {
            let serves = match (value, want) {
                (Value::Const(_), _) => {
                    dominators.depth(home) <= dominators.depth(made.block) + CONSTANT_REACH
                }
                (_, Want::Pointer(_)) => true,
                // Converting again is cheaper than keeping both forms across a call.
                _ => made.calls == self.calls || made.block == home && home != here.block,
            };
            if serves {
                return made.reg;
            }
        }
        let line = self.line;
        if home != here.block {
            (self.at, self.line) = (Site::exit_of(home), self.f[home].exit.line);
        }
        let reg = self.make(value, want);
        (self.at, self.line) = (here, line);
        let made = Made { reg, block: home, calls: self.calls };
        self.made.entry((value, want)).or_default().push(made);
        reg
    }

    /// Records a form that a pattern has made, for reuse in the code that this point dominates.
    pub fn remember(&mut self, value: Value, want: Want, reg: Reg) {
        let made = Made { reg, block: self.at.block, calls: self.calls };
        self.made.entry((value, want)).or_default().push(made);
    }

    /// Whether the value would be made ahead of a loop, and so costs nothing here.
    pub fn is_hoisted(&self, value: Value) -> bool {
        self.home_for(value) != self.at.block
    }

    /// The block in which to make something from `value`: this one, or a colder preheader.
    fn home_for(&self, value: Value) -> ir::Block {
        let (loops, frequencies) = (&self.analyses.loops, &self.analyses.frequencies);
        let (mut home, used) = (self.at.block, frequencies.block(self.at.block));
        for id in loops.around(self.at.block).take(MAX_CLIMB) {
            let varies =
                value.reg().is_some_and(|reg| loops.contains(id, self.analyses.defs.block(reg)));
            let Some(cycle) = loops.simple(self.f, id).filter(|_| !varies) else { break };
            let least = RARE.max(loops.blocks(id).len() as f64 / HUGE_LOOP);
            if used < least * frequencies.block(cycle.header) {
                break;
            }
            if 1.5 * frequencies.block(cycle.preheader) < frequencies.block(home) {
                home = cycle.preheader;
            }
        }
        home
    }

    fn make(&mut self, value: Value, want: Want) -> Reg {
        match (value, self.held(value), want) {
            (_, _, Want::Wide(constant)) => self.declare(Constant::Wide(constant)),
            (_, _, Want::Doubled) => self.doubleword(value, value),
            (_, _, Want::Parity) => self.word_immediate(Opcode::Andi, value, 1),
            (_, _, Want::Quotient(..) | Want::Byte(_)) => unreachable!("it is only remembered"),
            (Value::Const(bits), _, Want::Integer) => self.declare(Constant::Integer(bits)),
            (Value::Const(bits), _, Want::Float) => self.declare(Constant::Float(bits)),
            (Value::Const(_), _, Want::Pointer(address)) => {
                self.declare(Constant::Pointer(address))
            }
            (_, Some(Held::Float(float)), Want::Integer) => self.unary(Opcode::FmvXW, float),
            (_, _, Want::Integer) => {
                let lower = self.lower_half(value);
                self.immediate(Opcode::Addiw, lower, 0)
            }
            (_, _, Want::Float) => {
                let bits = self.lower_half(value);
                self.unary(Opcode::FmvWX, bits)
            }
            (_, Some(Held::Pointer(pointer)), Want::Pointer(by)) => {
                self.offset(pointer, by.into()).0
            }
            (_, _, Want::Pointer(by)) => {
                let start = self.pointer(by.into());
                self.offset(start, value).0
            }
        }
    }

    /// Adds an integer to a pointer.
    pub fn offset(&mut self, pointer: Pointer, by: Value) -> Pointer {
        Pointer(match by {
            Value::Const(by) if fits_12_bits(by) => self.immediate(Opcode::Addi, pointer.0, by),
            _ if let Some(scaled) = self.exactly_scaled(by) => {
                let index = self.integer(scaled.index);
                self.binary(scaled.op, index, pointer.0)
            }
            _ => {
                let by = self.integer(by);
                self.binary(Opcode::Add, pointer.0, by)
            }
        })
    }

    fn declare(&mut self, constant: Constant) -> Reg {
        let class = if let Constant::Float(_) = constant { Class::Float } else { Class::Integer };
        let reg = self.out.variables.push(Variable { class, constant: Some(constant) });
        self.push(Operation::Declare(reg));
        reg
    }
}
