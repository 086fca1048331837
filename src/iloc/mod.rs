//! The listing: ILOC as written, a flat list of one dialect's operations.

mod ambiguity;
mod commentary;
mod declaration;
mod decode;
mod diagnostic;
mod dialect;
mod directives;
mod fragment;
mod guess;
mod lex;
mod machines;
mod memory;
mod opcode;
mod operands;
mod overwrites;
mod parse;
mod print;
mod resolve;
mod return_points;
mod sequence;
mod silent;
mod twente_numbers;

use cranelift_entity::packed_option::PackedOption;
use cranelift_entity::{PrimaryMap, SecondaryMap, entity_impl};
use smallvec::SmallVec;

pub use commentary::{Commentary, Holder};
pub use decode::Source;
pub use diagnostic::Diagnostic;
pub use dialect::{Cells, Dialect, Rules};
pub use fragment::Fragment;
pub use machines::{COMP_412_SPILL_BASE, CourseMachine, Timing, Unit};
pub use memory::{MAX_MEMORY, MemoryMap, PAGE};
pub use opcode::{Arith, Cell, Mode, Opcode, Prompted, Relation};
pub use parse::{Settings, parse, parse_constant};
pub use print::{Lines, looks_printed};
pub use sequence::{Sequence, Step};

/// A register's name, numbered by first appearance: the numbers in the text have no limit.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Register(u32);
entity_impl!(Register, "register");

/// The name of a label, a procedure or a datum.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Symbol(u32);
entity_impl!(Symbol, "symbol");

/// What an operation prints first.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Text(u32);
entity_impl!(Text, "text");

/// A remark on an emitted operation, for whoever reads it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Note(u32);
entity_impl!(Note, "note");

/// `%vr0`, `rfp` or `r_arp`, in the dialects that have special registers.
pub const FRAME_POINTER: Register = Register(0);
/// `%vr1`, `rsp` or `sp`.
pub const STACK_POINTER: Register = Register(1);
/// `rbss`, in the dialect that has it.
pub const DATA_POINTER: Register = Register(2);
/// `rpc`, in a dialect that numbers its operations.
pub const PROGRAM_COUNTER: Register = Register(3);

/// Where something stands in the source. The line counts from 1, the byte in it from 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    pub line: u32,
    pub byte: u32,
}

