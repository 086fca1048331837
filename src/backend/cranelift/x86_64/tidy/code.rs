//! A routine's blocks, with each instruction decoded and its effect known.

use iced_x86::{ConditionCode, Instruction, InstructionInfoFactory, InstructionInfoOptions};
use iced_x86::{Mnemonic, OpAccess, Register};
use rustc_hash::FxHashMap;

use super::effect::Effect;
use super::frame::Frame;
use super::places::{Place, is_high_byte};
use super::tally::Tally;
use crate::backend::cranelift::x86_64::encode::{X86_64, read, write};
use crate::backend::image::{Action, Block, End, Link, Step, Symbol, Target};
use crate::backend::unit::SYSCALL;

/// What the moves of a routine depend on, besides its code.
pub struct Setting<'a> {
    /// How many registers each callee takes its arguments in.
    pub arities: &'a FxHashMap<Symbol, usize>,
    pub chains_frames: bool,
    pub favours_speed: bool,
}

#[derive(Clone)]
pub struct Inst {
    step: Step<X86_64>,
    /// Empty for a call, or a jump to another routine.
    pub decoded: Instruction,
    pub effect: Effect,
    /// Which of its first two operands it only reads.
    pub only_reads: [bool; 2],
    only_writes_first: bool,
}

impl Inst {
    pub fn line(&self) -> u32 {
        self.step.line
    }

    /// Whether its bytes do not depend on where anything is.
    pub fn is_plain(&self) -> bool {
        matches!(self.step.action, Action::Plain(_))
    }

    /// Whether it is a call, or a jump to another routine.
    pub fn leaves_routine(&self) -> bool {
        matches!(self.step.action, Action::Linked(Link::Call | Link::Jump, _))
    }

    /// The place of its first operand, if it replaces all of that without reading it.
    pub fn result(&self) -> Option<Place> {
        let written = self.effect.writes - Place::FLAGS.into();
        written.iter().next().filter(|_| self.only_writes_first && written.len() == 1)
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

/// Works out effects.
pub struct Reader<'a> {
    pub setting: &'a Setting<'a>,
    pub frame: Frame,
    factory: InstructionInfoFactory,
}

impl Reader<'_> {
    fn read(&mut self, step: Step<X86_64>) -> Inst {
        let decoded = match &step.action {
            Action::Plain(bytes) | Action::Linked(Link::Operand(bytes), _) => read(bytes, 0).0,
            _ => Instruction::default(),
        };
        let (effect, only_reads, only_writes_first) = Default::default();
        let mut inst = Inst { step, decoded, effect, only_reads, only_writes_first };
        self.describe(&mut inst);
        inst
    }

    fn describe(&mut self, inst: &mut Inst) {
        let arity = |callee: &Symbol| self.setting.arities[callee];
        inst.effect = match &inst.step.action {
            Action::Linked(Link::Call, Target::Routine(SYSCALL)) => Effect::of_system_call(),
            Action::Linked(Link::Call, Target::Routine(to)) => Effect::of_call(arity(to)),
            Action::Linked(Link::Jump, Target::Routine(to)) => Effect::of_tail_call(arity(to)),
            Action::Plain(_) | Action::Linked(Link::Operand(_), _) => {
                let options = InstructionInfoOptions::NO_MEMORY_USAGE;
                let info = self.factory.info_options(&inst.decoded, options);
                inst.only_reads = [0, 1].map(|operand| info.op_access(operand) == OpAccess::Read);
                let is_in_part = (1..4).contains(&inst.decoded.op0_register().size());
                inst.only_writes_first = info.op0_access() == OpAccess::Write && !is_in_part;
                Effect::of(&inst.decoded, info, &self.frame)
            }
            _ => panic!("Cranelift's code has only instructions and calls"),
        };
    }

    /// None if there is no such instruction.
    pub fn make(&mut self, wanted: &Instruction, line: u32) -> Option<Inst> {
        Some(self.read(Step { action: Action::Plain(write(wanted)?), line }))
    }

    /// Likewise, to take the place of `inst`.
    pub fn remake(&mut self, inst: &Inst, wanted: &Instruction) -> Option<Inst> {
        inst.is_plain().then(|| self.make(wanted, inst.line()))?
    }

    /// Returns whether there is such an instruction. If not, it does nothing.
    pub fn replace(&mut self, inst: &mut Inst, wanted: &Instruction) -> bool {
        let Some(made) = self.remake(inst, wanted) else { return false };
        *inst = made;
        true
    }
}

pub struct Code<'a> {
    /// Their steps are in `insts`.
    pub blocks: Vec<Block<X86_64>>,
    pub insts: Vec<Vec<Inst>>,
    pub reader: Reader<'a>,
    pub tally: &'a mut Tally,
}

impl<'a> Code<'a> {
    /// No slot is a variable yet.
    pub fn new(
        mut blocks: Vec<Block<X86_64>>,
        setting: &'a Setting<'a>,
        tally: &'a mut Tally,
    ) -> Self {
        let mut reader =
            Reader { setting, frame: Frame::default(), factory: InstructionInfoFactory::new() };
        let mut insts = Vec::new();
        for block in &mut blocks {
            insts.push(block.steps.drain(..).map(|step| reader.read(step)).collect());
        }
        Self { blocks, insts, reader, tally }
    }

    pub fn into_blocks(mut self) -> Vec<Block<X86_64>> {
        for (block, insts) in self.blocks.iter_mut().zip(self.insts) {
            block.steps.extend(insts.into_iter().map(|inst| inst.step));
        }
        self.blocks
    }

    pub fn length(&self) -> usize {
        self.insts.iter().map(Vec::len).sum()
    }

    pub fn find_slots(&mut self) {
        let blocks = self.blocks.iter().zip(&self.insts);
        self.reader.frame = Frame::new(
            blocks.flat_map(|(block, insts)| insts.iter().map(|it| (&it.decoded, block.frequency))),
            self.reader.setting.chains_frames,
        );
        for inst in self.insts.iter_mut().flatten() {
            if inst.decoded.memory_base() == Register::RSP {
                self.reader.describe(inst);
            }
        }
    }

    /// A new block that goes on to `to`. Nothing leads to it yet.
    pub fn add_block(&mut self, insts: Vec<Inst>, to: usize, frequency: f64) -> usize {
        self.blocks.push(Block {
            end: End::Goto,
            line: insts.last().map_or(0, Inst::line),
            successors: vec![(to, frequency)],
            frequency,
            cold: self.blocks[to].cold,
            ..Block::stopping(Vec::new())
        });
        self.insts.push(insts);
        self.blocks.len() - 1
    }

    /// For each block: where its edges come from, and their places among the successors there.
    pub fn incoming(&self) -> Vec<Vec<(usize, usize)>> {
        let mut incoming = vec![Vec::new(); self.blocks.len()];
        for (from, block) in self.blocks.iter().enumerate() {
            for (index, &(to, _)) in block.successors.iter().enumerate() {
                incoming[to].push((from, index));
            }
        }
        incoming
    }

    pub fn reverse_postorder(&self) -> Vec<usize> {
        let (mut order, mut is_seen) = (Vec::new(), vec![false; self.blocks.len()]);
        let mut path = vec![(0, self.blocks[0].successors.iter())];
        is_seen[0] = true;
        while let Some((block, rest)) = path.last_mut() {
            match rest.find(|&&(to, _)| !is_seen[to]) {
                Some(&(to, _)) => {
                    is_seen[to] = true;
                    path.push((to, self.blocks[to].successors.iter()));
                }
                None => {
                    order.push(*block);
                    path.pop();
                }
            }
        }
        order.reverse();
        order
    }
}
