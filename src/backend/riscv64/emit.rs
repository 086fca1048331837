//! Converts a finished procedure to a routine's blocks, and finds the registers that it destroys.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

use super::encode::Riscv64;
use super::inst::{Inst, Opcode};
use super::procedure::{Block, Call, Convention, Entry, Exit, Operation, Procedure};
use super::registers::{ANCHORS, RA, Reg, RegSet, T6, ZERO};
use crate::backend::image::{self, Action, End, Link, Step, Symbol, Target};
use crate::ir::Names;

/// Only the paths that return count: a caller sees nothing of the others.
pub fn clobbers(procedure: &Procedure, conventions: &[Convention]) -> RegSet {
    let mut written = RegSet::from(RA);
    for data in procedure.blocks.values() {
        let mut own = RegSet::EMPTY;
        for step in &data.steps {
            match &step.operation {
                Operation::Inst(inst) => {
                    assert!(!ANCHORS.contains(&inst.rd), "`{inst}` writes a reserved register");
                    own |= inst.rd;
                }
                Operation::Call(call, _) => own |= conventions[call.callee].clobbers,
                _ => {}
            }
        }
        if let Exit::TailCall(call) = &data.exit {
            own |= conventions[call.callee].clobbers;
        }
        if !data.never_returns {
            written |= own;
        }
    }
    written & RegSet::ALLOCATABLE
}

/// Returns the blocks in layout order. A guard ends a block, and goes to one that calls its
/// routine.
pub fn blocks(procedure: &Procedure, names: &Names) -> Vec<image::Block<Riscv64>> {
    let (mut starts, mut count) = (SecondaryMap::<Block, usize>::new(), 0);
    for &block in &procedure.layout {
        starts[block] = count;
        let steps = procedure.blocks[block].steps.iter();
        count += 1 + steps.map(|step| added_blocks(&step.operation)).sum::<usize>();
    }
    let mut blocks = Vec::with_capacity(count);
    let (mut faults, mut fault_blocks) = (FxHashMap::<Symbol, usize>::default(), Vec::new());
    for &block in &procedure.layout {
        let data = &procedure.blocks[block];
        let fresh = || image::Block {
            cold: data.cold,
            frequency: data.frequency,
            ..image::Block::stopping(Vec::new())
        };
        let mut current = fresh();
        current.label = data.label.map(|label| names.symbols[label].clone());
        for step in &data.steps {
            let action = match step.operation {
                Operation::Inst(load) if load.op.is_tested_load() => {
                    push_tested_load(&mut blocks, current, load, step.line);
                    current = fresh();
                    continue;
                }
                Operation::Inst(inst) => Action::Plain(inst),
                Operation::Call(ref call, _) => transfer(call, RA),
                Operation::Guard(test, fault) => {
                    let to = *faults.entry(fault).or_insert_with(|| {
                        let call = Action::Linked(Link::Call, Target::Routine(fault));
                        fault_blocks.push(image::Block {
                            cold: true,
                            frequency: 0.0,
                            ..image::Block::stopping(vec![call])
                        });
                        count + fault_blocks.len() - 1
                    });
                    let successors = vec![(to, 0.0), (blocks.len() + 1, data.frequency)];
                    blocks.push(image::Block {
                        end: End::Branch(test),
                        line: step.line,
                        successors,
                        ..current
                    });
                    current = fresh();
                    continue;
                }
                _ => unreachable!("frames leave no moves"),
            };
            current.steps.push(Step { action, line: step.line });
        }
        let (last, end) = match &data.exit {
            Exit::Jump(_) => (None, End::Goto),
            Exit::Branch(test) => (None, End::Branch(*test)),
            Exit::Table(offset) => {
                (Some(Action::Linked(indexed(ZERO, *offset), Target::Table)), End::Table)
            }
            Exit::EntryTable => {
                let is_first = blocks.is_empty() && current.steps.is_empty();
                assert!(is_first, "code precedes a call table");
                (None, End::Table)
            }
            Exit::Return(_) => (Some(Action::Plain(Inst::RETURN)), End::Stop),
            Exit::TailCall(call) => (Some(transfer(call, ZERO)), End::Stop),
            Exit::Stop(routine) => {
                (Some(Action::Linked(Link::Call, Target::Routine(*routine))), End::Stop)
            }
        };
        let line = data.exit_line;
        current.steps.extend(last.map(|action| Step { action, line }));
        let successors = data.edges.iter().map(|edge| (starts[edge.to], edge.frequency)).collect();
        blocks.push(image::Block { end, line, successors, ..current });
    }
    blocks.extend(fault_blocks);
    blocks
}

fn added_blocks(operation: &Operation) -> usize {
    match operation {
        Operation::Guard(..) => 1,
        Operation::Inst(inst) if inst.op.is_tested_load() => 3,
        _ => 0,
    }
}

/// Ends `current` with the test, and adds a block for each way to load. Both go on to the next.
fn push_tested_load(
    blocks: &mut Vec<image::Block<Riscv64>>,
    current: image::Block<Riscv64>,
    load: Inst,
    line: u32,
) {
    let (Inst { op, rd, rs1, rs2, imm }, here) = (load, blocks.len());
    let way = |insts: &[Inst], frequency: f64| image::Block {
        steps: insts.iter().map(|&inst| Step { action: Action::Plain(inst), line }).collect(),
        end: End::Goto,
        successors: vec![(here + 3, frequency)],
        label: None,
        line,
        frequency,
        cold: current.cold,
    };
    let (whole, upper) =
        if op == Opcode::LhEven { (Opcode::Lh, Opcode::Lb) } else { (Opcode::Lhu, Opcode::Lbu) };
    let bytes = [
        Inst::immediate(Opcode::Lbu, T6, rs1, imm),
        Inst::immediate(upper, rd, rs1, imm + 1),
        Inst::immediate(Opcode::Slli, rd, rd, 8),
        Inst::registers(Opcode::Or, rd, rd, T6),
    ];
    let ways = [way(&[Inst::immediate(whole, rd, rs1, imm)], current.frequency), way(&bytes, 0.0)];
    let successors = vec![(here + 2, 0.0), (here + 1, current.frequency)];
    let end = End::Branch(Inst::test(Opcode::Bne, rs2, ZERO));
    blocks.push(image::Block { end, line, successors, ..current });
    blocks.extend(ways);
}

/// Makes a call, or a jump if the link register is `zero`.
fn transfer(call: &Call, link: Reg) -> Action<Riscv64> {
    let how = match call.entry {
        Some(Entry::In(offset)) => indexed(link, offset),
        Some(Entry::Argument(_)) => unreachable!("allocation names the register"),
        None if link == ZERO => Link::Jump,
        None => Link::Call,
    };
    Action::Linked(how, Target::Routine(call.callee))
}

fn indexed(link: Reg, offset: Reg) -> Link<Riscv64> {
    Link::Operand(Inst::registers(Opcode::Jalr, link, T6, offset))
}
