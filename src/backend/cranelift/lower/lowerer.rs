//! The state of the lowering, and its walk over a function's blocks.

use std::cell::OnceCell;

use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::{self as clif, SourceLoc, UserFuncName};
use cranelift_entity::SecondaryMap;
use rustc_hash::{FxHashMap, FxHashSet};

use super::lowered::{Lowered, Mark, Place, Site, signature};
use super::prepare::Prepared;
use super::shapes::{Shapes, Want};
use crate::analysis::{Defs, Frequencies, Loop, Loops, Values, signed_loads};
use crate::backend::image::Symbol;
use crate::backend::unit::Unit;
use crate::ir::{Block, EdgeId, ExitKind, FuncId, Function, Goal, Op, Program, Reg, Value};

pub struct Lowerer<'a> {
    pub f: &'a Function,
    pub program: &'a Program,
    pub unit: &'a Unit<'a>,
    pub is_riscv: bool,
    pub out: Lowered,
    pub loops: Loops,
    pub frequencies: Frequencies,
    pub defs: Defs,
    pub is_loaded_signed: SecondaryMap<Reg, bool>,
    pub uses: SecondaryMap<Reg, u32>,
    ranges: OnceCell<Values<'a>>,
    pub shapes: Shapes,
    /// Each register's value, in its shape.
    pub values: SecondaryMap<Reg, Option<clif::Value>>,
    /// How many block parameters each value has come through since a real copy.
    pub chains: SecondaryMap<Reg, u32>,
    /// The constants and conversions that have been made in preheaders.
    pub hoisted: FxHashMap<(Value, Want, Block), clif::Value>,
    /// The block and operands of each `div`, and its result once that is made.
    pub divisions: FxHashSet<(Block, Value, Value)>,
    pub quotients: FxHashMap<(Block, Value, Value), clif::Value>,
    /// How many more values may be hoisted out of each loop.
    pub room: SecondaryMap<Loop, Option<usize>>,
    /// Each block has its place in the layout, and the first and the latest Cranelift block for it.
    blocks: SecondaryMap<Block, Option<(Option<usize>, clif::Block, clif::Block)>>,
    pub imports: FxHashMap<Symbol, clif::FuncRef>,
    /// Where instructions go now.
    pub block: Block,
    pub line: u32,
}

pub fn lower(program: &Program, id: FuncId, prepared: Prepared, unit: &Unit) -> Lowered {
    let (f, symbol, Prepared { shapes, on_edges }) =
        (&program.functions[id], unit.symbols[id], prepared);
    let is_riscv = program.machine.goal == Goal::Riscv64;
    let signature = signature(f.params().len(), f.returns_value, is_riscv);
    let clif = clif::Function::with_name_signature(UserFuncName::user(0, symbol as u32), signature);
    let (sites, places, edges, handlers, arities) = Default::default();
    let out = Lowered {
        clif,
        name: f.name.clone(),
        symbol,
        line: f.line,
        sites,
        places,
        edges,
        style: unit.style(id),
        needs_frame_pointer: false,
        chains_frames: unit.chains_frames,
        handlers,
        arities,
    };
    let (loops, defs) = (Loops::new(f), Defs::new(f));
    let (values, chains, hoisted, quotients, room, blocks, imports, ranges) = Default::default();
    let mut divisions = FxHashSet::default();
    for block in f.blocks() {
        let insts = f[block].insts.iter().filter(|inst| inst.op == Op::Div);
        divisions.extend(insts.map(|inst| (block, inst.args[0], inst.args[1])));
    }
    let mut lowerer = Lowerer {
        frequencies: Frequencies::new(f, &loops),
        is_loaded_signed: signed_loads(f, &defs),
        defs,
        uses: f.use_counts(),
        divisions,
        block: f.entry(),
        line: f.line,
        f,
        program,
        unit,
        is_riscv,
        out,
        loops,
        ranges,
        shapes,
        values,
        chains,
        hoisted,
        quotients,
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
        for &block in on_edges {
            is_on_edge[block] = true;
        }
        for block in f.blocks() {
            let head = self.out.clif.dfg.make_block();
            self.out.clif.layout.append_block(head);
            self.blocks[block] =
                Some(((!is_on_edge[block]).then_some(self.out.places.len()), head, head));
            self.out.places.push(Place {
                label: f[block].label.map(|label| f.names.symbols[label].clone()),
                frequency: self.frequencies.block(block),
                cold: f[block].cold,
            });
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
                        let heaviest = self.out.edges.entry(key).or_default();
                        *heaviest = heaviest.max(self.frequencies.edge(EdgeId { from, index }));
                    }
                }
            }
        }
    }

    fn place(&self, block: Block) -> Option<usize> {
        self.blocks[block].and_then(|(place, ..)| place)
    }

    pub fn head(&self, block: Block) -> clif::Block {
        self.blocks[block].expect("every block is declared").1
    }

    /// Adds a Cranelift block that is part of the current one.
    pub fn extra_block(&mut self) -> clif::Block {
        let block = self.out.clif.dfg.make_block();
        self.out.clif.layout.append_block(block);
        block
    }

    pub fn continue_in(&mut self, next: clif::Block) {
        if let Some((.., latest)) = &mut self.blocks[self.block] {
            *latest = next;
        }
    }

    fn lower_block(&mut self, block: Block) {
        let f = self.f;
        (self.block, self.line) =
            (block, if block == f.entry() { f.line } else { f[block].line() });
        if block == f.entry() {
            self.receive_parameters();
        } else {
            self.cut_long_chains();
        }
        let tail_call = self.program.tail_call(f, block);
        for inst in &f[block].insts[..f[block].insts.len() - usize::from(tail_call.is_some())] {
            self.line = inst.line;
            self.lower_inst(inst);
            if let Some(dst) = inst.dst.filter(|_| inst.op.is_arithmetic()) {
                self.chains[dst] = inst.uses().map(|reg| self.chains[reg]).max().unwrap_or(0);
            }
        }
        self.line = f[block].exit.line;
        match tail_call {
            Some((callee, args)) => self.jump_to_callee(callee, args),
            None => self.lower_exit(),
        }
    }

    /// A cursor at the end of the current block, or before its exit if it has one already.
    pub fn at(&mut self, mark: Option<Mark>) -> FuncCursor<'_> {
        let (place, _, latest) = self.blocks[self.block].expect("every block is declared");
        let site = Site { line: self.line, place, mark };
        if self.out.sites.last() != Some(&site) {
            self.out.sites.push(site);
        }
        let function = &mut self.out.clif;
        let last = function.layout.last_inst(latest);
        let exit = last.filter(|&last| function.dfg.insts[last].opcode().is_terminator());
        let cursor =
            FuncCursor::new(function).with_srcloc(SourceLoc::new(self.out.sites.len() as u32 - 1));
        match exit {
            Some(exit) => cursor.at_inst(exit),
            None => cursor.at_bottom(latest),
        }
    }

    pub fn here(&mut self) -> FuncCursor<'_> {
        self.at(None)
    }

    pub fn ranges(&self) -> &Values<'a> {
        self.ranges.get_or_init(|| Values::ranges_only(self.f, &self.program.machine))
    }
}
