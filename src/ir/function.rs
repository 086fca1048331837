//! A procedure: its blocks, their layout, and the analyses that depend only on its edges.

use std::ops::{Index, IndexMut};
use std::sync::{Arc, OnceLock};

use cranelift_entity::{PrimaryMap, SecondaryMap};
use rustc_hash::FxHashSet;

use super::ssa::Folded;
use super::{
    Block, BlockData, Cfg, Dominators, Edge, EdgeId, Exit, ExitKind, FuncId, Inst, Reg, Value,
};
use crate::iloc::{Register, Symbol, Text};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Named,
    Ssa,
}

/// The source's names, for showing the IR.
#[derive(Debug, Default)]
pub struct Names {
    pub registers: PrimaryMap<Register, String>,
    pub symbols: PrimaryMap<Symbol, String>,
    pub texts: PrimaryMap<Text, Vec<u8>>,
}

/// The source register that a register stands for, and whether it is the first to do so.
pub type Origin = Option<(Register, bool)>;

#[derive(Clone, Copy, Debug, Default)]
pub struct Frame {
    /// As declared. The IR subtracts it explicitly; only emitted ILOC needs it.
    pub size: i32,
    /// Whether the first parameter is the frame pointer.
    pub has_pointer: bool,
    /// Whether the frame may reach the heap, so that a check for that matters.
    pub may_overflow: bool,
    /// Whether the source's procedure is on a cycle of calls.
    pub is_recursive: bool,
    /// Bounds on the frame pointer in a run with no fault.
    pub bounds: Option<(i32, i32)>,
}

/// How a fragment meets the program around it.
pub struct Boundary {
    /// The source register that each of the entry's parameters arrives in.
    pub inputs: Vec<Register>,
    /// The one that each operand of a halt must be left in.
    pub outputs: Vec<Register>,
    /// The inputs that the source never writes, and so nothing may.
    pub read_only: FxHashSet<Register>,
    /// Those of them that are no registers, but names with no value.
    pub unbound: FxHashSet<Register>,
}

#[derive(Clone)]
pub struct Function {
    pub name: String,
    pub line: u32,
    pub form: Form,
    pub frame: Frame,
    pub returns_value: bool,
    /// Whether this is the entry, which finds memory as the run starts with it.
    pub starts_program: bool,
    /// How often the profiled run entered it.
    pub entry_count: Option<f64>,
    /// Whether `place-blocks` chose its layout. If so, emitting ILOC lays it out again.
    pub placed: bool,
    /// Whether native code turns its calls in tail position into jumps.
    pub jumps_to_tail_calls: bool,
    pub names: Arc<Names>,
    /// Present if it is only part of a program.
    pub boundary: Option<Arc<Boundary>>,
    /// Whether building SSA form leaves its copies alone.
    pub keeps_copies: bool,
    /// Present while it is in an SSA form whose folding is to be undone.
    pub(super) folded: Option<Box<Folded>>,
    pub(super) origins: PrimaryMap<Reg, Origin>,
    /// Which registers hold 16 bytes, and not 4.
    is_vector: SecondaryMap<Reg, bool>,
    blocks: PrimaryMap<Block, BlockData>,
    /// The layout is a ring of `(previous, next)` that starts at the entry.
    ring: SecondaryMap<Block, (Block, Block)>,
    entry: Block,
    cfg: OnceLock<Arc<Cfg>>,
    dominators: OnceLock<Arc<Dominators>>,
}

impl Function {
    /// A function in the named form whose one block halts.
    pub fn new(name: String, line: u32, names: Arc<Names>) -> Self {
        let mut blocks = PrimaryMap::new();
        let entry = blocks.push(BlockData::new(Exit::leaving(ExitKind::Halt, &[], line)));
        Self {
            name,
            line,
            form: Form::Named,
            frame: Frame::default(),
            returns_value: false,
            starts_program: false,
            entry_count: None,
            placed: false,
            jumps_to_tail_calls: false,
            names,
            boundary: None,
            keeps_copies: false,
            folded: None,
            origins: PrimaryMap::new(),
            is_vector: SecondaryMap::new(),
            blocks,
            ring: SecondaryMap::with_default((entry, entry)),
            entry,
            cfg: OnceLock::new(),
            dominators: OnceLock::new(),
        }
    }

    /// The first block. No edge leads to it.
    pub fn entry(&self) -> Block {
        self.entry
    }

