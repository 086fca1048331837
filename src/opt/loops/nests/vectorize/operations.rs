//! Writes straight-line code in the operations that vectors have, and keeps the facts about it.

use rustc_hash::{FxHashMap, FxHashSet};

use super::super::lockstep::Lockstep;
use crate::analysis::{Interval, Nest};
use crate::ir::{Cond, Inst, Machine, Op, Reg, Relation, Truth, Value};

/// A blend's operands are `mask, 0, x, y`, with a mask of -1 or 0. No other `Select` is left in a
/// body.
pub const BLEND: Op = Op::Select(Cond::NE);

#[derive(Default)]
pub struct Facts {
    pub varying: FxHashSet<Reg>,
    /// How much a register grows from one lane to the next, if that is a constant.
    pub steps: FxHashMap<Reg, i32>,
    /// These ranges do not rely on the loop's branches, so they hold in every lane.
    ranges: FxHashMap<Reg, Interval>,
    pub definitions: FxHashMap<Reg, Inst>,
}

impl Facts {
    pub fn varies(&self, value: Value) -> bool {
        value.reg().is_some_and(|reg| self.varying.contains(&reg))
    }

    pub fn range(&self, value: Value) -> Interval {
        match value {
            Value::Const(constant) => Interval::exactly(constant),
            Value::Reg(reg) => self.ranges.get(&reg).copied().unwrap_or(Interval::FULL),
        }
    }

    /// Whether the result has a constant step though a varying operand has none, as when terms
    /// cancel. It then cannot be computed as a scalar.
    pub fn cancels(&self, inst: &Inst) -> bool {
        let lacks_step = |reg: Reg| self.varying.contains(&reg) && !self.steps.contains_key(&reg);
        let has_step = |dst: Reg| self.steps.contains_key(&dst);
        inst.dst.is_some_and(has_step) && inst.uses().any(lacks_step)
    }

    pub fn definition(&self, value: Value) -> Option<(Op, &[Value])> {
        self.definitions.get(&value.reg()?).map(|inst| (inst.op, &inst.args[..]))
    }
}

pub struct Flattener<'a> {
    pub nest: &'a Nest<'a>,
    machine: &'a Machine,
    pub facts: Facts,
    pub insts: Vec<Inst>,
    pub line: u32,
    /// The next temporary's number. Temporaries follow the function's registers, but never enter
    /// it.
    registers: u32,
}

impl<'a> Flattener<'a> {
    pub fn new(nest: &'a Nest<'a>, lockstep: &Lockstep, machine: &'a Machine) -> Self {
        let mut facts = Facts::default();
        for &block in &nest.blocks {
            for reg in nest.f[block].defs().filter(|&reg| lockstep.varies(reg)) {
                facts.varying.insert(reg);
                facts.steps.extend(
                    nest.course(reg).and_then(|it| Some((reg, it.steps[0].as_constant()?))),
                );
            }
            for reg in nest.f[block].uses().filter(|&reg| nest.is_invariant(reg)) {
                let range = nest.values.range(reg.into(), nest.outer().cycle.preheader);
                facts.ranges.extend((!range.is_empty()).then_some((reg, range)));
            }
        }
        Self {
            nest,
            machine,
            facts,
            insts: Vec::new(),
            line: 0,
            registers: nest.f.reg_bound() as u32,
        }
    }

    pub fn select(&mut self, (cond, a, b): (Cond, Value, Value), yes: Value, no: Value) -> Value {
        if yes == no {
            return yes;
        } else if let Some(op) = Op::extreme((cond, a, b), yes, no) {
            return self.op(op, &[a, b]);
        }
        for (cond, changed, kept) in [(cond, yes, no), (cond.negated(), no, yes)] {
            let is_if_negative =
                matches!(cond, Cond::LT | Cond::LE) && (a, b) == (kept, Value::ZERO);
            match self.facts.definition(changed) {
                Some((Op::Sub, &[Value::ZERO, x])) if x == kept && is_if_negative => {
                    return self.op(Op::Max, &[kept, changed]);
                }
                // Masking the addend keeps a sum's chain one operation long.
                Some((Op::Add, &[x, y])) if x == kept || y == kept => {
                    let (mask, addend) = (self.mask((cond, a, b)), if x == kept { y } else { x });
                    if addend == Value::Const(1) {
                        return self.op(Op::Sub, &[kept, mask]);
                    }
                    let masked = self.op(Op::And, &[mask, addend]);
                    return self.op(Op::Add, &[kept, masked]);
                }
                _ => {}
            }
        }
        // A test for equality takes one instruction fewer.
        let (cond, yes, no) =
            if cond.relation == Relation::Ne { (cond.negated(), no, yes) } else { (cond, yes, no) };
        let mask = self.mask((cond, a, b));
        self.op(BLEND, &[mask, Value::ZERO, yes, no])
    }

