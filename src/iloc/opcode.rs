//! Every ILOC operation: its spelling, its operands and the dialects that have it.

use std::sync::LazyLock;

use rustc_hash::FxHashMap;

use super::Dialect;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Arith {
    Add,
    Sub,
    Mult,
    Div,
    Mod,
    Lshift,
    Rshift,
    And,
    Or,
    Xor,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Relation {
    Lt,
    Le,
    Eq,
    Ne,
    Ge,
    Gt,
}

/// What a load or store moves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Cell {
    Word,
    Char,
    Float,
}

/// How a load or store forms its address: `load`, `loadAI` or `loadAO`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Mode {
    Plain,
    Immediate,
    Offset,
}

/// The operations that print a text first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Prompted {
    /// Prints a number.
    Out,
    /// Reads a line that holds a number.
    In,
    /// Pops a string, and prints it.
    Cout,
    /// Reads a line, and pushes it.
    Cin,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[rustfmt::skip]
pub enum Opcode {
    Arith(Arith), ArithI(Arith), RsubI, RdivI, Not,
    Cmp(Relation), Fcmp(Relation), Test(Relation), Comp, Fcomp,
    Fadd, Fsub, Fmult, Fdiv,
    LoadI, I2i, C2c, C2i, I2c, F2f, I2f, F2i, Phi,
    Load(Cell, Mode), Store(Cell, Mode), Malloc,
    Nop, Vecton, Vectoff, Tbl,
    JumpI, Br, BrNoArrow, Jump, Halt, Exit,
    /// The forms with two labels.
    Cbr, CbrCode(Relation),
    /// The forms with one label, which fall through otherwise.
    CbrNonZero, CbrZero, CbrCompare(Relation),
    Call, Icall, Fcall, Ircall, Ret, Iret, Fret,
    Write, Cwrite, Iwrite, Fwrite, Swrite, Output, OutputAI, Coutput,
    Read, Cread, Iread, Fread, CreadToMemory,
    Push(Cell), Pop(Cell), Prompted(Prompted),
    /// The runtime's intrinsics; see `runtime/README.md`.
    Syscall, Peek, Poke, PeekWord, PokeWord,
}

/// The dialects that have an operation, one bit for each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Home(u8);

impl Home {
    pub const RUNTIME: Self = Self(0);
    pub const TWENTE: Self = Self::of(Dialect::Twente);
    const FRAMED: Self = Self::of(Dialect::Framed);
    /// The book's own operations, which Rutgers shares.
    const BOOK: Self = Self::of(Dialect::Book).and(Dialect::Rutgers);
    const FULL: Self = Self::BOOK.and(Dialect::Framed);
    const WITH_BYTES: Self = Self::FULL.and(Dialect::Twente);
    const WITH_SHIFTS: Self = Self::FULL.and(Dialect::Ufrgs);
    const EVERYWHERE: Self = Self::WITH_BYTES.and(Dialect::Ufrgs);

    const fn of(dialect: Dialect) -> Self {
        Self(1 << dialect as u8)
    }

    const fn and(self, dialect: Dialect) -> Self {
        Self(self.0 | Self::of(dialect).0)
    }

    pub fn admits(self, dialect: Dialect, is_runtime: bool) -> bool {
        if self == Self::RUNTIME { is_runtime } else { self.0 & Self::of(dialect).0 != 0 }
    }
}

pub(super) struct Row {
    pub opcode: Opcode,
    pub name: String,
    /// The operands as printed: `r` a register read, `d` one written, `c` a constant, `l` a name,
    /// `k` a constant or a name, `t` a text, and `*` any number of `, r`.
    pub shape: &'static str,
    pub home: Home,
}

#[derive(Default)]
pub(super) struct Table {
    pub rows: Vec<Row>,
    by_opcode: FxHashMap<Opcode, usize>,
    by_name: FxHashMap<Vec<u8>, Vec<usize>>,
}

pub(super) static TABLE: LazyLock<Table> = LazyLock::new(Table::new);

const BINARY: &str = "r, r => d";
const IMMEDIATE: &str = "r, c => d";
const UNARY: &str = "r => d";

