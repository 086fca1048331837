//! Checks a region's new order against its old one, without the graph that made it.
//!
//! Both orders are run on symbols: each register holds the item that last wrote it. Every item, and
//! all that is live at a side exit, must find the same symbols in both. Then every two items that
//! have changed places must be free to do so. The rules about accesses are shared with that graph,
//! and so have tests of their own here.

use std::collections::BTreeMap;

use super::accesses::Access;
use super::setting::Setting;
use super::traces::Item;
use crate::backend::riscv64::procedure::{Operation, Step};
use crate::backend::riscv64::registers::{Reg, T6};
use crate::ir::Work;

/// What a run on symbols sees.
struct Run {
    /// For each item, the writer of each register that it reads, if that is in the region.
    operands: Vec<Vec<Option<usize>>>,
    at_end: BTreeMap<Reg, usize>,
}

fn run(setting: Setting, region: &[Item], order: impl Iterator<Item = usize>) -> Run {
    let (mut operands, mut writers) = (vec![Vec::new(); region.len()], BTreeMap::new());
    for index in order {
        let item = &region[index];
        let mut reads: Vec<Reg> =
            item.inst(setting.procedure).iter().flat_map(|inst| [inst.rs1, inst.rs2]).collect();
        reads.extend(item.needs(setting.live_in));
        // A hammock may leave a register as it was.
        if let Item::Hammock(hammock) = item {
            reads.extend(hammock.writes.iter().filter(|&&reg| reg != T6));
        }
        operands[index] = reads.iter().map(|reg| writers.get(reg).copied()).collect();
        writers.extend(item.writes().into_iter().map(|reg| (reg, index)));
    }
    Run { operands, at_end: writers }
}

