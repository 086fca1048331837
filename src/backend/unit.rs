//! What a code generator is given, and what it must provide. It is run on two units: the runtime
//! and the program.

use std::collections::BTreeMap;

use cranelift_entity::SecondaryMap;

use super::image::{Action, Isa, Routine, Style, Symbol};
use crate::error::Error;
use crate::iloc::Lines;
use crate::ir::{Datum, ExitKind, Fault, FuncId, Function, Op, Program, Prompted};

/// The first symbols. The runtime's procedures follow, and then the program's.
pub const FIXED_NAMES: [&str; 6] = [
    "_start",
    "ilocc.syscall",
    "ilocc.image",
    "ilocc.data",
    "ilocc.fill_block",
    "ilocc.copy_block",
];
pub const BOOT: Symbol = 0;
pub const SYSCALL: Symbol = 1;
/// The runtime's initial data, which the program's follows directly.
pub const RUNTIME_DATA: Symbol = 2;
pub const PROGRAM_DATA: Symbol = 3;
pub const FILL_BLOCK: Symbol = 4;
pub const COPY_BLOCK: Symbol = 5;

/// The target's numbers for the system calls that the runtime makes. -1 stands for `arch_prctl` on
/// a target that has none.
pub type Syscalls = [(&'static str, i32); 11];

/// A stage of code generation that can be shown.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    Select,
    Allocate,
    /// Only x86-64 has this stage.
    Tidy,
}

impl Stage {
    pub const ALL: [Self; 3] = [Self::Select, Self::Allocate, Self::Tidy];

    pub fn name(self) -> &'static str {
        match self {
            Self::Select => "select",
            Self::Allocate => "allocate",
            Self::Tidy => "tidy",
        }
    }
}

pub trait Generator: Default + Send {
    type Isa: Isa;
    const SYSCALLS: Syscalls;
    /// Whether the program's code depends on the runtime's. If so, one generator compiles the
    /// runtime and then the program. Otherwise each has its own, and they run side by side.
    const LEARNS_FROM_RUNTIME: bool;

    fn compile(
        &mut self,
        program: &mut Program,
        unit: &Unit,
    ) -> Result<Generated<Self::Isa>, Error>;
    /// `_start`, once the program has been compiled.
    fn boot(&self, boot: &Boot) -> Vec<Action<Self::Isa>>;
    /// [`SYSCALL`], which takes five arguments and then the call's number, [`FILL_BLOCK`] and
    /// [`COPY_BLOCK`].
    fn stubs() -> [Routine<Self::Isa>; 3];
}

pub struct Generated<I: Isa> {
    /// In the program's order.
    pub routines: Vec<Routine<I>>,
    /// The bytes in the largest native frame of any recursive procedure.
    pub recursive_frame: usize,
    /// The code after each stage that was asked for.
    pub stages: BTreeMap<Stage, Lines>,
}

impl<I: Isa> Default for Generated<I> {
    fn default() -> Self {
        Self { routines: Vec::new(), recursive_frame: 0, stages: BTreeMap::new() }
    }
}

impl<I: Isa> Generated<I> {
    pub fn show(&mut self, stage: Stage, lines: Lines) {
        if !lines.is_empty() {
            self.stages.entry(stage).or_default().extend(lines);
        }
    }

    pub fn add(&mut self, f: &Function, routine: Routine<I>, frame_bytes: usize) {
        self.routines.push(routine);
        if f.frame.is_recursive {
            self.recursive_frame = self.recursive_frame.max(frame_bytes);
        }
    }
}

/// The routines that `_start` refers to.
pub struct Boot {
    pub start: Symbol,
    pub handler: Symbol,
    pub image: Symbol,
    pub main: Symbol,
}

#[derive(Clone, Copy)]
pub struct Unit<'a> {
    pub symbols: &'a SecondaryMap<FuncId, Symbol>,
    /// By symbol.
    pub names: &'a [String],
    /// The runtime's loads and stores use host addresses.
    pub is_runtime: bool,
    /// Whether to spend bytes on speed: on tables, alignment, and copies of small blocks.
    pub favours_speed: bool,
    /// Whether to do more than `-O0` does: hold host pointers, schedule, order the blocks by
    /// frequency, and tidy x86-64 code.
    pub optimizes: bool,
    /// The procedures that are worth ordering and tidying even if the unit does not optimize.
    pub hot_procedures: &'a [FuncId],
    /// Whether a debugger should be able to walk the stack.
    pub chains_frames: bool,
    pub verify: bool,
    pub shown: &'a [Stage],
}

impl Unit<'_> {
    pub fn shows(&self, stage: Stage) -> bool {
        self.shown.contains(&stage)
    }

    pub fn runtime_symbol(&self, procedure: &str) -> Symbol {
        runtime_symbol(self.names, procedure)
    }

    /// By `_start`, or by the kernel.
    pub fn is_called_from_outside(&self, f: &Function) -> bool {
        self.is_runtime && ["start", "on_signal"].contains(&f.name.as_str())
    }

    pub fn style(&self, id: FuncId) -> Style {
        let follows_frequencies = self.optimizes || self.hot_procedures.contains(&id);
        Style { follows_frequencies, favours_speed: self.favours_speed }
    }
}

/// The symbol of one of the runtime's procedures.
pub fn runtime_symbol(names: &[String], procedure: &str) -> Symbol {
    let is_it = |name: &String| name.strip_prefix("ilocc.") == Some(procedure);
    names.iter().position(is_it).expect("the runtime has this procedure")
}

/// The procedure of the runtime that an operation calls.
pub fn service(op: Op) -> Option<&'static str> {
    Some(match op {
        Op::Read(Datum::Char) => "read_character",
        Op::Read(_) => "read_integer",
        Op::ReadInto(Datum::Int) => "read_integer_line",
        Op::ReadInto(Datum::Float) => "read_float_line",
        Op::ReadInto(Datum::Char) => "read_first_of_line",
        Op::Write(Datum::Int) | Op::Output(..) => "write_integer",
        Op::Write(Datum::Char) => "write_character",
        Op::Write(Datum::Float) => "write_float",
        Op::WriteString => "write_string",
        Op::Prompted(Prompted::Out, _) => "write_integer",
        Op::Prompted(Prompted::In, _) => "read_lone_integer",
        Op::Prompted(Prompted::Cout, _) => "pop_line",
        Op::Prompted(Prompted::Cin, _) => "push_line",
        Op::WritePiece => "write_piece",
        Op::ListMemory => "list_memory",
        Op::Malloc => "malloc",
        Op::FillBlock => "fill_block",
        Op::CopyBlock => "copy_block",
        _ => return None,
    })
}

/// The procedure of the runtime that an exit calls to end the program.
pub fn stopper(exit: &ExitKind) -> &'static str {
    match exit {
        ExitKind::Halt => "exit",
        ExitKind::Fault(Fault::Address) => "fault_address",
        ExitKind::Fault(Fault::Jump) => "fault_jump",
        ExitKind::Fault(Fault::RanOff) => "fault_ran_off",
        ExitKind::Fault(Fault::Stack) => "fault_stack",
        _ => unreachable!("{exit:?} does not end the program"),
    }
}
