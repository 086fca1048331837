//! A routine's blocks, with each instruction decoded and its effect known.

use std::collections::BTreeMap;

use cranelift_entity::{EntityRef, PrimaryMap};
use iced_x86::{ConditionCode, Instruction, InstructionInfoFactory, InstructionInfoOptions};
use iced_x86::{Mnemonic, OpAccess};
use rustc_hash::FxHashMap;

use super::effect::Effect;
use super::frame::Frame;
use super::places::{Place, Places, is_high_byte};
use crate::backend::image::{self, Action, Link, Step, Symbol, Target};
use crate::backend::unit::SYSCALL;
use crate::backend::x86_64::{X86_64, decoded, write};
use crate::ir::Block;

/// How many registers each callee takes its arguments in.
pub type Arities = FxHashMap<Symbol, usize>;

/// How often each kind of change has been made.
pub type Changes = BTreeMap<&'static str, usize>;

pub struct Setting<'a> {
    pub arities: &'a Arities,
    /// Whether `rbp` is the frame pointer, for a debugger.
    pub chains_frames: bool,
}

#[derive(Clone)]
pub struct Inst {
    step: Step<X86_64>,
    /// This is empty for a call, and for a jump to another routine.
    pub decoded: Instruction,
    pub effect: Effect,
    /// Which of its first two operands it only reads.
    pub only_reads: [bool; 2],
    only_writes_first: bool,
}

impl Inst {
    /// Whether its bytes do not depend on where anything is.
    pub fn is_plain(&self) -> bool {
        matches!(self.step.action, Action::Plain(_))
    }

    /// The place of its first operand, if it replaces all of that without reading it.
    pub fn result(&self) -> Option<Place> {
        let written = self.effect.writes - Places::FLAGS;
        written.members().next().filter(|_| self.only_writes_first && written.len() == 1)
    }

    /// Whether its operands are all the places that it uses, so that others could stand for them.
    pub fn names_all_it_uses(&self) -> bool {
        use Mnemonic::*;
        let inst = &self.decoded;
        let is_regular = match inst.mnemonic() {
            Mov | Movzx | Movsx | Movsxd | Lea | Movd | Movss | Cvtsi2ss | Cvttss2si => true,
            Add | Sub | And | Or | Xor | Cmp | Test | Neg | Not | Bswap | Jmp => true,
            Shl | Shr | Sar | Rol | Ror => true,
            Shlx | Shrx | Sarx | Rorx | Andn | Vmovd | Vmovss | Vcvtsi2ss | Vcvttss2si => true,
            Imul => inst.op_count() > 1,
            _ => inst.condition_code() != ConditionCode::None,
        };
        is_regular && self.is_plain() && !(0..2).any(|at| is_high_byte(inst.op_register(at)))
    }
}

/// Decodes instructions, and works out their effects.
pub struct Reader<'a> {
    pub setting: &'a Setting<'a>,
    pub frame: Frame,
    factory: InstructionInfoFactory,
}

impl Reader<'_> {
    fn read(&mut self, step: Step<X86_64>, decoded: Instruction) -> Inst {
        let info = self.factory.info_options(&decoded, InstructionInfoOptions::NO_MEMORY_USAGE);
        let arity = |callee: &Symbol| self.setting.arities[callee];
        let effect = match &step.action {
            Action::Linked(Link::Call, Target::Routine(SYSCALL)) => Effect::of_system_call(),
            Action::Linked(Link::Call, Target::Routine(to)) => Effect::of_call(arity(to)),
            Action::Linked(Link::Jump, Target::Routine(to)) => Effect::of_tail_call(arity(to)),
            _ => Effect::of(&decoded, info, &self.frame),
        };
        let only_reads = [0, 1].map(|operand| info.op_access(operand) == OpAccess::Read);
        let is_in_part = (1..4).contains(&decoded.op0_register().size());
        let only_writes_first = info.op0_access() == OpAccess::Write && !is_in_part;
        Inst { step, decoded, effect, only_reads, only_writes_first }
    }

    /// Makes an instruction to take the place of `old`, if the machine has such an instruction.
    pub fn remake(&mut self, old: &Inst, wanted: &Instruction) -> Option<Inst> {
        let action = Action::Plain(write(wanted).filter(|_| old.is_plain())?);
        let decoded = decoded(&action);
        Some(self.read(Step { action, line: old.step.line }, decoded))
    }
}

pub struct Code<'a> {
    /// The steps of these blocks are in `insts`, until `finish` puts them back.
    pub blocks: &'a mut [image::Block<X86_64>],
    pub insts: PrimaryMap<Block, Vec<Inst>>,
    pub reader: Reader<'a>,
    changes: Changes,
}

impl<'a> Code<'a> {
    pub fn new(blocks: &'a mut [image::Block<X86_64>], setting: &'a Setting<'a>) -> Self {
        let mut all = Vec::new();
        for block in blocks.iter() {
            all.extend(block.steps.iter().map(|step| (decoded(&step.action), block.frequency)));
        }
        let frame = Frame::new(&all, setting.chains_frames);
        let mut reader = Reader { setting, frame, factory: InstructionInfoFactory::new() };
        let (mut insts, mut all) = (PrimaryMap::new(), all.into_iter());
        for block in blocks.iter_mut() {
            let steps = block.steps.drain(..).zip(&mut all);
            insts.push(steps.map(|(step, (decoded, _))| reader.read(step, decoded)).collect());
        }
        Self { blocks, insts, reader, changes: Changes::new() }
    }

    pub fn block(&self, block: Block) -> &image::Block<X86_64> {
        &self.blocks[block.index()]
    }

    pub fn count(&mut self, change: &'static str) {
        *self.changes.entry(change).or_default() += 1;
    }

    /// Replaces each instruction for which `replacement` gives others. They must all exist.
    pub fn expand(&mut self, replacement: impl Fn(&Instruction) -> Option<Vec<Instruction>>) {
        for insts in self.insts.values_mut() {
            for inst in std::mem::take(insts) {
                let Some(wanted) = replacement(&inst.decoded) else {
                    insts.push(inst);
                    continue;
                };
                let made = wanted.iter().map(|wanted| self.reader.remake(&inst, wanted));
                insts.extend(made.map(|made| made.expect("the machine has this instruction")));
            }
        }
    }

    pub fn finish(self) -> Changes {
        for (block, (_, insts)) in self.blocks.iter_mut().zip(self.insts) {
            block.steps.extend(insts.into_iter().map(|inst| inst.step));
        }
        self.changes
    }
}
