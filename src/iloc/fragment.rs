//! A figure from the book, which is part of a program: what it is given, and what it must leave.

use rustc_hash::FxHashSet;

use super::{Diagnostic, Dialect, Listing, Position, Register};

#[derive(Clone, Debug, Default)]
pub struct Fragment {
    /// The names, such as `@a`, that have no value. Each is held as a register that nothing
    /// writes, and stands where a constant would.
    pub unbound: FxHashSet<Register>,
    /// The registers whose values matter at the end. All of memory does too.
    pub live_out: Vec<Register>,
}

impl Listing {
    pub fn is_unbound(&self, register: Register) -> bool {
        self.fragment.as_ref().is_some_and(|fragment| fragment.unbound.contains(&register))
    }

    /// With no `names`, every register that the fragment writes matters.
    pub(super) fn set_live_out(&mut self, names: Option<&[String]>) -> Result<(), Diagnostic> {
        let start = Position { line: 1, byte: 0 };
        if !matches!(self.dialect, Dialect::Book | Dialect::Rutgers) {
            let dialect = self.dialect;
            let message =
                format!("a fragment is `book` or `rutgers`, and this file is `{dialect}`");
            return Err(Diagnostic::error(start, message));
        }
        let mut live_out = Vec::new();
        if names.is_none() {
            live_out.extend(self.operations().filter_map(|operation| operation.def()));
        }
        let known = || self.registers.iter().filter(|&(register, _)| !self.is_unbound(register));
        for name in names.unwrap_or_default() {
            let Some((register, _)) = known().find(|&(_, spelling)| spelling == name) else {
                let message = format!("`--live-out` names `{name}`, which is no register here");
                let spellings = known().map(|(_, spelling)| spelling.as_str());
                return Err(Diagnostic::error(start, message).suggest(name, spellings));
            };
            live_out.push(register);
        }
        live_out.sort();
        live_out.dedup();
        self.fragment.get_or_insert_default().live_out = live_out;
        Ok(())
    }
}
