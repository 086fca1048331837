//! Translates the IR to a model. It reads the IR's data, and calls none of the code that passes
//! reason with.
//!
//! Mirrored addresses are mapped back, so that every stage of a compilation has the source's.

use cranelift_entity::{EntityRef, SecondaryMap};

use super::builder::{BYTES_PER_CELL, Builder, ONE, WORDS, ZERO, label_of};
use super::{AddressSpace, Calc, Exit, HEAP, Hint, Model, Operand, Routine, Size, Step, Style};
use crate::equiv::binary::Binary;
use crate::equiv::inputs::Spelling;
use crate::ir::{
    self, ByteOrder, Cond, Datum, Domain, Edge, ExitKind, FuncId, Function, Inst, Machine, Op,
    Prompted, Reg, Relation, Value, Width,
};

impl Model {
    pub fn of_ir(program: &ir::Program) -> Self {
        let machine = &program.machine;
        let mut routines = Vec::new();
        for (id, f) in &program.functions {
            routines.push(match program.order.contains(&id) {
                true => Lowerer::new(f, machine, id == program.entry).routine(),
                false => Builder::new("", Vec::new(), 0, 1).finish(),
            });
        }
        let mut globals = vec![0; 1 + machine.cells as usize];
        globals[HEAP as usize] = machine.memory.heap_start as i32;
        let has_cells = machine.lists_memory && machine.shows_stores;
        let scale = if has_cells { BYTES_PER_CELL as u32 } else { 1 };
        let space = AddressSpace {
            size: machine.memory.size * scale,
            is_big_endian: machine.byte_order != ByteOrder::Little,
            aligns_words: machine.aligns_words || has_cells,
            takes_preloads: machine.takes_preloads,
            presets: machine.memory.presets.clone(),
        };
        Self { routines, entry: program.entry.index(), globals, space }
    }
}

pub(super) struct Lowerer<'a> {
    f: &'a Function,
    machine: &'a Machine,
    is_entry: bool,
    pub out: Builder,
    blocks: SecondaryMap<ir::Block, usize>,
    /// The slots for each register. In a function with vectors, every register has room for one.
    slots_each: u32,
    /// How each word of a vector is accessed. A vector of words is aligned, which lets memory be
    /// modelled in words; any other need not be.
    part_of_vector: Size,
}

impl<'a> Lowerer<'a> {
    fn new(f: &'a Function, machine: &'a Machine, is_entry: bool) -> Self {
        let slots_each = if f.has_vectors() { WORDS as u32 } else { 1 };
        let mut blocks = SecondaryMap::new();
        f.blocks().enumerate().for_each(|(index, block)| blocks[block] = index);
        let params = f.params().iter().map(|param| param.as_u32() * slots_each).collect();
        let slots = f.reg_bound() * slots_each as usize;
        let out = Builder::new(&f.name, params, slots, f.blocks().count());
        let is_narrow = |op: Op| {
            matches!(
                op,
                Op::Load(Width::Byte | Width::Half, _)
                    | Op::Store(Width::Byte | Width::Half, _)
                    | Op::Vector(_, Width::Byte | Width::Half)
            )
        };
        let has_bytes = f.insts().any(|inst| is_narrow(inst.op));
        let part_of_vector = if has_bytes { Size::UnalignedWord } else { Size::Word };
        Self { f, machine, is_entry, out, blocks, slots_each, part_of_vector }
    }

    fn routine(mut self) -> Routine {
        for block in self.f.blocks() {
            let (data, label) = (&self.f[block], label_of((&self.f.name, block)));
            self.out.switch_to(self.blocks[block]);
            self.out.hint(self.blocks[block], Hint { label, line: data.exit.line });
            for inst in &data.insts {
                self.out.free_temporaries();
                self.instruction(inst);
            }
            let exit = self.exit(&data.exit);
            self.out.leave(exit);
        }
        self.out.finish()
    }

    fn slot(&self, reg: Reg) -> u32 {
        reg.as_u32() * self.slots_each
    }

