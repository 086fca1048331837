//! Chooses the names of emitted labels and registers.

use cranelift_entity::EntityRef;
use rustc_hash::FxHashSet;

use super::repertoire::Repertoire;
use crate::iloc::{Dialect, Listing, Opcode, Register, Symbol};

pub struct Output {
    pub listing: Listing,
    pub taken: FxHashSet<String>,
    /// How many of the registers are the source's, if its names are kept.
    source_registers: Option<usize>,
}

impl Output {
    /// An empty listing in the source's dialect.
    pub fn like(source: &Listing) -> Self {
        let listing = Listing {
            could_be_rutgers: source.could_be_rutgers,
            could_also_be: source.could_also_be.clone(),
            texts: source.texts.clone(),
            fragment: source.fragment.clone(),
            ..Listing::new(source.dialect)
        };
        Self { listing, taken: FxHashSet::default(), source_registers: None }
    }

    /// Starts with the source's registers, under their own names.
    pub fn keep_names(&mut self, source: &Listing) {
        self.listing.registers = source.registers.clone();
        self.source_registers = Some(source.registers.len());
    }

    pub fn keeps_names(&self) -> bool {
        self.source_registers.is_some()
    }

    /// Names the registers that follow the source's, and one extra. `fresh` says which of the
    /// source's each is a version of, if any. Where those have numbers, so do these, and within the
    /// simulator's limit if there is room.
    pub fn name_fresh(&mut self, fresh: &[Option<Register>], repertoire: &Repertoire) {
        let Some(first) = self.source_registers else { return };
        if self.listing.registers.len() > first + fresh.len() {
            return;
        }
        let prefix = self.prefix();
        let number_of = |name: &String| name.strip_prefix(prefix)?.parse::<usize>().ok();
        let registers = &self.listing.registers;
        let mut taken: FxHashSet<String> = registers.values().cloned().collect();
        let highest = registers.values().filter_map(number_of).max();
        let has_room =
            |highest: &usize| highest.saturating_add(fresh.len() + 1) < repertoire.registers();
        let least = repertoire.first_register().saturating_sub(1);
        let mut number = highest.filter(has_room).unwrap_or(0).max(least);
        let mut suffix = 0;
        for version in fresh.iter().chain([&None]).skip(registers.len() - first) {
            let original = version.filter(|&name| !self.listing.is_unbound(name));
            let original = original.map(|name| self.listing.registers[name].clone());
            let is_numbered = original.as_ref().map_or(highest, number_of).is_some();
            let name = loop {
                let name = if is_numbered {
                    number += 1;
                    format!("{prefix}{number}")
                } else {
                    suffix += 1;
                    format!("{}_{suffix}", original.as_deref().unwrap_or("rt"))
                };
                if taken.insert(name.clone()) {
                    break name;
                }
            };
            self.listing.registers.push(name);
        }
    }

    fn prefix(&self) -> &'static str {
        if self.listing.dialect == Dialect::Framed { "%vr" } else { "r" }
    }

    /// A label of the source, under its own name if names are kept and that is still free.
    pub fn source_symbol(&mut self, name: &str) -> Symbol {
        let is_plain = !self.listing.may_be(Dialect::Ufrgs) || name.starts_with('L');
        if self.keeps_names() && is_plain && self.taken.insert(name.to_owned()) {
            return self.listing.symbols.push(name.to_owned());
        }
        self.symbol(name)
    }

    /// A name like `wanted` that is unique, and plain enough for the simulators.
    pub fn symbol(&mut self, wanted: &str) -> Symbol {
        let framed = self.listing.dialect == Dialect::Framed;
        let stem = wanted.trim_start_matches(['.', '_']);
        let prefix = if framed { &wanted[..wanted.len() - stem.len()] } else { "" };
        let stem = stem.replace(['.', '$', '-'], "_");
        let like_register =
            !framed && (stem.starts_with(['r', 'R']) || stem.to_lowercase().starts_with("cc"));
        let needs_letter = !stem.starts_with(|c: char| c.is_ascii_alphabetic())
            || like_register
            || self.listing.may_be(Dialect::Ufrgs) && !stem.starts_with('L')
            || Opcode::is_named(&stem, self.listing.may_be(Dialect::Twente));
        let mut name = format!("{prefix}{}{stem}", if needs_letter { "L" } else { "" });
        while !self.taken.insert(name.clone()) {
            name += &format!("_{}", self.taken.len());
        }
        self.listing.symbols.push(name)
    }

    pub fn register(&mut self, number: usize) -> Register {
        let prefix = self.prefix();
        let registers = &mut self.listing.registers;
        while registers.len() <= number {
            registers.push(format!("{prefix}{}", registers.len()));
        }
        Register::new(number)
    }
}
