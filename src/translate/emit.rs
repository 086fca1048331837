//! The IR back to a listing that the source's own course simulator can run.

use cranelift_entity::{EntityRef, SecondaryMap};
use rustc_hash::{FxHashMap, FxHashSet};

use super::constants::load_constants;
use super::frames::{FramePlan, plan_frame};
use super::negatives::compute_negatives;
use super::numbering::{Numbering, number_registers};
use super::repertoire::Repertoire;
use super::select::{cell_of, immediate_form, register_form, select};
use crate::analysis::{Frequencies, block_order};
use crate::iloc::{
    self, Dialect, Label, Listing, Mode, Opcode, Operand, Operation, Position, Procedure, Register,
    Symbol,
};
use crate::ir::{
    Block, Cond, ExitKind, Fault, FuncId, Function, Inst, Op, Program, Reg, Value, Width, ssa,
};

/// `%vr0` to `%vr3` belong to the `framed` simulator.
const FIRST_FRAMED_REGISTER: usize = 4;

/// `source` is the listing that was lifted: it gives the dialect and the data.
pub fn emit(program: &Program, source: &Listing) -> Listing {
    let repertoire = Repertoire::of(source);
    let listing =
        Listing { could_be_rutgers: source.could_be_rutgers, ..Listing::new(source.dialect) };
    let mut out = Output { listing, taken: FxHashSet::default() };
    let mut names = SecondaryMap::new();
    if program.machine.framed {
        for id in std::iter::once(program.entry)
            .chain(program.order.iter().copied().filter(|&id| id != program.entry))
        {
            names[id] = Some(out.symbol(&program.functions[id].name));
        }
    }
    for datum in &source.data {
        let name = datum.name.map(|name| out.symbol(&source.symbols[name]));
        out.listing.data.push(iloc::Datum { name, ..datum.clone() });
    }
    for &id in &program.order {
        let mut shaped = Shaped::new(program, id, &repertoire, true);
        if shaped.numbering.count > repertoire.registers() {
            shaped = Shaped::new(program, id, &repertoire, false);
        }
        let writer = Writer {
            procedure: Procedure {
                name: names[id],
                frame_size: shaped.plan.size,
                ..Procedure::default()
            },
            out: &mut out,
            shaped: &shaped,
            repertoire: &repertoire,
            names: &names,
            is_entry: id == program.entry,
            labels: SecondaryMap::new(),
            end: None,
            line: shaped.f.line,
        };
        let procedure = writer.write();
        out.listing.procedures.push(procedure);
    }
    assert!(out.listing.resolve().is_ok(), "the emitted listing has a bad name");
    out.listing
}

struct Output {
    listing: Listing,
    taken: FxHashSet<String>,
}

impl Output {
    /// A name like `wanted` that is unique, and plain enough for the simulators.
    fn symbol(&mut self, wanted: &str) -> Symbol {
        let framed = self.listing.dialect == Dialect::Framed;
        let stem = wanted.trim_start_matches(['.', '_']);
        let prefix = if framed { &wanted[..wanted.len() - stem.len()] } else { "" };
        let stem = stem.replace(['.', '$'], "_");
        let like_register =
            !framed && (stem.starts_with(['r', 'R']) || stem.to_lowercase().starts_with("cc"));
        let needs_letter = !stem.starts_with(|c: char| c.is_ascii_alphabetic())
            || like_register
            || Opcode::is_named(&stem);
        let mut name = format!("{prefix}{}{stem}", if needs_letter { "L" } else { "" });
        while !self.taken.insert(name.clone()) {
            name += &format!("_{}", self.taken.len());
        }
        self.listing.symbols.push(name)
    }

    fn register(&mut self, number: usize) -> Register {
        let prefix = if self.listing.dialect == Dialect::Framed { "%vr" } else { "r" };
        let registers = &mut self.listing.registers;
        while registers.len() <= number {
            registers.push(format!("{prefix}{}", registers.len()));
        }
        Register::new(number)
    }
}

/// A function in the named form, in its final order, with one instruction for each operation.
struct Shaped {
    f: Function,
    plan: FramePlan,
    numbering: Numbering,
}

impl Shaped {
    fn new(program: &Program, id: FuncId, repertoire: &Repertoire, share_constants: bool) -> Self {
        let (mut f, machine) = (program.functions[id].clone(), &program.machine);
        f.remove_unreachable();
        let plan = plan_frame(&mut f, id, program);
        select(&mut f, repertoire, machine.truth);
        compute_negatives(&mut f, repertoire, share_constants);
        let zero = machine.framed.then(|| f.new_reg());
        load_constants(&mut f, repertoire, zero, share_constants);
        let frequencies = Frequencies::of(&f);
        ssa::destruct(&mut f, |edge| frequencies.edge(edge));
        if f.placed {
            f.set_layout(&block_order(&f, machine));
        }
        let frame_pointer = f.frame.has_pointer.then(|| f.params()[0]);
        let fixed = [frame_pointer, plan.stack_pointer];
        let first = if machine.framed { FIRST_FRAMED_REGISTER } else { 0 };
        let mut numbering =
            number_registers(&f, first, repertoire.registers(), |reg| fixed.contains(&Some(reg)));
        for (number, reg) in fixed.into_iter().enumerate() {
            reg.into_iter().for_each(|reg| numbering.numbers[reg] = number);
        }
        Self { f, plan, numbering }
    }
}

