//! Models a vector as four words, and its operations lane by lane.

use super::builder::{WORDS, ZERO};
use super::from_ir::Lowerer;
use super::{Calc, Operand};
use crate::equiv::binary::Binary;
use crate::ir::{Cond, Domain, Op, Relation, Sign, Value, VectorOp, Width};

impl Lowerer<'_> {
    /// Returns the words of the result.
    pub fn vector(&mut self, op: VectorOp, lanes: Width, args: &[Value]) -> Vec<Operand> {
        use VectorOp::*;
        let bits = 8 * lanes.bytes();
        let count = WORDS * 32 / bits as usize;
        let (vectors, numbers) = args.split_at(op.operands().0);
        let number = numbers.first().map_or(ZERO, |&number| self.word(number, 0));
        let mut taken: Vec<_> =
            vectors.iter().map(|&it| self.lanes(it, bits, sign_of(op))).collect();
        let mut first = taken.first().cloned().unwrap_or_default();
        match op {
            Splat => first = vec![number; count],
            Ramp => first = (0..count).map(|lane| self.out.scaled(number, lane as i32)).collect(),
            First => return vec![first[0]],
            Insert(lane) => first[usize::from(lane)] = number,
            Reverse => first.reverse(),
            Rotate(by) => first.rotate_left(usize::from(by) % count),
            WidenLow(_) => return self.packed(&first[..count / 2], 2 * bits),
            WidenHigh(_) => return self.packed(&first[count / 2..], 2 * bits),
            Narrow(sign) => {
                first.append(&mut taken[1]);
                let narrowed: Vec<_> =
                    first.iter().map(|&it| self.saturated(it, bits / 2, sign)).collect();
                return self.packed(&narrowed, bits / 2);
            }
            _ => {
                for lane in 0..count {
                    let mut operands: Vec<Operand> = taken.iter().map(|it| it[lane]).collect();
                    // The count of a shift is taken modulo the lane's width.
                    operands.extend(
                        numbers.first().map(|_| self.out.low_bits(number, bits.ilog2() as i32)),
                    );
                    first[lane] = self.in_lane(op, &operands);
                }
            }
        }
        self.packed(&first, bits)
    }

    fn in_lane(&mut self, op: VectorOp, args: &[Operand]) -> Operand {
        use VectorOp::*;
        let below = Op::Select(Cond { relation: Relation::Lt, domain: Domain::Unsigned });
        let scalar = match op {
            Add => Op::Add,
            Sub => Op::Sub,
            Mul => Op::Mul,
            And => Op::And,
            Or => Op::Or,
            Xor => Op::Xor,
            Shl => Op::Shl,
            ShiftRight(Sign::Signed) => Op::Sar,
            ShiftRight(Sign::Unsigned) => Op::Shr,
            Min(Sign::Signed) => Op::Min,
            Max(Sign::Signed) => Op::Max,
            FloatAdd => Op::FloatAdd,
            FloatSub => Op::FloatSub,
            FloatMul => Op::FloatMul,
            FloatDiv => Op::FloatDiv,
            IntToFloat => Op::IntToFloat,
            FloatToInt => Op::FloatToInt,
            Min(Sign::Unsigned) => {
                return self.arithmetic(below, &[args[0], args[1], args[0], args[1]]);
            }
            Max(Sign::Unsigned) => {
                return self.arithmetic(below, &[args[0], args[1], args[1], args[0]]);
            }
            Abs => {
                let negated = self.out.scaled(args[0], -1);
                return self.arithmetic(Op::Select(Cond::LT), &[args[0], ZERO, negated, args[0]]);
            }
            Compare(cond) => {
                let test = self.test(cond, args[0], args[1]);
                return self.out.scaled(test, -1);
            }
            Blend => {
                let differences = self.out.binary(Binary::Xor, args[1], args[2]);
                let taken = self.out.binary(Binary::And, differences, args[0]);
                return self.out.binary(Binary::Xor, taken, args[2]);
            }
            _ => unreachable!("`{op}` crosses lanes"),
        };
        self.arithmetic(scalar, args)
    }

    fn saturated(&mut self, value: Operand, bits: i32, sign: Sign) -> Operand {
        let least = if sign == Sign::Signed { -1 << (bits - 1) } else { 0 };
        let raised = self.arithmetic(Op::Max, &[value, Operand::Const(least)]);
        self.arithmetic(Op::Min, &[raised, Operand::Const(least + (1 << bits) - 1)])
    }

    /// Splits a vector into lanes. Each is a copy, so the result may overwrite the vector.
    fn lanes(&mut self, vector: Value, bits: i32, sign: Sign) -> Vec<Operand> {
        let mut lanes = Vec::new();
        for index in 0..WORDS {
            let word = self.word(vector, index);
            for shift in (0..32).step_by(bits as usize) {
                let lane = match bits {
                    8 => self.out.calc(Calc::Byte(word, shift as u8 / 8)),
                    _ => self.out.binary(Binary::Shr, word, Operand::Const(shift)),
                };
                lanes.push(match sign {
                    Sign::Signed => self.out.sign_extend(lane, bits),
                    Sign::Unsigned => self.out.low_bits(lane, bits),
                });
            }
        }
        lanes
    }

    fn packed(&mut self, lanes: &[Operand], bits: i32) -> Vec<Operand> {
        let mut words = Vec::new();
        for group in lanes.chunks(32 / bits as usize) {
            let mut word = ZERO;
            for (shift, &lane) in (0..32).step_by(bits as usize).zip(group) {
                let low = self.out.low_bits(lane, bits);
                word = self.out.calc(Calc::Plus(word, 1 << shift, low));
            }
            words.push(word);
        }
        words
    }
}

/// How an operation reads a narrow lane.
fn sign_of(op: VectorOp) -> Sign {
    use VectorOp::*;
    match op {
        ShiftRight(sign) | Min(sign) | Max(sign) | WidenLow(sign) | WidenHigh(sign) => sign,
        Abs | Narrow(_) | Compare(Cond { domain: Domain::Signed, .. }) => Sign::Signed,
        _ => Sign::Unsigned,
    }
}
