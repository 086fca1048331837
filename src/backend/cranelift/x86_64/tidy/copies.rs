//! Finds which places hold the same value on every path. A move between two of them goes, and a
//! read goes to the register that had the value first, so that its copies may die. An address
//! drops a base that is 0.
//!
//! No change alters what any place holds, so the facts stay true while they are used.

use iced_x86::{Instruction, OpKind, Register};

use super::code::{Code, Inst};
use super::effect::{Effect, Move};
use super::places::{Place, Places, REGISTERS, is_high_byte};
use super::worklist::Worklist;

#[derive(Clone, Default, PartialEq)]
pub struct Known {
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
    /// With the place itself.
    fn holders(&self, place: Place) -> Places {
        let mut holders = Places::from(place);
        if place.is_register() {
            return holders | self.equal[place.index()];
        }
        for register in Places::REGISTERS.registers() {
            if self.equal[register.index()].contains(place) {
                holders |= self.equal[register.index()] | register.into();
            }
        }
        holders
    }

    fn is_exact(&self, copy: Move) -> bool {
        copy.is_wide || self.narrow.contains(copy.from)
    }

    pub fn makes_needless(&self, effect: &Effect) -> bool {
        let is_done = |copy| self.is_exact(copy) && self.holders(copy.from).contains(copy.to);
        effect.copy.is_some_and(is_done)
    }

    /// The register that had the value of `place` first.
    fn original(&self, place: Place) -> Option<Place> {
        let holder =
            if place.is_register() { place } else { self.holders(place).registers().next()? };
        Some(self.sources[holder.index()].unwrap_or(holder))
    }

    fn pass(&mut self, effect: &Effect, narrow_slots: Places) {
        let mut changed = effect.writes - Place::FLAGS.into();
        if changed == Places::NONE || self.makes_needless(effect) {
            return;
        }
        if changed.contains(Place::STACK_POINTER) {
            changed |= Places::SLOTS;
        }
        let exact = effect.copy.filter(|&copy| self.is_exact(copy));
        self.forget(changed);
        self.narrow |= effect.narrows | narrow_slots;
        self.zero |= effect.clears;
        if let Some(copy) = exact {
            self.equate(copy);
        }
    }

    fn forget(&mut self, changed: Places) {
        // Equality is symmetric, so a register's own entry says which others name it.
        let mut naming =
            if changed.meets(Places::SLOTS) { Places::REGISTERS } else { Places::NONE };
        for register in changed.registers() {
            naming |= std::mem::take(&mut self.equal[register.index()]);
            self.sources[register.index()] = None;
        }
        for register in naming.registers() {
            self.equal[register.index()] = self.equal[register.index()] - changed;
            self.sources[register.index()].take_if(|source| changed.contains(*source));
        }
        (self.narrow, self.zero) = (self.narrow - changed, self.zero - changed);
    }

    /// What `to` held before has been forgotten.
    fn equate(&mut self, Move { to, from, .. }: Move) {
        let holders = self.holders(from);
        if to.is_register() {
            self.sources[to.index()] = self.original(from);
            self.equal[to.index()] = holders;
        }
        for register in holders.registers() {
            self.equal[register.index()] |= to.into();
        }
        if self.narrow.contains(from) {
            self.narrow |= to.into();
        }
    }

    /// Keeps what is true of `other` too. Returns whether that lost anything.
    fn meet(&mut self, other: &Self) -> bool {
        let before = self.clone();
        for (equal, &other) in self.equal.iter_mut().zip(&other.equal) {
            *equal = *equal & other;
        }
        for (source, &other) in self.sources.iter_mut().zip(&other.sources) {
            source.take_if(|source| Some(*source) != other);
        }
        (self.narrow, self.zero) = (self.narrow & other.narrow, self.zero & other.zero);
        *self != before
    }
}

/// Returns what is known at the end of each block that can be reached.
pub fn propagate(code: &mut Code) -> Vec<Option<Known>> {
    let (mut known, narrow_slots) = (at_starts(code), code.reader.frame.narrow);
    for (insts, known) in code.insts.iter_mut().zip(&mut known) {
        let Some(known) = known else { continue };
        insts.retain_mut(|inst| {
            if known.makes_needless(&inst.effect) {
                code.tally.add("dropped a needless move");
                return false;
            }
            let (effect, slot) = (inst.effect, code.reader.frame.place_in(&inst.decoded));
            let better = reading_originals(inst, known, slot);
            if better != inst.decoded && code.reader.replace(inst, &better) {
                code.tally.add("read the original of a copy");
            }
            known.pass(&effect, narrow_slots);
            true
        });
    }
    known
}

fn at_starts(code: &Code) -> Vec<Option<Known>> {
    let narrow_slots = code.reader.frame.narrow;
    let mut at_starts: Vec<Option<Known>> = vec![None; code.blocks.len()];
    at_starts[0] = Some(Known { narrow: narrow_slots, ..Known::default() });
    let mut work = Worklist::new(code.reverse_postorder(), code.blocks.len());
    while let Some(block) = work.pop() {
        let mut known = at_starts[block].clone().expect("a predecessor came first");
        for inst in &code.insts[block] {
            known.pass(&inst.effect, narrow_slots);
        }
        for &(to, _) in &code.blocks[block].successors {
            match &mut at_starts[to] {
                None => at_starts[to] = Some(known.clone()),
                Some(earlier) if *earlier == known => {}
                Some(earlier) => {
                    if earlier.meet(&known) {
                        work.push(to);
                    }
                }
            }
        }
    }
    at_starts
}

/// `slot` is its memory operand, if that is a variable.
fn reading_originals(inst: &Inst, known: &Known, slot: Option<Place>) -> Instruction {
    let original = |register: Register| {
        let place = Place::of(register).filter(|_| !is_high_byte(register));
        let original = place.and_then(|place| known.original(place));
        original.map_or(register, |original| original.sized(register.size()))
    };
    let mut better = inst.decoded;
    better.set_memory_base(original(better.memory_base()));
    better.set_memory_index(original(better.memory_index()));
    let has_zero_base =
        Place::of(better.memory_base()).is_some_and(|base| known.zero.contains(base));
    if has_zero_base && better.memory_index().is_gpr32() {
        // Cranelift scales an index only beside a base.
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

/// The result may be no instruction at all, as `movss` cannot read a general register.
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
