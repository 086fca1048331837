//! The operations that emitted ILOC may use, which are those that its course simulator runs. Where
//! the source could be for any of several simulators, all of them must run the result.

use rustc_hash::FxHashSet;

use crate::iloc::{Arith, Cell, Dialect, Listing, Mode, Opcode, Operand};
use crate::ir::{Logic, Offer};

/// `%vr0` to `%vr3` belong to the simulator.
const FIRST_FRAMED_REGISTER: usize = 4;
const BOOK_REGISTERS: usize = 1000;
const RUTGERS_REGISTERS: usize = 256;

pub struct Repertoire {
    pub dialect: Dialect,
    pub is_for_rutgers: bool,
    /// The dialects, of `ufrgs` and `twente`, whose simulators may run it.
    other_dialects: Vec<Dialect>,
    /// Whether the source keeps to the operations of Rice's COMP 412.
    pub is_comp412: bool,
    /// A figure from the book is for no simulator, so it may use all of the book's operations.
    is_figure: bool,
    in_source: FxHashSet<Opcode>,
    negatives_in_source: FxHashSet<i32>,
}

impl Repertoire {
    pub fn of(source: &Listing) -> Self {
        let (mut in_source, mut negatives_in_source) = (FxHashSet::default(), FxHashSet::default());
        for operation in source.operations() {
            in_source.insert(operation.opcode);
            if let Some(&Operand::Const(constant @ ..0)) = operation.operands.first() {
                negatives_in_source.insert(constant);
            }
        }
        let is_figure = source.dialect == Dialect::Book && source.fragment.is_some();
        let other_dialects = [Dialect::Ufrgs, Dialect::Twente].into_iter();
        Self {
            dialect: source.dialect,
            is_for_rutgers: source.is_for_rutgers(),
            other_dialects: other_dialects.filter(|&dialect| source.may_be(dialect)).collect(),
            is_comp412: keeps_to_comp412(source),
            is_figure,
            in_source,
            negatives_in_source,
        }
    }

    /// Returns the opcode for a jump, or `None` if no one opcode runs on every possible simulator.
    pub fn jump(&self) -> Option<Opcode> {
        match self.dialect {
            Dialect::Book if self.is_for_rutgers => None,
            Dialect::Book if self.other_dialects.is_empty() => Some(Opcode::Br),
            Dialect::Rutgers => Some(Opcode::BrNoArrow),
            _ => Some(Opcode::JumpI),
        }
    }

    pub fn has(&self, opcode: Opcode) -> bool {
        use {crate::iloc::Arith::*, Opcode::*};
        let is_lacking = match opcode {
            _ if self.dialect == Dialect::Framed => {
                return !matches!(opcode, RsubI | RdivI | ArithI(Mod));
            }
            _ if self.other_dialects.iter().any(|&dialect| !opcode.is_in(dialect)) => return false,
            _ if self.is_figure || matches!(self.dialect, Dialect::Ufrgs | Dialect::Twente) => {
                return opcode.is_in(self.dialect);
            }
            _ if self.is_comp412 => return in_comp412(opcode),
            RsubI | RdivI | Arith(Mod) | ArithI(Mod | Xor) | Comp | OutputAI => true,
            Arith(Xor) | Store(_, Mode::Offset) => self.dialect == Dialect::Book,
            Halt | Not | ArithI(And | Or) | Write | Read => self.is_for_rutgers,
            _ => false,
        };
        !is_lacking || self.in_source.contains(&opcode)
    }

    /// What the passes may count on.
    pub fn offer(&self) -> Offer {
        let (dialect, rules) = (self.dialect, self.dialect.rules());
        Offer {
            logic: match dialect {
                Dialect::Book => Logic::Absent,
                Dialect::Twente => Logic::OnTruths,
                Dialect::Rutgers | Dialect::Framed | Dialect::Ufrgs => Logic::Bitwise,
            },
            shifts: self.has(Opcode::Arith(Arith::Lshift)),
            remainders: dialect == Dialect::Framed,
            byte_extension: rules.copies_extend_bytes && Opcode::C2i.is_in(dialect),
            immediates: !self.is_comp412,
            write: self.has(Opcode::Write),
            calls: rules.has_procedures,
            falling_through: Opcode::CbrZero.is_in(dialect),
            wrapping: !self.other_dialects.contains(&Dialect::Ufrgs),
            registers: None,
        }
    }

    pub fn refuses_unwritten_registers(&self) -> bool {
        self.other_dialects.contains(&Dialect::Twente)
    }

    /// The first number that has no special role.
    pub fn first_register(&self) -> usize {
        match self.dialect {
            Dialect::Framed => FIRST_FRAMED_REGISTER,
            dialect => dialect.rules().special_registers.len(),
        }
    }

    /// Whether `loadI` may load this constant. COMP 412's tools read no minus sign.
    pub fn has_constant(&self, constant: i32) -> bool {
        !self.is_comp412 || constant >= 0 || self.negatives_in_source.contains(&constant)
    }

    /// How many registers the simulator has.
    pub fn registers(&self) -> usize {
        match self.dialect {
            Dialect::Framed | Dialect::Ufrgs | Dialect::Twente => usize::MAX,
            _ if self.is_for_rutgers => RUTGERS_REGISTERS,
            _ => BOOK_REGISTERS,
        }
    }
}

/// Whether the source has only the operations of Rice's COMP 412.
pub fn keeps_to_comp412(source: &Listing) -> bool {
    source.dialect == Dialect::Book
        && source.fragment.is_none()
        && source.operations().all(|operation| in_comp412(operation.opcode))
}

fn in_comp412(opcode: Opcode) -> bool {
    use {crate::iloc::Arith::*, Opcode::*};
    matches!(
        opcode,
        Nop | LoadI
            | Output
            | Arith(Add | Sub | Mult | Lshift | Rshift)
            | Load(Cell::Word, Mode::Plain)
            | Store(Cell::Word, Mode::Plain)
    )
}