    /// Returns one word of a value. A scalar has only word 0.
    pub fn word(&self, value: Value, index: usize) -> Operand {
        match value {
            Value::Reg(reg) => Operand::Slot(self.slot(reg) + index as u32),
            Value::Const(constant) => Operand::Const(constant),
        }
    }

    /// Makes a parallel copy: every source is read before any destination is written.
    fn copy_at_once(&mut self, copies: impl Iterator<Item = (Reg, Value)>) {
        let mut held = Vec::new();
        for (reg, value) in copies {
            for index in 0..self.slots_each {
                let word = self.word(value, index as usize);
                held.push((self.slot(reg) + index, self.out.calc(Calc::Copy(word))));
            }
        }
        held.into_iter().for_each(|(slot, value)| self.out.set(slot, value));
    }

    fn pass_arguments(&mut self, edge: &Edge) -> Exit {
        let params = self.f[edge.to].params.iter().copied();
        self.copy_at_once(params.zip(edge.args.iter().copied()));
        Exit::Jump(self.blocks[edge.to])
    }

    /// Returns a block that passes the edge's arguments, and goes on to its target.
    fn along(&mut self, edge: &Edge) -> usize {
        if edge.args.is_empty() {
            return self.blocks[edge.to];
        }
        let (here, between) = (self.out.current(), self.out.new_block());
        self.out.switch_to(between);
        let exit = self.pass_arguments(edge);
        self.out.leave(exit);
        self.out.switch_to(here);
        between
    }

    fn exit(&mut self, exit: &ir::Exit) -> Exit {
        let args: Vec<Operand> = exit.args.iter().map(|&arg| self.word(arg, 0)).collect();
        match &exit.kind {
            ExitKind::Jump => self.pass_arguments(&exit.edges[0]),
            ExitKind::Branch(cond) => {
                let test = self.test(*cond, args[0], args[1]);
                Exit::Branch(test, self.along(&exit.edges[0]), self.along(&exit.edges[1]))
            }
            ExitKind::Switch(values) => {
                let pairs = values.iter().zip(&exit.edges);
                let mut cases: Vec<_> =
                    pairs.map(|(&case, edge)| (case, self.along(edge))).collect();
                cases.sort_unstable();
                Exit::Switch(args[0], cases, self.along(&exit.edges[values.len()]))
            }
            ExitKind::Return if !self.is_entry => {
                Exit::Return(args.first().copied().unwrap_or(Operand::Const(-1)))
            }
            ExitKind::Return | ExitKind::Halt => Exit::Halt,
            ExitKind::Fault(_) => Exit::Fault,
        }
    }

    pub fn test(&mut self, Cond { relation, domain }: Cond, a: Operand, b: Operand) -> Operand {
        use Relation::*;
        match (domain, relation) {
            (Domain::Signed, _) => self.out.compare(Binary::Less, relation, a, b),
            (Domain::Unsigned, _) => self.out.compare(Binary::Below, relation, a, b),
            (Domain::Ordered, Ne) => {
                let [less, greater] =
                    [Lt, Gt].map(|it| self.out.compare(Binary::FloatLess, it, a, b));
                self.out.binary(Binary::Or, less, greater)
            }
            (Domain::Ordered, _) => self.out.compare(Binary::FloatLess, relation, a, b),
            (Domain::Unordered, _) => {
                let relation = match relation {
                    Lt => Ge,
                    Le => Gt,
                    Eq => Ne,
                    Ne => Eq,
                    Ge => Lt,
                    Gt => Le,
                };
                let opposite = self.test(Cond { relation, domain: Domain::Ordered }, a, b);
                self.out.not(opposite)
            }
        }
    }

