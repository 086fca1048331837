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
    /// The runtime's intrinsics; see `runtime/README.md`.
    Syscall, Peek, Poke, PeekWord, PokeWord,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Home {
    Everywhere,
    Unframed,
    Framed,
    Runtime,
}

impl Home {
    pub fn admits(self, dialect: Dialect, is_runtime: bool) -> bool {
        match self {
            Self::Everywhere => true,
            Self::Unframed => dialect != Dialect::Framed,
            Self::Framed => dialect == Dialect::Framed,
            Self::Runtime => is_runtime,
        }
    }
}

pub(super) struct Row {
    pub opcode: Opcode,
    pub name: String,
    /// The operands as printed: `r` a register read, `d` one written, `c` a constant, `l` a name,
    /// `k` a constant or a name, and `*` any number of `, r`.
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
    use {Home::*, Opcode::*};
    &[
        (RsubI, "rsubI", IMMEDIATE, Everywhere),
        (RdivI, "rdivI", IMMEDIATE, Everywhere),
        (Not, "not", UNARY, Everywhere),
        (Comp, "comp", BINARY, Everywhere),
        (LoadI, "loadI", "k => d", Everywhere),
        (I2i, "i2i", UNARY, Everywhere),
        (C2c, "c2c", UNARY, Everywhere),
        (C2i, "c2i", UNARY, Everywhere),
        (I2c, "i2c", UNARY, Everywhere),
        (Nop, "nop", "", Everywhere),
        (Tbl, "tbl", "r, l", Everywhere),
        (JumpI, "jumpI", "-> l", Everywhere),
        (Jump, "jump", "-> r", Everywhere),
        (Cbr, "cbr", "r -> l, l", Everywhere),
        (Cwrite, "cwrite", "r", Everywhere),

        (Br, "br", "-> l", Unframed),
        (BrNoArrow, "br", "l", Unframed),
        (Halt, "halt", "", Unframed),
        (Phi, "phi", "r* => d", Unframed),
        (Vecton, "vecton", "", Unframed),
        (Vectoff, "vectoff", "", Unframed),
        (Write, "write", "r", Unframed),
        (Output, "output", "c", Unframed),
        (OutputAI, "outputAI", "r, c", Unframed),
        (Coutput, "coutput", "c", Unframed),
        (Read, "read", "=> d", Unframed),
        (Cread, "cread", "=> d", Unframed),

        (Fadd, "fadd", BINARY, Framed),
        (Fsub, "fsub", BINARY, Framed),
        (Fmult, "fmult", BINARY, Framed),
        (Fdiv, "fdiv", BINARY, Framed),
        (Fcomp, "fcomp", BINARY, Framed),
        (F2f, "f2f", UNARY, Framed),
        (I2f, "i2f", UNARY, Framed),
        (F2i, "f2i", UNARY, Framed),
        (Malloc, "malloc", UNARY, Framed),
        (CbrNonZero, "cbr", "r -> l", Framed),
        (CbrZero, "cbrne", "r -> l", Framed),
        (Call, "call", "l*", Framed),
        (Icall, "icall", "l* => d", Framed),
        (Fcall, "fcall", "l* => d", Framed),
        (Ircall, "ircall", "r* => d", Framed),
        (Ret, "ret", "", Framed),
        (Iret, "iret", "r", Framed),
        (Fret, "fret", "r", Framed),
        (Exit, "exit", "", Framed),
        (Iwrite, "iwrite", "r", Framed),
        (Fwrite, "fwrite", "r", Framed),
        (Swrite, "swrite", "r", Framed),
        (Iread, "iread", "r", Framed),
        (Fread, "fread", "r", Framed),
        (CreadToMemory, "cread", "r", Framed),

        (Syscall, "syscall", "r* => d", Runtime),
        (Peek, "peek", "r, r, r => d", Runtime),
        (Poke, "poke", "r, r, r, r", Runtime),
        (PeekWord, "peekw", "r, r, r => d", Runtime),
        (PokeWord, "pokew", "r, r, r, r", Runtime),
    ]
};

impl Table {
    fn new() -> Self {
        use {Arith::*, Home::*, Relation::*};
        let mut table = Self::default();
        for arith in [Add, Sub, Mult, Div, Mod, Lshift, Rshift, And, Or, Xor] {
            let name = format!("{arith:?}").to_lowercase();
            table.add(Opcode::Arith(arith), name.clone(), BINARY, Everywhere);
            if arith != Mod {
                table.add(Opcode::ArithI(arith), name + "I", IMMEDIATE, Everywhere);
            }
        }
        for relation in [Lt, Le, Eq, Ne, Ge, Gt] {
            let upper = format!("{relation:?}").to_uppercase();
            let lower = upper.to_lowercase();
            table.add(Opcode::Cmp(relation), format!("cmp_{upper}"), BINARY, Everywhere);
            table.add(Opcode::Fcmp(relation), format!("fcmp_{upper}"), BINARY, Framed);
            table.add(Opcode::Test(relation), format!("test{lower}"), UNARY, Framed);
            table.add(Opcode::CbrCode(relation), format!("cbr_{upper}"), "r -> l, l", Everywhere);
            table.add(Opcode::CbrCompare(relation), format!("cbr_{upper}"), "r, r -> l", Framed);
        }
        for (cell, prefix, home) in [
            (Cell::Word, "", Everywhere),
            (Cell::Char, "c", Everywhere),
            (Cell::Float, "f", Framed),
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

    pub fn is_named(word: &str) -> bool {
        TABLE.named(word.as_bytes()).next().is_some()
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
