//! Loads the constants that ILOC needs in registers, each where that runs least often.

use std::collections::BTreeMap;

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

use super::repertoire::Repertoire;
use super::select::takes_constant;
use crate::analysis::{Frequencies, Loops};
use crate::ir::{Block, BlockData, Dominators, ExitKind, Function, Inst, Reg, Value};
use crate::threshold::Threshold;

/// How far up the dominator tree a search goes.
const MAX_CLIMB: Threshold = Threshold::new(64);

/// `zero` is a register that is never written. Without `share`, each use loads its own constant,
/// which takes the fewest registers.
pub fn load_constants(f: &mut Function, repertoire: &Repertoire, zero: Option<Reg>, share: bool) {
    let mut users: BTreeMap<i32, Vec<Block>> = BTreeMap::new();
    for &block in f.dominators().preorder.iter().filter(|_| share) {
        let mut data = f[block].clone();
        for_each_needed(&mut data, repertoire, |_, constant| {
            users.entry(constant).or_default().push(block);
            constant.into()
        });
    }
    users.retain(|&constant, _| constant != 0 || zero.is_none());

    let loops = Loops::new(f);
    let frequencies = Frequencies::new(f, &loops);
    let mut holders: FxHashMap<(i32, Block), Reg> = FxHashMap::default();
    let mut loaded_in: SecondaryMap<Block, Vec<(i32, Reg)>> = SecondaryMap::new();
    for (constant, mut blocks) in users {
        blocks.dedup();
        let homes = choose_homes(&blocks, &f.dominators(), &loops, &frequencies);
        let mut regs: FxHashMap<Block, Reg> = FxHashMap::default();
        for (user, home) in blocks.into_iter().zip(homes) {
            let reg = *regs.entry(home).or_insert_with(|| {
                let reg = f.new_reg();
                loaded_in[home].push((constant, reg));
                reg
            });
            holders.insert((constant, user), reg);
        }
    }

    for block in f.block_list() {
        let mut data = f[block].clone();
        let mut pending: BTreeMap<i32, Reg> = loaded_in[block].iter().copied().collect();
        let mut loads = Vec::new();
        for_each_needed(&mut data, repertoire, |at, constant| {
            let held = zero.filter(|_| constant == 0).or(holders.get(&(constant, block)).copied());
            let reg = held.unwrap_or_else(|| f.new_reg());
            if held.is_none() || pending.remove(&constant).is_some() {
                loads.push((at, constant, reg));
            }
            reg.into()
        });
        let end = data.insts.len();
        let at_end = pending.into_iter().map(|(constant, reg)| (end, constant, reg));
        let mut loads = loads.into_iter().chain(at_end).peekable();
        let mut insts = Vec::with_capacity(end);
        for (at, inst) in data.insts.drain(..).map(Some).chain([None]).enumerate() {
            let line = inst.as_ref().map_or(data.exit.line, |inst| inst.line);
            while let Some((_, constant, reg)) = loads.next_if(|load| load.0 == at) {
                insts.push(Inst::copy(reg, constant.into(), line));
            }
            insts.extend(inst);
        }
        *f.contents_mut(block) = BlockData { insts, ..data };
    }
}

/// Replaces each constant that must be in a register, given the index of its instruction.
fn for_each_needed(
    data: &mut BlockData,
    repertoire: &Repertoire,
    mut replace: impl FnMut(usize, i32) -> Value,
) {
    for (at, inst) in data.insts.iter_mut().enumerate() {
        for index in 0..inst.args.len() {
            if let Some(constant) =
                inst.args[index].constant().filter(|_| !takes_constant(inst, index, repertoire))
            {
                inst.args[index] = replace(at, constant);
            }
        }
    }
    // `ret` gives -1 by itself, and a fragment's results are loaded where they must end up.
    if let Some(&Value::Const(constant)) = data.exit.args.first()
        && data.exit.kind != ExitKind::Halt
        && (data.exit.kind != ExitKind::Return || constant != -1)
    {
        data.exit.args[0] = replace(data.insts.len(), constant);
    }
}

/// Returns the block that loads the constant for each of `users`, which are in preorder.
fn choose_homes(
    users: &[Block],
    dominators: &Dominators,
    loops: &Loops,
    frequencies: &Frequencies,
) -> Vec<Block> {
    let coolest_above = |block: Block| {
        let around = loops.around(block).take(MAX_CLIMB.get());
        let above_loops = around.filter_map(|id| dominators.idom(loops.header(id)));
        above_loops.fold(block, |best, up| {
            if frequencies.block(up) < frequencies.block(best) { up } else { best }
        })
    };
    let own: Vec<Block> = users.iter().map(|&user| coolest_above(user)).collect();
    let mut kept = own.clone();
    kept.sort_by_key(|&home| dominators.position(home));
    kept.dedup_by(|later, earlier| dominators.dominates(*earlier, *later));

    let last = kept[kept.len() - 1];
    let mut above = dominators.ancestors(kept[0]).take(MAX_CLIMB.get());
    let common = above.find(|&up| dominators.dominates(up, last));
    let apart: f64 = kept.iter().map(|&home| frequencies.block(home)).sum();
    if let Some(home) =
        common.map(coolest_above).filter(|&home| frequencies.block(home) <= apart * 1.001)
    {
        kept = vec![home];
    }
    let holder = |home: Block| {
        kept.partition_point(|&up| dominators.position(up) <= dominators.position(home)) - 1
    };
    own.into_iter().map(|home| kept[holder(home)]).collect()
}
