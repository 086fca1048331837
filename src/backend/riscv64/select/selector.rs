//! The state of selection, and the ways to append to the procedure that it makes.

use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap};
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use crate::analysis::{
    CallGraph, Candidates, KnownBits, Location, Pointers, Site, floats, signed_loads,
};
use crate::backend::riscv64::addressing::PointerParams;
use crate::backend::riscv64::anchors::Anchors;
use crate::backend::riscv64::inst::{Inst, Opcode};
use crate::backend::riscv64::prepare::Analyses;
use crate::backend::riscv64::procedure::{
    Block, BlockData, Cell, Operation, Procedure, Step, Variable,
};
use crate::backend::riscv64::registers::{Class, Reg, ZERO};
use crate::backend::unit::Unit;
use crate::ir::{self, Extensions, FuncId, Function, Op, Program, Value};

/// What selection needs to know of the program around a function.
pub struct Surroundings<'a> {
    pub program: &'a Program,
    pub unit: &'a Unit<'a>,
    pub anchors: Anchors,
    pub analyses_of: &'a FxHashMap<FuncId, Analyses>,
    pub pointer_params: &'a PointerParams,
    pub calls: &'a CallGraph,
    /// Empty if misaligned accesses are allowed.
    pub low_bits: FxHashMap<FuncId, KnownBits>,
}

/// A register that holds a host pointer. Its own type keeps a pattern from taking it for the
/// integer that it stands for.
#[derive(Clone, Copy)]
pub struct Pointer(pub Reg);

/// How a register of the IR is held.
#[derive(Clone, Copy)]
pub enum Held {
    Integer(Reg),
    /// Only the lower 32 bits are right, and the upper half may be anything.
    LowerHalf(Reg),
    Pointer(Pointer),
    Float(Reg),
}

/// A form in which a value may be needed, other than the one that it is held in.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Want {
    Integer,
    Float,
    /// Its pointer, plus this constant.
    Pointer(i32),
    /// This constant, which needs more than 32 bits, whatever the value.
    Wide(i64),
    /// One of the two bytes that it was loaded as.
    Byte(i32),
    /// Its 32 bits, in both halves.
    Doubled,
    /// Its lowest bit.
    Parity,
    /// Its quotient by this operation and divisor.
    Quotient(Op, Value),
}

/// A constant or a conversion that may be reused.
#[derive(Clone, Copy)]
pub struct Made {
    pub reg: Reg,
    pub block: ir::Block,
    /// How many calls had been selected by then.
    pub calls: u32,
}

pub struct Selector<'a> {
    pub id: FuncId,
    pub f: &'a Function,
    pub around: &'a Surroundings<'a>,
    pub analyses: &'a Analyses,
    pub pointers: Pointers<'a>,
    /// The location of each access, for the scheduler, which will ask which ones may alias.
    pub cells: PrimaryMap<Cell, Location>,
    pub is_float: SecondaryMap<ir::Reg, bool>,
    pub is_loaded_signed: SecondaryMap<ir::Reg, bool>,
    /// This is present if a misaligned access would trap.
    pub low_bits: Option<&'a KnownBits>,
    /// The operation and operands of each division.
    pub divisions: FxHashSet<(Op, Value, Value)>,
    /// How often each word is rotated.
    pub rotations: FxHashMap<Value, u32>,
    /// The latest copy of each pure instruction, keyed with `zero` for its result.
    pub computed: FxHashMap<Inst, Made>,
    pub uses: SecondaryMap<ir::Reg, u32>,
    pub extensions: Extensions,
    pub held: SecondaryMap<ir::Reg, Option<Held>>,
    pub made: FxHashMap<(Value, Want), SmallVec<[Made; 2]>>,
    pub calls: u32,
    pub out: Procedure,
    /// The point at which instructions are appended.
    pub at: Site,
    pub line: u32,
}

