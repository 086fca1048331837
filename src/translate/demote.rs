//! Takes far-reaching registers out of a huge procedure, so that its cost follows its size.
//!
//! SSA form and register allocation cost as much as the registers times the blocks that each is
//! live in, and a long dispatch loop with a variable for each case makes that quadratic. Most of
//! those variables would end up in memory anyway. So each gets a *cell* outside the program's
//! memory, is stashed there after each write, and is recalled in each block that reads it.
//!
//! It is sound because a cell is always up to date, nothing else can reach it, and a procedure that
//! is not recursive has only one activation at a time.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashSet;

use crate::analysis::{CallGraph, Frequencies};
use crate::ir::{Block, Form, Function, Inst, Liveness, Op, Program, Reg, Value};
use crate::threshold::Threshold;

/// A procedure is huge if its live sets hold more than this, and this much for each operation.
const MAX_PAIRS: Threshold = Threshold::new(200_000);
const MAX_PAIRS_PER_OPERATION: Threshold = Threshold::new(40);
/// The busiest registers stay, however far they reach: as many as `MAX_PAIRS` allows, within these
/// bounds.
const MIN_KEPT: usize = 8;
const MAX_KEPT: usize = 32;

/// Demotes registers in each huge procedure that is not recursive. It expects the named form.
pub fn demote_far_registers(program: &mut Program) {
    let is_huge = |f: &Function| {
        !Liveness::fits(f, MAX_PAIRS.get() + MAX_PAIRS_PER_OPERATION.get() * f.size())
    };
    let huge: Vec<_> =
        program.live_functions().filter(|(_, f)| is_huge(f)).map(|(id, _)| id).collect();
    if huge.is_empty() {
        return;
    }
    let calls = CallGraph::new(program);
    for id in huge.into_iter().filter(|&id| !calls.is_recursive(id)) {
        let (f, mut cells) = (&mut program.functions[id], SecondaryMap::new());
        assert_eq!(f.form, Form::Named, "a parameter or a second definition would be missed");
        for reg in coldest_far_registers(f) {
            cells[reg] = Some(program.machine.cells);
            program.machine.cells += 1;
        }
        for block in f.block_list() {
            rewrite(f, block, &cells);
        }
    }
}

fn coldest_far_registers(f: &Function) -> Vec<Reg> {
    let (frequencies, mut heat) = (Frequencies::of(f), SecondaryMap::<Reg, f64>::new());
    for block in f.blocks() {
        for reg in f[block].uses().chain(f[block].defs()) {
            heat[reg] += frequencies.block(block);
        }
    }
    let mut far = Liveness::reaching_past(f, MAX_PAIRS_PER_OPERATION.get());
    far.sort_by(|&a, &b| heat[b].total_cmp(&heat[a]));
    let kept = (MAX_PAIRS.get() / f.block_bound()).clamp(MIN_KEPT, MAX_KEPT);
    far.split_off(kept.min(far.len()))
}

fn rewrite(f: &mut Function, block: Block, cells: &SecondaryMap<Reg, Option<u32>>) {
    let stash = |cell, value: Value, line| Inst::new(Op::Stash(cell), None, &[value], line);
    let mut insts = Vec::new();
    if block == f.entry() {
        // A register that was never written holds 0, and so does one here that is no parameter.
        for (reg, &cell) in cells.iter() {
            insts.extend(cell.map(|cell| stash(cell, reg.into(), f.line)));
        }
    }
    let mut at_hand = FxHashSet::default();
    let recall = |reg: Reg, line, at_hand: &mut FxHashSet<Reg>| {
        let cell = cells[reg].filter(|_| at_hand.insert(reg))?;
        Some(Inst::new(Op::Recall(cell), Some(reg), &[], line))
    };
    for inst in std::mem::take(f.insts_mut(block)) {
        insts.extend(inst.uses().filter_map(|reg| recall(reg, inst.line, &mut at_hand)));
        let (written, line) = (inst.dst.and_then(|dst| Some((dst, cells[dst]?))), inst.line);
        insts.push(inst);
        if let Some((dst, cell)) = written {
            at_hand.insert(dst);
            insts.push(stash(cell, dst.into(), line));
        }
    }
    let exit = &f[block].exit;
    let tested = exit.uses();
    insts.extend(tested.filter_map(|reg| recall(reg, exit.line, &mut at_hand)));
    *f.insts_mut(block) = insts;
}
