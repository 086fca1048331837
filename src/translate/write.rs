//! Writes a shaped function's instructions as operations.

use std::collections::BTreeMap;

use cranelift_entity::SecondaryMap;
use rustc_hash::{FxHashMap, FxHashSet};

use super::names::Output;
use super::repertoire::Repertoire;
use super::select::{cell_of, immediate_form, register_form};
use super::shape::Shaped;
use super::spelling::Spelling;
use super::unbound::immediate_form_of;
use crate::course::{Fact, Role};
use crate::iloc::{
    self, Dialect, Holder, Label, Mode, Note, Opcode, Operand, Operation, Position, Procedure,
    Prompted, Register, STACK_POINTER, Symbol, Text,
};
use crate::ir::{Block, Cond, ExitKind, Fault, FuncId, Inst, Op, Reg, Value, Width};

pub struct Setting<'a> {
    pub name: Option<Symbol>,
    pub names: &'a SecondaryMap<FuncId, Option<Symbol>>,
    pub is_entry: bool,
    pub repertoire: &'a Repertoire,
    pub spelling: &'a Spelling<'a>,
    pub annotates: bool,
    /// Whether to add a `cread` that never runs.
    pub needs_idle_cread: bool,
}

/// Adds the procedure to `out`. If the function has facts, this gives one for each operation.
pub fn write(shaped: &Shaped, setting: Setting, out: &mut Output) -> Vec<Fact> {
    let Setting { name, names, is_entry, repertoire, spelling, annotates, .. } = setting;
    let mut writer = Writer {
        procedure: Procedure { name, frame_size: shaped.plan.size, ..Procedure::default() },
        out,
        shaped,
        repertoire,
        spelling,
        names,
        is_entry,
        annotates,
        labels: SecondaryMap::new(),
        marks: Vec::new(),
        end: None,
        line: shaped.f.line,
        role: Role::Own,
        facts: Vec::new(),
    };
    if setting.needs_idle_cread {
        writer.jump_over_cread();
    }
    writer.write();
    if annotates {
        writer.list_holders();
    }
    if shaped.facts.is_some() {
        writer.facts.resize(writer.procedure.operations.len(), Fact::HARMLESS);
    }
    writer.out.listing.procedures.push(writer.procedure);
    writer.facts
}

struct Writer<'a> {
    procedure: Procedure,
    out: &'a mut Output,
    shaped: &'a Shaped,
    repertoire: &'a Repertoire,
    spelling: &'a Spelling<'a>,
    names: &'a SecondaryMap<FuncId, Option<Symbol>>,
    is_entry: bool,
    annotates: bool,
    labels: SecondaryMap<Block, Option<Symbol>>,
    /// The labels that have been placed, each with the number of operations before it.
    marks: Vec<(usize, Symbol)>,
    /// The label at the end of the procedure, if anything jumps there.
    end: Option<Symbol>,
    /// The line and the role of the next operation.
    line: u32,
    role: Role,
    facts: Vec<Fact>,
}