    pub fn params(&self) -> &[Reg] {
        &self[self.entry].params
    }

    /// The blocks in layout order.
    pub fn blocks(&self) -> impl Iterator<Item = Block> {
        std::iter::successors(Some(self.entry), |&block| self.next_block(block))
    }

    /// The layout as it is now, to walk while editing.
    pub fn block_list(&self) -> Vec<Block> {
        self.blocks().collect()
    }

    pub fn next_block(&self, block: Block) -> Option<Block> {
        Some(self.ring[block].1).filter(|&next| next != self.entry)
    }

    /// The block laid out before `block`. For the entry, that is the last one.
    pub fn previous_block(&self, block: Block) -> Block {
        self.ring[block].0
    }

    pub fn insts(&self) -> impl Iterator<Item = &Inst> {
        self.blocks().flat_map(|block| &self[block].insts)
    }

    pub fn insts_in(&self, blocks: &[Block]) -> impl Iterator<Item = &Inst> {
        blocks.iter().flat_map(|&block| &self[block].insts)
    }

    pub fn callees(&self) -> impl Iterator<Item = FuncId> {
        self.insts().filter_map(|inst| inst.op.callee())
    }

    /// Instructions and exits.
    pub fn size(&self) -> usize {
        self.blocks().map(|block| self[block].insts.len() + 1).sum()
    }

    pub fn size_of(&self, blocks: &[Block]) -> usize {
        blocks.iter().map(|&block| self[block].insts.len() + 1).sum()
    }

    /// Bounds for side tables. They count removed blocks and unused registers too.
    pub fn block_bound(&self) -> usize {
        self.blocks.len()
    }

    pub fn reg_bound(&self) -> usize {
        self.origins.len()
    }

    /// A new register for a number.
    pub fn new_reg(&mut self) -> Reg {
        self.origins.push(None)
    }

    /// A new register for a vector, or else for a number.
    pub fn new_reg_of_kind(&mut self, is_vector: bool) -> Reg {
        self.add_reg(None, is_vector)
    }

    pub(super) fn add_reg(&mut self, origin: Origin, is_vector: bool) -> Reg {
        let reg = self.origins.push(origin);
        if is_vector {
            self.is_vector[reg] = true;
        }
        reg
    }

    pub fn is_vector(&self, reg: Reg) -> bool {
        self.is_vector[reg]
    }

    pub fn new_source_reg(&mut self, register: Register) -> Reg {
        self.origins.push(Some((register, true)))
    }

    /// The source register that it is a version of.
    pub fn origin(&self, reg: Reg) -> Option<Register> {
        self.origins[reg].map(|(register, _)| register)
    }

    /// The source register whose very name it has.
    pub fn namesake(&self, reg: Reg) -> Option<Register> {
        self.origins[reg].and_then(|(register, is_first)| is_first.then_some(register))
    }

    /// A new register of the same kind, which is shown as a version of `reg`.
    pub fn new_version(&mut self, reg: Reg) -> Reg {
        self.add_reg(self.later_origin(reg), self.is_vector[reg])
    }

    /// Likewise, but it holds the values that `reg` has in several trips of a loop.
    pub fn new_vector_version(&mut self, reg: Reg) -> Reg {
        self.add_reg(self.later_origin(reg), true)
    }

    /// A new version of a register of `other`.
    pub fn import_reg(&mut self, other: &Self, reg: Reg) -> Reg {
        self.add_reg(other.later_origin(reg), other.is_vector[reg])
    }

    fn later_origin(&self, reg: Reg) -> Origin {
        self.origins[reg].map(|(register, _)| (register, false))
    }

    pub fn add_block_after(&mut self, anchor: Block, data: BlockData) -> Block {
        self.forget_graph();
        let block = self.blocks.push(data);
        self.link(block, anchor);
        block
    }

    pub fn move_block_after(&mut self, block: Block, anchor: Block) {
        self.unlink(block);
        self.link(block, anchor);
    }

    fn link(&mut self, block: Block, anchor: Block) {
        let next = self.ring[anchor].1;
        self.ring[block] = (anchor, next);
        self.ring[anchor].1 = block;
        self.ring[next].0 = block;
    }

    fn unlink(&mut self, block: Block) {
        let (previous, next) = self.ring[block];
        self.ring[previous].1 = next;
        self.ring[next].0 = previous;
    }

    pub fn add_block_before(&mut self, anchor: Block, data: BlockData) -> Block {
        self.add_block_after(self.previous_block(anchor), data)
    }