#[rustfmt::skip]
const SINGLES: &[(Opcode, &str, &str, Home)] = {
    use {self::Prompted::{Cin, Cout, In, Out}, Opcode::*};
    &[
        (RsubI, "rsubI", IMMEDIATE, Home::EVERYWHERE),
        (RdivI, "rdivI", IMMEDIATE, Home::EVERYWHERE),
        (Not, "not", UNARY, Home::FULL),
        (Comp, "comp", BINARY, Home::FULL),
        (LoadI, "loadI", "k => d", Home::EVERYWHERE),
        (I2i, "i2i", UNARY, Home::EVERYWHERE),
        (C2c, "c2c", UNARY, Home::WITH_BYTES),
        (C2i, "c2i", UNARY, Home::WITH_BYTES),
        (I2c, "i2c", UNARY, Home::WITH_BYTES),
        (Nop, "nop", "", Home::EVERYWHERE),
        (Tbl, "tbl", "r, l", Home::WITH_BYTES),
        (JumpI, "jumpI", "-> l", Home::EVERYWHERE),
        (Jump, "jump", "-> r", Home::EVERYWHERE),
        (Cbr, "cbr", "r -> l, l", Home::EVERYWHERE),
        (Cwrite, "cwrite", "r", Home::FULL),

        (Br, "br", "-> l", Home::BOOK),
        (BrNoArrow, "br", "l", Home::BOOK),
        (Halt, "halt", "", Home::BOOK.and(Dialect::Ufrgs)),
        (Phi, "phi", "r* => d", Home::BOOK),
        (Vecton, "vecton", "", Home::BOOK),
        (Vectoff, "vectoff", "", Home::BOOK),
        (Write, "write", "r", Home::BOOK),
        (Output, "output", "c", Home::BOOK),
        (OutputAI, "outputAI", "r, c", Home::BOOK),
        (Coutput, "coutput", "c", Home::BOOK),
        (Read, "read", "=> d", Home::BOOK),
        (Cread, "cread", "=> d", Home::BOOK),

        (Fadd, "fadd", BINARY, Home::FRAMED),
        (Fsub, "fsub", BINARY, Home::FRAMED),
        (Fmult, "fmult", BINARY, Home::FRAMED),
        (Fdiv, "fdiv", BINARY, Home::FRAMED),
        (Fcomp, "fcomp", BINARY, Home::FRAMED),
        (F2f, "f2f", UNARY, Home::FRAMED),
        (I2f, "i2f", UNARY, Home::FRAMED),
        (F2i, "f2i", UNARY, Home::FRAMED),
        (Malloc, "malloc", UNARY, Home::FRAMED),
        (CbrNonZero, "cbr", "r -> l", Home::FRAMED),
        (CbrZero, "cbrne", "r -> l", Home::FRAMED),
        (Call, "call", "l*", Home::FRAMED),
        (Icall, "icall", "l* => d", Home::FRAMED),
        (Fcall, "fcall", "l* => d", Home::FRAMED),
        (Ircall, "ircall", "r* => d", Home::FRAMED),
        (Ret, "ret", "", Home::FRAMED),
        (Iret, "iret", "r", Home::FRAMED),
        (Fret, "fret", "r", Home::FRAMED),
        (Exit, "exit", "", Home::FRAMED),
        (Iwrite, "iwrite", "r", Home::FRAMED),
        (Fwrite, "fwrite", "r", Home::FRAMED),
        (Swrite, "swrite", "r", Home::FRAMED),
        (Iread, "iread", "r", Home::FRAMED),
        (Fread, "fread", "r", Home::FRAMED),
        (CreadToMemory, "cread", "r", Home::FRAMED),

        (Push(Cell::Word), "push", "r", Home::TWENTE),
        (Push(Cell::Char), "cpush", "r", Home::TWENTE),
        (Pop(Cell::Word), "pop", "=> d", Home::TWENTE),
        (Pop(Cell::Char), "cpop", "=> d", Home::TWENTE),
        (Prompted(Out), "out", "t, r", Home::TWENTE),
        (Prompted(In), "in", "t => d", Home::TWENTE),
        (Prompted(Cout), "cout", "t", Home::TWENTE),
        (Prompted(Cin), "cin", "t", Home::TWENTE),

        (Syscall, "syscall", "r* => d", Home::RUNTIME),
        (Peek, "peek", "r, r, r => d", Home::RUNTIME),
        (Poke, "poke", "r, r, r, r", Home::RUNTIME),
        (PeekWord, "peekw", "r, r, r => d", Home::RUNTIME),
        (PokeWord, "pokew", "r, r, r, r", Home::RUNTIME),
    ]
};

