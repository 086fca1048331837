//! Copy propagation. It finds which places hold the same value on every path. A move between two
//! of them is deleted, and a read goes to the register that had the value first, so that its copies
//! may die. An address drops a base that is 0.
//!
//! It is sound because no change alters what any place holds, so the facts stay true.

use iced_x86::{Instruction, OpKind, Register};

use super::code::{Code, Inst};
use super::effect::{Effect, Move};
use super::places::{Place, Places, REGISTERS, is_high_byte};
use crate::backend::image::solve_forward;

#[derive(Clone, Default, PartialEq)]
struct Known {
    /// For each register, the other places that hold its value.
    equal: [Places; REGISTERS],
    /// For each register, the one among those that it was copied from.
    sources: [Option<Place>; REGISTERS],
    /// The places whose upper half is 0.
    narrow: Places,
    /// The registers that hold 0.
    zero: Places,
}

impl Known {
    /// The places that hold the value of `place`, which is one of them.
    fn holders(&self, place: Place) -> Places {
        let mut holders = Places::from(place);
        if place.is_register() {
            return holders | self.equal[place.index()];
        }
        for register in Places::REGISTERS.registers() {
            if self.equal[register.index()].has(place) {
                holders |= self.equal[register.index()] | register.into();
            }
        }
        holders
    }

    fn is_exact(&self, copy: Move) -> bool {
        copy.is_wide || self.narrow.has(copy.from)
    }

    fn makes_needless(&self, effect: &Effect) -> bool {
        let is_done = |copy| self.is_exact(copy) && self.holders(copy.from).has(copy.to);
        effect.copy.is_some_and(is_done)
    }

    /// The register that had the value of `place` first.
    fn original(&self, place: Place) -> Option<Place> {
        let holder =
            if place.is_register() { place } else { self.holders(place).registers().next()? };
        Some(self.sources[holder.index()].unwrap_or(holder))
    }

    fn pass(&mut self, effect: &Effect) {
        let mut changed = effect.writes - Places::FLAGS;
        if changed.is_empty() || self.makes_needless(effect) {
            return;
        }
        if changed.has(Place::STACK_POINTER) {
            changed |= Places::SLOTS;
        }
        let exact = effect.copy.filter(|&copy| self.is_exact(copy));
        self.forget(changed);
        self.narrow |= effect.narrows;
        self.zero |= effect.clears;
        if let Some(copy) = exact {
            self.equate(copy);
        }
    }

    fn forget(&mut self, changed: Places) {
        // Equality is symmetric, so a register's own entry says which others name it.
        let mut naming =
            if changed.intersects(Places::SLOTS) { Places::REGISTERS } else { Places::empty() };
        for register in changed.registers() {
            naming |= std::mem::take(&mut self.equal[register.index()]);
            self.sources[register.index()] = None;
        }
        for register in naming.registers() {
            self.equal[register.index()] -= changed;
            self.sources[register.index()].take_if(|source| changed.has(*source));
        }
        (self.narrow, self.zero) = (self.narrow - changed, self.zero - changed);
    }

    /// Records a copy. What `to` held before must have been forgotten.
    fn equate(&mut self, Move { to, from, .. }: Move) {
        let holders = self.holders(from);
        if to.is_register() {
            self.sources[to.index()] = self.original(from);
            self.equal[to.index()] = holders;
        }
        for register in holders.registers() {
            self.equal[register.index()] |= to.into();
        }
        if self.narrow.has(from) {
            self.narrow |= to.into();
        }
    }

    /// Keeps only what is true of `other` too.
    fn meet(&mut self, other: &Self) {
        for (equal, &other) in self.equal.iter_mut().zip(&other.equal) {
            *equal &= other;
        }
        for (source, &other) in self.sources.iter_mut().zip(&other.sources) {
            source.take_if(|source| Some(*source) != other);
        }
        (self.narrow, self.zero) = (self.narrow & other.narrow, self.zero & other.zero);
    }
}

pub fn propagate_copies(code: &mut Code) {
    let mut at_start = solve_forward(code.blocks, Known::default(), Known::meet, |block, known| {
        code.insts[block].iter().for_each(|inst| known.pass(&inst.effect));
    });
    for block in code.insts.keys() {
        let mut known = at_start[block].take().unwrap_or_default();
        for mut inst in std::mem::take(&mut code.insts[block]) {
            if known.makes_needless(&inst.effect) {
                code.count("dropped a needless move");
                continue;
            }
            let better =
                reading_originals(&inst, &known, code.reader.frame.place_in(&inst.decoded));
            known.pass(&inst.effect);
            if better != inst.decoded
                && let Some(made) = code.reader.remake(&inst, &better)
            {
                inst = made;
                code.count("read the original of a copy");
            }
            code.insts[block].push(inst);
        }
    }
}

/// Rewrites the operands that an instruction only reads. `slot` is its memory operand, if that is a
/// variable.
fn reading_originals(inst: &Inst, known: &Known, slot: Option<Place>) -> Instruction {
    let original = |register: Register| {
        let place = Place::of(register).filter(|_| !is_high_byte(register));
        let original = place.and_then(|place| known.original(place));
        original.map_or(register, |original| original.sized(register.size()))
    };
    let mut better = inst.decoded;
    better.set_memory_base(original(better.memory_base()));
    better.set_memory_index(original(better.memory_index()));
    if known.zero.intersects(Places::of(&[better.memory_base()]))
        && better.memory_index().is_gpr32()
    {
        // Cranelift scales an index only beside a base. With 32 bits, the address wraps as before.
        better.set_memory_base(Register::None);
        better.set_memory_displ_size(4);
    }
    for operand in (0..2).filter(|&operand| inst.only_reads[operand as usize]) {
        if better.op_kind(operand) == OpKind::Register {
            better.set_op_register(operand, original(better.op_register(operand)));
        } else if better.op_kind(operand) == OpKind::Memory
            && let Some(holder) = slot.and_then(|slot| known.original(slot))
        {
            better = with_register_for_memory(&better, holder);
        }
    }
    better
}

/// Puts a register in the place of a slot.
pub fn with_register_for_memory(inst: &Instruction, register: Place) -> Instruction {
    let mut changed = *inst;
    for operand in (0..inst.op_count()).filter(|&operand| inst.op_kind(operand) == OpKind::Memory) {
        changed.set_op_kind(operand, OpKind::Register);
        changed.set_op_register(operand, register.sized(inst.memory_size().size()));
    }
    changed.set_memory_base(Register::None);
    changed.set_memory_displacement64(0);
    changed
}
