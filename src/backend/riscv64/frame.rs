//! Frames: turns moves and constants into instructions, and opens the frame only on the paths that
//! use a slot (shrink-wrapping, after Chow, 1988).
//!
//! A block has the frame if it uses a slot, or lies on a path from one such block to another. So
//! whatever is stored stays in one frame until its last load. `sp` moves on the edges into and out
//! of that region. It need not move back on the way to a stop.

use cranelift_entity::EntityRef;
use rustc_hash::FxHashSet;

use super::anchors::{Anchors, integer};
use super::inst::{Inst, Opcode, fits_12_bits, split_constant};
use super::procedure::{
    Block, BlockData, Constant, ENTRY, Operation, Place, Procedure, Slot, Step,
};
use super::registers::{Class, F30, Reg, SP, T6, ZERO};
use crate::support::reached;

const SLOT_BYTES: usize = 8;
const STACK_ALIGNMENT: usize = 16;

/// Builds the frame, and returns its size in bytes.
pub fn build_frame(procedure: &mut Procedure, anchors: Anchors) -> usize {
    let steps = procedure.blocks.values_mut().flat_map(|block| &mut block.steps);
    let last = steps.flat_map(|step| step.operation.slots_mut().map(|slot| slot.index())).max();
    let size = last.map_or(0, |last| SLOT_BYTES * (last + 1)).next_multiple_of(STACK_ALIGNMENT);
    if size > 0 {
        wrap(procedure, i32::try_from(size).expect("a frame is below 2 GiB"));
    }
    for block in procedure.blocks.values_mut() {
        for step in std::mem::take(&mut block.steps) {
            let mut push = |inst| block.steps.push(Step::new(Operation::Inst(inst), step.line));
            match step.operation {
                Operation::Move { to, from } => copy(to, from, &mut push),
                Operation::Make { to: Place::Reg(reg), constant } => {
                    anchors.make(reg, constant).into_iter().for_each(push)
                }
                Operation::Make { to, constant } => {
                    let is_float = matches!(constant, Constant::Float(_));
                    let via = if is_float { F30 } else { T6 };
                    anchors.make(via, constant).into_iter().for_each(&mut push);
                    copy(to, Place::Reg(via), &mut push);
                }
                _ => block.steps.push(step),
            }
        }
    }
    size
}

fn uses_slot(block: &BlockData) -> bool {
    block.steps.iter().any(|step| step.operation.touches_slot())
}

/// Returns the blocks that have the frame.
fn region(procedure: &Procedure) -> FxHashSet<Block> {
    let leading_to_slot = procedure.reaching(uses_slot);
    let users = procedure.blocks.keys().filter(|&block| uses_slot(&procedure.blocks[block]));
    reached(users, |block| {
        procedure.blocks[block].successors().filter(|to| leading_to_slot.contains(to))
    })
}

fn wrap(procedure: &mut Procedure, size: i32) {
    let (framed, predecessors) = (region(procedure), procedure.predecessors());
    let has = |block: Block| framed.contains(&block);
    // A frame that closes on all ways out closes at the end of its block, before a return too.
    let mut at_end = framed.clone();
    for (block, data) in &mut procedure.blocks {
        if has(block) && !data.never_returns && !data.successors().any(has) {
            data.steps.extend(adjust(size, data.exit_line));
            at_end.remove(&block);
        }
    }
    for (to, edges) in &predecessors {
        if !has(to) && procedure.blocks[to].never_returns {
            continue;
        }
        let sources = edges.iter().map(|edge| edge.to);
        let differing: Vec<Block> =
            sources.filter(|from| at_end.contains(from) != has(to)).collect();
        let steps = adjust(if has(to) { -size } else { size }, 0);
        if to == ENTRY && has(to) || to != ENTRY && differing.len() == edges.len() {
            procedure.blocks[to].steps.splice(..0, steps);
            continue;
        }
        for from in differing {
            procedure.add_to_edge(from, to, steps.clone());
        }
    }
}

fn adjust(by: i32, line: u32) -> Vec<Step> {
    let insts = match fits_12_bits(by) {
        true => vec![Inst::immediate(Opcode::Addi, SP, SP, by)],
        false => [&integer(T6, by)[..], &[Inst::registers(Opcode::Add, SP, SP, T6)]].concat(),
    };
    insts.into_iter().map(|inst| Step::new(Operation::Inst(inst), line)).collect()
}

fn copy(to: Place, from: Place, push: &mut impl FnMut(Inst)) {
    let by_class =
        |reg: Reg, integer, float| if reg.class() == Class::Integer { integer } else { float };
    match (to, from) {
        (Place::Reg(to), Place::Reg(from)) => push(Inst::copy(to, from)),
        (Place::Reg(to), Place::Slot(slot)) => {
            let (base, offset) = address(slot, push);
            push(Inst::immediate(by_class(to, Opcode::Ld, Opcode::Fld), to, base, offset));
        }
        (Place::Slot(slot), Place::Reg(from)) if from != T6 || fits_12_bits(offset_of(slot)) => {
            let (base, offset) = address(slot, push);
            push(Inst::store(by_class(from, Opcode::Sd, Opcode::Fsd), from, base, offset));
        }
        (Place::Slot(_), _) => {
            copy(Place::Reg(F30), from, push);
            copy(to, Place::Reg(F30), push);
        }
    }
}

fn offset_of(slot: Slot) -> i32 {
    (SLOT_BYTES * slot.index()) as i32
}

fn address(slot: Slot, push: &mut impl FnMut(Inst)) -> (Reg, i32) {
    let (upper, lower) = split_constant(offset_of(slot));
    if upper == 0 {
        return (SP, lower);
    }
    push(Inst::immediate(Opcode::Lui, T6, ZERO, upper));
    push(Inst::registers(Opcode::Add, T6, T6, SP));
    (T6, lower)
}
