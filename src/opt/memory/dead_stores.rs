//! Dead-store elimination: removes a store when, on every path, its cell is overwritten or the
//! program ends before anything can read it.
//!
//! ```text
//! store x => p;  ...;  store y => p    =>    ...;  store y => p
//! ```
//!
//! **Why it is sound.** The search follows every path from the store, and gives up at any load or
//! call that may read the cell. A path is done at a store of the same address and width, provided
//! that no register in the address has been defined again. A return is not an end: frames are not
//! cleared, and the next call may read what is left. A store that might fault stays if a path meets
//! an output, a stack check, a cycle or the program's end before the store that would fault in its
//! place. A cycle may never end.
//!
//! **Why it ends.** Each search has a fixed budget of steps, and keeps the store if that runs out.

use cranelift_entity::SecondaryMap;

use crate::analysis::{Location, Terms, Touch, Values};
use crate::ir::{Block, ExitKind, Function, Op};
use crate::opt::Context;
use crate::threshold::Threshold;

const MAX_STEPS: Threshold = Threshold::new(400);

/// The instructions of a block that may read memory, store, or hold back faults, with their cells.
type Accesses = SecondaryMap<Block, Vec<(usize, Option<Location>)>>;

pub fn run(f: &mut Function, cx: &mut Context) {
    if !f.insts().any(|inst| matches!(inst.op, Op::Store(..))) {
        return;
    }
    let values = Values::new(f, cx.machine);
    let mut accesses = Accesses::new();
    for block in f.blocks() {
        let insts = f[block].insts.iter().enumerate();
        let relevant = insts.filter(|(_, inst)| {
            inst.may_read_memory()
                || matches!(inst.op, Op::Store(..))
                || inst.op.holds_back_faults()
        });
        accesses[block] = relevant
            .map(|(index, inst)| (index, inst.access().map(|a| values.location(a, block))))
            .collect();
    }
    let mut dead: Vec<(Block, usize)> = Vec::new();
    for block in f.blocks() {
        for (at, (index, location)) in accesses[block].iter().enumerate() {
            let inst = &f[block].insts[*index];
            if let (Op::Store(..), Some(location)) = (inst.op, location)
                && is_never_read(f, &values, &accesses, location, at + 1, cx)
            {
                cx.applied(inst.line, "removed a store that nothing reads");
                dead.push((block, *index));
            }
        }
    }
    for group in dead.chunk_by(|a, b| a.0 == b.0) {
        f.remove_insts(group[0].0, group.iter().map(|&(_, index)| index).collect());
    }
}

fn is_never_read(
    f: &Function,
    values: &Values,
    accesses: &Accesses,
    cell: &Location,
    start: usize,
    cx: &Context,
) -> bool {
    let (cfg, mut steps) = (f.cfg(), 0);
    let mut seen = Vec::new();
    let mut work = vec![(cell.block(), start, Terms::Unchanged)];
    'paths: while let Some((block, start, terms)) = work.pop() {
        for (index, other) in &accesses[block][start..] {
            let inst = &f[block].insts[*index];
            let reads = match other {
                Some(other)
                    if !inst.may_read_memory()
                        && terms == Terms::Unchanged
                        && other.is_same(cell) =>
                {
                    continue 'paths;
                }
                Some(other) => inst.may_read_memory() && values.may_overlap(cell, other, terms),
                None => cx.summaries().may(Touch::Read, values, inst, block, cell, terms),
            };
            steps += 1;
            let delays_fault = inst.op.holds_back_faults() && !cell.is_valid(cx.machine);
            if reads || delays_fault || steps > MAX_STEPS.get() {
                return false;
            }
        }
        let exit = &f[block].exit;
        if exit.kind == ExitKind::Return || exit.edges.is_empty() && !cell.is_valid(cx.machine) {
            return false;
        }
        for to in exit.targets() {
            let redefines = cell.address().regs().any(|reg| values.defs.block(reg) == to);
            let terms = if redefines { Terms::MayDiffer } else { terms };
            let next = (to, 0, terms);
            steps += 4;
            let may_lose_fault = redefines || cfg.is_cycle_entry(to);
            if steps > MAX_STEPS.get() || may_lose_fault && !cell.is_valid(cx.machine) {
                return false;
            } else if !seen.contains(&next) {
                seen.push(next);
                work.push(next);
            }
        }
    }
    true
}
