//! The dialects, each as a row of data.

use std::fmt;

/// A family of ILOC programs, named for the simulator that defines its meaning.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Dialect {
    /// *Engineering a Compiler*, and Rice's COMP 412 and 506.
    Book,
    /// Rutgers courses: `book` with bitwise `and` and `or`, and words at any address.
    Rutgers,
    /// Western Michigan courses: procedures, frames and floats.
    Framed,
    /// UFRGS's INF01147: a cell at every address, and final memory as the output.
    Ufrgs,
    /// Twente's Compiler Construction: a stack, and prompts.
    Twente,
}

/// What a dialect's operations mean. Which operations it has is in the table of opcodes.
pub struct Rules {
    pub name: &'static str,
    /// What a comparison gives when it holds.
    pub truth: i32,
    /// Whether `and` and `or` give 0 or 1, instead of working on each bit.
    pub has_logical_and_or: bool,
    /// Whether division rounds down, instead of toward zero.
    pub rounds_down: bool,
    pub cells: Cells,
    /// Whether a word's address must be a multiple of 4.
    pub aligns_words: bool,
    pub loads_signed_bytes: bool,
    /// Whether `c2c`, `c2i` and `i2c` extend the low byte's sign, instead of just copying.
    pub copies_extend_bytes: bool,
    /// How many addresses there are.
    pub memory_size: u32,
    /// Whether a run may set memory first, with `-i` and `-c`.
    pub takes_preloads: bool,
    /// Whether a run ends by listing each cell that it stored to.
    pub lists_memory: bool,
    pub has_procedures: bool,
    /// Whether all of a bundle's operations read before any writes.
    pub bundles_act_at_once: bool,
    /// Whether its programs are timed, on a course machine.
    pub has_cycles: bool,
    /// Whether `jump` takes the number of an operation, instead of a label's value.
    pub numbers_operations: bool,
    /// The registers that have a role. A listing numbers them first.
    pub special_registers: &'static [&'static str],
    /// What the first two of those start as. With procedures, each call sets them instead.
    pub pointers: [Start; 2],
}

impl Rules {
    /// Whether the stack starts at the very end of memory, so that one `pop` too many is past it.
    pub fn has_stack_at_end(&self) -> bool {
        matches!(self.pointers[1], Start::EndOfMemory)
    }
}

/// What an address names.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cells {
    BigEndianBytes,
    LittleEndianBytes,
    /// All 32 bits, which overlap no neighbour.
    Words,
}

#[derive(Clone, Copy)]
pub enum Start {
    At(i32),
    EndOfMemory,
}

const BOOK: Rules = Rules {
    name: "book",
    truth: 1,
    has_logical_and_or: true,
    rounds_down: false,
    cells: Cells::BigEndianBytes,
    aligns_words: true,
    loads_signed_bytes: true,
    copies_extend_bytes: true,
    memory_size: 4_000_000,
    takes_preloads: true,
    lists_memory: false,
    has_procedures: false,
    bundles_act_at_once: true,
    has_cycles: true,
    numbers_operations: false,
    special_registers: &[],
    pointers: [Start::At(0); 2],
};

const RUTGERS: Rules =
    Rules { name: "rutgers", has_logical_and_or: false, aligns_words: false, ..BOOK };

const FRAMED: Rules = Rules {
    name: "framed",
    truth: -1,
    cells: Cells::LittleEndianBytes,
    loads_signed_bytes: false,
    copies_extend_bytes: false,
    memory_size: 2_097_152,
    takes_preloads: false,
    has_procedures: true,
    bundles_act_at_once: false,
    has_cycles: false,
    special_registers: &["%vr0", "%vr1"],
    ..RUTGERS
};

const UFRGS: Rules = Rules {
    name: "ufrgs",
    rounds_down: true,
    cells: Cells::Words,
    takes_preloads: false,
    lists_memory: true,
    has_cycles: false,
    numbers_operations: true,
    special_registers: &["rfp", "rsp", "rbss", "rpc"],
    pointers: [Start::At(1024); 2],
    ..RUTGERS
};

const TWENTE: Rules = Rules {
    name: "twente",
    truth: -1,
    loads_signed_bytes: false,
    memory_size: 10_000,
    bundles_act_at_once: false,
    has_cycles: false,
    special_registers: &["r_arp", "sp"],
    pointers: [Start::At(0), Start::EndOfMemory],
    ..RUTGERS
};

impl Dialect {
    pub(crate) const ALL: [Self; 5] =
        [Self::Book, Self::Rutgers, Self::Framed, Self::Ufrgs, Self::Twente];

    pub(crate) fn rules(self) -> &'static Rules {
        match self {
            Self::Book => &BOOK,
            Self::Rutgers => &RUTGERS,
            Self::Framed => &FRAMED,
            Self::Ufrgs => &UFRGS,
            Self::Twente => &TWENTE,
        }
    }

    pub(crate) fn name(self) -> &'static str {
        self.rules().name
    }
}

impl fmt::Display for Dialect {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(self.name())
    }
}
