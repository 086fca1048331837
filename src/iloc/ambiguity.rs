//! Operations that a course's simulator may run otherwise than ilocc does: in a file that was guessed
//! to be `book` but that a Rutgers student could have written too, and in a `twente` file.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{
    Arith, Cell, Diagnostic, Dialect, Listing, Opcode, Operand, Operation, Register, STACK_POINTER,
};

/// A front end that gets its truth values wrong does so all through a file.
const MAX_LOGIC_WARNINGS: usize = 10;

/// The operations in doubt, by index.
#[derive(Default)]
pub struct Ambiguities {
    /// `and` and `or`, and Twente's `xor`, unless both operands are sure to be truth values.
    pub logic: Vec<usize>,
    /// Words at an address that is known, and is not a multiple of 4.
    misaligned: Vec<usize>,
}

#[derive(Clone, Copy)]
enum Known {
    Constant(i32),
    /// 0, or what a comparison gives when it holds.
    Truth,
}

impl Listing {
    /// Whether it has nothing that only the book and Rice's courses have.
    pub(super) fn suits_rutgers(&self) -> bool {
        let is_numbered =
            |name: &String| name.strip_prefix('r').is_some_and(|rest| rest.parse::<u32>().is_ok());
        let is_shared = |operation: &Operation| {
            use Opcode::*;
            !operation.bundled
                && !matches!(operation.opcode, Read | Cread | Write | Cwrite)
                && !matches!(operation.opcode, Br | JumpI | Jump | Tbl | Comp | CbrCode(_) | Phi)
        };
        self.data.is_empty()
            && self.registers.values().all(is_numbered)
            && self.operations().all(is_shared)
    }

    /// Whether it has an operation that is logical in `book` and bitwise elsewhere.
    pub fn has_and_or(&self) -> bool {
        self.operations().any(|operation| is_logic(operation.opcode))
    }

    pub fn ambiguities(&self) -> Ambiguities {
        let mut found = Ambiguities::default();
        if !self.could_be_rutgers && self.dialect != Dialect::Twente {
            return found;
        }
        let (procedure, truth) = (&self.procedures[0], self.rules().truth);
        let always_truths = self.always_truths();
        let labelled: FxHashSet<usize> = procedure.labels.iter().map(|label| label.at).collect();
        let mut writes: FxHashMap<Register, u32> = FxHashMap::default();
        for register in procedure.operations.iter().filter_map(Operation::def) {
            *writes.entry(register).or_default() += 1;
        }
        let mut known: FxHashMap<Register, Known> = FxHashMap::default();
        // What is written more than once, or after the first label, is forgotten at each label.
        let (mut fleeting, mut is_opening) = (Vec::new(), true);
        for (index, operation) in procedure.operations.iter().enumerate() {
            if labelled.contains(&index) {
                is_opening = false;
                for register in fleeting.drain(..) {
                    known.remove(&register);
                }
            }
            is_opening &= !operation.opcode.ends_block();
            let mut operands = Vec::new();
            for operand in &operation.operands {
                match *operand {
                    Operand::Use(register) => {
                        let anywhere = always_truths.contains(&register).then_some(Known::Truth);
                        operands.push(known.get(&register).copied().or(anywhere))
                    }
                    Operand::Const(value) => operands.push(Some(Known::Constant(value))),
                    Operand::Name(_) => operands.push(None),
                    Operand::Def(_) | Operand::Text(_) => {}
                }
            }
            let is_in_doubt = is_logic(operation.opcode)
                || is_xor(operation.opcode) && self.dialect == Dialect::Twente;
            if is_in_doubt && !are_truths(&operands, truth) {
                found.logic.push(index);
            }
            let address = word_address(operation.opcode, &operands);
            if self.could_be_rutgers && address.is_some_and(|address| address % 4 != 0) {
                found.misaligned.push(index);
            }
            if let Some(register) = operation.def() {
                match result(operation.opcode, &operands, truth) {
                    Some(value) => known.insert(register, value),
                    None => known.remove(&register),
                };
                if writes[&register] > 1 || !is_opening {
                    fleeting.push(register);
                }
            }
        }
        found
    }

