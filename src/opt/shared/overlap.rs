//! The run-time test that two stretches of memory have no byte in common.

use super::trips::Guard;
use crate::analysis::Linear;
use crate::ir::{Cond, Machine, Relation};

/// Some bytes in a row. They may wrap round, but must be far fewer than 2^31.
pub struct Extent {
    pub lowest: Linear,
    pub length: Linear,
}

/// How the machine compares without a sign.
#[derive(Clone, Copy)]
pub struct Unsigned {
    is_offered: bool,
}

impl Unsigned {
    pub fn of(machine: &Machine) -> Self {
        Self { is_offered: machine.target.has_unsigned }
    }

    /// Where there is no such comparison, both sides are moved by 2^31.
    pub fn above(self, a: Linear, b: Linear) -> Guard {
        match self.is_offered {
            true => Guard(Cond::unsigned(Relation::Gt), a, b),
            false => Guard(Cond::GT, a.offset(i32::MIN), b.offset(i32::MIN)),
        }
    }

    /// They meet just if the last byte of `a` lies in a window that starts at `b`.
    pub fn apart(self, a: Extent, b: Extent) -> Guard {
        let window = a.length.clone().plus(1, &b.length).offset(-2);
        self.above(a.lowest.plus(-1, &b.lowest).plus(1, &a.length).offset(-1), window)
    }
}
