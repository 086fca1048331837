//! A listing made quick to run: dense registers, resolved labels, one meaning for each code.

use rustc_hash::FxHashMap;

use crate::iloc::{
    Arith, Cell, Cells, DATA_POINTER, FRAME_POINTER, Listing, Meaning, Mode, Opcode, Operand,
    Procedure, Prompted, Register, Relation, Rules, STACK_POINTER, Sequence, Step,
};

/// The slot of the stack pointer, in the dialects that have one.
pub const SP: usize = 1;
/// Likewise, of the data pointer.
pub const DATA: usize = 2;

/// What an instruction does with its fields `a`, `b` and `c`. They follow the operands in the
/// text, except that a result is always `c` and every address has two parts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[rustfmt::skip]
pub enum Action {
    Add, Sub, Mult, Div, Mod, Lshift, Rshift, And, Or, Xor, LogicalAnd, LogicalOr,
    AddI, SubI, MultI, DivI, LshiftI, RshiftI, AndI, OrI, XorI, LogicalAndI, LogicalOrI,
    FloorDiv, FloorDivI, FloorRdivI, RsubI, RdivI, Not, LogicalNot,
    Less, LessOrEqual, Equal, NotEqual, GreaterOrEqual, Greater, Comp,
    /// Compare `a` with the constant `b`.
    Is, IsNot,
    Fadd, Fsub, Fmult, Fdiv, Fcomp, Fcmp, I2f, F2i,
    LoadI, UncountedLoadI, Copy, UncountedCopy, SignExtend, Nop,
    LoadAI, LoadAO, CloadAI, CloadAO, StoreAI, StoreAO, CstoreAI, CstoreAO, Malloc,
    LoadCellAI, LoadCellAO, StoreCellAI, StoreCellAO,
    Push, Cpush, Pop, Cpop,
    Goto, Jump, Cbr, CbrCode, CbrNonZero, CbrZero, CbrCompare,
    /// Calls routine `a`, or the one in register `a`, as call site `b`.
    Call, CallIndirect,
    Return, ReturnValue, Halt, End, RanOff,
    WriteInt, WriteChar, WriteFloat, WriteString, Output, OutputAI, Coutput,
    Read, Cread, Iread, Fread, CreadToMemory,
    /// These print text `a` first.
    Out, In, Cout, Cin,
}

#[derive(Clone, Copy, Debug)]
pub struct Instruction {
    pub action: Action,
    /// For the actions that compare in any of six ways.
    pub relation: Relation,
    pub a: u32,
    pub b: u32,
    pub c: u32,
}

/// Where an instruction came from, for faults and observers.
pub struct Origin {
    pub line: u32,
    pub routine: usize,
    /// The index of its operation within the procedure, unless it is a helper.
    pub operation: Option<usize>,
    /// The slots that it reads, and the one that it writes.
    pub uses: smallvec::SmallVec<[u32; 3]>,
    pub def: Option<u32>,
}

pub struct Routine {
    pub entry: usize,
    pub slots: usize,
    pub slot_of: FxHashMap<Register, u32>,
    /// For each operation, and for the end: how far past the entry its bundle starts.
    pub step_at: Vec<usize>,
    pub frame_size: i32,
    pub params: Vec<u32>,
    /// The values that `jump` accepts, in rising order, with their instructions.
    pub jump_targets: Vec<(i32, usize)>,
}

pub struct CallSite {
    pub args: Vec<u32>,
    pub result: Option<u32>,
}

#[derive(Default)]
pub struct Code {
    pub instructions: Vec<Instruction>,
    pub origins: Vec<Origin>,
    pub routines: Vec<Routine>,
    pub call_sites: Vec<CallSite>,
    pub call_targets: Vec<(i32, usize)>,
}

impl Code {
    pub fn new(listing: &Listing) -> Self {
        let mut code = Self { call_targets: listing.call_targets(), ..Self::default() };
        for procedure in &listing.procedures {
            code.add_routine(listing, procedure);
        }
        code
    }

