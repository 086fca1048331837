//! Walks over the blocks, and gives each operand a register.

use super::allocator::Allocator;
use super::moves::{Move, Source};
use crate::backend::riscv64::inst::Inst;
use crate::backend::riscv64::procedure::{Block, Exit, Operation, Place, Step};
use crate::backend::riscv64::registers::{A0, RA, Reg, RegSet, ZERO};

impl Allocator<'_> {
    pub fn walk(&mut self) {
        for block in self.procedure.blocks.keys() {
            self.walk_block(block);
        }
    }

    fn walk_block(&mut self, block: Block) {
        let data = &self.procedure.blocks[block];
        self.block = block;
        self.now = self.next_uses.scan(self.procedure, block, self.conventions);
        self.look_for_next_call(&data.steps);
        self.start_block();
        for (index, step) in data.steps.iter().enumerate() {
            (self.now.step, self.line) = (index as u32, step.line);
            match step.operation {
                Operation::Inst(inst) => {
                    let inst = self.assign(inst);
                    self.emit_step(Step { operation: Operation::Inst(inst), ..*step });
                }
                Operation::Guard(test, fault) => {
                    let test = self.assign(test);
                    self.emit(Operation::Guard(test, fault));
                }
                Operation::Declare(constant) => self.next_uses.pass(constant),
                Operation::Call(ref call, result) => {
                    self.assign_call(call, result);
                    self.look_for_next_call(&data.steps[index + 1..]);
                }
                Operation::Move { .. } | Operation::Make { .. } => {
                    unreachable!("selection makes no moves")
                }
            }
        }
        (self.now.step, self.line) = (data.steps.len() as u32, data.exit_line);
        self.out.blocks[block].exit = self.assign_exit(&data.exit);
        self.at_end[block] = Some(self.registers.clone());
    }

    fn look_for_next_call(&mut self, steps: &[Step]) {
        let next = steps.iter().find_map(|step| match &step.operation {
            Operation::Call(call, _) => Some(call.callee),
            _ => None,
        });
        let params = next.iter().flat_map(|&callee| &self.conventions[callee].params);
        self.soon_wanted = params.flatten().copied().collect();
    }

    fn assign(&mut self, inst: Inst) -> Inst {
        let (rs1, rs2) = self.read(inst.rs1, inst.rs2);
        let mut rd = inst.rd;
        if rd.is_variable() {
            self.next_uses.pass(inst.rd);
            // If the result overwrites an operand, the instruction may fit a compressed form.
            let is_short = |&rd: &Reg| Inst { rd, rs1, rs2, ..inst }.half().is_some();
            let others =
                RegSet::ALLOCATABLE - [rs1, rs2].into_iter().filter(is_short).collect::<RegSet>();
            rd = self.take_register(inst.rd, RegSet::EMPTY, &[others]);
            self.hold(rd, inst.rd, true);
            self.release_if_dead(inst.rd);
        }
        self.recent.rotate_right(1);
        self.recent[0] = RegSet::from(rd) | rs1 | rs2;
        Inst { rd, rs1, rs2, ..inst }
    }

    /// Brings two operands into registers, and frees those that die here for the result.
    fn read(&mut self, first: Reg, second: Reg) -> (Reg, Reg) {
        let rs1 = self.fetch(first, self.registers.find(second).into_iter().collect());
        let rs2 = self.fetch(second, rs1.into());
        let variables = [first, second].into_iter().filter(|operand| operand.is_variable());
        for variable in variables.clone() {
            self.next_uses.pass(variable);
        }
        for variable in variables {
            self.release_if_dead(variable);
        }
        (rs1, rs2)
    }

    fn fetch(&mut self, operand: Reg, locked: RegSet) -> Reg {
        let from = self.source(operand);
        if let Source::Place(Place::Reg(reg)) = from {
            return reg;
        }
        // A register that was busy just now would keep the scheduler from moving this up.
        let recent = self.recent;
        let reg = self.take_register(operand, locked, &recent);
        self.emit_move(Move { to: Place::Reg(reg), from });
        self.hold(reg, operand, false);
        reg
    }

    fn assign_exit(&mut self, exit: &Exit) -> Exit {
        let link = Move { to: Place::Reg(RA), from: self.source(self.procedure.link) };
        match exit {
            // The arguments move when the edges are resolved.
            Exit::Jump(_) => Exit::Jump(Vec::new()),
            Exit::Branch(test) => Exit::Branch(self.assign(*test)),
            Exit::Table(offset) => Exit::Table(self.read(*offset, ZERO).0),
            Exit::Return(result) => {
                let moves =
                    result.map(|result| Move { to: Place::Reg(A0), from: self.source(result) });
                self.emit_moves(moves.into_iter().chain([link]).collect());
                Exit::Return(result.map(|_| A0))
            }
            Exit::TailCall(call) => {
                let mut moves = self.argument_moves(call);
                moves.push(link);
                self.emit_moves(moves);
                Exit::TailCall(self.allocated(call))
            }
            Exit::EntryTable | Exit::Stop(_) => exit.clone(),
        }
    }
}
