//! Files that were guessed to be `book`, but that a Rutgers student could have written too.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Arith, Cell, Diagnostic, Listing, Opcode, Operand, Operation, Register};

/// The operations, by index, that the two simulators run differently.
#[derive(Default)]
pub struct Ambiguities {
    /// `and` and `or`, unless both operands are sure to be 0 or 1.
    pub logic: Vec<usize>,
    /// Words at an address that is known, and is not a multiple of 4.
    misaligned: Vec<usize>,
}

#[derive(Clone, Copy)]
enum Known {
    Constant(i32),
    ZeroOrOne,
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
        if !self.could_be_rutgers {
            return found;
        }
        let procedure = &self.procedures[0];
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
                    Operand::Use(register) => operands.push(known.get(&register).copied()),
                    Operand::Const(value) => operands.push(Some(Known::Constant(value))),
                    Operand::Name(_) => operands.push(None),
                    Operand::Def(_) | Operand::Text(_) => {}
                }
            }
            if is_logic(operation.opcode) && !are_truths(&operands) {
                found.logic.push(index);
            }
            if word_address(operation.opcode, &operands).is_some_and(|address| address % 4 != 0) {
                found.misaligned.push(index);
            }
            if let Some(register) = operation.def() {
                match result(operation.opcode, &operands) {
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

    /// One for the first operation of each kind whose meaning rests on the guess.
    pub fn dialect_warnings(&self) -> Vec<Diagnostic> {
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
                    settle it with `--dialect`, or with a first line `// dialect: rutgers`";
        warnings.into_iter().map(|warning| warning.help(help)).collect()
    }
}

fn is_logic(opcode: Opcode) -> bool {
    matches!(opcode, Opcode::Arith(Arith::And | Arith::Or) | Opcode::ArithI(Arith::And | Arith::Or))
}

fn are_truths(operands: &[Option<Known>]) -> bool {
    operands
        .iter()
        .all(|operand| matches!(operand, Some(Known::ZeroOrOne | Known::Constant(0 | 1))))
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

fn result(opcode: Opcode, operands: &[Option<Known>]) -> Option<Known> {
    use Known::{Constant, ZeroOrOne};
    match (opcode, operands) {
        (Opcode::LoadI | Opcode::I2i, &[value]) => value,
        (Opcode::Cmp(_) | Opcode::Not, _) => Some(ZeroOrOne),
        _ if is_logic(opcode) => are_truths(operands).then_some(ZeroOrOne),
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