    fn add_routine(&mut self, listing: &Listing, procedure: &Procedure) {
        let Sequence { steps, step_at } = Sequence::new(listing, procedure);
        let (entry, routine) = (self.instructions.len(), self.routines.len());
        let mut slots: FxHashMap<Register, u32> =
            [(FRAME_POINTER, 0), (STACK_POINTER, 1), (DATA_POINTER, 2)].into_iter().collect();
        let mut slot = |register| {
            let next = slots.len() as u32;
            *slots.entry(register).or_insert(next)
        };
        let params = procedure.params.iter().map(|&param| slot(param)).collect();
        for step in &steps {
            let operation = &step.operation;
            let fields: smallvec::SmallVec<[u32; 3]> = (operation.operands.iter())
                .filter_map(|&operand| match operand {
                    Operand::Use(register) => Some(slot(register)),
                    Operand::Def(_) => None,
                    Operand::Const(value) => Some(value as u32),
                    Operand::Text(text) => Some(text.as_u32()),
                    Operand::Name(name) => Some(match listing.definitions[name] {
                        found if operation.opcode == Opcode::LoadI => found.value as u32,
                        found => match found.meaning {
                            Meaning::Label { at, .. } if operation.opcode != Opcode::Tbl => {
                                (entry + step_at[at]) as u32
                            }
                            Meaning::Procedure(index) => index as u32,
                            _ => 0,
                        },
                    }),
                })
                .collect();
            let def = operation.def().map(&mut slot);
            let field = |index: usize| fields.get(index).copied().unwrap_or(0);
            let action = action(step, listing.rules());
            let relation = match operation.opcode {
                Opcode::Fcmp(relation)
                | Opcode::CbrCode(relation)
                | Opcode::CbrCompare(relation) => relation,
                _ => Relation::Eq,
            };
            let mut instruction = Instruction {
                action,
                relation,
                a: field(0),
                b: field(1),
                c: def.unwrap_or(field(2)),
            };
            if let Opcode::Test(relation) = operation.opcode {
                instruction.b = tested_code(relation);
            } else if operation.opcode.is_call() {
                instruction.b = self.call_sites.len() as u32;
                self.call_sites.push(CallSite { args: fields[1..].to_vec(), result: def });
            }
            self.instructions.push(instruction);
            let (line, uses) = (operation.position.line, operation.uses().map(&mut slot).collect());
            self.origins.push(Origin { line, routine, operation: step.index, uses, def });
        }
        let action = if listing.rules().has_procedures { Action::RanOff } else { Action::End };
        let line = steps.last().map_or(procedure.position, |step| step.operation.position).line;
        self.instructions.push(Instruction { action, relation: Relation::Eq, a: 0, b: 0, c: 0 });
        self.origins.push(Origin {
            line,
            routine,
            operation: None,
            uses: [].into_iter().collect(),
            def: None,
        });
        let targets = listing.jump_targets(procedure).into_iter();
        self.routines.push(Routine {
            entry,
            slots: slots.len(),
            frame_size: procedure.frame_size,
            params,
            jump_targets: targets.map(|(value, at)| (value, entry + step_at[at])).collect(),
            slot_of: slots,
            step_at,
        });
    }
}

/// The result of `comp` that a `testXX` looks for, or rules out.
fn tested_code(relation: Relation) -> u32 {
    match relation {
        Relation::Eq | Relation::Ne => 0,
        Relation::Lt | Relation::Ge => 1,
        Relation::Gt | Relation::Le => 2,
    }
}

