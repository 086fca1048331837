//! Names that are unique, and that an assembler takes for ordinary symbols.

use rustc_hash::FxHashSet;

pub struct Namer {
    taken: FxHashSet<String>,
}

impl Namer {
    pub fn new(taken: &[String]) -> Self {
        Self { taken: taken.iter().cloned().collect() }
    }

    pub fn for_routine(&mut self, wanted: &str) -> String {
        self.unique(if wanted.starts_with('.') { "_" } else { "" }, wanted)
    }

    /// A name that starts with `.L` is private to its file, which suits a label.
    pub fn for_label(&mut self, wanted: &str) -> String {
        if wanted.starts_with(".L") { self.unique("", wanted) } else { self.for_routine(wanted) }
    }

    fn unique(&mut self, prefix: &str, wanted: &str) -> String {
        let mut name = format!("{prefix}{}", wanted.replace(['$', '-'], "_"));
        while !self.taken.insert(name.clone()) {
            name += &format!(".{}", self.taken.len());
        }
        name
    }
}
