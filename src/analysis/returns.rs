//! Which procedures can come back to their callers.

use cranelift_entity::SecondaryMap;

use crate::ir::{Block, ExitKind, FuncId, Program};

/// The functions that may return: the least set that is closed under "has a path to a return on
/// which every call may return".
pub fn returning(program: &Program) -> SecondaryMap<FuncId, bool> {
    let mut returns = SecondaryMap::new();
    // The blocks at which the search stands still, by the callee that each is waiting for.
    let mut waiting: SecondaryMap<FuncId, Vec<(FuncId, Block, usize)>> = SecondaryMap::new();
    let mut seen: SecondaryMap<FuncId, SecondaryMap<Block, bool>> = SecondaryMap::new();
    let mut work: Vec<_> = program.live_functions().map(|(id, f)| (id, f.entry(), 0)).collect();
    'search: while let Some((id, block, start)) = work.pop() {
        let data = &program.functions[id][block];
        if returns[id] {
            continue;
        }
        for (index, inst) in data.insts.iter().enumerate().skip(start) {
            if let Some(callee) = inst.op.callee().filter(|&callee| !returns[callee]) {
                waiting[callee].push((id, block, index + 1));
                continue 'search;
            }
        }
        if data.exit.kind == ExitKind::Return {
            returns[id] = true;
            work.append(&mut waiting[id]);
        }
        for to in data.exit.targets() {
            if !std::mem::replace(&mut seen[id][to], true) {
                work.push((id, to, 0));
            }
        }
    }
    returns
}
