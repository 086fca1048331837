//! Computes a body's values in vectors, each on demand and in lanes no wider than it needs.
//!
//! A value *in lanes of some width* is its lowest bits, in as many vectors as a group takes. The
//! low bits of a sum or a product depend only on those of its operands, so it can be computed at
//! any width. A comparison or a right shift is made in lanes that its operands' ranges fit. A value
//! is extended only from lanes that hold all of it.

use rustc_hash::FxHashMap;

use super::operations::{BLEND, Facts};
use crate::analysis::Interval;
use crate::ir::{Block, Cond, Domain, Function, Inst, Op, Reg, Sign, Value, VectorOp, Width};

pub type Vectors = Vec<Value>;

/// A width of lane, and whether a value in such a lane is signed.
#[derive(Clone, Copy)]
struct Fit {
    width: Width,
    sign: Sign,
}

/// Where an instruction goes, and its source line.
#[derive(Clone, Copy)]
pub struct Spot(pub Block, pub u32);

pub struct Lanes<'a> {
    pub f: &'a mut Function,
    pub facts: &'a Facts,
    pub count: usize,
    pub descends: bool,
    /// Where invariant values are computed.
    pub preheader: Spot,
    /// Where each register of the body is computed. Code is appended there, after its operands.
    pub homes: FxHashMap<Reg, Spot>,
    /// Each register's value on the first trip of a group.
    pub scalars: FxHashMap<Reg, Value>,
    pub vectors: FxHashMap<(Value, Width), Vectors>,
}

fn wider(width: Width) -> Width {
    if width == Width::Byte { Width::Half } else { Width::Word }
}

fn narrower(width: Width) -> Width {
    if width == Width::Word { Width::Half } else { Width::Byte }
}

