//! Memory as terms. A load looks back through the stores, and gives a choice wherever it cannot
//! tell whether two addresses are equal.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::binary::Binary;
use super::inputs::World;
use super::model::{Model, Size};
use super::terms::{FALSE, Kind, Name, Term};

/// The initial memory of a program whose arguments may preload it.
pub const FIRST_MEMORY: Name = Name { scope: 0, kind: Kind::Memory, index: 0 };

/// How both programs' memories are modelled.
#[derive(Clone, Copy, PartialEq)]
pub struct Layout {
    /// The unit of memory. It is a word only if no two accesses can partly overlap.
    pub grain: Size,
    is_big_endian: bool,
    /// The spill area starts here. It is kept separately, since only constant addresses reach it.
    spill_base: i64,
}

impl Layout {
    pub fn for_both(a: &Model, b: &Model, spill_base: Option<u32>) -> Self {
        let are_whole = a.has_only_whole_words() && b.has_only_whole_words();
        Self {
            grain: if are_whole { Size::Word } else { Size::Byte },
            is_big_endian: a.space.is_big_endian,
            spill_base: spill_base.map_or(i64::MAX, i64::from),
        }
    }

    /// Returns the offset within a word of the byte with this significance.
    fn place_of(self, byte: u8) -> i32 {
        (if self.is_big_endian { 3 - byte } else { byte }).into()
    }
}

/// Consecutive stores whose addresses differ only by constants.
#[derive(Clone, PartialEq)]
struct Layer {
    base: Term,
    cells: BTreeMap<i32, Term>,
}

#[derive(Clone, PartialEq)]
pub struct Memory {
    layout: Layout,
    /// The unknown memory beneath all the stores, or `None` for zeros.
    under: Option<Name>,
    /// The stores, oldest first.
    layers: Vec<Rc<Layer>>,
    spills: BTreeMap<i32, Term>,
}

impl Memory {
    pub fn unknown(layout: Layout, name: Name) -> Self {
        Self { layout, under: Some(name), layers: Vec::new(), spills: BTreeMap::new() }
    }

    pub fn at_start(layout: Layout, model: &Model) -> Self {
        let under = model.space.takes_preloads.then_some(FIRST_MEMORY);
        let mut memory = Self { under, ..Self::unknown(layout, FIRST_MEMORY) };
        let size = layout.grain.bytes() as usize;
        for (start, bytes) in &model.space.presets {
            for (address, cell) in (*start as i32..).step_by(size).zip(bytes.chunks(size)) {
                let in_order =
                    (0..size).map(|byte| if size == 1 { 0 } else { layout.place_of(byte as u8) });
                let value = in_order.rfold(0, |word, at| word << 8 | i32::from(cell[at as usize]));
                memory.put(FALSE, address, Term::Const(value));
            }
        }
        // Later stores go in a new layer, so that every copy can share the preset data.
        memory.layers.push(Rc::new(Layer { base: FALSE, cells: BTreeMap::new() }));
        memory
    }

    pub fn layout(&self) -> Layout {
        self.layout
    }

    pub fn forget_spills(&mut self) {
        self.spills.clear();
    }

    fn is_spill(&self, base: Term, offset: i32) -> bool {
        base == FALSE && i64::from(offset) >= self.layout.spill_base
    }

    fn put(&mut self, base: Term, offset: i32, value: Term) {
        if self.is_spill(base, offset) {
            self.spills.insert(offset, value);
        } else if let Some(top) = self.layers.last_mut().filter(|top| top.base == base) {
            Rc::make_mut(top).cells.insert(offset, value);
        } else {
            self.layers.push(Rc::new(Layer { base, cells: BTreeMap::from([(offset, value)]) }));
        }
    }

    fn get(&self, world: &mut World, base: Term, offset: i32) -> Term {
        let (mut above, mut found) = (&self.layers[..], None);
        if self.is_spill(base, offset) {
            (above, found) = (&[], self.spills.get(&offset));
        }
        for (at, layer) in above.iter().enumerate().rev().filter(|(_, it)| it.base == base) {
            if let Some(value) = layer.cells.get(&offset) {
                (above, found) = (&above[at + 1..], Some(value));
                break;
            }
        }
        let address = world.terms.offset(base, offset);
        let mut value = match (found, self.under) {
            (Some(&value), _) => value,
            (None, None) => FALSE,
            (None, Some(name)) if self.layout.grain == Size::Word => world.cell(name, address),
            (None, Some(name)) => {
                let any = world.cell(name, address);
                world.terms.byte(any, 0)
            }
        };
        for layer in above.iter().filter(|layer| layer.base != base) {
            for (&at, &stored) in &layer.cells {
                let other = world.terms.offset(layer.base, at);
                let is_same = world.terms.binary(Binary::Equal, address, other);
                value = world.terms.choice(is_same, stored, value);
            }
        }
        value
    }

    /// A byte is zero-extended.
    pub fn load(&self, world: &mut World, address: Term, size: Size) -> Term {
        let (base, offset) = world.terms.split(address);
        if size == self.layout.grain {
            return self.get(world, base, offset);
        }
        let bytes = [0, 1, 2, 3]
            .map(|byte| self.get(world, base, offset.wrapping_add(self.layout.place_of(byte))));
        world.terms.word(bytes)
    }

    pub fn store(&mut self, world: &mut World, address: Term, size: Size, value: Term) {
        let (base, offset) = world.terms.split(address);
        if size == Size::Byte {
            self.put(base, offset, world.terms.byte(value, 0));
        } else if self.layout.grain == Size::Word {
            self.put(base, offset, value);
        } else {
            for byte in 0..4 {
                let at = offset.wrapping_add(self.layout.place_of(byte));
                self.put(base, at, world.terms.byte(value, byte));
            }
        }
    }

    /// Returns conditions that together make two memories equal, omitting those that trivially
    /// hold.
    pub fn equalities(&self, other: &Self, world: &mut World) -> Vec<Term> {
        if self.under != other.under {
            return vec![FALSE];
        } else if self == other {
            return Vec::new();
        }
        // Above the layers that they share, they can differ only where one of them has stored.
        let shared = self.layers.iter().zip(&other.layers).take_while(|(a, b)| a == b).count();
        let mut stored = BTreeSet::new();
        for memory in [self, other] {
            for layer in &memory.layers[shared..] {
                stored.extend(layer.cells.keys().map(|&offset| (layer.base, offset)));
            }
            stored.extend(memory.spills.keys().map(|&offset| (FALSE, offset)));
        }
        let mut conditions = Vec::new();
        for (count, (base, offset)) in (1..).zip(stored) {
            // This can take quadratic time. Giving up with a false condition is safe.
            if count % 16 == 0 && world.is_exhausted() {
                return vec![FALSE];
            }
            let (ours, theirs) = (self.get(world, base, offset), other.get(world, base, offset));
            if ours != theirs {
                conditions.push(world.terms.binary(Binary::Equal, ours, theirs));
            }
        }
        conditions
    }

    /// The constant addresses that have been stored to, in order.
    pub fn stored_addresses(&self) -> BTreeSet<i32> {
        let constant = self.layers.iter().filter(|layer| layer.base == FALSE);
        constant.flat_map(|layer| layer.cells.keys().copied()).collect()
    }
}
