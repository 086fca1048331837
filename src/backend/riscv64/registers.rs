//! The registers, real and virtual, and sets of the real ones.

use std::fmt;
use std::ops::{BitAnd, BitOr, BitOrAssign, Sub};

use cranelift_entity::entity_impl;

/// `x0` to `x31`, then `f0` to `f31`, then the virtual registers, which are called *variables*.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Reg(u32);
entity_impl!(Reg);

pub const REAL_REGISTERS: usize = 64;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Class {
    #[default]
    Integer,
    Float,
}

pub const ZERO: Reg = Reg(0);
pub const RA: Reg = Reg(1);
pub const SP: Reg = Reg(2);
pub const S1: Reg = Reg(9);
pub const A0: Reg = Reg(10);
/// `s0` points at address 0 of the program's memory, and `gp` and `tp` at two busy addresses.
pub const ANCHORS: [Reg; 3] = [Reg(8), Reg(3), Reg(4)];
/// These three are scratch registers, for far jumps, far slots, and moves that form a cycle.
pub const T6: Reg = Reg(31);
pub const F30: Reg = Reg(62);
pub const F31: Reg = Reg(63);

/// The order in which registers are handed out. Keeping to one order keeps small procedures to
/// the same few registers, and the first seven are those that compressed instructions can name.
const INTEGERS: [u32; 26] = [
    15, 14, 13, 12, 11, 10, 9, 16, 17, 5, 6, 7, 28, 29, 30, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27,
    1,
];
const ARGUMENTS: [u32; 14] = [10, 11, 12, 13, 14, 15, 16, 17, 5, 6, 7, 28, 29, 30];
/// Further arguments go through memory.
pub const ARGUMENT_REGISTERS: usize = ARGUMENTS.len();

#[rustfmt::skip]
const NAMES: [&str; 32] = [
    "zero", "ra", "sp", "gp", "tp", "t0", "t1", "t2", "s0", "s1", "a0", "a1", "a2", "a3", "a4", "a5",
    "a6", "a7", "s2", "s3", "s4", "s5", "s6", "s7", "s8", "s9", "s10", "s11", "t3", "t4", "t5", "t6",
];

impl Reg {
    /// `a0` to `a7`, and then temporaries.
    pub const fn argument(index: usize) -> Self {
        Self(ARGUMENTS[index])
    }

    pub fn is_variable(self) -> bool {
        self.0 as usize >= REAL_REGISTERS
    }

    /// The class of a real register.
    pub fn class(self) -> Class {
        if self.0 < 32 { Class::Integer } else { Class::Float }
    }

    /// Its number in an instruction.
    pub fn field(self) -> u32 {
        assert!(!self.is_variable(), "{self} was given no register");
        self.0 % 32
    }
}

impl fmt::Display for Reg {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self.0 {
            0..32 => out.write_str(NAMES[self.0 as usize]),
            32..64 => write!(out, "f{}", self.0 - 32),
            _ => write!(out, "v{}", self.0 - 64),
        }
    }
}

impl fmt::Debug for Reg {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RegSet(u64);

impl RegSet {
    pub const EMPTY: Self = Self(0);
    const INTEGERS: Self = Self(0x7FFF_FEE2);
    const FLOATS: Self = Self(0x3FFF_FFFF << 32);
    pub const ALLOCATABLE: Self = Self(Self::INTEGERS.0 | Self::FLOATS.0);

    /// The allocatable registers of a class.
    pub fn of_class(class: Class) -> Self {
        match class {
            Class::Integer => Self::INTEGERS,
            Class::Float => Self::FLOATS,
        }
    }

    pub fn contains(self, reg: Reg) -> bool {
        !reg.is_variable() && self.0 >> reg.0 & 1 != 0
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn iter(mut self) -> impl Iterator<Item = Reg> {
        std::iter::from_fn(move || {
            let lowest = (self.0 != 0).then(|| Reg(self.0.trailing_zeros()))?;
            self.0 &= self.0 - 1;
            Some(lowest)
        })
    }

    /// The member that is handed out first.
    pub fn first(self) -> Option<Reg> {
        if (self & Self::INTEGERS).is_empty() {
            return self.iter().next();
        }
        INTEGERS.into_iter().map(Reg).find(|&reg| self.contains(reg))
    }
}

impl From<Reg> for RegSet {
    fn from(reg: Reg) -> Self {
        Self(1 << reg.0)
    }
}

impl FromIterator<Reg> for RegSet {
    fn from_iter<T: IntoIterator<Item = Reg>>(regs: T) -> Self {
        regs.into_iter().fold(Self::EMPTY, |set, reg| set | reg)
    }
}

impl<T: Into<Self>> BitOr<T> for RegSet {
    type Output = Self;

    fn bitor(self, other: T) -> Self {
        Self(self.0 | other.into().0)
    }
}

impl<T: Into<Self>> BitOrAssign<T> for RegSet {
    fn bitor_assign(&mut self, other: T) {
        *self = *self | other;
    }
}

impl<T: Into<Self>> Sub<T> for RegSet {
    type Output = Self;

    fn sub(self, other: T) -> Self {
        Self(self.0 & !other.into().0)
    }
}

impl BitAnd for RegSet {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_register_is_either_allocated_or_reserved() {
        let allocated: RegSet = INTEGERS.into_iter().map(Reg).collect();
        let reserved: RegSet = [ZERO, SP, T6, F30, F31].into_iter().chain(ANCHORS).collect();
        assert_eq!(allocated, RegSet::INTEGERS);
        assert_eq!(RegSet(u64::MAX) - reserved, RegSet::ALLOCATABLE);
    }
}