    /// The registers that are given nothing but comparisons' results, truth values as constants,
    /// and copies or logic of other such registers.
    fn always_truths(&self) -> FxHashSet<Register> {
        let mut readers: FxHashMap<Register, Vec<Register>> = FxHashMap::default();
        let mut others = Vec::from_iter((self.dialect == Dialect::Twente).then_some(STACK_POINTER));
        for operation in self.operations() {
            let Some(def) = operation.def() else { continue };
            let is_truth = |operand: &Operand| match *operand {
                Operand::Const(value) => value == 0 || value == self.rules().truth,
                operand => !matches!(operand, Operand::Name(_)),
            };
            let opcode = operation.opcode;
            let keeps_truths =
                matches!(opcode, Opcode::LoadI | Opcode::I2i) || is_logic(opcode) || is_xor(opcode);
            if keeps_truths && operation.operands.iter().all(is_truth) {
                for used in operation.uses() {
                    readers.entry(used).or_default().push(def);
                }
            } else if !matches!(opcode, Opcode::Cmp(_) | Opcode::Not) {
                others.push(def);
            }
        }
        let mut truths: FxHashSet<Register> = self.registers.keys().collect();
        while let Some(other) = others.pop() {
            if truths.remove(&other) {
                others.extend(readers.remove(&other).unwrap_or_default());
            }
        }
        truths
    }

    /// What every command says of a file that its course's simulator may run differently.
    pub fn dialect_warnings(&self) -> Vec<Diagnostic> {
        let mut warnings = self.silence_warnings();
        if self.dialect == Dialect::Twente {
            warnings.extend(self.twente_warnings());
        } else {
            warnings.extend(self.rutgers_warnings());
        }
        warnings
    }

    fn twente_warnings(&self) -> impl Iterator<Item = Diagnostic> {
        self.ambiguities().logic.into_iter().take(MAX_LOGIC_WARNINGS).map(|index| {
            let Operation { opcode, position, .. } = self.procedures[0].operations[index];
            let message = format!("an operand of this `{}` may be neither 0 nor -1", opcode.name());
            let help = "Twente's simulator is right only on those two; ilocc works on each bit";
            Diagnostic::warning(position, message).help(help)
        })
    }

    /// One for the first operation of each kind whose meaning rests on the guess.
    fn rutgers_warnings(&self) -> Vec<Diagnostic> {
        let Ambiguities { logic, misaligned } = self.ambiguities();
        let mut warnings = Vec::new();
        if let Some(&index) = logic.first() {
            let Operation { opcode, position, .. } = self.procedures[0].operations[index];
            let name = opcode.name();
            let message = format!("`{name}` is logical in `book`, but bitwise in `rutgers`");
            warnings.push(Diagnostic::warning(position, message));
        }
        if let Some(&index) = misaligned.first() {
            let message =
                "this word is misaligned, which is a fault in `book` but not in `rutgers`";
            warnings
                .push(Diagnostic::warning(self.procedures[0].operations[index].position, message));
        }
        let help = "this file could be either, and is read as `book`; \
                    settle it with `--dialect`, or with a comment `// dialect: rutgers`";
        warnings.into_iter().map(|warning| warning.help(help)).collect()
    }
}

fn is_logic(opcode: Opcode) -> bool {
    matches!(opcode, Opcode::Arith(Arith::And | Arith::Or) | Opcode::ArithI(Arith::And | Arith::Or))
}

fn is_xor(opcode: Opcode) -> bool {
    matches!(opcode, Opcode::Arith(Arith::Xor) | Opcode::ArithI(Arith::Xor))
}

fn are_truths(operands: &[Option<Known>], truth: i32) -> bool {
    operands.iter().all(|operand| match *operand {
        Some(Known::Constant(value)) => value == 0 || value == truth,
        known => known.is_some(),
    })
}

fn word_address(opcode: Opcode, operands: &[Option<Known>]) -> Option<i32> {
    let parts = match opcode {
        Opcode::Load(Cell::Word, _) | Opcode::Output => operands,
        Opcode::Store(Cell::Word, _) => &operands[1..],
        _ => return None,
    };
    let mut address = 0i32;
    for part in parts {
        let Some(Known::Constant(value)) = part else { return None };
        address = address.wrapping_add(*value);
    }
    Some(address)
}

fn result(opcode: Opcode, operands: &[Option<Known>], truth: i32) -> Option<Known> {
    use Known::{Constant, Truth};
    match (opcode, operands) {
        (Opcode::LoadI | Opcode::I2i, &[value]) => value,
        (Opcode::Cmp(_) | Opcode::Not, _) => Some(Truth),
        _ if is_logic(opcode) || is_xor(opcode) => are_truths(operands, truth).then_some(Truth),
        (Opcode::Arith(arith) | Opcode::ArithI(arith), &[Some(Constant(a)), Some(Constant(b))]) => {
            match arith {
                Arith::Add => Some(Constant(a.wrapping_add(b))),
                Arith::Sub => Some(Constant(a.wrapping_sub(b))),
                Arith::Mult => Some(Constant(a.wrapping_mul(b))),
                _ => None,
            }
        }
        _ => None,
    }
}