    fn instruction(&mut self, inst: &Inst) {
        let args: Vec<Operand> = inst.args.iter().map(|&arg| self.word(arg, 0)).collect();
        let words = match inst.op {
            Op::Copy => return self.copy_at_once(inst.dst.into_iter().zip([inst.args[0]])),
            Op::Call(callee) => return self.call(callee, args, inst.dst),
            Op::Vector(op, lanes) => self.vector(op, lanes, &inst.args),
            Op::Load(Width::Vector, offset) => {
                let offsets = (0..WORDS as i32).map(|index| offset.wrapping_add(4 * index));
                offsets.map(|offset| self.load(args[0], offset, Width::Vector)).collect()
            }
            Op::Store(Width::Vector, offset) => {
                for index in 0..WORDS {
                    let word = self.word(inst.args[1], index);
                    self.store(args[0], offset.wrapping_add(4 * index as i32), Width::Vector, word);
                }
                return;
            }
            op if op.is_arithmetic() => vec![self.arithmetic(op, &args)],
            op => self.effect(op, &args).into_iter().collect(),
        };
        if let Some(dst) = inst.dst {
            (self.slot(dst)..).zip(words).for_each(|(slot, word)| self.out.set(slot, word));
        }
    }

    fn call(&mut self, callee: FuncId, args: Vec<Operand>, dst: Option<Reg>) {
        self.out.call(callee.index(), args, dst.map(|dst| self.slot(dst)));
    }

    pub fn arithmetic(&mut self, op: Op, args: &[Operand]) -> Operand {
        let (a, b, out) = (args[0], args.get(1).copied().unwrap_or(ZERO), &mut self.out);
        match op {
            Op::Copy | Op::Label => a,
            Op::Add => out.plus(a, 1, b),
            Op::Sub => out.plus(a, -1, b),
            Op::Mul => out.calc(Calc::Times(a, b)),
            Op::Div => out.quotient(Binary::Div, a, b),
            Op::Mod => out.remainder(Binary::Div, a, b),
            Op::UnsignedDiv => out.quotient(Binary::UnsignedDiv, a, b),
            Op::UnsignedMod => out.remainder(Binary::UnsignedDiv, a, b),
            Op::FloorDiv => out.floor_quotient(a, b),
            // An ambiguous operation is read as the interpreter reads it.
            Op::Both | Op::AmbiguousAnd => out.logical(Binary::And, a, b),
            Op::Either | Op::AmbiguousOr => out.logical(Binary::Or, a, b),
            Op::SignExtendByte => out.sign_extend(a, 8),
            Op::SignExtendHalf => out.sign_extend(a, 16),
            Op::RotateLeft => {
                let back = out.scaled(b, -1);
                let (high, low) = (out.binary(Binary::Shl, a, b), out.binary(Binary::Shr, a, back));
                out.binary(Binary::Or, high, low)
            }
            Op::ByteSwap => (0..4).fold(ZERO, |word, index| {
                let byte = out.calc(Calc::Byte(a, index));
                out.plus(word, 1 << (24 - 8 * index), byte)
            }),
            Op::CountOnes => out.count_ones(a),
            Op::LeadingZeros => {
                let smeared = [1, 2, 4, 8, 16].into_iter().fold(a, |word, count| {
                    let lower = out.binary(Binary::Shr, word, Operand::Const(count));
                    out.binary(Binary::Or, word, lower)
                });
                let length = out.count_ones(smeared);
                out.plus(Operand::Const(32), -1, length)
            }
            Op::Min => self.arithmetic(Op::Select(Cond::LT), &[a, b, a, b]),
            Op::Max => self.arithmetic(Op::Select(Cond::LT), &[a, b, b, a]),
            Op::Compare(cond, truth) => {
                let test = self.test(cond, a, b);
                self.out.scaled(test, truth as i32)
            }
            Op::Select(cond) => {
                let test = self.test(cond, a, b);
                self.out.choice(test, args[2], args[3])
            }
            _ => out.binary(primitive(op), a, b),
        }
    }

    /// Maps an address in the IR to the address that the source uses.
    fn unmirrored(&mut self, base: Operand, offset: i32, size: Size) -> Operand {
        let address = self.out.offset(base, offset);
        match self.machine.byte_order {
            ByteOrder::Mirrored { top } => {
                self.out.plus(Operand::Const(top - size.bytes() as i32), -1, address)
            }
            _ => address,
        }
    }

