//! Turns a linear form back into instructions.

use std::cmp::Reverse;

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
        for Group { factor, terms } in groups(sum, rank) {
            let mut group = Value::ZERO;
            for Term { reg, is_subtracted } in terms {
                group = self.binary(if is_subtracted { Op::Sub } else { Op::Add }, group, reg);
            }
            total = match (factor, total) {
                (-1, Value::ZERO) => {
                    // The negation that it needs anyway can bring the constant in.
                    let difference = self.binary(Op::Sub, constant, group);
                    constant = 0;
                    difference
                }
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

/// `factor * (a ± b ± ...)`, for registers of one rank.
pub struct Group {
    pub factor: i32,
    pub terms: Vec<Term>,
}

pub struct Term {
    pub reg: Reg,
    pub is_subtracted: bool,
}

/// The terms of a sum, in the order of summing.
pub fn groups(sum: &Linear, rank: impl Fn(Reg) -> u32) -> Vec<Group> {
    let group_key = |(reg, k): (Reg, i32)| (rank(reg), Reverse(k.unsigned_abs()));
    let mut terms = sum.terms.to_vec();
    terms.sort_by_key(|&(reg, k)| (group_key((reg, k)), k < 0, reg));
    let mut groups = Vec::new();
    for alike in terms.chunk_by(|&a, &b| group_key(a) == group_key(b)) {
        let (_, factor) = alike[0];
        let terms = alike.iter().map(|&(reg, k)| Term { reg, is_subtracted: k != factor });
        groups.push(Group { factor, terms: terms.collect() });
    }
    groups
}