    /// Takes a block other than the entry out of the function.
    pub fn remove_block(&mut self, block: Block) -> BlockData {
        self.unlink(block);
        std::mem::replace(&mut self[block], BlockData::new(Exit::leaving(ExitKind::Halt, &[], 0)))
    }

    /// `order` holds every block, and starts with the entry.
    pub fn set_layout(&mut self, order: &[Block]) {
        for (index, &block) in order.iter().enumerate() {
            let next = order[(index + 1) % order.len()];
            self.ring[block].1 = next;
            self.ring[next].0 = block;
        }
    }

    /// Numbers the blocks and registers that are still in use from 0, in the same order. Every
    /// side table is as large as the greatest number, so this keeps them in the cache.
    pub fn compact(&mut self) {
        let layout = self.block_list();
        let mut blocks: SecondaryMap<Block, Option<Block>> = SecondaryMap::new();
        let mut regs: SecondaryMap<Reg, Option<Reg>> = SecondaryMap::new();
        for &block in &layout {
            blocks[block] = Some(block);
            for reg in self[block].defs().chain(self[block].uses()) {
                regs[reg] = Some(reg);
            }
        }
        let was_vector = std::mem::take(&mut self.is_vector);
        for (old, origin) in std::mem::take(&mut self.origins) {
            regs[old] = regs[old].map(|_| self.add_reg(origin, was_vector[old]));
        }
        for (old, data) in std::mem::take(&mut self.blocks) {
            blocks[old] = blocks[old].map(|_| self.blocks.push(data));
        }
        let renumbered =
            |block: Block| blocks[block].expect("an edge leads to a block in the layout");
        for data in self.blocks.values_mut() {
            data.rename_regs(|reg| regs[reg].expect("it was seen above"));
            for edge in &mut data.exit.edges {
                edge.to = renumbered(edge.to);
            }
        }
        self.ring.clear();
        self.set_layout(&layout.into_iter().map(renumbered).collect::<Vec<_>>());
        self.forget_graph();
    }

    pub fn edge(&self, id: EdgeId) -> &Edge {
        &self[id.from].exit.edges[id.index]
    }

    pub fn edges_from(&self, from: Block) -> impl Iterator<Item = EdgeId> + use<> {
        (0..self[from].exit.edges.len()).map(move |index| EdgeId { from, index })
    }

    /// What a value at the top of an edge's target is called before the edge: for a parameter its
    /// argument, and otherwise the same.
    pub fn value_before(&self, edge: &Edge, value: Value) -> Value {
        self[edge.to].param_index(value).map_or(value, |index| edge.args[index])
    }

    pub fn edge_mut(&mut self, id: EdgeId) -> &mut Edge {
        &mut self[id.from].exit.edges[id.index]
    }

    /// Edits a block but keeps the cached graph, so the edges' targets must stay as they are.
    pub fn contents_mut(&mut self, block: Block) -> &mut BlockData {
        &mut self.blocks[block]
    }

    pub fn insts_mut(&mut self, block: Block) -> &mut Vec<Inst> {
        &mut self.blocks[block].insts
    }

    /// Computed on first use. A handle that is kept across edits describes the graph as it was.
    pub fn cfg(&self) -> Arc<Cfg> {
        let targets = |block| self[block].exit.targets();
        self.cfg
            .get_or_init(|| Arc::new(Cfg::new(self.entry(), self.block_bound(), targets)))
            .clone()
    }

    pub fn dominators(&self) -> Arc<Dominators> {
        self.dominators.get_or_init(|| Arc::new(Dominators::new(self))).clone()
    }

    fn forget_graph(&mut self) {
        self.cfg.take();
        self.dominators.take();
    }

    /// How many operands read each register.
    pub fn use_counts(&self) -> SecondaryMap<Reg, u32> {
        let mut counts = SecondaryMap::new();
        counts.resize(self.reg_bound());
        self.blocks().for_each(|block| self[block].uses().for_each(|reg| counts[reg] += 1));
        counts
    }
}

impl Index<Block> for Function {
    type Output = BlockData;

    fn index(&self, block: Block) -> &BlockData {
        &self.blocks[block]
    }
}

/// Borrowing a block mutably drops the cached graph.
impl IndexMut<Block> for Function {
    fn index_mut(&mut self, block: Block) -> &mut BlockData {
        self.forget_graph();
        &mut self.blocks[block]
    }
}