impl<'a> Selector<'a> {
    pub fn new(id: FuncId, around: &'a Surroundings<'a>, mut candidates: Candidates) -> Self {
        let (f, analyses) = (&around.program.functions[id], &around.analyses_of[&id]);
        let mut is_float = SecondaryMap::new();
        for reg in floats(f, &analyses.defs) {
            // The entry's parameters arrive as callers make them, and a table has no code to change
            // that.
            let is_argument =
                analyses.defs.block(reg) == f.entry() && analyses.defs.inst(reg).is_none();
            is_float[reg] = !is_argument || analyses.table.is_none();
            if !is_argument {
                candidates[reg] = None;
            }
        }
        let machine = &around.program.machine;
        let divisions = f.insts().filter(|inst| inst.op.divides());
        let mut selector = Self {
            id,
            f,
            around,
            analyses,
            pointers: Pointers::new(f, machine, &analyses.defs, &analyses.loops, candidates),
            cells: PrimaryMap::new(),
            is_float,
            is_loaded_signed: signed_loads(f, &analyses.defs),
            low_bits: around.low_bits.get(&id),
            divisions: divisions.map(|inst| (inst.op, inst.args[0], inst.args[1])).collect(),
            rotations: FxHashMap::default(),
            computed: FxHashMap::default(),
            uses: f.use_counts(),
            extensions: machine.extensions,
            held: SecondaryMap::new(),
            made: FxHashMap::default(),
            calls: 0,
            out: Procedure::new(),
            at: Site::exit_of(f.entry()),
            line: f.line,
        };
        for &block in &f.cfg().rpo {
            let cycle = analyses.loops.innermost(block);
            let header = cycle.map(|id| selector.block_for(analyses.loops.header(id)));
            selector.out.blocks.push(BlockData {
                frequency: analyses.frequencies.block(block),
                cold: f[block].cold,
                label: f[block].label,
                header,
                ..BlockData::default()
            });
        }
        selector.out.layout = f.blocks().map(|block| selector.block_for(block)).collect();
        selector
    }

    pub fn block_for(&self, block: ir::Block) -> Block {
        Block::new(self.f.cfg().rank(block) as usize)
    }

    pub fn current(&mut self) -> &mut BlockData {
        let block = self.block_for(self.at.block);
        &mut self.out.blocks[block]
    }

    pub fn variable(&mut self, class: Class) -> Reg {
        self.out.variables.push(Variable { class, constant: None })
    }

    pub fn push(&mut self, operation: Operation) {
        let line = self.line;
        self.current().steps.push(Step::new(operation, line));
    }

    /// Appends an instruction whose result is a new variable, unless a pattern has just made the
    /// same one.
    fn compute(&mut self, op: Opcode, rs1: Reg, rs2: Reg, imm: i32) -> Reg {
        // QEMU has every extension, so no run would show this fault.
        assert!(op.is_in(self.extensions), "{op:?} needs an extension");
        let (first, second) =
            if op == Opcode::Add { (rs1.min(rs2), rs1.max(rs2)) } else { (rs1, rs2) };
        let key = Inst { op, rd: ZERO, rs1: first, rs2: second, imm };
        if let Some(made) = self.computed.get(&key)
            && (made.block, made.calls) == (self.at.block, self.calls)
        {
            return made.reg;
        }
        let rd = self.variable(op.result().expect("it has a result"));
        self.push(Operation::Inst(Inst { op, rd, rs1, rs2, imm }));
        if op.is_pure() {
            self.computed.insert(key, Made { reg: rd, block: self.at.block, calls: self.calls });
        }
        rd
    }

    pub fn binary(&mut self, op: Opcode, rs1: Reg, rs2: Reg) -> Reg {
        self.compute(op, rs1, rs2, 0)
    }

    pub fn immediate(&mut self, op: Opcode, rs1: Reg, imm: i32) -> Reg {
        self.compute(op, rs1, ZERO, imm)
    }

    pub fn unary(&mut self, op: Opcode, rs1: Reg) -> Reg {
        self.compute(op, rs1, ZERO, 0)
    }
}