impl Position {
    fn of_offset(text: &[u8], offset: usize) -> Self {
        let before = &text[..offset];
        let line = before.iter().filter(|&&byte| byte == b'\n').count() as u32 + 1;
        let byte = before.iter().rev().take_while(|&&byte| byte != b'\n').count() as u32;
        Self { line, byte }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operand {
    Use(Register),
    Def(Register),
    Const(i32),
    Name(Symbol),
    Text(Text),
}

#[derive(Clone, Debug)]
pub struct Operation {
    pub opcode: Opcode,
    /// In the order of the text.
    pub operands: SmallVec<[Operand; 3]>,
    pub position: Position,
    /// Whether it shares a bundle with the operation before it.
    pub bundled: bool,
    /// Whether the register allocator added it, to spill or restore a value.
    pub is_spill_code: bool,
    pub note: PackedOption<Note>,
}

impl Operation {
    pub fn new(opcode: Opcode, operands: &[Operand], position: Position) -> Self {
        let (operands, note) = (operands.into(), None.into());
        Self { opcode, operands, position, bundled: false, is_spill_code: false, note }
    }

    pub fn uses(&self) -> impl Iterator<Item = Register> {
        self.operands.iter().filter_map(|operand| match operand {
            Operand::Use(register) => Some(*register),
            _ => None,
        })
    }

    pub fn def(&self) -> Option<Register> {
        match self.operands.last() {
            Some(Operand::Def(register)) => Some(*register),
            _ => None,
        }
    }

    pub fn names(&self) -> impl Iterator<Item = Symbol> {
        self.operands.iter().filter_map(|operand| match operand {
            Operand::Name(symbol) => Some(*symbol),
            _ => None,
        })
    }
}

#[derive(Clone, Debug)]
pub struct Label {
    pub name: Symbol,
    /// The index of the operation that it marks, or their count for a label at the end.
    pub at: usize,
    pub position: Position,
}

#[derive(Clone, Debug, Default)]
pub struct Procedure {
    /// Absent in a dialect without procedures.
    pub name: Option<Symbol>,
    pub frame_size: i32,
    pub params: Vec<Register>,
    pub operations: Vec<Operation>,
    pub labels: Vec<Label>,
    pub position: Position,
}

#[derive(Clone, Debug)]
pub enum Contents {
    String(Vec<u8>),
    Float(f32),
    Global { size: u32, align: u32 },
    Words { address: i32, words: Vec<i32> },
    Chars { address: i32, chars: Vec<u8> },
}

/// A `.string`, `.float`, `.global`, `dis` or `dcs` line.
#[derive(Clone, Debug)]
pub struct Datum {
    pub name: Option<Symbol>,
    pub contents: Contents,
    pub position: Position,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Meaning {
    #[default]
    Undefined,
    Label {
        procedure: usize,
        at: usize,
    },
    Procedure(usize),
    Data,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Definition {
    pub meaning: Meaning,
    /// What `loadI` gives for the name.
    pub value: i32,
    /// Whether any `loadI` names it, so that `jump` or `ircall` may reach it.
    pub loaded: bool,
}

#[derive(Clone, Debug)]
pub struct Listing {
    pub dialect: Dialect,
    /// Whether no flag or comment named the dialect.
    pub is_guessed: bool,
    /// Whether `book` is only a guess, and nothing in the file rules out `rutgers`.
    pub could_be_rutgers: bool,
    /// If `book` is only a guess and the file prints nothing: those of `ufrgs` and `twente` that
    /// have all its operations.
    pub could_also_be: Vec<Dialect>,
    /// The first line that spells a register otherwise than this listing does, as `R1` or `r01`.
    pub first_respelling: Option<u32>,
    /// In a `twente` source that uses the numbers of its operations: the lines of the comments that
    /// take a number.
    pub numbered_comments: Option<Vec<u32>>,
    /// The addresses of the words that hold spills, in rising order, if ilocc has allocated it.
    pub spill_words: Vec<i32>,
    pub data: Vec<Datum>,
    pub procedures: Vec<Procedure>,
    pub registers: PrimaryMap<Register, String>,
    pub symbols: PrimaryMap<Symbol, String>,
    pub texts: PrimaryMap<Text, Vec<u8>>,
    pub commentary: Commentary,
    /// Where the data starts, if this is the runtime's own source.
    pub runtime_data: Option<u32>,
    /// Present if this is only part of a program.
    pub fragment: Option<Fragment>,
    /// Filled by [`Listing::resolve`].
    pub definitions: SecondaryMap<Symbol, Definition>,
}

impl Listing {
    pub fn new(dialect: Dialect) -> Self {
        let registers = dialect.rules().special_registers.iter().map(|&name| name.into()).collect();
        Self {
            dialect,
            is_guessed: false,
            could_be_rutgers: false,
            could_also_be: Vec::new(),
            first_respelling: None,
            numbered_comments: None,
            spill_words: Vec::new(),
            data: Vec::new(),
            procedures: Vec::new(),
            registers,
            symbols: PrimaryMap::new(),
            texts: PrimaryMap::new(),
            commentary: Commentary::default(),
            runtime_data: None,
            fragment: None,
            definitions: SecondaryMap::new(),
        }
    }

    pub fn rules(&self) -> &'static Rules {
        self.dialect.rules()
    }

    /// Whether the Rutgers simulator may be the one that runs it.
    pub fn is_for_rutgers(&self) -> bool {
        self.dialect == Dialect::Rutgers || self.could_be_rutgers
    }

    /// Whether the simulator of this dialect, `ufrgs` or `twente`, may be the one that runs it.
    pub fn may_be(&self, dialect: Dialect) -> bool {
        self.dialect == dialect || self.could_also_be.contains(&dialect)
    }

    pub fn name_of(&self, procedure: &Procedure) -> &str {
        procedure.name.map_or("main", |name| &self.symbols[name])
    }

    /// The index of the procedure where a run starts.
    pub fn main(&self) -> Option<usize> {
        self.procedures.iter().position(|procedure| self.name_of(procedure) == "main")
    }

    pub fn operations(&self) -> impl Iterator<Item = &Operation> {
        self.procedures.iter().flat_map(|procedure| &procedure.operations)
    }

    pub fn reads_input(&self) -> bool {
        self.operations().any(|operation| operation.opcode.reads_input())
    }

    /// Whether it reads single characters. If not, nothing may follow a number in its input but
    /// white space.
    pub fn reads_characters(&self) -> bool {
        self.operations().any(|it| matches!(it.opcode, Opcode::Cread | Opcode::CreadToMemory))
    }

    /// Whether the program has no output operation, so that its result is what it leaves in
    /// memory. A prompt is no result, and a dialect that lists memory prints it anyway.
    pub fn leaves_result_in_memory(&self) -> bool {
        let is_output =
            |operation: &Operation| operation.opcode.prints() && !operation.opcode.reads_input();
        !self.rules().lists_memory && self.fragment.is_none() && !self.operations().any(is_output)
    }

    /// The values that `jump` accepts in a procedure, in rising order, each with its operation.
    pub fn jump_targets(&self, procedure: &Procedure) -> Vec<(i32, usize)> {
        if self.rules().numbers_operations {
            return self.return_points(procedure).into_iter().map(|at| (at as i32, at)).collect();
        }
        let loaded = procedure.labels.iter().filter(|label| self.definitions[label.name].loaded);
        let mut targets: Vec<_> =
            loaded.map(|label| (self.definitions[label.name].value, label.at)).collect();
        targets.extend(self.loaded_numbers(procedure));
        targets.sort_unstable();
        targets.dedup();
        targets
    }

    /// The values that `ircall` accepts, in rising order, each with its procedure.
    pub fn call_targets(&self) -> Vec<(i32, usize)> {
        let definitions = self.procedures.iter().map(|p| p.name.map(|name| self.definitions[name]));
        definitions
            .enumerate()
            .filter_map(|(index, found)| found.filter(|d| d.loaded).map(|d| (d.value, index)))
            .collect()
    }
}