    /// With `Width::Vector`, this loads just one word of the vector.
    fn load(&mut self, base: Operand, offset: i32, width: Width) -> Operand {
        let size = match width {
            Width::Byte => Size::Byte,
            Width::Word => Size::Word,
            Width::Vector => self.part_of_vector,
            Width::Half => {
                let [low, high] =
                    [0, 1].map(|it| self.load(base, offset.wrapping_add(it), Width::Byte));
                return self.out.plus(low, 256, high);
            }
            Width::Cell => {
                let cell = self.out.offset(base, offset);
                return self.out.load_cell(cell, self.machine.memory.size);
            }
        };
        let address = self.unmirrored(base, offset, size);
        self.out.load(address, size, self.machine.loads_signed_bytes)
    }

    fn store(&mut self, base: Operand, offset: i32, width: Width, value: Operand) {
        let size = match width {
            Width::Byte => Size::Byte,
            Width::Word => Size::Word,
            Width::Vector => self.part_of_vector,
            Width::Half => {
                let high = self.out.calc(Calc::Byte(value, 1));
                self.store(base, offset, Width::Byte, value);
                return self.store(base, offset.wrapping_add(1), Width::Byte, high);
            }
            Width::Cell => {
                let cell = self.out.offset(base, offset);
                return self.out.store_cell(cell, self.machine.memory.size, value);
            }
        };
        let address = self.unmirrored(base, offset, size);
        self.out.store(address, size, value);
    }

    /// Translates an operation that is not arithmetic, and returns its result, if it has one.
    fn effect(&mut self, op: Op, args: &[Operand]) -> Option<Operand> {
        let (first, out) = (args.first().copied().unwrap_or(ZERO), &mut self.out);
        match op {
            Op::Load(width, offset) => return Some(self.load(first, offset, width)),
            Op::Read(Datum::Char) => return Some(out.read_character()),
            Op::Read(datum) => return Some(out.calc(Calc::Read(spelling(datum)))),
            Op::Malloc => return Some(out.allocate(first, self.machine.memory.heap_end)),
            Op::Recall(cell) => return Some(out.calc(Calc::Global(1 + cell))),
            Op::Prompted(kind, text) => {
                if !self.machine.target.is_executable {
                    out.print_text(&self.f.names.texts[text]);
                }
                match kind {
                    Prompted::Out => out.push(Step::Print(Style::Integer, first)),
                    Prompted::In => return Some(out.calc(Calc::Read(Spelling::Integer))),
                    Prompted::Cout => return Some(out.pop_line(first)),
                    Prompted::Cin => return Some(out.calc(Calc::PushLine(first))),
                }
            }
            Op::Store(width, offset) => self.store(first, offset, width, args[1]),
            Op::Output(width, offset) => {
                let value = self.load(first, offset, width);
                self.out.push(Step::Print(Style::Integer, value));
            }
            Op::Prefetch(_) => {}
            Op::FillBlock | Op::CopyBlock => self.block_operation(op, args),
            Op::ReadInto(datum) => out.read_into(first, spelling(datum)),
            Op::Write(Datum::Int) => out.push(Step::Print(Style::Integer, first)),
            Op::Write(Datum::Float) => out.push(Step::Print(Style::Float, first)),
            Op::Write(Datum::Char) => out.print_character(first),
            Op::WriteString => out.push(Step::PrintString(first)),
            Op::WritePiece => self.write_piece(first),
            Op::ListMemory if self.machine.lists_memory => out.push(Step::ListMemory(first)),
            Op::ListMemory => out.push(Step::LeaveMemory),
            // A compilation is validated for the simulator's default setting.
            Op::ReadSpecial(register) => {
                return Some(Operand::Const(self.machine.memory.first_pointers[register.index()]));
            }
            Op::WriteSpecial(_) => return Some(first),
            Op::CheckStack => {
                let floor = Operand::Const(self.machine.memory.heap_end as i32);
                let fits = out.compare(Binary::Less, Relation::Ge, first, floor);
                out.push(Step::Need(fits));
            }
            Op::Stash(cell) => out.push(Step::SetGlobal(1 + cell, first)),
            _ => unreachable!("no pass sees `{op}`"),
        }
        None
    }

