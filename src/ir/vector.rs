//! Operations on 16 bytes at once, which only `vectorize` makes.
//!
//! A register is made for vectors or for numbers, and the verifier holds it to that. Passes may
//! move, copy and merge one for vectors as they do any other, but it must never be an argument of a
//! call or of a `Select`.

use std::fmt;

use super::{Cond, Function, Op, Width};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Sign {
    Signed,
    Unsigned,
}

/// Each works lane by lane unless it says otherwise. `Op::Vector` has the width of the lanes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum VectorOp {
    /// A number, in every lane.
    Splat,
    /// A constant, times the number of each lane.
    Ramp,
    /// The number in lane 0.
    First,
    /// `vector, number`: the vector, with the number in this lane.
    Insert(u8),
    Add,
    Sub,
    Mul,
    And,
    Or,
    Xor,
    Abs,
    /// The count of a shift is a number.
    Shl,
    ShiftRight(Sign),
    Min(Sign),
    Max(Sign),
    /// -1 where it holds, and else 0.
    Compare(Cond),
    /// `mask, x, y`: x where the mask is -1, and y where it is 0.
    Blend,
    FloatAdd,
    FloatSub,
    FloatMul,
    FloatDiv,
    IntToFloat,
    FloatToInt,
    /// The lower or the upper lanes, each made twice as wide.
    WidenLow(Sign),
    WidenHigh(Sign),
    /// The lanes of two vectors at half their width, which must be enough for them.
    Narrow(Sign),
    Reverse,
    /// Moves each lane down by this many, and the lowest round to the top.
    Rotate(u8),
}

impl VectorOp {
    pub fn arity(self) -> usize {
        self.operands().0 + self.operands().1
    }

    /// How many vectors it takes, and then how many numbers.
    pub fn operands(self) -> (usize, usize) {
        use VectorOp::*;
        match self {
            Splat | Ramp => (0, 1),
            First | Abs | IntToFloat | FloatToInt | Reverse | Rotate(_) => (1, 0),
            WidenLow(_) | WidenHigh(_) => (1, 0),
            Shl | ShiftRight(_) | Insert(_) => (1, 1),
            Blend => (3, 0),
            _ => (2, 0),
        }
    }
}

impl fmt::Display for VectorOp {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let signed = |sign: Sign, name: &str| match sign {
            Sign::Signed => name.to_owned(),
            Sign::Unsigned => format!("u{name}"),
        };
        out.write_str(&match *self {
            Self::Mul => Op::Mul.to_string(),
            Self::Shl => Op::Shl.to_string(),
            Self::ShiftRight(sign) => signed(sign, "rshift"),
            Self::Min(sign) => signed(sign, "min"),
            Self::Max(sign) => signed(sign, "max"),
            Self::Compare(cond) => format!("cmp_{}", cond.suffix()),
            Self::FloatAdd => Op::FloatAdd.to_string(),
            Self::FloatSub => Op::FloatSub.to_string(),
            Self::FloatMul => Op::FloatMul.to_string(),
            Self::FloatDiv => Op::FloatDiv.to_string(),
            Self::IntToFloat => Op::IntToFloat.to_string(),
            Self::FloatToInt => Op::FloatToInt.to_string(),
            Self::WidenLow(sign) => signed(sign, "widen_low"),
            Self::WidenHigh(sign) => signed(sign, "widen_high"),
            Self::Narrow(sign) => signed(sign, "narrow"),
            Self::Insert(lane) => format!("insert_{lane}"),
            Self::Rotate(lanes) => format!("rotate_{lanes}"),
            plain => format!("{plain:?}").to_lowercase(),
        })
    }
}

impl Op {
    pub fn involves_vectors(self) -> bool {
        matches!(
            self,
            Self::Vector(..) | Self::Load(Width::Vector, _) | Self::Store(Width::Vector, _)
        )
    }

    pub fn gives_vector(self) -> bool {
        self.involves_vectors()
            && !matches!(self, Self::Store(..) | Self::Vector(VectorOp::First, _))
    }

    /// Whether the operand with this index is a vector.
    pub fn takes_vector(self, index: usize) -> bool {
        match self {
            Self::Vector(op, _) => index < op.operands().0,
            Self::Store(Width::Vector, _) => index == 1,
            _ => false,
        }
    }
}

impl Function {
    pub fn has_vectors(&self) -> bool {
        self.insts().any(|inst| inst.op.involves_vectors())
    }
}
