//! Translates a listing to a model. It starts from the interpreter's decoded form, and shares no
//! code with lifting.

use std::collections::BTreeMap;

use super::builder::{BYTES_PER_CELL, Builder, ZERO, label_of};
use super::{AddressSpace, Calc, Exit, Hint, Model, Operand, Routine, Size, Step, Style};
use crate::equiv::binary::Binary;
use crate::equiv::inputs::Spelling;
use crate::iloc::{Cells, Listing, Meaning, MemoryMap, Relation, Rules, Text, Timing};
use crate::interp::{Action, Code, DATA, Instruction, SP};

const FRAME: u32 = 0;
const STACK: u32 = SP as u32;

impl Model {
    /// With `delays`, the model runs as it would on that machine with no interlocks.
    pub fn of_listing(listing: &Listing, map: &MemoryMap, delays: Option<&Timing>) -> Self {
        let (code, rules) = (Code::new(listing), listing.rules());
        let mut labels = vec![Vec::new(); code.routines.len()];
        for (symbol, name) in &listing.symbols {
            if let Meaning::Label { procedure, at } = listing.definitions[symbol].meaning {
                labels[procedure].push((at, Hint { label: label_of(name), line: 0 }));
            }
        }
        let mut routines = Vec::new();
        for (index, labels) in labels.iter().enumerate() {
            routines.push(Reader::new(listing, &code, map, delays, index).routine(labels));
        }
        let mut entry = listing.main().expect("parsing found `main`");
        if rules.has_procedures {
            let mut out = Builder::new("", Vec::new(), 0, 1);
            out.call(entry, vec![Operand::Const(map.stack_top())], None);
            out.leave(Exit::Halt);
            entry = routines.len();
            routines.push(out.finish());
        }
        let has_cells = rules.cells == Cells::Words;
        let space = AddressSpace {
            size: if has_cells { map.size * BYTES_PER_CELL as u32 } else { map.size },
            is_big_endian: rules.cells == Cells::BigEndianBytes,
            aligns_words: rules.aligns_words || has_cells,
            takes_preloads: rules.takes_preloads,
            presets: map.presets.clone(),
        };
        Self { routines, entry, globals: vec![map.heap_start as i32], space }
    }
}

struct Reader<'a> {
    listing: &'a Listing,
    rules: &'static Rules,
    code: &'a Code,
    map: &'a MemoryMap,
    delays: Option<&'a Timing>,
    index: usize,
    out: Builder,
    /// The block that starts at each instruction, for those that start one.
    blocks: BTreeMap<usize, usize>,
    /// The instruction that is being read.
    pc: usize,
}

impl<'a> Reader<'a> {
    /// A procedure's first parameter is its frame pointer, which lands in a slot of its own.
    fn new(
        listing: &'a Listing,
        code: &'a Code,
        map: &'a MemoryMap,
        delays: Option<&'a Timing>,
        index: usize,
    ) -> Self {
        let (routine, rules) = (&code.routines[index], listing.rules());
        let count = if rules.has_procedures { 1 + routine.params.len() } else { 0 };
        let params = (routine.slots as u32..).take(count).collect();
        let name = listing.name_of(&listing.procedures[index]);
        // Under `-x`, two more slots say whether `rfp` and `rsp` have had their first writes.
        let flags = if map.is_strict { 2 } else { 0 };
        let out = Builder::new(name, params, routine.slots + count + flags, 1);
        Self { listing, rules, code, map, delays, index, out, blocks: BTreeMap::new(), pc: 0 }
    }

    /// Translates the procedure. Each label comes with the index of its operation.
    fn routine(mut self, labels: &[(usize, Hint)]) -> Routine {
        let routine = &self.code.routines[self.index];
        let next = self.code.routines.get(self.index + 1);
        let end = next.map_or(self.code.instructions.len(), |next| next.entry);
        self.find_blocks(routine.entry, end);
        for &(at, hint) in labels {
            if let Some(&block) = self.blocks.get(&(routine.entry + routine.step_at[at])) {
                self.out.hint(block, hint);
            }
        }
        self.open_frame();
        let mut falls_through = true;
        for pc in routine.entry..end {
            if let Some(&block) = self.blocks.get(&pc) {
                if falls_through {
                    self.out.leave(Exit::Jump(block));
                }
                self.out.switch_to(block);
            }
            if self.delays.is_some() && routine.step_at.binary_search(&(pc - routine.entry)).is_ok()
            {
                self.out.push(Step::Tick);
            }
            self.pc = pc;
            self.out.free_temporaries();
            let instruction = self.code.instructions[pc];
            falls_through = !leaves(instruction.action);
            if falls_through {
                self.act(instruction);
            } else {
                let exit = self.exit(instruction);
                self.out.leave(exit);
            }
        }
        self.out.finish()
    }