impl Lanes<'_> {
    pub fn emit(&mut self, Spot(block, line): Spot, op: Op, args: &[Value]) -> Value {
        let dst = self.f.new_reg_of_kind(op.gives_vector());
        self.f.insts_mut(block).push(Inst::new(op, Some(dst), args, line));
        dst.into()
    }

    pub fn vector_count(&self, width: Width) -> usize {
        self.count * width.bytes() as usize / Width::Vector.bytes() as usize
    }

    fn home(&self, value: Value) -> Spot {
        value.reg().and_then(|reg| self.homes.get(&reg).copied()).unwrap_or(self.preheader)
    }

    /// Computes a value for a group's first trip. It must be uniform, or have a constant step.
    pub fn scalar(&mut self, value: Value) -> Value {
        let Some(reg) = value.reg().filter(|reg| self.homes.contains_key(reg)) else {
            return value;
        };
        if let Some(&made) = self.scalars.get(&reg) {
            return made;
        }
        let inst = &self.facts.definitions[&reg];
        let args: Vec<Value> = inst.args.iter().map(|&arg| self.scalar(arg)).collect();
        let made = self.emit(self.home(value), inst.op, &args);
        self.scalars.insert(reg, made);
        made
    }

    pub fn get(&mut self, value: Value, width: Width) -> Vectors {
        if let Some(made) = self.vectors.get(&(value, width)) {
            return made.clone();
        }
        let (at, own) = (self.home(value), self.own_fit(value, width));
        let made = if !self.facts.varies(value) {
            let scalar = self.scalar(value);
            let splat = self.emit(at, Op::Vector(VectorOp::Splat, width), &[scalar]);
            vec![splat; self.vector_count(width)]
        } else if own.width == width {
            self.compute(value, own)
        } else if own.width < width {
            let halves = self.get(value, narrower(width));
            self.extend(at, &halves, Fit { width: narrower(width), ..own })
        } else {
            let wholes = self.get(value, wider(width));
            self.truncate(at, &wholes, width, self.facts.range(value))
        };
        self.vectors.insert((value, width), made.clone());
        made
    }

    /// The narrowest lanes that hold all of a range, and of which a group fills at least one
    /// vector.
    fn fit(&self, range: Interval, least: Width) -> Fit {
        let widths = [Width::Byte, Width::Half].into_iter();
        for width in widths.filter(|&width| width >= least && self.vector_count(width) > 0) {
            if let Some(sign) = sign_in(range, width) {
                return Fit { width, sign };
            }
        }
        Fit { width: Width::Word, sign: Sign::Signed }
    }

    /// The lanes in which to compute a value that is wanted in lanes of this width.
    fn own_fit(&self, value: Value, wanted: Width) -> Fit {
        let words = Fit { width: Width::Word, sign: Sign::Signed };
        let is_stepping = value.reg().is_some_and(|reg| self.facts.steps.contains_key(&reg));
        let Some((op, args)) = self.facts.definition(value).filter(|_| !is_stepping) else {
            return words;
        };
        let range = |at: usize| self.facts.range(args[at]);
        let is_short_shift = || matches!(args[1], Value::Const(0..16));
        let low_bits = |least: Width| {
            let whole = self.fit(self.facts.range(value), least);
            Fit { width: whole.width.min(wanted.max(least)), ..whole }
        };
        match op {
            Op::Load(width, _) => {
                Fit { width, sign: sign_in(self.facts.range(value), width).unwrap_or(Sign::Signed) }
            }
            Op::Copy | Op::Add | Op::Sub | Op::And | Op::Or | Op::Xor | BLEND => {
                low_bits(Width::Byte)
            }
            // Bytes cannot be multiplied or shifted.
            Op::Mul => low_bits(Width::Half),
            Op::Shl if is_short_shift() => low_bits(Width::Half),
            Op::Sar if is_short_shift() => self.fit(range(0), Width::Half),
            Op::Shr if is_short_shift() && range(0).low >= 0 => self.fit(range(0), Width::Half),
            Op::Min | Op::Max => self.fit(range(0).union(range(1)), Width::Byte),
            Op::Compare(cond, _) if !cond.is_float() => {
                Fit { sign: Sign::Signed, ..self.fit(range(0).union(range(1)), Width::Byte) }
            }
            _ => words,
        }
    }

    fn compute(&mut self, value: Value, Fit { width, sign }: Fit) -> Vectors {
        use VectorOp as V;
        let (facts, at) = (self.facts, self.home(value));
        if let Some(&step) = value.reg().and_then(|reg| facts.steps.get(&reg)) {
            return self.ramp(value, step);
        }
        let (op, args) =
            facts.definition(value).expect("loads and parameters are made in their place");
        let is_negation_of = |negation: Value, of: Value| {
            facts.definition(negation) == Some((Op::Sub, &[Value::ZERO, of]))
        };
        let (op, args) = match op {
            Op::Copy => return self.get(args[0], width),
            Op::Max if sign == Sign::Signed && is_negation_of(args[1], args[0]) => {
                (V::Abs, args[..1].to_vec())
            }
            BLEND => (V::Blend, vec![args[0], args[2], args[3]]),
            Op::Compare(cond, _) => {
                let operands =
                    self.fit(facts.range(args[0]).union(facts.range(args[1])), Width::Byte);
                let is_unsigned = operands.sign == Sign::Unsigned
                    && cond.domain == Domain::Signed
                    && !cond.is_equality();
                let cond = if is_unsigned { Cond::unsigned(cond.relation) } else { cond };
                (V::Compare(cond), args.to_vec())
            }
            op => (lane_by_lane(op, sign), args.to_vec()),
        };
        let mut operands: Vec<Vectors> = Vec::new();
        for (index, &arg) in args.iter().enumerate() {
            let is_vector = index < op.operands().0;
            operands.push(if is_vector {
                self.get(arg, width)
            } else {
                vec![self.scalar(arg); self.vector_count(width)]
            });
        }
        let column =
            |index: usize| operands.iter().map(|vectors| vectors[index]).collect::<Vec<_>>();
        (0..operands[0].len())
            .map(|index| self.emit(at, Op::Vector(op, width), &column(index)))
            .collect()
    }

    /// Computes, in lanes of words, a value that grows by `step` on each trip.
    fn ramp(&mut self, value: Value, step: i32) -> Vectors {
        let (at, scalar, word) =
            (self.home(value), self.scalar(value), |op| Op::Vector(op, Width::Word));
        let (first_trip, direction) =
            if self.descends { (self.count as i32 - 1, -1) } else { (0, 1) };
        let ramp =
            self.emit(self.preheader, word(VectorOp::Ramp), &[step.wrapping_mul(direction).into()]);
        let (shared, mut made) = (self.emit(at, word(VectorOp::Splat), &[scalar]), Vec::new());
        for lane in (0..self.count as i32).step_by(4) {
            let start =
                self.get(step.wrapping_mul(first_trip + direction * lane).into(), Width::Word)[0];
            let offsets = self.emit(self.preheader, word(VectorOp::Add), &[ramp, start]);
            made.push(self.emit(at, word(VectorOp::Add), &[shared, offsets]));
        }
        made
    }

    fn extend(&mut self, at: Spot, vectors: &[Value], Fit { width, sign }: Fit) -> Vectors {
        let mut made = Vec::new();
        for &vector in vectors {
            for half in [VectorOp::WidenLow(sign), VectorOp::WidenHigh(sign)] {
                made.push(self.emit(at, Op::Vector(half, width), &[vector]));
            }
        }
        made
    }

    /// Narrows vectors to lanes of this width, from lanes twice as wide.
    fn truncate(&mut self, at: Spot, vectors: &[Value], width: Width, range: Interval) -> Vectors {
        let (mut vectors, sign) = (vectors.to_vec(), sign_in(range, width));
        if sign.is_none() {
            let mask = self.get(((1 << (8 * width.bytes())) - 1).into(), wider(width))[0];
            for vector in &mut vectors {
                *vector = self.emit(at, Op::Vector(VectorOp::And, wider(width)), &[*vector, mask]);
            }
        }
        let narrow = Op::Vector(VectorOp::Narrow(sign.unwrap_or(Sign::Unsigned)), wider(width));
        vectors.chunks(2).map(|pair| self.emit(at, narrow, pair)).collect()
    }
}

