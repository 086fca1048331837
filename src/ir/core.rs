//! The processors that native code is tuned for, as tables of pipes and latencies. The scheduler
//! and the cost models read them. Code is right on any processor, whatever they say.

use super::Op;

/// The kinds of instruction that a core tells apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Work {
    Arithmetic,
    /// Scaled sums, extremes, rotates, counts of bits, and operations on one bit.
    BitManipulation,
    Load,
    FloatLoad,
    Store,
    Multiply,
    Divide,
    FloatArithmetic,
    FloatDivide,
    /// A copy, comparison or conversion of a float.
    FloatMove,
    Branch,
}

impl Work {
    pub fn of(op: Op) -> Self {
        match op {
            Op::Load(..) => Self::Load,
            Op::Store(..) => Self::Store,
            Op::Mul | Op::HighMul => Self::Multiply,
            _ if op.divides() => Self::Divide,
            Op::FloatAdd | Op::FloatSub | Op::FloatMul => Self::FloatArithmetic,
            Op::FloatDiv => Self::FloatDivide,
            _ => Self::Arithmetic,
        }
    }
}

/// Each starts one instruction a cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pipe {
    A,
    B,
}

#[derive(Clone, Copy, Debug)]
pub struct Cost {
    /// The only pipe that can do it, if not all can.
    pub pipe: Option<Pipe>,
    /// The cycles until arithmetic, a branch or a store can take the result.
    pub latency: u32,
    /// The cycles until it can be an address, a factor or a divisor. Arithmetic takes this long only
    /// if it has had to go to a late ALU, for an operand that was not ready sooner.
    pub address_latency: u32,
}

#[derive(Debug)]
pub struct Core {
    /// How many instructions start in a cycle.
    pub width: usize,
    /// Whether it hides latency by itself, so that a schedule would only cost registers.
    pub reorders: bool,
    /// By [`Work`].
    costs: [Cost; 11],
}

const fn cost(pipe: Option<Pipe>, latency: u32, address_latency: u32) -> Cost {
    Cost { pipe, latency, address_latency }
}

const ANY: Option<Pipe> = None;
const A: Option<Pipe> = Some(Pipe::A);
const B: Option<Pipe> = Some(Pipe::B);

impl Core {
    /// The dual-issue, in-order core of many RISC-V boards, with the figures of LLVM's model. It has
    /// a second ALU two stages late, so arithmetic seldom waits, but an address may wait for that.
    #[rustfmt::skip]
    pub const SIFIVE_U74: Self = Self {
        width: 2,
        reorders: false,
        costs: [
            cost(ANY, 1, 3),  // Arithmetic
            cost(B, 1, 3),    // BitManipulation
            cost(A, 1, 3),    // Load
            cost(A, 2, 2),    // FloatLoad
            cost(A, 1, 1),    // Store
            cost(B, 1, 3),    // Multiply
            cost(B, 32, 34),  // Divide
            cost(B, 5, 5),    // FloatArithmetic
            cost(B, 27, 27),  // FloatDivide
            cost(B, 3, 3),    // FloatMove
            cost(B, 1, 1),    // Branch
        ],
    };

    /// Typical figures for the x86-64 processors of the last decade.
    #[rustfmt::skip]
    pub const OUT_OF_ORDER: Self = Self {
        width: 4,
        reorders: true,
        costs: [
            cost(ANY, 1, 1),    // Arithmetic
            cost(ANY, 1, 1),    // BitManipulation
            cost(ANY, 4, 4),    // Load
            cost(ANY, 4, 4),    // FloatLoad
            cost(ANY, 1, 1),    // Store
            cost(ANY, 3, 3),    // Multiply
            cost(ANY, 12, 12),  // Divide
            cost(ANY, 4, 4),    // FloatArithmetic
            cost(ANY, 12, 12),  // FloatDivide
            cost(ANY, 1, 1),    // FloatMove
            cost(ANY, 1, 1),    // Branch
        ],
    };

    pub fn cost(&self, work: Work) -> Cost {
        self.costs[work as usize]
    }

    /// The cycles until arithmetic can take an operation's result.
    pub fn latency(&self, op: Op) -> u32 {
        self.cost(Work::of(op)).latency
    }
}