    fn write_piece(&mut self, piece: Operand) {
        let done = self.out.new_block();
        for index in 0..3 {
            let is_over = self.out.binary(Binary::Below, piece, Operand::Const(256 << (8 * index)));
            let more = self.out.new_block();
            self.out.leave(Exit::Branch(is_over, done, more));
            self.out.switch_to(more);
            let byte = self.out.calc(Calc::Byte(piece, index));
            self.out.push(Step::Print(Style::Byte, byte));
        }
        self.out.leave(Exit::Jump(done));
        self.out.switch_to(done);
    }

    /// Fills or copies with a loop, by words if all is aligned. Copying between overlapping blocks
    /// faults.
    fn block_operation(&mut self, op: Op, args: &[Operand]) {
        let (to, from, bytes) = (args[0], args[1], args[2]);
        let mut bits = self.out.binary(Binary::Or, to, bytes);
        if op == Op::CopyBlock {
            for (a, b) in [(to, from), (from, to)] {
                let distance = self.out.plus(a, -1, b);
                let is_apart = self.out.compare(Binary::Below, Relation::Ge, distance, bytes);
                self.out.push(Step::Need(is_apart));
            }
            bits = self.out.binary(Binary::Or, bits, from);
        }
        let (is_ragged, done_so_far) =
            (self.out.low_bits(bits, 2), self.out.calc(Calc::Copy(ZERO)));
        let Operand::Slot(counter) = done_so_far else { unreachable!("a result is in a slot") };
        let [by_bytes, by_words, done] = [(); 3].map(|()| self.out.new_block());
        self.out.leave(Exit::Branch(is_ragged, by_bytes, by_words));
        for (test, width) in [(by_bytes, Width::Byte), (by_words, Width::Word)] {
            let body = self.out.new_block();
            self.out.switch_to(test);
            let is_more = self.out.binary(Binary::Below, done_so_far, bytes);
            self.out.leave(Exit::Branch(is_more, body, done));
            self.out.switch_to(body);
            let [target, source] = [to, from].map(|start| self.out.plus(start, 1, done_so_far));
            let value = if op == Op::CopyBlock { self.load(source, 0, width) } else { from };
            self.store(target, 0, width, value);
            self.out.push(Step::Set(counter, Calc::Plus(done_so_far, width.bytes(), ONE)));
            self.out.leave(Exit::Jump(test));
        }
        self.out.switch_to(done);
    }
}

fn spelling(datum: Datum) -> Spelling {
    match datum {
        Datum::Int => Spelling::Integer,
        Datum::Float => Spelling::Float,
        Datum::Char => Spelling::FirstOfLine,
    }
}

fn primitive(op: Op) -> Binary {
    match op {
        Op::Shl => Binary::Shl,
        Op::Sar => Binary::Sar,
        Op::Shr => Binary::Shr,
        Op::And => Binary::And,
        Op::Or => Binary::Or,
        Op::Xor => Binary::Xor,
        Op::HighMul => Binary::HighMul,
        Op::Order => Binary::Order,
        Op::FloatOrder => Binary::FloatOrder,
        Op::FloatAdd => Binary::FloatAdd,
        Op::FloatSub => Binary::FloatSub,
        Op::FloatMul => Binary::FloatMul,
        Op::FloatDiv => Binary::FloatDiv,
        Op::IntToFloat => Binary::ToFloat,
        Op::FloatToInt => Binary::ToInteger,
        _ => panic!("`{op}` has no meaning in `equiv/model/from_ir.rs`"),
    }
}
