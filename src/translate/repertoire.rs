//! The operations that emitted ILOC may use: those that its course simulator runs.

use rustc_hash::FxHashSet;

use crate::iloc::{Cell, Dialect, Listing, Mode, Opcode};

pub struct Repertoire {
    pub dialect: Dialect,
    in_source: FxHashSet<Opcode>,
    /// Whether the source keeps to the operations of Rice's COMP 412.
    pub is_comp412: bool,
}

impl Repertoire {
    pub fn of(source: &Listing) -> Self {
        let in_source: FxHashSet<Opcode> = source.operations().map(|o| o.opcode).collect();
        let is_comp412 =
            source.dialect == Dialect::Book && in_source.iter().all(|&o| in_comp412(o));
        Self { dialect: source.dialect, in_source, is_comp412 }
    }

    pub fn has(&self, opcode: Opcode) -> bool {
        use {crate::iloc::Arith::*, Opcode::*};
        let lacking = match (self.dialect, opcode) {
            (Dialect::Framed, _) => return !matches!(opcode, RsubI | RdivI | ArithI(Mod)),
            _ if self.is_comp412 => return in_comp412(opcode),
            (_, RsubI | RdivI | Arith(Mod) | ArithI(Mod | Xor) | Comp) => true,
            (Dialect::Book, Arith(Xor) | Store(_, Mode::Offset) | OutputAI) => true,
            (Dialect::Rutgers, Halt | Not | ArithI(And | Or) | Write | Read) => true,
            _ => false,
        };
        !lacking || self.in_source.contains(&opcode)
    }

    /// How many registers the simulator has.
    pub fn registers(&self) -> usize {
        match self.dialect {
            Dialect::Book => 1000,
            Dialect::Rutgers => 256,
            Dialect::Framed => usize::MAX,
        }
    }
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