pub fn check(setting: Setting, region: &[Item], order: &[usize]) -> Result<(), String> {
    let mut sorted = order.to_vec();
    sorted.sort_unstable();
    if !sorted.into_iter().eq(0..region.len()) {
        return Err("a schedule has lost or repeated an item".to_owned());
    }
    let old = run(setting, region, 0..region.len());
    let new = run(setting, region, order.iter().copied());
    if let Some(index) = (0..region.len()).find(|&at| old.operands[at] != new.operands[at]) {
        return Err(format!("{} would read another value", region[index]));
    } else if old.at_end != new.at_end {
        return Err("a register would end with another value".to_owned());
    }

    let mut accesses: Vec<Access> = Vec::new();
    for (index, item) in region.iter().enumerate() {
        if let Item::Step(Step { operation: Operation::Inst(inst), cell, .. }) = *item {
            accesses.extend(Access::new(index, inst, old.operands[index][0], cell));
        }
    }
    let access = |index: usize| accesses.binary_search_by_key(&index, |it| it.node).ok();
    let is_branch = |index: usize| region[index].work(setting.procedure) == Work::Branch;
    for (place, &moved) in order.iter().enumerate() {
        for &passed in order[place..].iter().filter(|&&other| other < moved) {
            let is_allowed = match (access(moved), access(passed)) {
                (Some(a), Some(b)) => !accesses[a].conflicts_with(&accesses[b], setting),
                (Some(at), None) if let Item::Hammock(hammock) = &region[passed] => {
                    !accesses[at].stores && !hammock.stores
                }
                (Some(at), None) if is_branch(passed) => {
                    accesses[at].harmless_from(&accesses[..at], setting) <= passed
                }
                _ => !is_branch(moved),
            };
            if !is_allowed || region[passed].is_call() {
                return Err(format!("{} may not pass {}", region[moved], region[passed]));
            }
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use cranelift_entity::EntityRef;

    use super::*;
    use crate::backend::riscv64::anchors::Anchors;
    use crate::backend::riscv64::inst::{Inst, Opcode};
    use crate::backend::riscv64::procedure::{Block, BlockData, ENTRY, Exit, Procedure};
    use crate::backend::riscv64::registers::{ANCHORS, SP, ZERO};
    use crate::backend::riscv64::schedule::hammocks::Hammock;
    use crate::ir::Core;

    const TESTED: Reg = Reg::argument(0);
    const LIVE: Reg = Reg::argument(1);
    const BASE: Reg = Reg::argument(2);
    const SCRATCH: Reg = Reg::argument(3);

    fn step(inst: Inst) -> Item {
        Item::Step(Step::new(Operation::Inst(inst), 0))
    }

    fn load(rd: Reg, base: Reg, offset: i32) -> Item {
        step(Inst::immediate(Opcode::Lw, rd, base, offset))
    }

    fn store(base: Reg, offset: i32) -> Item {
        step(Inst::store(Opcode::Sw, ZERO, base, offset))
    }

    fn side_exit() -> Item {
        Item::SideExit { from: ENTRY, to: Block::new(1), probability: 0.5 }
    }

    /// Whether the last item may pass the one before it.
    fn may_swap(region: &[Item]) -> bool {
        let mut procedure = Procedure::new();
        let exit = Exit::Branch(Inst::test(Opcode::Beq, TESTED, ZERO));
        procedure.blocks.push(BlockData { exit, ..BlockData::default() });
        let setting = Setting {
            core: &Core::SIFIVE_U74,
            memory: (0, 99),
            anchors: Anchors::default(),
            procedure: &procedure,
            live_in: &[Vec::new(), vec![LIVE]].into_iter().collect(),
        };
        let mut order: Vec<usize> = (0..region.len()).collect();
        order.swap(region.len() - 2, region.len() - 1);
        check(setting, region, &order).is_ok()
    }

    #[test]
    fn a_register_keeps_the_order_of_its_reads_and_writes() {
        let copy = |to, from| step(Inst::copy(to, from));
        assert!(may_swap(&[copy(SCRATCH, BASE), copy(LIVE, BASE)]));
        assert!(!may_swap(&[copy(SCRATCH, BASE), copy(LIVE, SCRATCH)]));
        assert!(!may_swap(&[copy(SCRATCH, BASE), copy(BASE, LIVE)]));
        assert!(!may_swap(&[copy(SCRATCH, BASE), copy(SCRATCH, LIVE)]));
    }

    #[test]
    fn a_load_passes_only_a_store_that_it_cannot_meet() {
        assert!(may_swap(&[store(BASE, 0), load(SCRATCH, BASE, 4)]));
        assert!(!may_swap(&[store(BASE, 0), load(SCRATCH, BASE, 3)]));
        assert!(!may_swap(&[store(BASE, 0), load(SCRATCH, LIVE, 4)]));
    }

    #[test]
    fn only_what_is_harmless_passes_a_side_exit() {
        assert!(may_swap(&[side_exit(), load(SCRATCH, SP, 0)]));
        assert!(may_swap(&[side_exit(), load(SCRATCH, ANCHORS[0], 96)]));
        assert!(may_swap(&[store(BASE, 0), store(BASE, 8), side_exit(), load(SCRATCH, BASE, 4)]));
        for harmful in
            [load(LIVE, SP, 0), load(TESTED, SP, 0), load(SCRATCH, ANCHORS[0], 97), store(SP, 0)]
        {
            assert!(!may_swap(&[side_exit(), harmful]));
        }
        assert!(!may_swap(&[store(BASE, 0), side_exit(), load(SCRATCH, BASE, 4)]));
        assert!(!may_swap(&[store(BASE, 0), store(BASE, 8), side_exit(), load(SCRATCH, BASE, 3)]));
        assert!(!may_swap(&[load(SCRATCH, SP, 0), side_exit()]));
    }

    #[test]
    fn a_load_passes_a_hammock_that_stores_nothing() {
        let hammock = |stores| {
            let (reads, writes) = (Vec::new(), vec![LIVE]);
            Item::Hammock(Box::new(Hammock {
                from: ENTRY,
                join: Block::new(1),
                reads,
                writes,
                stores,
            }))
        };
        assert!(may_swap(&[hammock(false), load(SCRATCH, BASE, 0)]));
        assert!(!may_swap(&[hammock(true), load(SCRATCH, BASE, 0)]));
        assert!(!may_swap(&[hammock(false), load(SCRATCH, LIVE, 0)]));
    }
}
