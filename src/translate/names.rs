//! The names of emitted labels and registers.

use cranelift_entity::EntityRef;
use rustc_hash::FxHashSet;

use crate::iloc::{Dialect, Listing, Opcode, Register, Symbol};

pub struct Output {
    pub listing: Listing,
    pub taken: FxHashSet<String>,
}

impl Output {
    /// An empty listing in the source's dialect.
    pub fn like(source: &Listing) -> Self {
        let listing = Listing {
            could_be_rutgers: source.could_be_rutgers,
            texts: source.texts.clone(),
            ..Listing::new(source.dialect)
        };
        Self { listing, taken: FxHashSet::default() }
    }

    /// A name like `wanted` that is unique, and plain enough for the simulators.
    pub fn symbol(&mut self, wanted: &str) -> Symbol {
        let framed = self.listing.dialect == Dialect::Framed;
        let stem = wanted.trim_start_matches(['.', '_']);
        let prefix = if framed { &wanted[..wanted.len() - stem.len()] } else { "" };
        let stem = stem.replace(['.', '$'], "_");
        let like_register =
            !framed && (stem.starts_with(['r', 'R']) || stem.to_lowercase().starts_with("cc"));
        let needs_letter = !stem.starts_with(|c: char| c.is_ascii_alphabetic())
            || like_register
            || self.listing.dialect == Dialect::Ufrgs && !stem.starts_with('L')
            || Opcode::is_named(&stem, self.listing.dialect);
        let mut name = format!("{prefix}{}{stem}", if needs_letter { "L" } else { "" });
        while !self.taken.insert(name.clone()) {
            name += &format!("_{}", self.taken.len());
        }
        self.listing.symbols.push(name)
    }

    pub fn register(&mut self, number: usize) -> Register {
        let prefix = if self.listing.dialect == Dialect::Framed { "%vr" } else { "r" };
        let registers = &mut self.listing.registers;
        while registers.len() <= number {
            registers.push(format!("{prefix}{}", registers.len()));
        }
        Register::new(number)
    }
}