impl Table {
    fn new() -> Self {
        use {Arith::*, Relation::*};
        let mut table = Self::default();
        for arith in [Add, Sub, Mult, Div, Mod, Lshift, Rshift, And, Or, Xor] {
            let name = format!("{arith:?}").to_lowercase();
            let home = match arith {
                Mod => Home::FULL,
                Lshift | Rshift => Home::WITH_SHIFTS,
                _ => Home::EVERYWHERE,
            };
            table.add(Opcode::Arith(arith), name.clone(), BINARY, home);
            if arith != Mod {
                table.add(Opcode::ArithI(arith), name + "I", IMMEDIATE, home);
            }
        }
        for relation in [Lt, Le, Eq, Ne, Ge, Gt] {
            let upper = format!("{relation:?}").to_uppercase();
            let lower = upper.to_lowercase();
            table.add(Opcode::Cmp(relation), format!("cmp_{upper}"), BINARY, Home::EVERYWHERE);
            table.add(Opcode::Fcmp(relation), format!("fcmp_{upper}"), BINARY, Home::FRAMED);
            table.add(Opcode::Test(relation), format!("test{lower}"), UNARY, Home::FRAMED);
            table.add(Opcode::CbrCode(relation), format!("cbr_{upper}"), "r -> l, l", Home::FULL);
            let name = format!("cbr_{upper}");
            table.add(Opcode::CbrCompare(relation), name, "r, r -> l", Home::FRAMED);
        }
        for (cell, prefix, home) in [
            (Cell::Word, "", Home::EVERYWHERE),
            (Cell::Char, "c", Home::WITH_BYTES),
            (Cell::Float, "f", Home::FRAMED),
        ] {
            for (mode, suffix, load, store) in [
                (Mode::Plain, "", UNARY, "r => r"),
                (Mode::Immediate, "AI", IMMEDIATE, "r => r, c"),
                (Mode::Offset, "AO", BINARY, "r => r, r"),
            ] {
                table.add(Opcode::Load(cell, mode), format!("{prefix}load{suffix}"), load, home);
                table.add(Opcode::Store(cell, mode), format!("{prefix}store{suffix}"), store, home);
            }
        }
        for &(opcode, name, shape, home) in SINGLES {
            table.add(opcode, name.to_owned(), shape, home);
        }
        table
    }

    fn add(&mut self, opcode: Opcode, name: String, shape: &'static str, home: Home) {
        self.by_opcode.insert(opcode, self.rows.len());
        self.by_name.entry(name.to_lowercase().into_bytes()).or_default().push(self.rows.len());
        self.rows.push(Row { opcode, name, shape, home });
    }

    /// The rows spelt `word`, in any letter case.
    pub fn named(&self, word: &[u8]) -> impl Iterator<Item = &Row> + use<'_> {
        let lower: smallvec::SmallVec<[u8; 16]> = word.iter().map(u8::to_ascii_lowercase).collect();
        self.by_name.get(&lower[..]).into_iter().flatten().map(|&index| &self.rows[index])
    }
}

impl Opcode {
    pub(super) fn row(self) -> &'static Row {
        &TABLE.rows[TABLE.by_opcode[&self]]
    }

    pub fn name(self) -> &'static str {
        &self.row().name
    }

    /// Whether a simulator might take the word for an operation. Twente's has some of its own.
    pub fn is_named(word: &str, is_for_twente: bool) -> bool {
        TABLE.named(word.as_bytes()).any(|row| row.home != Home::TWENTE || is_for_twente)
    }

    pub fn is_in(self, dialect: Dialect) -> bool {
        TABLE.by_opcode.get(&self).is_some_and(|&row| TABLE.rows[row].home.admits(dialect, false))
    }

    pub fn prints(self) -> bool {
        use Opcode::*;
        matches!(self, Write | Cwrite | Iwrite | Fwrite | Swrite | Prompted(_))
            || matches!(self, Output | OutputAI | Coutput)
    }

    pub fn reads_input(self) -> bool {
        use {self::Prompted::Cin, self::Prompted::In, Opcode::*};
        matches!(self, Read | Cread | Iread | Fread | CreadToMemory | Prompted(In | Cin))
    }

    pub fn is_call(self) -> bool {
        matches!(self, Self::Call | Self::Icall | Self::Fcall | Self::Ircall)
    }

    pub fn is_conditional(self) -> bool {
        use Opcode::*;
        matches!(self, Cbr | CbrCode(_) | CbrNonZero | CbrZero | CbrCompare(_))
    }

    pub fn falls_through(self) -> bool {
        use Opcode::*;
        !matches!(
            self,
            JumpI | Br | BrNoArrow | Jump | Halt | Exit | Cbr | CbrCode(_) | Ret | Iret | Fret
        )
    }

    pub fn ends_block(self) -> bool {
        self.is_conditional() || !self.falls_through()
    }
}
