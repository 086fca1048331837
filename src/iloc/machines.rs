//! The course machines, on which `book` and `rutgers` programs are timed.

use std::fmt;
use std::str::FromStr;

use super::opcode::TABLE;
use super::{Arith, Cell, Diagnostic, Dialect, Mode, Opcode, Operation, Procedure};

const MAX_LATENCY: u32 = 1000;
pub const COMP_412_SPILL_BASE: u32 = 32_768;

/// A machine that some course times its programs on. Make one from its name, with `parse`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CourseMachine {
    pub(crate) name: &'static str,
    /// What a file is taken to be, if it could be either `book` or `rutgers`.
    pub(crate) dialect: Dialect,
    /// The latency of loads and stores.
    memory: u32,
    /// The other operations that take more than a cycle.
    slow: &'static [(Opcode, u32)],
    /// How many operations can start in a cycle.
    pub(crate) width: usize,
    /// Whether an operation waits for an earlier write of the register that it writes.
    pub(crate) waits_to_overwrite: bool,
    /// How many bytes the course's own simulator has.
    pub(crate) memory_size: u32,
    /// Where the course's rules put spills, if they say.
    pub(crate) spill_base: Option<u32>,
}

const MULT: Opcode = Opcode::Arith(Arith::Mult);
const MULT_I: Opcode = Opcode::ArithI(Arith::Mult);
const DIV: Opcode = Opcode::Arith(Arith::Div);
const DIV_I: Opcode = Opcode::ArithI(Arith::Div);
const LOAD: Opcode = Opcode::Load(Cell::Word, Mode::Plain);
const STORE: Opcode = Opcode::Store(Cell::Word, Mode::Plain);

impl CourseMachine {
    const COMP_506: Self = Self {
        name: "comp506",
        dialect: Dialect::Book,
        memory: 5,
        slow: &[(MULT, 3), (MULT_I, 3), (DIV, 6), (DIV_I, 6)],
        width: 1,
        waits_to_overwrite: true,
        memory_size: 4_000_000,
        spill_base: None,
    };
    pub(crate) const RUTGERS: Self = Self {
        name: "rutgers",
        dialect: Dialect::Rutgers,
        slow: &[(MULT, 3), (DIV, 3)],
        waits_to_overwrite: false,
        memory_size: 20_000,
        ..Self::COMP_506
    };
    const LAB_2: Self = Self {
        name: "comp412-lab2",
        memory: 3,
        slow: &[],
        spill_base: Some(COMP_412_SPILL_BASE),
        ..Self::COMP_506
    };
    const LAB_3: Self =
        Self { name: "comp412-lab3", memory: 6, slow: &[(MULT, 3)], width: 2, ..Self::LAB_2 };
    const LAB_3_OF_2023: Self = Self { name: "comp412-lab3-2023", memory: 5, ..Self::LAB_3 };

    pub(crate) const ALL: [Self; 5] =
        [Self::COMP_506, Self::RUTGERS, Self::LAB_2, Self::LAB_3, Self::LAB_3_OF_2023];

    pub(crate) fn usual_for(dialect: Dialect) -> Self {
        if dialect == Dialect::Rutgers { Self::RUTGERS } else { Self::COMP_506 }
    }
}

impl FromStr for CourseMachine {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        Self::ALL.into_iter().find(|machine| machine.name == name).ok_or_else(|| {
            let known = Self::ALL.map(|machine| machine.name).join(", ");
            format!("the known machines are {known}")
        })
    }
}

impl fmt::Display for CourseMachine {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(self.name)
    }
}

/// A part of the machine that only one operation of a bundle can use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    Memory,
    Multiplier,
    Output,
}

impl Unit {
    pub const ALL: [Self; 3] = [Self::Memory, Self::Multiplier, Self::Output];

