//! Which procedures can come back to their callers.
//!
//! **Why it is sound.** A call that returns has a path to a return on which every call has returned
//! sooner. The search follows every path, and passes a call as soon as its callee is found to
//! return. So, by induction on the depth of calls, it misses no procedure that does.

use cranelift_entity::SecondaryMap;

use crate::ir::{Block, ExitKind, FuncId, Program};

/// How far the search has come: to just before this instruction.
#[derive(Clone, Copy)]
struct Place {
    function: FuncId,
    block: Block,
    index: usize,
}

/// The functions that may return.
pub fn returning(program: &Program) -> SecondaryMap<FuncId, bool> {
    let mut returns: SecondaryMap<FuncId, bool> = SecondaryMap::new();
    // Where the search goes on once each callee is found to return.
    let mut waiting: SecondaryMap<FuncId, Vec<Place>> = SecondaryMap::new();
    let mut seen: SecondaryMap<FuncId, SecondaryMap<Block, bool>> = SecondaryMap::new();
    let mut work = Vec::new();
    for (function, f) in program.live_functions() {
        work.push(Place { function, block: f.entry(), index: 0 });
    }
    'search: while let Some(Place { function, block, index: start }) = work.pop() {
        if returns[function] {
            continue;
        }
        let data = &program.functions[function][block];
        for (index, inst) in data.insts.iter().enumerate().skip(start) {
            if let Some(callee) = inst.op.callee()
                && !returns[callee]
            {
                waiting[callee].push(Place { function, block, index: index + 1 });
                continue 'search;
            }
        }
        if data.exit.kind == ExitKind::Return {
            returns[function] = true;
            work.append(&mut waiting[function]);
        }
        for to in data.exit.targets() {
            if !seen[function][to] {
                seen[function][to] = true;
                work.push(Place { function, block: to, index: 0 });
            }
        }
    }
    returns
}