struct Writer<'a> {
    procedure: Procedure,
    out: &'a mut Output,
    shaped: &'a Shaped,
    repertoire: &'a Repertoire,
    names: &'a SecondaryMap<FuncId, Option<Symbol>>,
    is_entry: bool,
    labels: SecondaryMap<Block, Option<Symbol>>,
    /// The label at the end of the procedure, if anything jumps there.
    end: Option<Symbol>,
    line: u32,
}

impl Writer<'_> {
    fn write(mut self) -> Procedure {
        let f = &self.shaped.f;
        let params = &f.params()[usize::from(f.frame.has_pointer)..];
        self.procedure.params = params.iter().map(|&param| self.register(param)).collect();
        let mut starts = Vec::new();
        for block in f.blocks() {
            starts.push((block, self.procedure.operations.len()));
            f[block].insts.iter().for_each(|inst| self.inst(inst));
            self.exit(block);
        }
        let mut marks: Vec<(usize, Symbol)> =
            starts.iter().filter_map(|&(block, at)| Some((at, self.labels[block]?))).collect();
        marks.extend(self.end.map(|end| (self.procedure.operations.len(), end)));
        self.place_labels(&marks);
        // The simulators refuse a file with no operations.
        if self.procedure.operations.is_empty() {
            self.push(Opcode::Nop, &[]);
        }
        if self.repertoire.is_for_rutgers {
            self.procedure.wait_before_overwriting();
        }
        self.procedure
    }

    /// An operation gets one label at most, and every label gets an operation.
    fn place_labels(&mut self, marks: &[(usize, Symbol)]) {
        let mut aliases = FxHashMap::default();
        for group in marks.chunk_by(|a, b| a.0 == b.0) {
            let (at, name) = group[0];
            aliases.extend(group[1..].iter().map(|&(_, other)| (other, name)));
            self.procedure.labels.push(Label { name, at, position: Position::default() });
            if at == self.procedure.operations.len() {
                self.push(Opcode::Nop, &[]);
            }
        }
        for operand in
            self.procedure.operations.iter_mut().flat_map(|operation| &mut operation.operands)
        {
            if let Operand::Name(name) = operand {
                *name = aliases.get(name).copied().unwrap_or(*name);
            }
        }
    }

    fn push(&mut self, opcode: Opcode, operands: &[Operand]) {
        let position = Position { line: self.line, byte: 0 };
        self.procedure.operations.push(Operation {
            opcode,
            operands: operands.into(),
            position,
            bundled: false,
        });
    }

    fn register(&mut self, reg: Reg) -> Register {
        self.out.register(self.shaped.numbering.numbers[reg])
    }

    fn operand(&mut self, value: Value) -> Operand {
        match value {
            Value::Reg(reg) => Operand::Use(self.register(reg)),
            Value::Const(constant) => Operand::Const(constant),
        }
    }

    fn label(&mut self, block: Block) -> Operand {
        let f = &self.shaped.f;
        let label = *self.labels[block].get_or_insert_with(|| match f[block].label {
            Some(label) => self.out.symbol(&f.names.symbols[label]),
            None => self.out.symbol(&format!(".B{}", self.out.taken.len())),
        });
        Operand::Name(label)
    }

    fn inst(&mut self, inst: &Inst) {
        use Opcode as O;
        self.line = inst.line;
        let framed = self.repertoire.dialect == Dialect::Framed;
        let mut operands: Vec<Operand> = inst.args.iter().map(|&arg| self.operand(arg)).collect();
        let result = inst.dst.map(|dst| self.register(dst));
        let is_idle_copy = result.map(Operand::Use) == operands.first().copied();
        let mut mode = |plain_count: usize, offset: i32| match offset {
            _ if operands.len() > plain_count => Mode::Offset,
            0 => Mode::Plain,
            _ => {
                operands.push(Operand::Const(offset));
                Mode::Immediate
            }
        };
        let opcode = match (inst.op, &inst.args[..]) {
            (Op::Copy, [Value::Const(_)]) => O::LoadI,
            (Op::Copy, _) if is_idle_copy => return,
            (Op::Copy, _) if self.repertoire.is_comp412 => {
                return self.copy_by_arithmetic(operands[0], result);
            }
            (Op::Copy, _) => O::I2i,
            (Op::Load(width, offset), _) => O::Load(cell_of(width), mode(1, offset)),
            (Op::Store(width, offset), _) => {
                let opcode = O::Store(cell_of(width), mode(2, offset));
                operands.swap(0, 1);
                opcode
            }
            (Op::Output(Width::Byte, _), _) => O::Coutput,
            (Op::Output(..), [Value::Const(_)]) => O::Output,
            (Op::Output(_, offset), _) => {
                operands.push(Operand::Const(offset));
                O::OutputAI
            }
            (Op::Call(callee), _) => {
                operands
                    .insert(0, Operand::Name(self.names[callee].expect("a callee is emitted too")));
                if result.is_some() { O::Icall } else { O::Call }
            }
            (op, &[_, Value::Const(constant)]) => {
                let (opcode, is_written) =
                    immediate_form(op, constant, self.repertoire).expect("selection kept it");
                operands.truncate(1 + usize::from(is_written));
                opcode
            }
            (op, _) => register_form(op, framed),
        };
        operands.extend(result.map(Operand::Def));
        self.push(opcode, &operands);
    }

    /// COMP 412 has no `i2i`.
    fn copy_by_arithmetic(&mut self, source: Operand, result: Option<Register>) {
        let Some(result) = result else { return };
        self.push(Opcode::LoadI, &[Operand::Const(0), Operand::Def(result)]);
        self.push(
            Opcode::Arith(iloc::Arith::Add),
            &[source, Operand::Use(result), Operand::Def(result)],
        );
    }

    fn exit(&mut self, block: Block) {
        let f = &self.shaped.f;
        let (exit, next) = (&f[block].exit, f.next_block(block));
        let framed = self.repertoire.dialect == Dialect::Framed;
        self.line = exit.line;
        let arg = exit.args.first().map(|&arg| self.operand(arg));
        match (&exit.kind, arg) {
            (ExitKind::Jump, _) => self.go_to(exit.edges[0].to, next),
            (&ExitKind::Branch(cond), Some(tested)) => self.branch(block, cond, tested),
            (ExitKind::Return, Some(value @ Operand::Use(_))) => self.push(Opcode::Iret, &[value]),
            (ExitKind::Return, _) => self.push(Opcode::Ret, &[]),
            (ExitKind::Halt, _) if framed => {
                self.push(if self.is_entry { Opcode::Ret } else { Opcode::Exit }, &[])
            }
            (ExitKind::Halt, _) if next.is_none() && self.end.is_none() => {}
            (ExitKind::Halt, _) if self.repertoire.has(Opcode::Halt) => {
                self.push(Opcode::Halt, &[])
            }
            (ExitKind::Halt | ExitKind::Fault(Fault::RanOff), _) => {
                if next.is_some() {
                    let end = *self.end.get_or_insert_with(|| self.out.symbol(".End"));
                    self.jump(Operand::Name(end));
                }
            }
            (ExitKind::Fault(_), _) => {
                let nowhere = self.out.register(self.shaped.numbering.count);
                self.push(Opcode::LoadI, &[Operand::Const(-1), Operand::Def(nowhere)]);
                self.push(Opcode::Jump, &[Operand::Use(nowhere)]);
            }
            (ExitKind::Branch(_) | ExitKind::Switch(_), _) => unreachable!("selection rewrote it"),
        }
    }

    fn branch(&mut self, block: Block, cond: Cond, tested: Operand) {
        let f = &self.shaped.f;
        let (edges, next) = (&f[block].exit.edges, f.next_block(block));
        let nonzero = usize::from(cond == Cond::EQ);
        if self.repertoire.dialect != Dialect::Framed {
            let operands =
                [tested, self.label(edges[nonzero].to), self.label(edges[1 - nonzero].to)];
            return self.push(Opcode::Cbr, &operands);
        }
        // If neither side comes next, the one that loops back is likelier, and gets the branch.
        let loops_back = |index: usize| f.cfg().retreats(block, edges[index].to);
        let taken = match edges.iter().position(|edge| Some(edge.to) == next) {
            Some(falls) => 1 - falls,
            None => usize::from(loops_back(1) || edges[1].probability > edges[0].probability),
        };
        let target = self.label(edges[taken].to);
        self.push(
            if taken == nonzero { Opcode::CbrNonZero } else { Opcode::CbrZero },
            &[tested, target],
        );
        self.go_to(edges[1 - taken].to, next);
    }

    fn go_to(&mut self, to: Block, next: Option<Block>) {
        if next != Some(to) {
            let label = self.label(to);
            self.jump(label);
        }
    }

    fn jump(&mut self, label: Operand) {
        let opcode = match self.repertoire.dialect {
            // Each of the two simulators refuses the other's `br`.
            Dialect::Book if self.repertoire.is_for_rutgers => {
                let any = Operand::Use(self.out.register(0));
                return self.push(Opcode::Cbr, &[any, label, label]);
            }
            Dialect::Book => Opcode::Br,
            Dialect::Rutgers => Opcode::BrNoArrow,
            Dialect::Framed => Opcode::JumpI,
        };
        self.push(opcode, &[label]);
    }
}