/// Whether lanes of this width hold a range as signed or as unsigned values, if at all.
fn sign_in(range: Interval, width: Width) -> Option<Sign> {
    let half = 1i64 << (8 * width.bytes() - 1);
    if range.within(Interval::new(-half, half - 1)) {
        Some(Sign::Signed)
    } else {
        range.within(Interval::new(0, 2 * half - 1)).then_some(Sign::Unsigned)
    }
}

/// The vector form of a scalar operation. `sign` is that of the operands' lanes.
pub fn lane_by_lane(op: Op, sign: Sign) -> VectorOp {
    match op {
        Op::Add => VectorOp::Add,
        Op::Sub => VectorOp::Sub,
        Op::Mul => VectorOp::Mul,
        Op::And => VectorOp::And,
        Op::Or => VectorOp::Or,
        Op::Xor => VectorOp::Xor,
        Op::Shl => VectorOp::Shl,
        Op::Sar => VectorOp::ShiftRight(sign),
        Op::Shr => VectorOp::ShiftRight(Sign::Unsigned),
        Op::Min => VectorOp::Min(sign),
        Op::Max => VectorOp::Max(sign),
        Op::FloatAdd => VectorOp::FloatAdd,
        Op::FloatSub => VectorOp::FloatSub,
        Op::FloatMul => VectorOp::FloatMul,
        Op::FloatDiv => VectorOp::FloatDiv,
        Op::IntToFloat => VectorOp::IntToFloat,
        Op::FloatToInt => VectorOp::FloatToInt,
        _ => unreachable!("a body has no `{op}` that varies"),
    }
}