fn action(step: &Step, rules: &Rules) -> Action {
    use {Action as A, Opcode as O};
    let has_cells = rules.cells == Cells::Words;
    match step.operation.opcode {
        O::LoadI if step.index.is_none() => A::UncountedLoadI,
        _ if step.index.is_none() => A::UncountedCopy,
        O::Arith(arith) => arithmetic(arith, rules).0,
        O::ArithI(arith) => arithmetic(arith, rules).1,
        O::RsubI => A::RsubI,
        O::RdivI if rules.rounds_down => A::FloorRdivI,
        O::RdivI => A::RdivI,
        O::Not if rules.truth == -1 => A::Not,
        O::Not => A::LogicalNot,
        O::Cmp(Relation::Lt) => A::Less,
        O::Cmp(Relation::Le) => A::LessOrEqual,
        O::Cmp(Relation::Eq) => A::Equal,
        O::Cmp(Relation::Ne) => A::NotEqual,
        O::Cmp(Relation::Ge) => A::GreaterOrEqual,
        O::Cmp(Relation::Gt) => A::Greater,
        O::Test(Relation::Eq | Relation::Lt | Relation::Gt) => A::Is,
        O::Test(_) => A::IsNot,
        O::Comp => A::Comp,
        O::Fcmp(_) => A::Fcmp,
        O::Fcomp => A::Fcomp,
        O::Fadd => A::Fadd,
        O::Fsub => A::Fsub,
        O::Fmult => A::Fmult,
        O::Fdiv => A::Fdiv,
        O::I2f => A::I2f,
        O::F2i => A::F2i,
        O::LoadI => A::LoadI,
        O::C2c | O::C2i | O::I2c if rules.copies_extend_bytes => A::SignExtend,
        O::I2i | O::F2f | O::C2c | O::C2i | O::I2c => A::Copy,
        O::Load(_, Mode::Offset) if has_cells => A::LoadCellAO,
        O::Load(..) if has_cells => A::LoadCellAI,
        O::Store(_, Mode::Offset) if has_cells => A::StoreCellAO,
        O::Store(..) if has_cells => A::StoreCellAI,
        O::Load(Cell::Char, Mode::Offset) => A::CloadAO,
        O::Load(Cell::Char, _) => A::CloadAI,
        O::Load(_, Mode::Offset) => A::LoadAO,
        O::Load(..) => A::LoadAI,
        O::Store(Cell::Char, Mode::Offset) => A::CstoreAO,
        O::Store(Cell::Char, _) => A::CstoreAI,
        O::Store(_, Mode::Offset) => A::StoreAO,
        O::Store(..) => A::StoreAI,
        O::Push(Cell::Char) => A::Cpush,
        O::Push(_) => A::Push,
        O::Pop(Cell::Char) => A::Cpop,
        O::Pop(_) => A::Pop,
        O::Malloc => A::Malloc,
        O::Nop | O::Vecton | O::Vectoff | O::Tbl => A::Nop,
        O::JumpI | O::Br | O::BrNoArrow => A::Goto,
        O::Jump => A::Jump,
        O::Halt | O::Exit => A::Halt,
        O::Cbr => A::Cbr,
        O::CbrCode(_) => A::CbrCode,
        O::CbrNonZero => A::CbrNonZero,
        O::CbrZero => A::CbrZero,
        O::CbrCompare(_) => A::CbrCompare,
        O::Call | O::Icall | O::Fcall => A::Call,
        O::Ircall => A::CallIndirect,
        O::Ret => A::Return,
        O::Iret | O::Fret => A::ReturnValue,
        O::Write | O::Iwrite => A::WriteInt,
        O::Cwrite => A::WriteChar,
        O::Fwrite => A::WriteFloat,
        O::Swrite => A::WriteString,
        O::Output => A::Output,
        O::OutputAI => A::OutputAI,
        O::Coutput => A::Coutput,
        O::Read => A::Read,
        O::Cread => A::Cread,
        O::Iread => A::Iread,
        O::Fread => A::Fread,
        O::CreadToMemory => A::CreadToMemory,
        O::Prompted(Prompted::Out) => A::Out,
        O::Prompted(Prompted::In) => A::In,
        O::Prompted(Prompted::Cout) => A::Cout,
        O::Prompted(Prompted::Cin) => A::Cin,
        O::Phi => unreachable!("a sequence has no phis"),
        O::Syscall | O::Peek | O::Poke | O::PeekWord | O::PokeWord => {
            unreachable!("the runtime is never interpreted")
        }
    }
}

/// The register form and the immediate form.
fn arithmetic(arith: Arith, rules: &Rules) -> (Action, Action) {
    use Action::*;
    match arith {
        Arith::And if rules.has_logical_and_or => (LogicalAnd, LogicalAndI),
        Arith::Or if rules.has_logical_and_or => (LogicalOr, LogicalOrI),
        Arith::Div if rules.rounds_down => (FloorDiv, FloorDivI),
        Arith::Add => (Add, AddI),
        Arith::Sub => (Sub, SubI),
        Arith::Mult => (Mult, MultI),
        Arith::Div => (Div, DivI),
        Arith::Mod => (Mod, Mod),
        Arith::Lshift => (Lshift, LshiftI),
        Arith::Rshift => (Rshift, RshiftI),
        Arith::And => (And, AndI),
        Arith::Or => (Or, OrI),
        Arith::Xor => (Xor, XorI),
    }
}
