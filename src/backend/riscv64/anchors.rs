//! Chooses the three addresses that stay in registers, the *anchors*, and makes constants from
//! them.

use std::collections::BTreeMap;

use smallvec::{SmallVec, smallvec};

use super::inst::{Inst, Opcode, fits_12_bits, split_constant};
use super::procedure::Constant;
use super::registers::{ANCHORS, Reg, T6, ZERO};
use crate::iloc::MAX_MEMORY;
use crate::threshold::Threshold;

/// The addresses in the program's memory at which [`ANCHORS`] point. The first is 0.
#[derive(Clone, Copy, Default)]
pub struct Anchors(pub [i32; 3]);

/// How many instructions an anchor would save, by address.
#[derive(Default)]
pub struct Heat {
    /// The savings from an anchor within a 12-bit offset of the address, and from one exactly at
    /// it.
    pub near: BTreeMap<i32, f64>,
    pub exactly: BTreeMap<i32, f64>,
}

impl Anchors {
    /// Puts the second and third anchors where they save most.
    pub fn choose(Heat { near: mut heat, mut exactly }: Heat) -> Self {
        /// The addresses in a window are counted only this far, to keep the search linear.
        const MAX_COUNTED: Threshold = Threshold::new(64);
        let mut anchors = [0; 3];
        heat.retain(|address, _| address.unsigned_abs() <= MAX_MEMORY);
        for index in 1..anchors.len() {
            heat.retain(|address, _| !fits_12_bits(address - anchors[index - 1]));
            exactly.retain(|&address, _| address != anchors[index - 1]);
            let mut best = 0.0;
            for start in heat.keys().copied().chain(exactly.keys().map(|address| address - 2048)) {
                let window = heat.range(start..start + 4096).take(MAX_COUNTED.get());
                let total: f64 =
                    window.map(|(_, weight)| weight).chain(exactly.get(&(start + 2048))).sum();
                if total > best {
                    (best, anchors[index]) = (total, start + 2048);
                }
            }
        }
        Self(anchors)
    }

    /// Returns an anchor's register that points within 12 bits of the address, and the offset from
    /// it.
    pub fn near(&self, address: i32) -> Option<(Reg, i32)> {
        let ways = ANCHORS.into_iter().zip(self.0).filter_map(|(reg, anchor)| {
            Some((reg, address.checked_sub(anchor).filter(|&rest| fits_12_bits(rest))?))
        });
        ways.min_by_key(|&(_, rest)| rest != 0)
    }

    /// Splits an address into a base that is cheap to point at, and a 12-bit offset. Their sum is
    /// exact.
    pub fn split(&self, address: i32) -> (i32, i32) {
        let (upper, lower) = split_constant(address);
        match self.near(address) {
            Some((_, rest)) => (address - rest, rest),
            None if upper.checked_add(lower).is_some() => (upper, lower),
            None => (address, 0),
        }
    }

    /// The instructions that put a constant in a register. A float passes through `t6`.
    pub fn make(&self, to: Reg, constant: Constant) -> SmallVec<[Inst; 3]> {
        match constant {
            Constant::Integer(value) => integer(to, value),
            Constant::Wide(value) => {
                let (_, lower) = split_constant(value as i32);
                let upper =
                    i32::try_from((value - i64::from(lower)) >> 12).expect("it has 43 bits");
                let mut insts = integer(to, upper);
                insts.push(Inst::immediate(Opcode::Slli, to, to, 12));
                insts.push(Inst::immediate(Opcode::Addi, to, to, lower));
                insts
            }
            Constant::Float(0) => smallvec![Inst::immediate(Opcode::FmvWX, to, ZERO, 0)],
            Constant::Float(bits) => {
                let mut insts = integer(T6, bits);
                insts.push(Inst::immediate(Opcode::FmvWX, to, T6, 0));
                insts
            }
            Constant::Pointer(address) => match self.near(address) {
                Some((anchor, rest)) => smallvec![Inst::immediate(Opcode::Addi, to, anchor, rest)],
                None => {
                    let mut insts = integer(to, address);
                    insts.push(Inst::registers(Opcode::Add, to, to, ANCHORS[0]));
                    insts
                }
            },
        }
    }
}

pub fn integer(to: Reg, value: i32) -> SmallVec<[Inst; 3]> {
    let (upper, lower) = split_constant(value);
    let lui = Inst::immediate(Opcode::Lui, to, ZERO, upper);
    match (upper, lower) {
        (0, _) => smallvec![Inst::immediate(Opcode::Addi, to, ZERO, lower)],
        (_, 0) => smallvec![lui],
        _ => smallvec![lui, Inst::immediate(Opcode::Addiw, to, to, lower)],
    }
}