    fn mask(&mut self, (cond, a, b): (Cond, Value, Value)) -> Value {
        self.op(Op::Compare(cond, Truth::MinusOne), &[a, b])
    }

    /// Adds an instruction. One that varies by lane is rewritten in operations that vectors have.
    pub fn simple(&mut self, inst: &Inst) -> Result<(), String> {
        use Op::*;
        let refusal = || format!("vectors have no such `{}` as on line {}", inst.op, inst.line);
        let is_scalar = inst.dst.is_some_and(|dst| {
            !self.facts.varies(dst.into()) || self.facts.steps.contains_key(&dst)
        });
        let value = match (inst.op, &inst.args[..]) {
            (Load(..) | Store(..), _) => None,
            (Select(cond), &[a, b, yes, no]) => Some(self.select((cond, a, b), yes, no)),
            _ if is_scalar => None,
            (Mul, &[a, Value::Const(factor)]) if factor.count_ones() == 1 => {
                Some(self.op(Shl, &[a, (factor.trailing_zeros() as i32).into()]))
            }
            (Shl | Sar | Shr, &[_, count]) if self.facts.varies(count) => return Err(refusal()),
            (Copy | Add | Sub | Mul | And | Or | Xor | Shl | Sar | Shr | Min | Max, _) => None,
            (FloatAdd | FloatSub | FloatMul | FloatDiv | IntToFloat | FloatToInt, _) => None,
            (Compare(_, Truth::MinusOne), _) => None,
            (Compare(cond, Truth::One), &[a, b]) => {
                let mask = self.mask((cond, a, b));
                Some(self.op(Sub, &[Value::ZERO, mask]))
            }
            (SignExtendByte | SignExtendHalf, &[a]) => {
                let count = Value::Const(if inst.op == SignExtendByte { 24 } else { 16 });
                let at_top = self.op(Shl, &[a, count]);
                Some(self.op(Sar, &[at_top, count]))
            }
            (Div, &[a, Value::Const(divisor)]) => {
                Some(self.quotient(a, divisor).ok_or_else(refusal)?)
            }
            (Mod, &[a, Value::Const(divisor)]) => {
                let quotient = self.quotient(a, divisor).ok_or_else(refusal)?;
                let product = self.op(Mul, &[quotient, divisor.into()]);
                Some(self.op(Sub, &[a, product]))
            }
            _ => return Err(refusal()),
        };
        let copy = value.zip(inst.dst).map(|(value, dst)| Inst::copy(dst, value, inst.line));
        self.define(copy.unwrap_or_else(|| inst.clone()));
        Ok(())
    }

    /// Divides by a power of two, or else by multiplying by the reciprocal, if that product fits a
    /// word.
    fn quotient(&mut self, a: Value, divisor: i32) -> Option<Value> {
        let (range, wide) = (self.facts.range(a), i64::from(divisor));
        if divisor > 1 && divisor.count_ones() == 1 {
            let mut rounded = a;
            if range.low < 0 {
                let sign = self.op(Op::Sar, &[a, 31.into()]);
                let bias = self.op(Op::And, &[sign, (divisor - 1).into()]);
                rounded = self.op(Op::Add, &[a, bias]);
            }
            return Some(self.op(Op::Sar, &[rounded, (divisor.trailing_zeros() as i32).into()]));
        } else if divisor < 2 || range.low < 0 {
            return None;
        }
        let reciprocal = |shift: i32| (1i64 << shift) / wide + 1;
        let shift = (1..31)
            .find(|&shift| (reciprocal(shift) * wide - (1 << shift)) * range.high < 1 << shift)?;
        i32::try_from(reciprocal(shift) * range.high).ok()?;
        let product = self.op(Op::Mul, &[a, (reciprocal(shift) as i32).into()]);
        Some(self.op(Op::Sar, &[product, shift.into()]))
    }

    pub fn op(&mut self, op: Op, args: &[Value]) -> Value {
        let dst = Reg::from_u32(self.registers);
        self.registers += 1;
        if args.iter().any(|&arg| self.facts.varies(arg)) {
            self.facts.varying.insert(dst);
        }
        self.define(Inst::new(op, Some(dst), args, self.line));
        dst.into()
    }

    pub fn define(&mut self, inst: Inst) {
        let range = |at: usize| self.facts.range(inst.args.get(at).copied().unwrap_or(Value::ZERO));
        if let Some(dst) = inst.dst {
            let found = match inst.op {
                Op::Load(width, _) => {
                    let (low, high) = self.machine.loaded_values(width);
                    Interval::new(low, high)
                }
                Op::Copy => range(0),
                BLEND => range(2).union(range(3)),
                op => Interval::of(op, range(0), range(1)),
            };
            self.facts.ranges.insert(dst, found);
            self.facts.definitions.insert(dst, inst.clone());
        }
        self.insts.push(inst);
    }
}
