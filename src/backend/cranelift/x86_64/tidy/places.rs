//! The variables of machine code: the 16 general registers, slots of the frame, and the flags.

use iced_x86::Register::{self, R12, R13, R14, R15, RBP, RBX, RSP};

use crate::threshold::Threshold;

pub const PRESERVED: [Register; 7] = [RBX, RSP, RBP, R12, R13, R14, R15];
pub const REGISTERS: usize = 16;
const SLOT_PLACES: usize = Place::COUNT - REGISTERS - 1;
pub const MAX_SLOTS: Threshold = Threshold::new(SLOT_PLACES);

/// Whether it is `ah`, `bh`, `ch` or `dh`. The other general registers have no such part.
pub fn is_high_byte(register: Register) -> bool {
    (Register::AH..=Register::BH).contains(&register)
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Place(u8);

impl Place {
    pub const COUNT: usize = u128::BITS as usize;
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

bitflags::bitflags! {
    /// A set of places.
    #[derive(Clone, Copy, Default, PartialEq, Eq)]
    pub struct Places: u128 {
        const REGISTERS = (1 << REGISTERS) - 1;
        const SLOTS = ((1 << SLOT_PLACES) - 1) << REGISTERS;
        const STACK_POINTER = 1 << Place::STACK_POINTER.0;
        const FLAGS = 1 << (Place::COUNT - 1);
    }
}

impl Places {
    pub fn of(registers: &[Register]) -> Self {
        registers.iter().filter_map(|&register| Place::of(register)).map(Self::from).collect()
    }

    pub fn has(self, place: Place) -> bool {
        self.contains(place.into())
    }

    pub fn len(self) -> usize {
        self.bits().count_ones() as usize
    }

    pub fn members(self) -> impl Iterator<Item = Place> {
        let mut rest = self.bits();
        std::iter::from_fn(move || {
            let lowest = (rest != 0).then(|| Place(rest.trailing_zeros() as u8))?;
            rest &= rest - 1;
            Some(lowest)
        })
    }

    pub fn registers(self) -> impl Iterator<Item = Place> {
        (self & Self::REGISTERS).members()
    }
}

impl From<Place> for Places {
    fn from(place: Place) -> Self {
        Self::from_bits_retain(1 << place.0)
    }
}
