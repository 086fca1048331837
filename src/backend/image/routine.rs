//! A routine as blocks of a target's instructions, and what the target must provide for them.

use object::elf;

use super::window::Window;
use crate::ir::Extensions;

/// The number of a routine, or of some data.
pub type Symbol = usize;

pub trait Isa: Sized + Clone + Send {
    type Inst: Clone + Send;
    /// The condition of a branch.
    type Test: Copy + Send;

    /// What a taken branch costs, against a jump.
    const TAKEN_BRANCH: f64;
    /// How many instructions a branch is sure to reach across, if that is ever too few.
    const BRANCH_REACH: Option<usize>;
    /// A path that runs less often than this, for each entry, may take a jump to save bytes.
    const MAX_DETOUR: f64;
    const MACHINE: elf::Machine;
    const FILE_FLAGS: elf::FileFlags;
    const ADDRESS_RELOCATION: elf::RelocationType;
    /// The alignment of a routine, where speed matters.
    const ALIGNMENT: usize;
    const WINDOW: Window;

    fn negate(test: Self::Test) -> Self::Test;
    /// Whether a branch over this one instruction needs no prediction, and so is never
    /// mispredicted.
    fn is_skippable(inst: &Self::Inst) -> bool;

    /// Whether a register that a jump may destroy is live before an instruction, given whether one
    /// is after it. None is at the end of a block.
    fn bars_jump_before(inst: &Self::Inst, is_barred_after: bool) -> bool;

    fn encode(inst: &Self::Inst, out: &mut Vec<u8>);
    /// Which of its encodings a link needs, to span this many bytes from its own start. A
    /// greater one is longer, and serves too.
    fn reach(link: &Link<Self>, distance: i64) -> u8;
    fn encode_link(link: &Link<Self>, distance: i64, reach: u8, out: &mut Vec<u8>);
    /// Which encoding a jump table needs, given each target's distance from the table's start.
    fn table_reach(distances: &[i64]) -> u8;
    fn encode_table(distances: &[i64], reach: u8, out: &mut Vec<u8>);
    /// Appends padding that control may run through.
    fn pad(bytes: usize, out: &mut Vec<u8>);

    /// Whether control may go elsewhere than to the next instruction, or never come back.
    fn may_leave(inst: &Self::Inst) -> bool;
    /// Where each instruction starts that may run when control enters this code.
    fn instruction_starts(code: &[u8]) -> Vec<usize>;
    /// How many instructions a jump through a table runs inside it.
    fn table_instructions(reach: u8) -> usize;
    /// Code for the start of a run, which maps its standard error's file at this address.
    fn map_counters(address: i32, bytes: i32) -> Vec<u8>;
    /// Code that adds 1 to the 64 bits at an address, and may use the 64 after them. It changes no
    /// flag, and no register that a jump must keep.
    fn increment(address: i32) -> Vec<u8>;

    /// What an assembly file starts with.
    fn preamble(extensions: Extensions) -> String;
    fn text(inst: &Self::Inst) -> String;
    fn link_text(link: &Link<Self>, target: &str, distance: i64) -> String;
    fn table_text(start: &str, targets: &[String], reach: u8) -> String;
    fn pad_text(bytes: usize) -> String;

    /// A section that says which extensions the code uses.
    fn attributes(extensions: Extensions) -> Option<(&'static str, elf::SectionType, Vec<u8>)>;
}

/// An instruction whose encoding depends on where something else is.
#[derive(Clone)]
pub enum Link<I: Isa> {
    Call,
    Jump,
    Branch(I::Test),
    /// An instruction that reads the target's address, or what is there. Its length is fixed.
    Operand(I::Inst),
}

#[derive(Clone)]
pub enum Target {
    Routine(Symbol),
    /// The jump table that ends this block.
    Table,
    Constant([u8; 16]),
}

#[derive(Clone)]
pub enum Action<I: Isa> {
    Plain(I::Inst),
    Linked(Link<I>, Target),
    /// Code that is taken as it is.
    Bytes(Vec<u8>),
}

#[derive(Clone)]
pub struct Step<I: Isa> {
    pub action: Action<I>,
    /// The ILOC source line, or 0.
    pub line: u32,
}

#[derive(Clone)]
pub enum End<I: Isa> {
    Goto,
    /// Goes to the first successor if the test holds, and otherwise to the second.
    Branch(I::Test),
    Table,
    /// The last step returns, or never comes back.
    Stop,
}

#[derive(Clone)]
pub struct Block<I: Isa> {
    /// The block's label in the source, if it has one.
    pub label: Option<String>,
    pub steps: Vec<Step<I>>,
    pub end: End<I>,
    pub line: u32,
    /// The index of each successor, with the frequency of the edge to it.
    pub successors: Vec<(usize, f64)>,
    pub frequency: f64,
    pub cold: bool,
}

impl<I: Isa> Block<I> {
    pub fn stopping(actions: Vec<Action<I>>) -> Self {
        Self {
            label: None,
            steps: actions.into_iter().map(|action| Step { action, line: 0 }).collect(),
            end: End::Stop,
            line: 0,
            successors: Vec::new(),
            frequency: 0.0,
            cold: false,
        }
    }
}

pub struct Routine<I: Isa> {
    pub symbol: Symbol,
    pub line: u32,
    /// The blocks, in their final order.
    pub blocks: Vec<Block<I>>,
    /// The alignment that the routine needs to be correct. Speed may ask for more.
    pub alignment: usize,
}

impl<I: Isa> Routine<I> {
    pub fn new(symbol: Symbol, line: u32, blocks: Vec<Block<I>>) -> Self {
        Self { symbol, line, blocks, alignment: 1 }
    }

    pub fn straight(symbol: Symbol, actions: Vec<Action<I>>) -> Self {
        Self::new(symbol, 0, vec![Block::stopping(actions)])
    }

    /// The symbols that it names.
    pub fn references(&self) -> impl Iterator<Item = Symbol> {
        self.blocks.iter().flat_map(|block| &block.steps).filter_map(|step| match step.action {
            Action::Linked(_, Target::Routine(symbol)) => Some(symbol),
            _ => None,
        })
    }
}

/// The blocks that `order` names, in that order.
pub fn reordered<I: Isa>(blocks: Vec<Block<I>>, order: &[usize]) -> Vec<Block<I>> {
    let mut ranks = vec![None; blocks.len()];
    for (rank, &index) in order.iter().enumerate() {
        ranks[index] = Some(rank);
    }
    let mut kept: Vec<(usize, Block<I>)> =
        ranks.iter().zip(blocks).filter_map(|(&rank, block)| Some((rank?, block))).collect();
    kept.sort_by_key(|(rank, _)| *rank);
    for (to, _) in kept.iter_mut().flat_map(|(_, block)| &mut block.successors) {
        *to = ranks[*to].expect("a successor is kept too");
    }
    kept.into_iter().map(|(_, block)| block).collect()
}
