//! Gives each operand in the shape that its use needs. A conversion or a constant is made outside
//! its loop when a register can be spared for it, and otherwise just before its use.

use cranelift_codegen::ir::{self as clif, InstBuilder, MemFlagsData, types};

use super::lowerer::Lowerer;
use super::shapes::{Shape, Want};
use crate::analysis::{Loop, LoopPressure};
use crate::ir::{Block, Value, Width};

/// Nothing is hoisted out of a loop that has this many levels of loops inside it.
const MAX_CLIMB: u32 = 3;
/// A value is hoisted only if its use runs more than this many times as often as the preheader.
const MIN_TRIPS: f64 = 1.5;
/// The registers that a loop's own temporaries need.
const TEMPORARIES: usize = 2;

impl Lowerer<'_> {
    /// Gives a value in a register.
    pub fn get(&mut self, value: Value, shape: Shape) -> clif::Value {
        match value {
            Value::Reg(reg) if self.shapes.of(reg) == shape => {
                self.values[reg].expect("a definition dominates its uses")
            }
            // Narrowing is free, and must stay visible to Cranelift's patterns.
            Value::Reg(reg) if shape == Shape::Narrow && self.shapes.of(reg) != Shape::Float => {
                let whole = self.get(value, self.shapes.of(reg));
                self.here().ins().ireduce(types::I32, whole)
            }
            _ => self.hoist_or_make(value, Want::Shape(shape)),
        }
    }

    /// Gives a value for an instruction that has an immediate form.
    pub fn immediate_or(&mut self, value: Value, shape: Shape) -> clif::Value {
        match value {
            Value::Const(constant) => self.constant(constant, shape),
            _ => self.get(value, shape),
        }
    }

    /// Makes a constant on the spot.
    pub fn constant(&mut self, constant: i32, shape: Shape) -> clif::Value {
        match shape {
            Shape::Float => {
                let bits = self.constant(constant, Shape::Narrow);
                self.convert(bits, Shape::Narrow, Shape::Float)
            }
            Shape::Vector => self.splat(constant.into(), Width::Word),
            Shape::Narrow => self.here().ins().iconst(types::I32, i64::from(constant as u32)),
            Shape::Wide => self.here().ins().iconst(types::I64, i64::from(constant)),
        }
    }

    /// Hides a value from Cranelift's patterns, at no cost in the machine code.
    pub fn opaque(&mut self, value: clif::Value) -> clif::Value {
        let ty = self.out.clif.dfg.value_type(value);
        self.here().ins().bitcast(ty, MemFlagsData::new(), value)
    }

    pub fn convert(&mut self, value: clif::Value, from: Shape, to: Shape) -> clif::Value {
        use Shape::*;
        match (from, to) {
            _ if from == to => value,
            (Narrow, Float) | (Float, Narrow) => {
                self.here().ins().bitcast(to.ty(), MemFlagsData::new(), value)
            }
            (Wide, Narrow) => self.here().ins().ireduce(types::I32, value),
            (Narrow, Wide) => self.here().ins().uextend(types::I64, value),
            (Vector, _) | (_, Vector) => unreachable!("a vector is never a number"),
            _ => {
                let halfway = self.convert(value, from, Narrow);
                self.convert(halfway, Narrow, to)
            }
        }
    }

    pub fn hoist_or_make(&mut self, value: Value, want: Want) -> clif::Value {
        let climbable = self.climbable(value);
        for &(_, preheader) in &climbable {
            if let Some(&made) = self.hoisted.get(&(value, want, preheader)) {
                return made;
            }
        }
        let mut home = self.block;
        for (id, preheader) in climbable {
            // Floats have registers of their own, which seldom run out.
            if want != Want::Shape(Shape::Float) && !self.reserve_register(id) {
                break;
            }
            home = preheader;
        }
        if home == self.block {
            return self.make_here(value, want);
        }
        let here = (self.block, self.line);
        (self.block, self.line) = (home, self.f[home].exit.line);
        let made = self.make_here(value, want);
        (self.block, self.line) = here;
        self.hoisted.insert((value, want, home), made);
        made
    }

    /// The loops that `value` is worth hoisting out of, innermost first, with their preheaders.
    fn climbable(&self, value: Value) -> Vec<(Loop, Block)> {
        let (mut steps, mut frequency) = (Vec::new(), self.frequencies.block(self.block));
        for id in self.loops.around(self.block) {
            let Some(preheader) = self.loops.simple(self.f, id).map(|it| it.preheader) else {
                break;
            };
            let is_invariant =
                value.reg().is_none_or(|reg| !self.loops.contains(id, self.defs.block(reg)));
            let outside = self.frequencies.block(preheader);
            if self.loops.height(id) >= MAX_CLIMB
                || !is_invariant
                || MIN_TRIPS * outside >= frequency
            {
                break;
            }
            steps.push((id, preheader));
            frequency = outside;
        }
        steps
    }

    fn reserve_register(&mut self, id: Loop) -> bool {
        let room = self.room[id].get_or_insert_with(|| {
            let warm = self.loops.blocks(id).iter().filter(|&&block| !self.f[block].cold);
            let calls =
                warm.flat_map(|&block| &self.f[block].insts).any(|inst| inst.op.calls_out());
            // Only the half of the registers that callees save survive a call. Any procedure but
            // the entry must save those in turn, which costs more than it gains.
            let registers = match (calls, self.f.starts_program) {
                (false, _) => self.program.machine.registers(),
                (true, true) => self.program.machine.registers() / 2,
                (true, false) => 0,
            };
            let pressure = LoopPressure::of(self.f, &self.loops, &self.defs, id);
            pressure.room_in(registers.saturating_sub(TEMPORARIES)).unwrap_or(0)
        });
        if *room == 0 {
            return false;
        }
        *room -= 1;
        true
    }

    fn make_here(&mut self, value: Value, want: Want) -> clif::Value {
        let made = match (value, want) {
            (Value::Const(constant), Want::Unsigned) => {
                self.here().ins().iconst(types::I64, i64::from(constant as u32))
            }
            (Value::Const(constant), Want::Shape(shape)) => self.constant(constant, shape),
            (Value::Reg(reg), Want::Shape(shape)) => {
                let held = self.get(value, self.shapes.of(reg));
                return self.convert(held, self.shapes.of(reg), shape);
            }
            (Value::Reg(_), Want::Unsigned) => unreachable!("only constants are wanted unsigned"),
        };
        // Otherwise Cranelift would fold it back into each use.
        if want == Want::Shape(Shape::Float) { made } else { self.opaque(made) }
    }
}
