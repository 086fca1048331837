//! Gives each operand in the shape that its use needs. A conversion or a constant is made once,
//! and outside the loop when a register can be spared for it.

use cranelift_codegen::ir::{self as clif, InstBuilder, MemFlagsData, types};
use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

use super::Lowerer;
use super::shapes::Shape;
use crate::analysis::{Loop, loop_pressure};
use crate::ir::{Block, Value};

/// How many levels of loops a value may leave.
const MAX_CLIMB: u32 = 3;
/// A value is reused for this many instructions at most, to keep its register free after.
const REGION_LENGTH: u32 = 64;
/// The registers that a loop's own temporaries need.
const TEMPORARIES: usize = 2;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Want {
    Shape(Shape),
    /// RISC-V: the host address of the value plus this constant.
    Displaced(i32),
    /// Likewise, but exactly the base of memory plus the two, so that an index can be added.
    Rebased(i32),
    /// x86-64: a constant that is not negative, but may pass 31 bits.
    Unsigned,
}

/// What has been made already. A region is a stretch of code with one way in and no call.
#[derive(Default)]
pub struct Cache {
    nearby: FxHashMap<(Value, Want), (u32, Block, clif::Value)>,
    hoisted: FxHashMap<(Value, Want, Block), clif::Value>,
    region: (u32, u32),
    regions: u32,
    at_end: SecondaryMap<Block, (u32, u32)>,
}

impl Cache {
    pub fn enter(&mut self, only_pred: Option<Block>) {
        match only_pred {
            Some(pred) => self.region = self.at_end[pred],
            None => self.pass(true),
        }
    }

    pub fn pass(&mut self, calls: bool) {
        self.region.1 += 1;
        if calls || self.region.1 > REGION_LENGTH {
            self.regions += 1;
            self.region = (self.regions, 0);
        }
    }

    pub fn leave(&mut self, block: Block) {
        self.at_end[block] = self.region;
    }
}

pub fn fits_12_bits(constant: i32) -> bool {
    (-2048..2048).contains(&constant)
}

impl Lowerer<'_> {
    /// The shape in which this target compares and does logic.
    pub fn plain(&self) -> Shape {
        if self.is_riscv { Shape::Wide } else { Shape::Narrow }
    }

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
            Value::Const(_) if shape == Shape::Narrow && self.is_riscv => {
                let whole = self.get(value, Shape::Wide);
                self.here().ins().ireduce(types::I32, whole)
            }
            _ => self.obtain(value, Want::Shape(shape)),
        }
    }

    /// A value for an instruction that has an immediate form.
    pub fn immediate_or(&mut self, value: Value, shape: Shape) -> clif::Value {
        match value {
            Value::Const(constant) if !self.is_riscv || fits_12_bits(constant) => {
                self.constant(constant, shape)
            }
            _ => self.get(value, shape),
        }
    }

    /// A constant made on the spot.
    pub fn constant(&mut self, constant: i32, shape: Shape) -> clif::Value {
        /// From here up, `lui` and `addi` overshoot in 64 bits, and Cranelift would use a pool.
        const AWKWARD: i32 = 0x7FFF_F800;
        match shape {
            Shape::Float => {
                let bits = self.constant(constant, Shape::Narrow);
                self.convert(bits, Shape::Narrow, Shape::Float)
            }
            Shape::Pointer => self.displace(Value::ZERO, constant, true),
            _ if self.is_riscv && constant >= AWKWARD => {
                let lowest = self.here().ins().iconst(types::I32, 1 << 31);
                let rest = self.here().ins().iconst(types::I32, i64::from(constant) + (1 << 31));
                let sum = self.here().ins().iadd(lowest, rest);
                self.convert(sum, Shape::Narrow, shape)
            }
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
            (Wide | Pointer, Narrow) => self.here().ins().ireduce(types::I32, value),
            (Narrow, Wide) if self.is_riscv => self.here().ins().sextend(types::I64, value),
            (Narrow, Wide) => self.here().ins().uextend(types::I64, value),
            (Wide, Pointer) => self.add_anchor(value, 0),
            _ => {
                let between = if to == Pointer { Wide } else { Narrow };
                let halfway = self.convert(value, from, between);
                self.convert(halfway, between, to)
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

    pub fn is_invariant_in(&self, value: Value, id: Loop) -> bool {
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
                (false, _) => self.unit.machine.registers(),
                (true, true) => self.unit.machine.registers() / 2,
                (true, false) => 0,
            };
            registers
                .saturating_sub(loop_pressure(self.f, &self.loops, &self.defs, id) + TEMPORARIES)
        });
        room.checked_sub(1).inspect(|&left| *room = left).is_some()
    }

    fn make(&mut self, value: Value, want: Want) -> clif::Value {
        let made = match (value, want) {
            (_, Want::Displaced(by)) => self.displace(value, by, false),
            (_, Want::Rebased(by)) => self.displace(value, by, true),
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
