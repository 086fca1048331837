//! The IR to Cranelift IR.
//!
//! Cranelift runs with its optimizer off, so every value is computed where it is put here. Where
//! it has no way to say an instruction, the lowering emits a *placeholder* of the same shape, and
//! the target's decoder swaps it afterwards. A placeholder is marked through its source location,
//! or if it is a memory access through its trap code.

mod address;
mod arithmetic;
mod control;
mod divide;
mod effects;
mod operands;
mod prepare;
mod shapes;

use std::cell::OnceCell;

use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::{self as clif, SourceLoc, TrapCode, UserFuncName};
use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

use super::runtime::routine_named;
use crate::analysis::{Defs, Frequencies, Loop, Loops, Values};
use crate::ir::{Block, EdgeId, ExitKind, FuncId, Function, Goal, Machine, Reg};
use operands::Cache;
use shapes::Shapes;

pub use address::{Anchors, choose_anchors};
pub use effects::service;

/// Trap codes that mark an access: to the program's memory, at one of the anchors, or as a prefetch.
pub const IN_MEMORY: TrapCode = TrapCode::HEAP_OUT_OF_BOUNDS;
pub const AT_ANCHOR: [TrapCode; 3] =
    [TrapCode::unwrap_user(1), TrapCode::unwrap_user(2), TrapCode::unwrap_user(3)];
pub const PREFETCH: TrapCode = TrapCode::unwrap_user(4);
/// Trap codes from here on stand for a routine that does not return.
const FIRST_HANDLER: u8 = 8;

#[derive(Clone, Copy, PartialEq)]
pub enum Placeholder {
    /// RISC-V `xor`, for the 32-bit instruction with no checks and no extension after it.
    Multiply,
    Divide,
    Remainder,
    /// RISC-V `xori`, for adding this anchor's register, or subtracting from it.
    AddAnchor(usize),
    FromAnchor(usize),
    /// Not a placeholder, but a call that reads this many argument registers.
    Arguments(usize),
    /// A jump table with this many cases.
    Table(usize),
}

/// What a Cranelift source location stands for.
#[derive(Clone, Copy, PartialEq)]
pub struct Site {
    pub line: u32,
    /// Its block's place in the layout. Code on an edge has none.
    pub place: Option<usize>,
    pub placeholder: Option<Placeholder>,
}

pub struct Lowered {
    pub clif: clif::Function,
    pub name: String,
    pub routine: usize,
    pub line: u32,
    pub sites: Vec<Site>,
    /// For each place: how often its block runs, and whether it is cold.
    pub places: Vec<(f64, bool)>,
    /// How often control goes from one place to another.
    pub edges: FxHashMap<(usize, usize), f64>,
    pub placed: bool,
    pub favours_speed: bool,
    /// On x86-64, Cranelift cannot make a tail call without one.
    pub needs_frame_pointer: bool,
    handlers: Vec<(&'static str, usize)>,
}

impl Lowered {
    /// The routine to call in place of a trap, if it can happen, and whether it reports a fault.
    pub fn handler(&self, trap: Option<TrapCode>) -> (Option<usize>, bool) {
        let index = trap.and_then(|code| code.as_raw().get().checked_sub(FIRST_HANDLER));
        index
            .and_then(|index| self.handlers.get(usize::from(index)))
            .map_or((None, true), |&(name, routine)| (Some(routine), name != "exit"))
    }
}

/// What a function needs from the program around it.
#[derive(Clone, Copy)]
pub struct Unit<'a> {
    pub machine: &'a Machine,
    pub anchors: Anchors,
    pub is_runtime: bool,
    pub favours_speed: bool,
    /// Each function's routine, and whether it returns a value.
    pub routines: &'a SecondaryMap<FuncId, (usize, bool)>,
    /// The names of the runtime's routines.
    pub names: &'a [String],
}

struct Lowerer<'a> {
    f: &'a Function,
    unit: Unit<'a>,
    is_riscv: bool,
    out: Lowered,
    loops: Loops,
    frequencies: Frequencies,
    defs: Defs,
    uses: SecondaryMap<Reg, u32>,
    ranges: OnceCell<Values<'a>>,
    shapes: Shapes,
    /// Each register's value, in its shape.
    values: SecondaryMap<Reg, Option<clif::Value>>,
    cache: Cache,
    /// How many more values may be hoisted out of each loop.
    room: SecondaryMap<Loop, Option<usize>>,
    /// For each block: its place, and the first and the latest Cranelift block made for it.
    blocks: SecondaryMap<Block, Option<(Option<usize>, clif::Block, clif::Block)>>,
    imports: FxHashMap<usize, clif::FuncRef>,
    /// Where instructions go now.
    block: Block,
    line: u32,
}

