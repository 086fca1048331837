//! A procedure in RISC-V instructions, as each stage hands it to the next.
//!
//! Selection makes it in SSA form, on variables. Allocation rewrites it onto real registers and
//! slots. Frames turn what is left of moves and constants into instructions.

use std::sync::Arc;

use cranelift_entity::{EntityRef, PrimaryMap, entity_impl};
use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::inst::Inst;
use super::registers::{Class, REAL_REGISTERS, Reg, RegSet, ZERO};
use crate::analysis::Location;
use crate::backend::image::Symbol;
use crate::iloc;
use crate::support::reached;

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Block(u32);
entity_impl!(Block, "b");

/// Eight bytes of the frame.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Slot(u32);
entity_impl!(Slot, "slot");

/// The bytes that one access of the program's memory may touch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Cell(u32);
entity_impl!(Cell);

/// A value that can be rematerialized anywhere, so that it is never stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Constant {
    Integer(i32),
    /// An integer of up to 43 bits.
    Wide(i64),
    /// The bits of a float.
    Float(i32),
    /// The host address of this address in the program's memory.
    Pointer(i32),
}

#[derive(Clone, Copy, Default)]
pub struct Variable {
    pub class: Class,
    pub constant: Option<Constant>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Place {
    Reg(Reg),
    Slot(Slot),
}

/// Where a routine takes its arguments, and what it may change. Its result comes in `a0`.
#[derive(Clone)]
pub struct Convention {
    /// The register of each argument. One that the routine never reads has none.
    pub params: Vec<Option<Reg>>,
    pub clobbers: RegSet,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Call {
    pub callee: Symbol,
    /// Allocation moves the arguments to where the callee takes them, and empties this list.
    pub args: SmallVec<[Reg; 4]>,
    /// For a call through a table of jumps: the argument that is the offset into it, and after
    /// allocation the register.
    pub entry: Option<Entry>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Entry {
    Argument(usize),
    In(Reg),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Operation {
    Inst(Inst),
    /// Starts the life of a constant's variable, but makes nothing: allocation does that.
    Declare(Reg),
    /// If the branch is taken, this routine reports a fault.
    Guard(Inst, Symbol),
    /// A call, with the register for its result, or `zero` if it has none.
    Call(Box<Call>, Reg),
    Move {
        to: Place,
        from: Place,
    },
    Make {
        to: Place,
        constant: Constant,
    },
}

#[derive(Clone)]
pub struct Step {
    pub operation: Operation,
    /// The source line, or 0.
    pub line: u32,
    /// What the step touches in the program's memory. Accesses have this only when optimizing.
    pub cell: Option<Cell>,
}

impl Step {
    pub fn new(operation: Operation, line: u32) -> Self {
        Self { operation, line, cell: None }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Exit {
    /// Jumps to the one successor, with an argument for each of its parameters.
    Jump(Vec<Reg>),
    /// Goes to the first successor if the branch is taken, and otherwise to the second.
    Branch(Inst),
    /// Goes to successor `n`, where the register holds `4 * n`.
    Table(Reg),
    /// A table at the entry of a procedure, whose callers jump into the table themselves.
    EntryTable,
    Return(Option<Reg>),
    TailCall(Box<Call>),
    /// Calls a routine that ends the program.
    Stop(Symbol),
}

impl Default for Exit {
    fn default() -> Self {
        Self::Jump(Vec::new())
    }
}

#[derive(Clone, Copy)]
pub struct Edge {
    pub to: Block,
    pub frequency: f64,
}

#[derive(Clone, Default)]
pub struct BlockData {
    pub params: Vec<Reg>,
    pub steps: Vec<Step>,
    pub exit: Exit,
    pub exit_line: u32,
    pub edges: SmallVec<[Edge; 2]>,
    /// How often the block runs for each entry of the procedure.
    pub frequency: f64,
    pub cold: bool,
    /// Whether no path from here returns. Later stages only split edges, so it stays true.
    pub never_returns: bool,
    pub label: Option<iloc::Symbol>,
    /// The header of the innermost loop around it.
    pub header: Option<Block>,
}

#[derive(Clone)]
pub struct Procedure {
    /// Selection numbers the blocks in reverse postorder. Those that split edges are added after
    /// them.
    pub blocks: PrimaryMap<Block, BlockData>,
    /// The blocks in the order of the IR's layout.
    pub layout: Vec<Block>,
    /// This is indexed by register. The entries for the real ones come first, and mean nothing.
    pub variables: PrimaryMap<Reg, Variable>,
    pub cells: Arc<PrimaryMap<Cell, Location>>,
    /// The return address is a variable like any other, so only a path that calls stores it.
    pub link: Reg,
    /// Where the entry's parameters arrive. Allocation chooses, if this does not say yet.
    pub arrivals: Option<Vec<Option<Reg>>>,
}

pub const ENTRY: Block = Block(0);

impl Operation {
    /// The variables that it reads.
    pub fn uses(&self) -> impl Iterator<Item = Reg> {
        let (pair, list): ([Reg; 2], &[Reg]) = match self {
            Self::Inst(inst) | Self::Guard(inst, _) => ([inst.rs1, inst.rs2], &[]),
            Self::Call(call, _) => ([ZERO; 2], &call.args),
            _ => ([ZERO; 2], &[]),
        };
        pair.into_iter().chain(list.iter().copied()).filter(|reg| reg.is_variable())
    }

    pub fn def(&self) -> Option<Reg> {
        let written = match *self {
            Self::Inst(inst) => inst.rd,
            Self::Declare(reg) | Self::Call(_, reg) => reg,
            _ => ZERO,
        };
        written.is_variable().then_some(written)
    }

    pub fn rename(&mut self, name: impl Fn(Reg) -> Reg) {
        match self {
            Self::Inst(inst) | Self::Guard(inst, _) => rename_inst(inst, name),
            Self::Declare(reg) => *reg = name(*reg),
            Self::Call(call, result) => {
                for reg in call.args.iter_mut().chain([result]) {
                    *reg = name(*reg);
                }
            }
            Self::Move { .. } | Self::Make { .. } => {}
        }
    }

    pub fn slots_mut(&mut self) -> impl Iterator<Item = &mut Slot> {
        let places = match self {
            Self::Move { to, from } => [Some(to), Some(from)],
            Self::Make { to, .. } => [Some(to), None],
            _ => [None, None],
        };
        places.into_iter().filter_map(|place| match place? {
            Place::Slot(slot) => Some(slot),
            Place::Reg(_) => None,
        })
    }

    pub fn touches_slot(&self) -> bool {
        let is_slot = |place| matches!(place, Place::Slot(_));
        match *self {
            Self::Move { to, from } => is_slot(to) || is_slot(from),
            Self::Make { to, .. } => is_slot(to),
            _ => false,
        }
    }
}

fn rename_inst(inst: &mut Inst, name: impl Fn(Reg) -> Reg) {
    (inst.rd, inst.rs1, inst.rs2) = (name(inst.rd), name(inst.rs1), name(inst.rs2));
}

impl Exit {
    /// The variables that it reads. Leaving the procedure reads `link`.
    pub fn uses(&self, link: Reg) -> impl Iterator<Item = Reg> {
        let (pair, list): ([Reg; 2], &[Reg]) = match self {
            Self::Jump(args) => ([ZERO; 2], args),
            Self::Branch(test) => ([test.rs1, test.rs2], &[]),
            Self::Table(offset) => ([*offset, ZERO], &[]),
            Self::Return(result) => ([result.unwrap_or(ZERO), link], &[]),
            Self::TailCall(call) => ([link, ZERO], &call.args),
            Self::EntryTable | Self::Stop(_) => ([ZERO; 2], &[]),
        };
        pair.into_iter().chain(list.iter().copied()).filter(|reg| reg.is_variable())
    }

    pub fn rename(&mut self, name: impl Fn(Reg) -> Reg) {
        let regs: &mut [Reg] = match self {
            Self::Branch(test) => return rename_inst(test, name),
            Self::Jump(args) => args,
            Self::Table(reg) | Self::Return(Some(reg)) => std::slice::from_mut(reg),
            Self::TailCall(call) => &mut call.args,
            _ => &mut [],
        };
        for reg in regs {
            *reg = name(*reg);
        }
    }

    pub fn returns(&self) -> bool {
        matches!(self, Self::Return(_) | Self::TailCall(_))
    }
}

impl BlockData {
    pub fn successors(&self) -> impl Iterator<Item = Block> {
        self.edges.iter().map(|edge| edge.to)
    }

    /// What a jump passes to its successor's parameters.
    pub fn arguments(&self) -> &[Reg] {
        match &self.exit {
            Exit::Jump(args) => args,
            _ => &[],
        }
    }
}

impl Procedure {
    pub fn new() -> Self {
        let variables = vec![Variable::default(); REAL_REGISTERS + 1].into_iter().collect();
        let (blocks, link) = (PrimaryMap::new(), Reg::new(REAL_REGISTERS));
        Self { blocks, layout: Vec::new(), variables, cells: Arc::default(), link, arrivals: None }
    }

    /// Returns each block's predecessors, each with the frequency of its edge.
    pub fn predecessors(&self) -> PrimaryMap<Block, Vec<Edge>> {
        let mut found: PrimaryMap<Block, Vec<Edge>> =
            self.blocks.keys().map(|_| Vec::new()).collect();
        for (from, block) in &self.blocks {
            for edge in &block.edges {
                match found[edge.to].last_mut() {
                    Some(last) if last.to == from => last.frequency += edge.frequency,
                    _ => found[edge.to].push(Edge { to: from, frequency: edge.frequency }),
                }
            }
        }
        found
    }

    /// Returns the blocks from which some path leads to one of `goals`.
    pub fn reaching(&self, goals: impl Fn(&BlockData) -> bool) -> FxHashSet<Block> {
        let predecessors = self.predecessors();
        let goals = self.blocks.keys().filter(|&block| goals(&self.blocks[block]));
        reached(goals, |to| predecessors[to].iter().map(|edge| edge.to))
    }

    /// Runs `steps` whenever control goes from one block to the other, which may take a new block.
    pub fn add_to_edge(&mut self, from: Block, to: Block, steps: Vec<Step>) {
        let source = &mut self.blocks[from];
        if matches!(source.exit, Exit::Jump(_)) {
            source.steps.extend(steps);
            return;
        }
        let (middle, source) = (self.blocks.next_key(), &mut self.blocks[from]);
        let mut frequency = 0.0;
        for edge in source.edges.iter_mut().filter(|edge| edge.to == to) {
            edge.to = middle;
            frequency += edge.frequency;
        }
        let block = BlockData {
            steps,
            exit: Exit::Jump(Vec::new()),
            exit_line: source.exit_line,
            edges: [Edge { to, frequency }][..].into(),
            frequency,
            cold: source.cold || self.blocks[to].cold,
            never_returns: self.blocks[to].never_returns,
            ..BlockData::default()
        };
        self.blocks.push(block);
        self.layout.push(middle);
    }
}