    pub fn of(opcode: Opcode) -> Option<Self> {
        match opcode {
            Opcode::Load(..) | Opcode::Store(..) => Some(Self::Memory),
            MULT => Some(Self::Multiplier),
            Opcode::Output | Opcode::OutputAI | Opcode::Coutput => Some(Self::Output),
            _ => None,
        }
    }

    /// What uses it.
    pub fn user(self) -> &'static str {
        match self {
            Self::Memory => "load or store",
            Self::Multiplier => "`mult`",
            Self::Output => "`output`",
        }
    }
}

/// A course machine, with any latencies that a course has changed.
#[derive(Clone, Debug)]
pub struct Timing {
    pub machine: CourseMachine,
    /// The last entry for an operation counts. `load` and `store` stand for their families.
    latencies: Vec<(Opcode, u32)>,
}

impl Timing {
    /// The courses give loads and stores one figure, so `load` sets both unless `store` is given.
    pub fn new(machine: CourseMachine, changes: &[(String, u32)]) -> Result<Self, String> {
        let mut latencies = vec![(LOAD, machine.memory)];
        latencies.extend(machine.slow);
        for (name, cycles) in changes {
            if !(1..=MAX_LATENCY).contains(cycles) {
                return Err(format!("the latency of `{name}` must be from 1 to {MAX_LATENCY}"));
            }
            latencies.push((timed_operation(name)?, *cycles));
        }
        Ok(Self { machine, latencies })
    }

    /// The same changes, on another machine.
    pub fn on(&self, machine: CourseMachine) -> Self {
        let mut latencies = vec![(LOAD, machine.memory)];
        latencies.extend(machine.slow);
        latencies.extend(&self.latencies[1 + self.machine.slow.len()..]);
        Self { machine, latencies }
    }

    /// An operation that starts in cycle t has its effect from cycle t plus this.
    pub fn latency(&self, opcode: Opcode) -> u32 {
        let find = |wanted| self.latencies.iter().rfind(|row| row.0 == wanted).map(|row| row.1);
        let found = match opcode {
            Opcode::Load(..) => find(LOAD),
            Opcode::Store(..) => find(STORE).or(find(LOAD)),
            _ => find(opcode),
        };
        found.unwrap_or(1)
    }

    /// An error for each bundle that the machine cannot issue.
    pub fn check_bundles(&self, procedure: &Procedure) -> Vec<Diagnostic> {
        let bundles = procedure.operations.chunk_by(|_, next| next.bundled);
        bundles.filter_map(|bundle| self.check_bundle(bundle)).collect()
    }

    fn check_bundle(&self, bundle: &[Operation]) -> Option<Diagnostic> {
        let refuse = |excess: &Operation, limit: &str| {
            let message = format!("`{}` cannot issue this bundle: {limit} a cycle", self.machine);
            Some(Diagnostic::error(excess.position, message))
        };
        if let Some(excess) = bundle.get(self.machine.width) {
            let most = if self.machine.width == 1 { "one operation" } else { "two operations" };
            return refuse(excess, &format!("it starts {most}"));
        }
        for unit in Unit::ALL {
            let mut users = bundle.iter().filter(|it| Unit::of(it.opcode) == Some(unit));
            if let Some(second) = users.nth(1) {
                return refuse(second, &format!("it starts one {}", unit.user()));
            }
        }
        None
    }
}

fn timed_operation(name: &str) -> Result<Opcode, String> {
    let row = TABLE.named(name.as_bytes()).find(|row| row.home.admits(Dialect::Book, false));
    match row.map(|row| (row.opcode, row.shape)) {
        Some((opcode @ (LOAD | STORE), _)) => Ok(opcode),
        Some((Opcode::Load(..) | Opcode::Store(..), _)) => {
            Err(format!("`{name}` has no latency of its own; set that of `load` or `store`"))
        }
        Some((opcode, shape)) if shape.ends_with('d') => Ok(opcode),
        _ => Err(format!("`{name}` is not an operation with a latency, such as `load` or `mult`")),
    }
}
