//! The checks that need the whole file: gives each name its meaning, and tests each use.

use rustc_hash::FxHashSet;

use super::{
    Definition, Diagnostic, Dialect, Listing, Meaning, Opcode, Operation, Position, Procedure,
    Symbol, sequence,
};

/// Suggesting a name costs a pass over all names, so only the first errors get one.
const MAX_SUGGESTIONS: usize = 20;
/// No label has a smaller value, so that a null or a small flag is never taken for one.
const FIRST_PROCEDURE: i32 = 8;

impl Listing {
    pub fn resolve(&mut self) -> Result<(), Vec<Diagnostic>> {
        let mut errors = self.define_names();
        for (index, procedure) in self.procedures.iter().enumerate() {
            for operation in &procedure.operations {
                let suggest = errors.len() < MAX_SUGGESTIONS;
                let mut problems = operation
                    .names()
                    .filter_map(|name| self.check_use(index, operation, name, suggest));
                errors.extend(problems.next());
            }
        }
        if errors.is_empty() && self.rules().bundles_act_at_once {
            errors.extend(check_bundles(&self.procedures[0]));
            errors
                .extend(sequence::phi_copies(self, &self.procedures[0]).err().unwrap_or_default());
        }
        errors.sort_by_key(|error| error.position);
        if errors.is_empty() { Ok(()) } else { Err(errors) }
    }

    fn define_names(&mut self) -> Vec<Diagnostic> {
        let mut found: Vec<(Position, Symbol, Meaning, i32)> = Vec::new();
        for (datum, offset) in self.packed_data() {
            let address = offset.saturating_add(self.runtime_data.unwrap_or(0));
            found.extend(
                datum.name.map(|name| (datum.position, name, Meaning::Data, address as i32)),
            );
        }
        let operations = self.procedures.iter().flat_map(|procedure| &procedure.operations);
        let loading = operations.filter(|operation| operation.opcode == Opcode::LoadI);
        let loaded: FxHashSet<Symbol> = loading.flat_map(Operation::names).collect();
        // The procedures whose labels are loaded have consecutive values, so that `ircall` can
        // index a table. Other labels count on from there, by their places in the file.
        let mut next_loaded = FIRST_PROCEDURE;
        let mut place = FIRST_PROCEDURE + self.procedures.len() as i32;
        for (index, procedure) in self.procedures.iter().enumerate() {
            if let Some(name) = procedure.name {
                let value = if loaded.contains(&name) { next_loaded } else { place };
                found.push((procedure.position, name, Meaning::Procedure(index), value));
                next_loaded += i32::from(loaded.contains(&name));
                place += 1;
            }
            for label in &procedure.labels {
                let meaning = Meaning::Label { procedure: index, at: label.at };
                let value = match self.dialect {
                    Dialect::Ufrgs | Dialect::Twente => self.number_at(label.at, label.position),
                    _ => place + label.at as i32,
                };
                found.push((label.position, label.name, meaning, value));
            }
            place += procedure.operations.len() as i32;
        }
        found.sort_by_key(|&(position, ..)| position);

        // Front ends for UFRGS repeat labels that no branch names.
        let named: Option<FxHashSet<Symbol>> = (self.dialect == Dialect::Ufrgs)
            .then(|| self.operations().flat_map(Operation::names).collect());
        let mut errors = Vec::new();
        let mut first_line = cranelift_entity::SecondaryMap::<Symbol, u32>::new();
        for (position, name, meaning, value) in found {
            if self.definitions[name].meaning == Meaning::Undefined {
                self.definitions[name] =
                    Definition { meaning, value, loaded: loaded.contains(&name) };
                first_line[name] = position.line;
            } else if named.as_ref().is_none_or(|named| named.contains(&name)) {
                let (name, line) = (&self.symbols[name], first_line[name]);
                let message = format!("`{name}` is already defined, on line {line}");
                errors.push(Diagnostic::error(position, message));
            }
        }
        errors
    }

    fn check_use(
        &self,
        here: usize,
        operation: &Operation,
        symbol: Symbol,
        suggest: bool,
    ) -> Option<Diagnostic> {
        let name = &self.symbols[symbol];
        let error = |message: String| Diagnostic::error(operation.position, message);
        let is_call = operation.opcode.is_call();
        let message = match self.definitions[symbol].meaning {
            Meaning::Undefined => {
                let kind = if is_call { "procedure" } else { "label" };
                let defined = (self.symbols.iter().take(if suggest { usize::MAX } else { 0 }))
                    .filter(|&(other, _)| self.definitions[other].meaning != Meaning::Undefined);
                let error = error(format!("undefined {kind} `{name}`"));
                return Some(error.suggest(name, defined.map(|(_, name)| name.as_str())));
            }
            _ if matches!(operation.opcode, Opcode::LoadI | Opcode::Tbl) => return None,
            Meaning::Data if self.runtime_data.is_some() => return None,
            Meaning::Procedure(callee) if is_call => {
                let (given, taken) =
                    (operation.uses().count(), self.procedures[callee].params.len());
                if given <= taken {
                    return None;
                }
                format!("too many arguments: `{name}` takes {taken}, and this call passes {given}")
            }
            _ if is_call => format!("`{name}` is not a procedure"),
            Meaning::Label { procedure, .. } if procedure == here => return None,
            Meaning::Label { .. } => format!("a jump into another procedure, at `{name}`"),
            Meaning::Procedure(_) => {
                format!("a jump into a procedure: `{name}` can only be called")
            }
            Meaning::Data => format!("`{name}` names data, not code"),
        };
        Some(error(message))
    }
}

fn check_bundles(procedure: &Procedure) -> impl Iterator<Item = Diagnostic> {
    procedure.operations.chunk_by(|_, next| next.bundled).filter_map(|bundle| {
        let second = bundle.iter().filter(|operation| operation.opcode.ends_block()).nth(1)?;
        Some(Diagnostic::error(second.position, "a bundle can hold only one branch"))
    })
}