    fn find_blocks(&mut self, entry: usize, end: usize) {
        use Action::*;
        let routine = &self.code.routines[self.index];
        let mut starts: Vec<usize> = routine.jump_targets.iter().map(|target| target.1).collect();
        starts.extend([entry, end - 1]);
        for (pc, &Instruction { action, a, b, c, .. }) in
            (entry..).zip(&self.code.instructions[entry..end - 1])
        {
            let targets: &[u32] = match action {
                Goto => &[a],
                Cbr | CbrCode => &[b, c],
                CbrNonZero | CbrZero => &[b],
                CbrCompare => &[c],
                _ => &[],
            };
            starts.extend(targets.iter().map(|&target| target as usize));
            starts.extend(leaves(action).then_some(pc + 1));
        }
        starts.sort_unstable();
        for start in starts {
            self.blocks.entry(start).or_insert_with(|| self.out.new_block());
        }
    }

    fn open_frame(&mut self) {
        let (routine, out) = (&self.code.routines[self.index], &mut self.out);
        if !self.rules.has_procedures {
            for (slot, start) in (0..).zip(self.map.first_pointers) {
                out.set(slot, Operand::Const(start));
            }
            return;
        }
        let frame = Operand::Slot(routine.slots as u32);
        let stack = out.offset(frame, routine.frame_size.wrapping_neg());
        if routine.frame_size > 0 {
            let floor = Operand::Const(self.map.heap_end as i32);
            let (is_low, was_low) =
                (out.binary(Binary::Less, stack, floor), out.binary(Binary::Less, frame, floor));
            let is_recursing = out.calc(Calc::IsRecursing);
            let counts = out.choice(was_low, is_recursing, Operand::Const(1));
            let overflows = out.choice(is_low, counts, ZERO);
            let fits = out.not(overflows);
            out.push(Step::Need(fits));
        }
        out.set(FRAME, frame);
        out.set(STACK, stack);
        for (arrived, &param) in (routine.slots as u32 + 1..).zip(&routine.params) {
            out.set(param, Operand::Slot(arrived));
        }
    }

    fn exit(&mut self, Instruction { action, relation, a, b, c }: Instruction) -> Exit {
        use Action::*;
        let (first, next) = (Operand::Slot(a), self.pc as u32 + 1);
        let (test, yes, no) = match action {
            Cbr => (first, b, c),
            CbrNonZero => (first, b, next),
            CbrZero => (first, next, b),
            CbrCode => (self.code_satisfies(relation, first), b, c),
            CbrCompare => {
                (self.out.compare(Binary::Less, relation, first, Operand::Slot(b)), c, next)
            }
            Goto => return Exit::Jump(self.blocks[&(a as usize)]),
            Jump => return self.jump(first),
            Return => return Exit::Return(Operand::Const(-1)),
            ReturnValue => return Exit::Return(first),
            Halt | End => {
                if self.rules.lists_memory {
                    self.out.push(Step::ListMemory(Operand::Const(-1)));
                }
                return Exit::Halt;
            }
            _ => return Exit::Fault,
        };
        Exit::Branch(test, self.blocks[&(yes as usize)], self.blocks[&(no as usize)])
    }

    fn code_satisfies(&mut self, relation: Relation, code: Operand) -> Operand {
        let out = &mut self.out;
        match relation {
            Relation::Eq => out.not(code),
            Relation::Ne => code,
            Relation::Lt => out.binary(Binary::Equal, code, Operand::Const(1)),
            Relation::Gt => out.binary(Binary::Equal, code, Operand::Const(2)),
            Relation::Le => out.binary(Binary::Below, code, Operand::Const(2)),
            Relation::Ge => {
                let rest = out.binary(Binary::And, code, Operand::Const(!2));
                out.not(rest)
            }
        }
    }

    fn jump(&mut self, value: Operand) -> Exit {
        let routine = &self.code.routines[self.index];
        // Emitted ILOC faults by jumping to -1. Edges from there would look like loops to
        // induction.
        let known = self.out.constant_just_set(value).filter(|_| self.delays.is_none());
        let mut cases = Vec::new();
        for &(case, pc) in &routine.jump_targets {
            if known.is_none_or(|known| known == case) {
                cases.push((case, self.blocks[&pc]));
            }
        }
        let switch = Exit::Switch(value, cases, self.out.new_block());
        if !self.rules.numbers_operations {
            return switch;
        }
        // A jump past the last operation ends the run.
        let (count, here, within) =
            (routine.step_at.len() - 1, self.out.current(), self.out.new_block());
        self.out.switch_to(within);
        self.out.leave(switch);
        self.out.switch_to(here);
        let is_within = self.out.binary(Binary::Less, value, Operand::Const(count as i32));
        Exit::Branch(is_within, within, self.blocks[&(routine.entry + routine.step_at[count])])
    }

