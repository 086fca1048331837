//! Gives each operand in the shape that its use needs. A conversion or a constant is made once,
//! and outside the loop when a register can be spared for it.

use cranelift_codegen::ir::{self as clif, InstBuilder, MemFlagsData, types};

use super::lowerer::Lowerer;
use super::reuse::Want;
use super::shapes::Shape;
use crate::analysis::{Loop, LoopPressure};
use crate::ir::{Block, Value, Width};

/// How many levels of loops a value may leave.
const MAX_CLIMB: u32 = 3;
/// The registers that a loop's own temporaries need.
const TEMPORARIES: usize = 2;

impl Lowerer<'_> {
    /// A value in a register.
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
            _ => self.obtain(value, Want::Shape(shape)),
        }
    }

    /// A value for an instruction that has an immediate form.
    pub fn immediate_or(&mut self, value: Value, shape: Shape) -> clif::Value {
        match value {
            Value::Const(constant) => self.constant(constant, shape),
            _ => self.get(value, shape),
        }
    }

    /// A constant made on the spot.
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

    /// The same value, hidden from Cranelift's patterns. It costs nothing.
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

    pub fn obtain(&mut self, value: Value, want: Want) -> clif::Value {
        let dominators = self.f.dominators();
        let is_near = |&&(region, block, _): &&(u32, Block, _)| {
            region == self.cache.region.0 && dominators.dominates(block, self.block)
        };
        if let Some(&(.., made)) = self.cache.nearby.get(&(value, want)).filter(is_near) {
            return made;
        }
        let climbable = self.climbable(value);
        if let Some(&made) = climbable
            .iter()
            .find_map(|&(_, preheader)| self.cache.hoisted.get(&(value, want, preheader)))
        {
            return made;
        }
        let mut home = self.block;
        for (id, preheader) in climbable {
            if want != Want::Shape(Shape::Float) && !self.take_room(id) {
                break;
            }
            home = preheader;
        }
        if home == self.block {
            let made = self.make(value, want);
            self.cache.nearby.insert((value, want), (self.cache.region.0, self.block, made));
            return made;
        }
        let here = (self.block, self.line, self.cache.region);
        (self.block, self.line) = (home, self.f[home].exit.line);
        self.cache.pass(true);
        let made = self.make(value, want);
        (self.block, self.line, self.cache.region) = here;
        self.cache.hoisted.insert((value, want, home), made);
        made
    }

    /// The loops that a value made from `value` could leave to good effect, with their preheaders.
    fn climbable(&self, value: Value) -> Vec<(Loop, Block)> {
        let mut heat = self.frequencies.block(self.block);
        let around = self
            .loops
            .around(self.block)
            .take_while(|&id| self.loops.height(id) < MAX_CLIMB && self.is_invariant_in(value, id));
        let steps = around.map_while(|id| Some((id, self.loops.simple(self.f, id)?.preheader)));
        let is_colder = |&(_, preheader): &(Loop, Block)| {
            1.5 * self.frequencies.block(preheader)
                < std::mem::replace(&mut heat, self.frequencies.block(preheader))
        };
        steps.take_while(is_colder).collect()
    }

    fn is_invariant_in(&self, value: Value, id: Loop) -> bool {
        value.reg().is_none_or(|reg| !self.loops.contains(id, self.defs.block(reg)))
    }

    fn take_room(&mut self, id: Loop) -> bool {
        let room = self.room[id].get_or_insert_with(|| {
            let warm = self.loops.blocks(id).iter().filter(|&&block| !self.f[block].cold);
            let calls =
                warm.flat_map(|&block| &self.f[block].insts).any(|inst| inst.op.calls_out());
            // Only a register that callees save survives a call, and any procedure but the entry
            // must save it in turn, which costs more than it gains.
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

    fn make(&mut self, value: Value, want: Want) -> clif::Value {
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
