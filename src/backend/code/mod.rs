//! Machine code as blocks of instructions, for any target: recovered from Cranelift's bytes, put
//! in order, and assembled.

mod arrange;
mod assemble;
mod recover;
mod text;

use cranelift_codegen::Context;
use object::elf;

use super::lower::{Anchors, Lowered};
use super::runtime::Syscalls;

pub use assemble::{Assembly, PAGE};
pub use recover::{Compiled, Decoded};

/// What a target provides.
pub trait Isa: Sized + Clone + Send {
    type Inst: Clone + Send;
    /// The condition of a branch.
    type Test: Copy + Send;

    /// What a taken branch costs, against a jump.
    const TAKEN_BRANCH: f64;
    const TRIPLE: &str;
    const FEATURES: &[&str];
    const SYSCALLS: Syscalls;
    const MACHINE: elf::Machine;
    const FILE_FLAGS: elf::FileFlags;
    const ADDRESS_RELOCATION: elf::RelocationType;
    /// What an assembly file starts with.
    const PREAMBLE: &str;
    /// The alignment of a routine, and of a hot loop, where speed matters.
    const ALIGNMENT: usize;
    /// Whether a hot loop must not cross a page, as under QEMU it runs many times slower if it does.
    const AVOIDS_PAGES: bool;

    /// The instruction at `offset`, with its placeholder filled in, and where the next one starts.
    fn decode(code: &Compiled, offset: usize) -> (Decoded<Self>, usize);
    /// Improves what register allocation left.
    fn polish(blocks: &mut [Block<Self>]);
    fn negate(test: Self::Test) -> Self::Test;

    fn encode(inst: &Self::Inst, out: &mut Vec<u8>);
    /// Which of its encodings a link needs, to span this many bytes from its own start. A
    /// greater one is longer, and serves too.
    fn reach(link: &Link<Self>, distance: i64) -> u8;
    fn encode_link(link: &Link<Self>, distance: i64, reach: u8, out: &mut Vec<u8>);
    /// Likewise for a jump table, given each target's distance from its start.
    fn table_reach(distances: &[i64]) -> u8;
    fn encode_table(distances: &[i64], reach: u8, out: &mut Vec<u8>);
    /// Filler that control may run through.
    fn pad(bytes: usize, out: &mut Vec<u8>);

    fn text(inst: &Self::Inst) -> String;
    fn link_text(link: &Link<Self>, target: &str, distance: i64) -> String;
    fn table_text(start: &str, targets: &[String], reach: u8) -> String;
    fn pad_text(bytes: usize) -> String;

    /// `_start`.
    fn boot(boot: &Boot) -> Vec<Action<Self>>;
    /// Takes five arguments, then the call's number.
    fn syscall() -> Vec<Action<Self>>;
    /// A section that says which extensions the code uses.
    fn attributes() -> Option<(&'static str, elf::SectionType, Vec<u8>)>;
}

/// The routines that `_start` refers to.
pub struct Boot {
    pub start: usize,
    pub handler: usize,
    pub image: usize,
    pub main: usize,
    pub anchors: Anchors,
}

/// An instruction whose encoding depends on where something else is.
#[derive(Clone)]
pub enum Link<I: Isa> {
    /// With the number of argument registers that it reads.
    Call(usize),
    Jump,
    Branch(I::Test),
    /// One that reads the target's address, or what is there.
    Operand(I::Inst),
}

#[derive(Clone)]
pub enum Target {
    Routine(usize),
    /// The jump table that ends this block.
    Table,
    Constant([u8; 16]),
}

#[derive(Clone)]
pub enum Action<I: Isa> {
    Plain(I::Inst),
    Linked(Link<I>, Target),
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
    /// To the first successor if the test holds, else to the second.
    Branch(I::Test),
    Table,
    /// The last step returns, or never comes back.
    Stop,
}

#[derive(Clone)]
pub struct Block<I: Isa> {
    pub steps: Vec<Step<I>>,
    pub end: End<I>,
    pub line: u32,
    /// Block indices, with how often each is gone to.
    pub successors: Vec<(usize, f64)>,
    pub frequency: f64,
    /// The place in the IR's layout of the block that it came from. Moves on an edge have none.
    pub place: Option<usize>,
    pub cold: bool,
}

pub struct Routine<I: Isa> {
    /// Its index among the symbols.
    pub id: usize,
    pub line: u32,
    /// In their final order.
    pub blocks: Vec<Block<I>>,
}

impl<I: Isa> Routine<I> {
    /// The symbols that it names.
    pub fn references(&self) -> impl Iterator<Item = usize> {
        self.blocks.iter().flat_map(|block| &block.steps).filter_map(|step| match step.action {
            Action::Linked(_, Target::Routine(id)) => Some(id),
            _ => None,
        })
    }

    pub fn straight(id: usize, actions: Vec<Action<I>>) -> Self {
        let steps = actions.into_iter().map(|action| Step { action, line: 0 }).collect();
        let block = Block {
            steps,
            end: End::Stop,
            line: 0,
            successors: Vec::new(),
            frequency: 1.0,
            place: None,
            cold: false,
        };
        Self { id, line: 0, blocks: vec![block] }
    }
}

/// Turns a function that Cranelift has just compiled into a routine.
pub fn finish<I: Isa>(context: &Context, function: &Lowered) -> Routine<I> {
    let mut blocks = recover::recover::<I>(&Compiled::new(context, function));
    I::polish(&mut blocks);
    Routine {
        id: function.routine,
        line: function.line,
        blocks: arrange::arrange(blocks, function),
    }
}
