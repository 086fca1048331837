//! A figure from the book, which is part of a program: what it is given, and what it must leave.

use rustc_hash::FxHashSet;

use super::{Diagnostic, Dialect, Listing, Opcode, Position, Register};

const START: Position = Position { line: 1, byte: 0 };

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

    /// With no `live_out`, every register that the fragment writes matters.
    pub(super) fn finish_fragment(
        &mut self,
        live_out: Option<&[String]>,
    ) -> Result<(), Diagnostic> {
        self.check_fragment()?;
        self.fragment.get_or_insert_default().live_out = self.registers_named(live_out)?;
        Ok(())
    }

    fn check_fragment(&self) -> Result<(), Diagnostic> {
        if !matches!(self.dialect, Dialect::Book | Dialect::Rutgers) {
            let dialect = self.dialect;
            let message =
                format!("a fragment is `book` or `rutgers`, and this file is `{dialect}`");
            return Err(Diagnostic::error(START, message));
        }
        // Only in a whole program is it known where a label's value goes, and which ones arrive.
        for operation in self.operations() {
            let loads_label =
                operation.opcode == Opcode::LoadI && operation.names().next().is_some();
            if loads_label || operation.opcode == Opcode::Jump {
                let message = "a fragment cannot use a label as a value";
                let error = Diagnostic::error(operation.position, message);
                return Err(error.help("branch with `jumpI` or `cbr`, or give the whole program"));
            }
        }
        Ok(())
    }

    fn registers_named(&self, names: Option<&[String]>) -> Result<Vec<Register>, Diagnostic> {
        let mut live_out = Vec::new();
        if names.is_none() {
            live_out.extend(self.operations().filter_map(|operation| operation.def()));
        }
        let known = || self.registers.iter().filter(|&(register, _)| !self.is_unbound(register));
        for name in names.unwrap_or_default() {
            let Some((register, _)) = known().find(|&(_, spelling)| spelling == name) else {
                let message = format!("`--live-out` names `{name}`, which is no register here");
                let spellings = known().map(|(_, spelling)| spelling.as_str());
                return Err(Diagnostic::error(START, message).suggest(name, spellings));
            };
            live_out.push(register);
        }
        live_out.sort();
        live_out.dedup();
        Ok(live_out)
    }
}
