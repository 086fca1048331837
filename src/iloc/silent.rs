//! Files that were guessed to be `book`, but that print nothing. Exercises for UFRGS and Twente
//! look like that, and need show no sign of their dialect.
//!
//! Most operations mean the same in all three. If neither a file nor its optimized form has any of
//! the others, then optimizing it as `book` is right on each of the simulators.

use rustc_hash::FxHashSet;

use super::{Arith, Cell, Diagnostic, Dialect, Listing, Opcode, Operation, Register};

impl Listing {
    fn is_silent_guess(&self) -> bool {
        self.is_guessed && self.dialect == Dialect::Book && self.leaves_result_in_memory()
    }

    /// The value for [`Listing::could_also_be`].
    pub(super) fn dialects_without_output(&self) -> Vec<Dialect> {
        // Only Rutgers writes `=>` in a branch.
        let has_rutgers_branch =
            self.could_be_rutgers && self.operations().any(|it| it.opcode == Opcode::Cbr);
        if !self.is_silent_guess() || has_rutgers_branch || !self.data.is_empty() {
            return Vec::new();
        }
        let runs_all = |&dialect: &Dialect| self.operations().all(|it| it.opcode.is_in(dialect));
        [Dialect::Ufrgs, Dialect::Twente].into_iter().filter(runs_all).collect()
    }

    /// The first operation of a source that one of the other dialects runs in another way.
    pub fn first_resting_on_guess(&self) -> Option<&Operation> {
        if !self.is_guessed || self.could_also_be.is_empty() {
            return None;
        }
        let divides = |it: &Operation| {
            matches!(it.opcode, Opcode::Arith(Arith::Div) | Opcode::ArithI(Arith::Div))
        };
        // UFRGS rounds a quotient down, and to Twente `r1`, `R1` and `r01` are three registers.
        let differs = |it: &&Operation| {
            self.may_be(Dialect::Ufrgs) && divides(it)
                || self.may_be(Dialect::Twente) && Some(it.position.line) == self.first_respelling
        };
        let found = [self.operations().find(differs), self.first_beyond_common_ground()];
        found.into_iter().flatten().min_by_key(|it| it.position.line)
    }

    /// The first operation that one of the other dialects lacks, or runs in another way. Divisions
    /// do not count, since a pass adds one only where ranges show that it rounds alike.
    pub fn first_beyond_common_ground(&self) -> Option<&Operation> {
        if self.could_also_be.is_empty() {
            return None;
        }
        let (ufrgs, twente) = (self.may_be(Dialect::Ufrgs), self.may_be(Dialect::Twente));
        let computations = self.operations().filter(|it| it.opcode != Opcode::Cbr);
        let read_as_numbers: FxHashSet<Register> = computations.flat_map(Operation::uses).collect();
        let is_stack_pointer = |it: Register| self.registers[it].eq_ignore_ascii_case("rsp");
        self.operations().find(|operation| {
            let differs = match operation.opcode {
                Opcode::Arith(arith) | Opcode::ArithI(arith) => match arith {
                    Arith::And | Arith::Or => true,
                    Arith::Xor => twente,
                    _ => false,
                },
                Opcode::RdivI => ufrgs,
                Opcode::Cmp(_) => {
                    twente && operation.def().is_some_and(|it| read_as_numbers.contains(&it))
                }
                Opcode::LoadI => operation.names().next().is_some(),
                opcode => matches!(opcode, Opcode::Jump | Opcode::Load(Cell::Char, _)),
            };
            differs
                || operation.bundled
                || ufrgs && operation.uses().any(is_stack_pointer)
                || !self.could_also_be.iter().all(|&dialect| operation.opcode.is_in(dialect))
        })
    }

    pub(super) fn silence_warnings(&self) -> Vec<Diagnostic> {
        let Some(first) = self.operations().next().filter(|_| self.is_silent_guess()) else {
            return Vec::new();
        };
        let others = self.could_be_rutgers.then_some(&Dialect::Rutgers).into_iter();
        let others: Vec<String> =
            others.chain(&self.could_also_be).map(|dialect| format!("`{dialect}`")).collect();
        let help = match others[..] {
            [] => "it is read as `book`".to_owned(),
            _ => format!(
                "it is read as `book`, but could be {}; settle it with `--dialect`",
                others.join(" or ")
            ),
        };
        let message = "this program prints nothing, so its result is what it leaves in memory";
        let mut warnings = vec![Diagnostic::warning(first.position, message).help(help)];
        if let Some(operation) = self.first_resting_on_guess() {
            let message =
                format!("those dialects run this `{}` differently", operation.opcode.name());
            let help = "until the dialect is settled, emitted ILOC is the program as written";
            warnings.push(Diagnostic::warning(operation.position, message).help(help));
        }
        warnings
    }
}