    /// Marks the next step as the current operation's write.
    fn delay(&mut self) {
        if let (Some(timing), Some(index)) = (self.delays, self.code.origins[self.pc].operation) {
            let operation = &self.listing.procedures[self.index].operations[index];
            self.out.push(Step::Delay(timing.latency(operation.opcode)));
        }
    }

    fn set(&mut self, slot: u32, mut value: Operand) {
        if self.map.is_strict && slot == DATA as u32 {
            return;
        } else if self.map.is_strict && matches!(slot, FRAME | STACK) {
            let has_been_written = self.code.routines[self.index].slots as u32 + slot;
            value = self.out.choice(Operand::Slot(has_been_written), value, Operand::Slot(slot));
            self.out.set(has_been_written, Operand::Const(1));
        }
        self.delay();
        self.out.set(slot, value);
    }

    fn act(&mut self, instruction: Instruction) {
        use Action::*;
        let Instruction { action, a, b, c, .. } = instruction;
        let (first, top) = (Operand::Slot(a), Operand::Slot(STACK));
        let size = size_of(action);
        match action {
            Nop => {}
            StoreAI | StoreCellAI | CstoreAI | StoreAO | StoreCellAO | CstoreAO => {
                let is_indexed = matches!(action, StoreAO | StoreCellAO | CstoreAO);
                let index = if is_indexed { Operand::Slot(c) } else { Operand::Const(c as i32) };
                let address = self.out.plus(Operand::Slot(b), 1, index);
                if matches!(action, StoreCellAI | StoreCellAO) {
                    return self.out.store_cell(address, self.map.size, first);
                }
                self.delay();
                self.out.store(address, size, first);
            }
            Push | Cpush => {
                let lower = self.out.offset(top, -(size.bytes() as i32));
                self.out.store(lower, size, first);
                self.set(STACK, lower);
            }
            Pop | Cpop => {
                let (value, higher) =
                    (self.load(top, size), self.out.offset(top, size.bytes() as i32));
                self.set(STACK, higher);
                self.set(c, value);
            }
            Call => self.call(a as usize, b),
            CallIndirect => self.call_indirect(first, b),
            WriteInt => self.out.push(Step::Print(Style::Integer, first)),
            WriteFloat => self.out.push(Step::Print(Style::Float, first)),
            WriteChar => self.out.print_character(first),
            WriteString => self.out.push(Step::PrintString(first)),
            Output | Coutput | OutputAI => {
                let address = match action {
                    OutputAI => self.out.offset(first, b as i32),
                    _ => Operand::Const(a as i32),
                };
                let value = self.load(address, size);
                self.out.push(Step::Print(Style::Integer, value));
            }
            Iread => self.out.read_into(first, Spelling::Integer),
            Fread => self.out.read_into(first, Spelling::Float),
            CreadToMemory => self.out.read_into(first, Spelling::FirstOfLine),
            Out | In | Cout | Cin => self.prompted(instruction),
            _ => {
                let second =
                    if has_immediate(action) { Operand::Const(b as i32) } else { Operand::Slot(b) };
                let value = self.compute(instruction, first, second);
                self.set(c, value);
            }
        }
    }

    fn load(&mut self, address: Operand, size: Size) -> Operand {
        self.out.load(address, size, self.rules.loads_signed_bytes)
    }

    fn prompted(&mut self, Instruction { action, a, b, c, .. }: Instruction) {
        self.out.print_text(&self.listing.texts[Text::from_u32(a)]);
        let (slot, value) = match action {
            Action::Out => return self.out.push(Step::Print(Style::Integer, Operand::Slot(b))),
            Action::In => (c, self.out.calc(Calc::Read(Spelling::Integer))),
            Action::Cout => (STACK, self.out.pop_line(Operand::Slot(STACK))),
            _ => (STACK, self.out.calc(Calc::PushLine(Operand::Slot(STACK)))),
        };
        self.set(slot, value);
    }

    fn call(&mut self, callee: usize, site: u32) {
        let site = &self.code.call_sites[site as usize];
        let mut args = vec![Operand::Slot(STACK)];
        args.extend(site.args.iter().map(|&arg| Operand::Slot(arg)));
        args.resize(1 + self.code.routines[callee].params.len(), ZERO);
        self.out.call(callee, args, site.result);
    }

    fn call_indirect(&mut self, value: Operand, site: u32) {
        let (here, after, mut cases) = (self.out.current(), self.out.new_block(), Vec::new());
        for &(case, callee) in &self.code.call_targets {
            if self.code.call_sites[site as usize].args.len()
                <= self.code.routines[callee].params.len()
            {
                let block = self.out.new_block();
                cases.push((case, block));
                self.out.switch_to(block);
                self.call(callee, site);
                self.out.leave(Exit::Jump(after));
            }
        }
        let fault = self.out.new_block();
        self.out.switch_to(here);
        self.out.leave(Exit::Switch(value, cases, fault));
        self.out.switch_to(after);
    }

