//! Turns a linear form back into instructions.

use crate::analysis::Linear;
use crate::ir::{Builder, Op, Reg, Value};

impl Builder<'_> {
    pub fn sum(&mut self, sum: &Linear) -> Value {
        self.ranked_sum(sum, |_| 0)
    }

    /// Adds the terms from the lowest rank up and the constant last, so that what varies least is
    /// a subexpression of its own. Terms of one rank and one coefficient share a multiplication.
    pub fn ranked_sum(&mut self, sum: &Linear, rank: impl Fn(Reg) -> u32) -> Value {
        let mut constant = sum.constant;
        let mut total = Value::ZERO;
        for (factor, members) in groups(sum, rank) {
            let mut group = Value::ZERO;
            for (reg, negated) in members {
                group = self.binary(if negated { Op::Sub } else { Op::Add }, group, reg);
            }
            total = match (factor, total) {
                (-1, Value::ZERO) => self.binary(Op::Sub, std::mem::take(&mut constant), group),
                (_, Value::ZERO) => self.binary(Op::Mul, group, factor),
                _ => {
                    let product = self.binary(Op::Mul, group, factor.wrapping_abs());
                    self.binary(if factor < 0 { Op::Sub } else { Op::Add }, total, product)
                }
            };
        }
        self.binary(Op::Add, total, constant)
    }

    /// The product of two linear forms, as a linear form.
    pub fn product(&mut self, a: &Linear, b: &Linear) -> Linear {
        match (a.as_constant(), b.as_constant()) {
            (Some(factor), _) => b.times(factor),
            (_, Some(factor)) => a.times(factor),
            _ => {
                let (a, b) = (self.sum(a), self.sum(b));
                self.binary(Op::Mul, a, b).into()
            }
        }
    }
}

/// The terms in the order of summing: a factor, and the registers that it multiplies, each added
/// or subtracted.
pub fn groups(sum: &Linear, rank: impl Fn(Reg) -> u32) -> Vec<(i32, Vec<(Reg, bool)>)> {
    let mut terms = sum.terms.to_vec();
    terms.sort_by_key(|&(reg, k)| (rank(reg), std::cmp::Reverse(k.unsigned_abs()), k < 0, reg));
    let alike = |a: &(Reg, i32), b: &(Reg, i32)| {
        rank(a.0) == rank(b.0) && a.1.unsigned_abs() == b.1.unsigned_abs()
    };
    let group = |terms: &[(Reg, i32)]| {
        (terms[0].1, terms.iter().map(|&(reg, k)| (reg, k != terms[0].1)).collect())
    };
    terms.chunk_by(alike).map(group).collect()
}
