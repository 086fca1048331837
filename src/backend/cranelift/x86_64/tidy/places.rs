//! The variables of machine code: the 16 general registers, slots of the frame, and the flags.

use std::ops::{BitAnd, BitOr, BitOrAssign, Sub};

use iced_x86::Register;

use crate::threshold::Threshold;

pub const REGISTERS: usize = 16;
const SLOT_PLACES: usize = Place::COUNT - REGISTERS - 1;
pub const MAX_SLOTS: Threshold = Threshold::new(SLOT_PLACES);

/// Such a register has no counterpart in most of the others.
pub fn is_high_byte(register: Register) -> bool {
    (Register::AH..=Register::BH).contains(&register)
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Place(u8);

impl Place {
    pub const COUNT: usize = u128::BITS as usize;
    pub const FLAGS: Self = Self(Self::COUNT as u8 - 1);
    pub const STACK_POINTER: Self = Self(4);
    pub const FRAME_POINTER: Self = Self(5);

    /// The general register that this is a part of.
    pub fn of(register: Register) -> Option<Self> {
        register.is_gpr().then(|| Self(register.full_register().number() as u8))
    }

    pub fn slot(index: usize) -> Self {
        Self((REGISTERS + index) as u8)
    }

    pub fn is_register(self) -> bool {
        self.index() < REGISTERS
    }

    /// Whether naming this register takes a byte more.
    pub fn needs_prefix(self) -> bool {
        self.0 >= 8
    }

    pub fn index(self) -> usize {
        self.0.into()
    }

    /// The lowest `bytes` of this register.
    pub fn sized(self, bytes: usize) -> Register {
        assert!(self.is_register(), "a slot has no name");
        let first = match (bytes, self.0) {
            (1, 0..4) => Register::AL,
            // Four high bytes come between `bl` and `spl`.
            (1, _) => Register::AH,
            (2, _) => Register::AX,
            (4, _) => Register::EAX,
            _ => Register::RAX,
        };
        first + u32::from(self.0)
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Places(u128);

impl Places {
    pub const NONE: Self = Self(0);
    pub const REGISTERS: Self = Self((1 << REGISTERS) - 1);
    pub const SLOTS: Self = Self(((1 << SLOT_PLACES) - 1) << REGISTERS);

    pub fn of(registers: &[Register]) -> Self {
        let places = registers.iter().filter_map(|&register| Place::of(register));
        places.fold(Self::NONE, |all, place| all | place.into())
    }

    pub fn contains(self, place: Place) -> bool {
        self.meets(place.into())
    }

    pub fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    pub fn registers(self) -> impl Iterator<Item = Place> {
        (self & Self::REGISTERS).iter()
    }

    pub fn iter(self) -> impl Iterator<Item = Place> {
        let mut rest = self.0;
        std::iter::from_fn(move || {
            let lowest = (rest != 0).then(|| Place(rest.trailing_zeros() as u8))?;
            rest &= rest - 1;
            Some(lowest)
        })
    }
}

impl From<Place> for Places {
    fn from(place: Place) -> Self {
        Self(1 << place.0)
    }
}

impl BitOr for Places {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for Places {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

impl BitAnd for Places {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Sub for Places {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}