impl Writer<'_> {
    fn jump_over_cread(&mut self) {
        let (after, any) = (self.out.symbol(".Start"), self.out.register(0));
        self.jump(Operand::Name(after));
        match self.repertoire.dialect {
            Dialect::Framed => self.push(Opcode::CreadToMemory, &[Operand::Use(any)]),
            _ => self.push(Opcode::Cread, &[Operand::Def(any)]),
        }
        self.marks.push((self.procedure.operations.len(), after));
    }

    fn write(&mut self) {
        let f = &self.shaped.f;
        let params = &f.params()[usize::from(f.frame.has_pointer)..];
        if f.boundary.is_none() {
            self.procedure.params = params.iter().map(|&param| self.register(param)).collect();
        }
        let mut starts = Vec::new();
        for block in f.blocks() {
            starts.push((block, self.procedure.operations.len()));
            if self.spelling.is_wanted() && f[block].label.is_some() {
                self.label(block);
            }
            for (index, inst) in f[block].insts.iter().enumerate() {
                self.role = self.shaped.roles[block].get(index).copied().unwrap_or_default();
                let at = self.procedure.operations.len();
                self.inst(inst);
                let facts = self.shaped.facts.as_ref().filter(|_| inst.op != Op::Copy);
                if let Some(fact) = facts.and_then(|facts| facts[block].get(index)) {
                    self.facts.resize(at, Fact::HARMLESS);
                    self.facts.push(fact.clone());
                }
            }
            self.role = Role::Own;
            self.exit(block);
        }
        let mut marks = std::mem::take(&mut self.marks);
        marks.extend(starts.iter().filter_map(|&(block, at)| Some((at, self.labels[block]?))));
        marks.extend(self.end.map(|end| (self.procedure.operations.len(), end)));
        self.place_labels(&marks);
        // The simulators refuse a file with no operations.
        if self.procedure.operations.is_empty() {
            self.push(Opcode::Nop, &[]);
        }
    }

    fn note_on(&mut self, role: Role) -> Option<Note> {
        let name = |reg| self.shaped.f.source_name(reg).unwrap_or("a temporary");
        let text = match role {
            _ if !self.annotates => return None,
            Role::Own => return None,
            Role::Spill(reg) => format!("spill {}", name(reg)),
            Role::Restore(reg) => format!("restore {}", name(reg)),
            Role::Address(reg) => format!("where {} is kept", name(reg)),
            Role::Rematerialize(reg) => format!("rematerialize {}", name(reg)),
        };
        Some(self.out.listing.commentary.notes.push(text))
    }

    /// Records the source's names for each register, in the order in which it gets their values.
    fn list_holders(&mut self) {
        let (f, procedure) = (&self.shaped.f, self.out.listing.procedures.len());
        let (mut held, mut seen) = (BTreeMap::<Register, Vec<String>>::new(), FxHashSet::default());
        for reg in f.blocks().flat_map(|block| f[block].defs().chain(f[block].uses())) {
            let register = self.register(reg);
            if let Some(name) = f.source_name(reg).filter(|&name| seen.insert((register, name))) {
                held.entry(register).or_default().push(name.to_owned());
            }
        }
        let holders =
            held.into_iter().map(|(register, names)| Holder { procedure, register, names });
        self.out.listing.commentary.holders.extend(holders);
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
        let operation = Operation::new(opcode, operands, position);
        let is_spill_code = matches!(self.role, Role::Spill(_) | Role::Restore(_));
        let note = self.note_on(self.role).into();
        self.procedure.operations.push(Operation { note, is_spill_code, ..operation });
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
            Some(label) => self.out.source_symbol(&f.names.symbols[label]),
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
        let is_unbound = |operand: &Operand| matches!(*operand, Operand::Use(register) if self.out.listing.is_unbound(register));
        let has_unbound_name = operands.iter().any(is_unbound);
        let has_offset = self.spelling.has_offset(inst.line);
        let mut mode = |offset: i32| {
            if offset == 0 && !has_offset {
                return Mode::Plain;
            }
            operands.push(Operand::Const(offset));
            Mode::Immediate
        };
        let opcode = match (inst.op, &inst.args[..]) {
            (Op::Copy, [Value::Const(_)]) => O::LoadI,
            (Op::Copy, _) if is_idle_copy => return,
            (Op::Copy, _) if self.repertoire.is_comp412 => {
                return self.copy_by_arithmetic(operands[0], result);
            }
            (Op::Copy, _) => O::I2i,
            (Op::ReadSpecial(special), _) => return self.copy(Operand::Use(special), result),
            (Op::WriteSpecial(special), _) => {
                self.copy(operands[0], Some(special));
                return self.copy(Operand::Use(special), result);
            }
            (Op::Prompted(kind, text), _) => return self.prompted(kind, text, &operands, result),
            (Op::Load(width, offset), _) => O::Load(cell_of(width), mode(offset)),
            (Op::Store(width, offset), _) => {
                let opcode = O::Store(cell_of(width), mode(offset));
                operands.swap(0, 1);
                opcode
            }
            (Op::LoadIndexed(width), _) => O::Load(cell_of(width), Mode::Offset),
            (Op::StoreIndexed(width), _) => {
                operands.swap(0, 1);
                O::Store(cell_of(width), Mode::Offset)
            }
            (Op::Output(Width::Byte, _), _) => O::Coutput,
            (Op::Output(..), [Value::Const(_)]) => O::Output,
            (Op::Output(..), _) if has_unbound_name => O::Output,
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
        self.push(if has_unbound_name { immediate_form_of(opcode) } else { opcode }, &operands);
    }

    fn copy(&mut self, source: Operand, result: Option<Register>) {
        let Some(result) = result.filter(|&result| source != Operand::Use(result)) else { return };
        let opcode = if let Operand::Const(_) = source { Opcode::LoadI } else { Opcode::I2i };
        self.push(opcode, &[source, Operand::Def(result)]);
    }

    /// `sp` is used for nothing else, so it is set just for the two operations that need it.
    fn prompted(&mut self, kind: Prompted, text: Text, read: &[Operand], result: Option<Register>) {
        let (opcode, text, written) =
            (Opcode::Prompted(kind), Operand::Text(text), result.map(Operand::Def));
        match (kind, written) {
            (Prompted::Cin | Prompted::Cout, Some(written)) => {
                self.push(Opcode::I2i, &[read[0], Operand::Def(STACK_POINTER)]);
                self.push(opcode, &[text]);
                self.push(Opcode::I2i, &[Operand::Use(STACK_POINTER), written]);
            }
            (_, Some(written)) => self.push(opcode, &[text, written]),
            (_, None) => self.push(opcode, &[text, read[0]]),
        }
    }

    /// COMP 412 has no `i2i`.
    fn copy_by_arithmetic(&mut self, source: Operand, result: Option<Register>) {
        let Some(result) = result else { return };
        self.push(Opcode::LoadI, &[Operand::Const(0), Operand::Def(result)]);
        let operands = [source, Operand::Use(result), Operand::Def(result)];
        self.push(Opcode::Arith(iloc::Arith::Add), &operands);
    }

    fn exit(&mut self, block: Block) {
        let f = &self.shaped.f;
        let (exit, next) = (&f[block].exit, f.next_block(block));
        let framed = self.repertoire.dialect == Dialect::Framed;
        self.line = exit.line;
        let arg = exit.args.first().map(|&arg| self.operand(arg));
        match (&exit.kind, arg) {
            (ExitKind::Jump, _) if let Some(opcode) = self.spelling.jump(f, block) => {
                let label = self.label(exit.edges[0].to);
                self.push(opcode, &[label]);
            }
            (ExitKind::Jump, _) => self.go_to(exit.edges[0].to, next),
            (ExitKind::Branch(_), Some(tested))
                if let Some(opcode) = self.shaped.kept_branches[block] =>
            {
                self.kept_branch(block, opcode, tested)
            }
            (&ExitKind::Branch(cond), Some(tested)) => self.branch(block, cond, tested),
            (ExitKind::Return, Some(value @ Operand::Use(_))) => self.push(Opcode::Iret, &[value]),
            (ExitKind::Return, _) => self.push(Opcode::Ret, &[]),
            (ExitKind::Halt, _) if framed => {
                self.push(if self.is_entry { Opcode::Ret } else { Opcode::Exit }, &[])
            }
            (ExitKind::Halt, _) if self.spelling.halts(f, block) => self.push(Opcode::Halt, &[]),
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
        let opcode = if taken == nonzero { Opcode::CbrNonZero } else { Opcode::CbrZero };
        self.push(opcode, &[tested, target]);
        self.go_to(edges[1 - taken].to, next);
    }

    fn kept_branch(&mut self, block: Block, opcode: Opcode, tested: Operand) {
        let f = &self.shaped.f;
        let exit = &f[block].exit;
        let taken = self.label(exit.edges[0].to);
        if let Opcode::CbrCompare(_) = opcode {
            let other = self.operand(exit.args[1]);
            self.push(opcode, &[tested, other, taken]);
            self.go_to(exit.edges[1].to, f.next_block(block));
        } else {
            let not_taken = self.label(exit.edges[1].to);
            self.push(opcode, &[tested, taken, not_taken]);
        }
    }

    fn go_to(&mut self, to: Block, next: Option<Block>) {
        if next != Some(to) {
            let label = self.label(to);
            self.jump(label);
        }
    }

    fn jump(&mut self, label: Operand) {
        match self.repertoire.jump() {
            Some(opcode) => self.push(opcode, &[label]),
            // Each of the two simulators refuses the other's `br`.
            None => {
                let any = Operand::Use(self.out.register(0));
                self.push(Opcode::Cbr, &[any, label, label]);
            }
        }
    }
}