    /// Translates an instruction that gives a value.
    fn compute(&mut self, instruction: Instruction, a: Operand, b: Operand) -> Operand {
        use Action::*;
        let out = &mut self.out;
        let test = match instruction.action {
            LoadI | UncountedLoadI => return Operand::Const(instruction.a as i32),
            LogicalAnd | LogicalAndI => out.logical(Binary::And, a, b),
            LogicalOr | LogicalOrI => out.logical(Binary::Or, a, b),
            LogicalNot => out.not(a),
            Less => out.compare(Binary::Less, Relation::Lt, a, b),
            LessOrEqual => out.compare(Binary::Less, Relation::Le, a, b),
            Equal | Is => out.compare(Binary::Less, Relation::Eq, a, b),
            NotEqual | IsNot => out.compare(Binary::Less, Relation::Ne, a, b),
            GreaterOrEqual => out.compare(Binary::Less, Relation::Ge, a, b),
            Greater => out.compare(Binary::Less, Relation::Gt, a, b),
            Fcmp => out.compare(Binary::FloatLess, instruction.relation, a, b),
            action => return self.arithmetic(action, a, b),
        };
        out.scaled(test, self.rules.truth)
    }

    fn arithmetic(&mut self, action: Action, a: Operand, b: Operand) -> Operand {
        use Action::*;
        let out = &mut self.out;
        match action {
            Copy | UncountedCopy => a,
            Add | AddI => out.plus(a, 1, b),
            Sub | SubI => out.plus(a, -1, b),
            RsubI => out.plus(b, -1, a),
            Not => out.plus(Operand::Const(-1), -1, a),
            Mult | MultI => out.calc(Calc::Times(a, b)),
            Div | DivI => out.quotient(Binary::Div, a, b),
            RdivI => out.quotient(Binary::Div, b, a),
            Mod => out.remainder(Binary::Div, a, b),
            FloorDiv | FloorDivI => out.floor_quotient(a, b),
            FloorRdivI => out.floor_quotient(b, a),
            Lshift | LshiftI => out.binary(Binary::Shl, a, b),
            Rshift | RshiftI => out.binary(Binary::Sar, a, b),
            And | AndI => out.binary(Binary::And, a, b),
            Or | OrI => out.binary(Binary::Or, a, b),
            Xor | XorI => out.binary(Binary::Xor, a, b),
            SignExtend => out.sign_extend(a, 8),
            Comp => out.binary(Binary::Order, a, b),
            Fcomp => out.binary(Binary::FloatOrder, a, b),
            Fadd => out.binary(Binary::FloatAdd, a, b),
            Fsub => out.binary(Binary::FloatSub, a, b),
            Fmult => out.binary(Binary::FloatMul, a, b),
            Fdiv => out.binary(Binary::FloatDiv, a, b),
            I2f => out.binary(Binary::ToFloat, a, ZERO),
            F2i => out.binary(Binary::ToInteger, a, ZERO),
            Read => out.calc(Calc::Read(Spelling::Integer)),
            Cread => out.read_character(),
            Malloc => out.allocate(a, self.map.heap_end),
            LoadCellAI | LoadCellAO => {
                let cell = out.plus(a, 1, b);
                out.load_cell(cell, self.map.size)
            }
            LoadAI | LoadAO | CloadAI | CloadAO => {
                let address = out.plus(a, 1, b);
                self.load(address, size_of(action))
            }
            _ => unreachable!("{action:?} gives no value"),
        }
    }
}

fn leaves(action: Action) -> bool {
    use Action::*;
    matches!(action, Goto | Jump | Cbr | CbrCode | CbrNonZero | CbrZero | CbrCompare)
        || matches!(action, Return | ReturnValue | Halt | End | RanOff)
}

fn size_of(action: Action) -> Size {
    use Action::*;
    let is_byte =
        matches!(action, CloadAI | CloadAO | CstoreAI | CstoreAO | Cpush | Cpop | Coutput);
    if is_byte { Size::Byte } else { Size::Word }
}

/// Whether field `b` is a constant.
fn has_immediate(action: Action) -> bool {
    use Action::*;
    matches!(action, AddI | SubI | MultI | DivI | LshiftI | RshiftI | AndI | OrI | XorI)
        || matches!(action, LogicalAndI | LogicalOrI | FloorDivI | FloorRdivI | RsubI | RdivI)
        || matches!(action, Is | IsNot | LoadAI | CloadAI | LoadCellAI)
}
