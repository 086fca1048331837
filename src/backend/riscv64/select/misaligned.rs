//! The patterns for an access that may be misaligned, on which many cores trap for hundreds of
//! cycles.
//!
//! A word is the source's own access, so it goes in pieces only if it is known to be misaligned.
//! Sixteen bits were two bytes in the source, so they go in pieces unless they are known to be
//! aligned, or a test finds them so.

use super::memory::Address;
use super::selector::{Selector, Want};
use crate::analysis::Def;
use crate::backend::riscv64::inst::{Inst, Opcode, fits_12_bits};
use crate::backend::riscv64::procedure::Operation;
use crate::backend::riscv64::registers::{Class, Reg};
use crate::ir::{self, ByteOrder, Op, Value, Width};

/// How many sums and loops an address is followed through, to the array that it points into.
const MAX_DEPTH: u32 = 8;
/// A test takes more code than two loads of bytes, so a block that is rarer than this has none.
const WARM: f64 = 0.2;

impl Selector<'_> {
    /// How many bytes past a multiple of its width an access lies, if that is known.
    fn remainder(&self, width: Width, base: Value, offset: i32) -> Option<i32> {
        self.low_bits?.of_sum(base, offset).remainder(width.bytes())
    }

    pub fn must_split(&self, width: Width, base: Value, offset: i32) -> bool {
        // In big-endian memory, a test has made sure that each word is aligned.
        if self.low_bits.is_none() || self.around.program.machine.byte_order == ByteOrder::Big {
            return false;
        }
        match (width, self.remainder(width, base, offset)) {
            (Width::Half, remainder) => remainder != Some(0),
            (Width::Word, Some(remainder)) => remainder != 0,
            _ => false,
        }
    }

    pub fn load_in_pieces(
        &mut self,
        width: Width,
        base: Value,
        offset: i32,
        dst: Option<ir::Reg>,
        is_signed: bool,
    ) -> Reg {
        if width == Width::Word {
            return self.load_across_words(base, offset);
        }
        if let Some((address, is_odd)) = self.tested_address(base, offset) {
            let op = if is_signed { Opcode::LhEven } else { Opcode::LhuEven };
            let rd = self.variable(Class::Integer);
            let load = Inst { op, rd, rs1: address.base, rs2: is_odd, imm: address.offset };
            self.push(Operation::Inst(load));
            return rd;
        }
        let lower = self.load_piece(Opcode::Lbu, base, offset);
        let upper_op = if is_signed { Opcode::Lb } else { Opcode::Lbu };
        let upper = self.load_piece(upper_op, base, offset.wrapping_add(1));
        if let Some(dst) = dst {
            self.remember(dst.into(), Want::Byte(0), lower);
            self.remember(dst.into(), Want::Byte(1), upper);
        }
        let upper = self.immediate(Opcode::Slli, upper, 8);
        self.binary(Opcode::Or, lower, upper)
    }

    fn load_piece(&mut self, op: Opcode, base: Value, offset: i32) -> Reg {
        let address = self.address_of_access(Width::Byte, base, offset);
        self.immediate(op, address.base, address.offset)
    }

    /// Joins parts of the two aligned words around it. Memory is mapped in whole pages, so those
    /// fault only if the word would.
    fn load_across_words(&mut self, base: Value, offset: i32) -> Reg {
        let past = self.remainder(Width::Word, base, offset).expect("it is known to be misaligned");
        let lower = self.load_piece(Opcode::Lw, base, offset.wrapping_sub(past));
        let upper = self.load_piece(Opcode::Lw, base, offset.wrapping_add(4 - past));
        let lower = self.immediate(Opcode::Srliw, lower, 8 * past);
        let upper = self.immediate(Opcode::Slliw, upper, 32 - 8 * past);
        self.binary(Opcode::Or, lower, upper)
    }

    /// The address of 16 bits, and a register that says whether that is odd, if a test is worth it.
    /// One such register serves all the loads from an array, and can leave their loop.
    fn tested_address(&mut self, base: Value, offset: i32) -> Option<(Address, Reg)> {
        let is_warm =
            !self.f[self.at.block].cold && self.analyses.frequencies.block(self.at.block) >= WARM;
        let (array, parity) = self.array_of(base, MAX_DEPTH)?;
        if !self.around.unit.favours_speed || !is_warm || parity != offset & 1 {
            return None;
        }
        let address = self.address_of_access(Width::Half, base, offset);
        fits_12_bits(address.offset + 1).then(|| (address, self.obtain(array, Want::Parity)))
    }

    /// The unknown value that an address lies a known parity away from, if that looks like the
    /// start of an array or a record. A pointer that walks over bytes has none.
    fn array_of(&self, address: Value, depth: u32) -> Option<(Value, i32)> {
        let (reg, depth) = (address.reg()?, depth.checked_sub(1)?);
        let block = self.analyses.defs.block(reg);
        match self.analyses.defs.get(reg) {
            Def::Inst(op @ (Op::Add | Op::Sub), a, b) => {
                let parity = |value| self.remainder(Width::Half, value, 0);
                let (rest, known) = match (parity(a), parity(b)) {
                    (_, Some(known)) => (a, known),
                    (Some(known), _) if op == Op::Add => (b, known),
                    _ => return None,
                };
                self.array_of(rest, depth).map(|(array, parity)| (array, parity ^ known))
            }
            Def::Param(index) if self.analyses.loops.is_header(block) => {
                let cycle =
                    self.analyses.loops.simple(self.f, self.analyses.loops.innermost(block)?)?;
                let [first, next] =
                    [cycle.entry_edge(), cycle.back_edge].map(|edge| self.f.edge(edge).args[index]);
                match self.analyses.defs.offset_form(next) {
                    (from, step) if from == address && step % 2 == 0 => self.array_of(first, depth),
                    _ => None,
                }
            }
            _ => Some((address, 0)),
        }
    }

    /// The two bytes of 16 bits, if they are best stored one by one and need no shift: they were
    /// loaded so, or are constants.
    pub fn ready_bytes(&mut self, base: Value, offset: i32, value: Value) -> Option<[Reg; 2]> {
        if let Value::Const(bits) = value {
            let is_split = self.must_split(Width::Half, base, offset);
            return is_split
                .then(|| [bits, bits >> 8].map(|byte| self.integer((byte & 0xFF).into())));
        }
        let [lower, upper] = [0, 1].map(|place| self.dominating(value, Want::Byte(place)));
        Some([lower?.reg, upper?.reg])
    }

    pub fn store_in_pieces(&mut self, width: Width, base: Value, offset: i32, integer: Reg) {
        use Width::{Byte, Half};
        let pieces: &[Width] = match (width, self.remainder(width, base, offset)) {
            (Half, _) => &[Byte, Byte],
            (_, Some(2)) => &[Half, Half],
            _ => &[Byte, Half, Byte],
        };
        let mut at = 0;
        for &width in pieces {
            let piece =
                if at == 0 { integer } else { self.immediate(Opcode::Srliw, integer, 8 * at) };
            self.store_integer(width, base, offset.wrapping_add(at), piece);
            at += width.bytes();
        }
    }
}