pub fn lower(f: &mut Function, routine: usize, unit: Unit) -> Lowered {
    let (shapes, on_edges) = prepare::prepare(f, &unit);
    let is_riscv = unit.machine.goal == Goal::Riscv64;
    let signature = control::signature(f.params().len(), f.returns_value, is_riscv);
    let clif =
        clif::Function::with_name_signature(UserFuncName::user(0, routine as u32), signature);
    let (sites, places, edges, handlers) = Default::default();
    let out = Lowered {
        clif,
        name: f.name.clone(),
        routine,
        line: f.line,
        sites,
        places,
        edges,
        placed: f.placed || unit.is_runtime,
        favours_speed: unit.favours_speed,
        needs_frame_pointer: false,
        handlers,
    };
    let loops = Loops::new(f);
    let (values, cache, room, blocks, imports, ranges) = Default::default();
    let mut lowerer = Lowerer {
        frequencies: Frequencies::new(f, &loops),
        defs: Defs::new(f),
        uses: f.use_counts(),
        block: f.entry(),
        line: f.line,
        f,
        unit,
        is_riscv,
        out,
        loops,
        ranges,
        shapes,
        values,
        cache,
        room,
        blocks,
        imports,
    };
    lowerer.declare_blocks(&on_edges);
    for &block in &f.cfg().rpo {
        lowerer.lower_block(block);
    }
    lowerer.out
}

impl<'a> Lowerer<'a> {
    fn declare_blocks(&mut self, on_edges: &[Block]) {
        let f = self.f;
        let mut is_on_edge = SecondaryMap::new();
        on_edges.iter().for_each(|&block| is_on_edge[block] = true);
        for block in f.blocks() {
            let head = self.out.clif.dfg.make_block();
            self.out.clif.layout.append_block(head);
            self.blocks[block] =
                Some(((!is_on_edge[block]).then_some(self.out.places.len()), head, head));
            self.out.places.push((self.frequencies.block(block), f[block].cold));
            for &param in f[block].params.iter().filter(|_| block != f.entry()) {
                self.values[param] =
                    Some(self.out.clif.dfg.append_block_param(head, self.shapes.of(param).ty()));
            }
        }
        for from in f.blocks() {
            for (index, to) in f[from].exit.targets().enumerate() {
                // An empty block may leave no trace in the machine code.
                let onward = |&to: &Block| {
                    (f[to].insts.is_empty() && f[to].exit.kind == ExitKind::Jump)
                        .then(|| f[to].exit.edges[0].to)
                };
                for to in std::iter::successors(Some(to), onward).take(4) {
                    if let Some(key) = self.place(from).zip(self.place(to)) {
                        self.out
                            .edges
                            .entry(key)
                            .or_insert(self.frequencies.edge(EdgeId { from, index }));
                    }
                }
            }
        }
    }

    fn place(&self, block: Block) -> Option<usize> {
        self.blocks[block].and_then(|(place, ..)| place)
    }

    fn head(&self, block: Block) -> clif::Block {
        self.blocks[block].expect("every block is declared").1
    }

    /// A new Cranelift block that is part of the current one.
    fn extra_block(&mut self) -> clif::Block {
        let block = self.out.clif.dfg.make_block();
        self.out.clif.layout.append_block(block);
        block
    }

    fn continue_in(&mut self, next: clif::Block) {
        self.blocks[self.block].iter_mut().for_each(|(.., latest)| *latest = next);
    }

    fn lower_block(&mut self, block: Block) {
        let f = self.f;
        (self.block, self.line) =
            (block, if block == f.entry() { f.line } else { f[block].line() });
        self.cache.enter(f.cfg().only_pred(block).map(|edge| edge.from));
        if block == f.entry() {
            self.receive_parameters();
        }
        let tail_call = self.tail_call(block);
        for inst in &f[block].insts[..f[block].insts.len() - usize::from(tail_call.is_some())] {
            self.line = inst.line;
            self.lower_inst(inst);
            self.cache.pass(inst.op.calls_out());
        }
        self.line = f[block].exit.line;
        match tail_call {
            Some(call) => self.jump_to_callee(call),
            None => self.lower_exit(),
        }
        self.cache.leave(block);
    }

    /// A cursor at the end of the current block, or before its exit if it has one already.
    fn at(&mut self, placeholder: Option<Placeholder>) -> FuncCursor<'_> {
        let (place, _, latest) = self.blocks[self.block].expect("every block is declared");
        let site = Site { line: self.line, place, placeholder };
        if self.out.sites.last() != Some(&site) {
            self.out.sites.push(site);
        }
        let function = &mut self.out.clif;
        let exit = function
            .layout
            .last_inst(latest)
            .filter(|&last| function.dfg.insts[last].opcode().is_terminator());
        let cursor =
            FuncCursor::new(function).with_srcloc(SourceLoc::new(self.out.sites.len() as u32 - 1));
        match exit {
            Some(exit) => cursor.at_inst(exit),
            None => cursor.at_bottom(latest),
        }
    }

    fn here(&mut self) -> FuncCursor<'_> {
        self.at(None)
    }

    fn ranges(&self) -> &Values<'a> {
        self.ranges.get_or_init(|| Values::ranges_only(self.f, self.unit.machine))
    }

    /// The code of a trap that stands for calling this procedure of the runtime.
    fn trap_to(&mut self, name: &'static str) -> TrapCode {
        let index =
            self.out.handlers.iter().position(|handler| handler.0 == name).unwrap_or_else(|| {
                self.out.handlers.push((name, routine_named(self.unit.names, name)));
                self.out.handlers.len() - 1
            });
        TrapCode::unwrap_user(FIRST_HANDLER + index as u8)
    }
}
