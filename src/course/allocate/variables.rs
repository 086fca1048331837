//! Decides which variables stay in registers from block to block.
//!
//! All start pinned. Going from the hottest block down, the variable that saves least is unpinned
//! wherever an operation would not fit, or wherever spilling the block's own values would cost more
//! than it saves.

use std::collections::BTreeSet;

use cranelift_entity::SecondaryMap;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::analysis::Frequencies;
use crate::ir::{Block, Function, Inst, Liveness, Op, Reg, Value};

/// These costs are rough counts of cycles.
const RESTORE_COST: f64 = 3.0;
const SPILL_COST: f64 = 2.0;
const CONSTANT_COST: f64 = 1.0;

/// Some pinned variables, the cheapest to unpin first. Floats that are not negative sort as their
/// bits do.
type Held = BTreeSet<(u64, Reg)>;

pub struct Variables {
    pub registers: usize,
    liveness: Liveness,
    frequencies: Frequencies,
    /// For each variable, what it would cost to keep it in memory.
    savings: FxHashMap<Reg, f64>,
    pinned: SecondaryMap<Reg, bool>,
    /// The constant in each register whose every write loads that one constant.
    constants: SecondaryMap<Reg, Option<i32>>,
}

impl Variables {
    pub fn new(f: &Function, registers: usize) -> Self {
        let (liveness, frequencies) = (Liveness::new(f), Frequencies::of(f));
        let constants = constants(f);
        let (mut savings, mut pinned) = (FxHashMap::default(), SecondaryMap::new());
        for &reg in f.blocks().flat_map(|block| liveness.live_in(block)) {
            pinned[reg] = true;
            savings.insert(reg, 0.0);
        }
        for block in f.blocks() {
            let read: FxHashSet<Reg> =
                f[block].uses().filter(|&reg| liveness.is_live_in(block, reg)).collect();
            for reg in read {
                let cost = if constants[reg].is_some() { CONSTANT_COST } else { RESTORE_COST };
                savings.entry(reg).and_modify(|sum| *sum += cost * frequencies.block(block));
            }
            for reg in f[block].defs().filter(|&reg| constants[reg].is_none()) {
                savings.entry(reg).and_modify(|sum| *sum += SPILL_COST * frequencies.block(block));
            }
        }
        Self { registers, liveness, frequencies, savings, pinned, constants }
    }

    pub fn is_variable(&self, reg: Reg) -> bool {
        self.savings.contains_key(&reg)
    }

    pub fn is_pinned(&self, reg: Reg) -> bool {
        self.pinned[reg]
    }

    pub fn constant(&self, reg: Reg) -> Option<i32> {
        self.constants[reg]
    }

    /// Whether the instruction loads a constant that will instead be loaded where it is needed.
    pub fn is_deferred(&self, inst: &Inst) -> bool {
        inst.dst.is_some_and(|dst| !self.pinned[dst] && self.constants[dst].is_some())
    }

    pub fn pinned_at_end(&self, f: &Function, block: Block) -> FxHashSet<Reg> {
        self.liveness.live_out(f, block).into_iter().filter(|&reg| self.pinned[reg]).collect()
    }

    /// Unpins variables until every block fits. Unpinning one adds a store to each block that
    /// writes it, so this repeats until nothing changes.
    pub fn make_room(&mut self, f: &Function) {
        let mut blocks = f.block_list();
        blocks.sort_by(|&a, &b| self.frequencies.block(b).total_cmp(&self.frequencies.block(a)));
        let mut has_changed = !self.savings.is_empty();
        while std::mem::take(&mut has_changed) {
            for &block in &blocks {
                has_changed |= self.make_room_in(f, block);
            }
        }
    }

    /// Unpins the cheapest of the variables that a block holds.
    pub fn unpin_in(&mut self, f: &Function, block: Block, count: usize) {
        let mut held = self.held_at_end(f, block);
        let arriving = self.liveness.live_in(block).iter().filter(|&&reg| self.pinned[reg]);
        held.extend(arriving.map(|&reg| self.entry_for(reg)));
        assert!(!held.is_empty(), "a block's own values always fit");
        for (_, reg) in held.into_iter().take(count) {
            self.pinned[reg] = false;
        }
    }

    fn entry_for(&self, reg: Reg) -> (u64, Reg) {
        (self.savings[&reg].to_bits(), reg)
    }

    fn held_at_end(&self, f: &Function, block: Block) -> Held {
        self.pinned_at_end(f, block).into_iter().map(|reg| self.entry_for(reg)).collect()
    }

    /// Walks backward through a block. Returns whether it unpinned anything.
    fn make_room_in(&mut self, f: &Function, block: Block) -> bool {
        let data = &f[block];
        let insts = data.insts.iter().filter(|inst| !self.is_deferred(inst));
        let mut operations: Vec<(&[Value], Option<Reg>)> =
            insts.map(|inst| (&inst.args[..], inst.dst)).collect();
        operations.push((&data.exit.args, None));

        let (mut held, mut has_changed) = (self.held_at_end(f, block), false);
        // This maps the block's other live values, except constants, to their last readers.
        let mut others: FxHashMap<Reg, usize> = FxHashMap::default();
        for (index, &(args, dst)) in operations.iter().enumerate().rev() {
            if let Some(dst) = dst.filter(|&dst| !self.pinned[dst]) {
                let lingers = others.remove(&dst).is_some_and(|last| last > index + 1);
                // Storing the result takes another register, for the address.
                let needed = if lingers || self.is_variable(dst) { 2 } else { 1 };
                has_changed |= self.shed(&mut held, needed, others.len() + 1, block);
            } else if let Some(dst) = dst {
                held.remove(&self.entry_for(dst));
            }
            let mut operands = FxHashSet::default();
            for reg in args.iter().filter_map(|arg| arg.reg()) {
                if self.pinned[reg] {
                    held.insert(self.entry_for(reg));
                } else if operands.insert(reg) && self.constants[reg].is_none() {
                    others.entry(reg).or_insert(index);
                }
            }
            has_changed |= self.shed(&mut held, operands.len(), others.len(), block);
        }
        has_changed
    }

    /// Leaves the `needed` registers free, and the `wanted` ones too where that pays.
    fn shed(&mut self, held: &mut Held, needed: usize, wanted: usize, block: Block) -> bool {
        let (before, spilling) =
            (held.len(), (SPILL_COST + RESTORE_COST) * self.frequencies.block(block));
        while held.len() + needed.max(wanted) > self.registers
            && let Some(&(_, cheapest)) = held.first()
            && (held.len() + needed > self.registers || self.savings[&cheapest] < spilling)
        {
            held.pop_first();
            self.pinned[cheapest] = false;
        }
        held.len() < before
    }
}

fn constants(f: &Function) -> SecondaryMap<Reg, Option<i32>> {
    let (mut constants, mut is_written) = (SecondaryMap::new(), SecondaryMap::<Reg, bool>::new());
    for inst in f.insts() {
        let Some(dst) = inst.dst else { continue };
        let loaded = if inst.op == Op::Copy { inst.args[0].constant() } else { None };
        let agrees = !std::mem::replace(&mut is_written[dst], true) || constants[dst] == loaded;
        constants[dst] = loaded.filter(|_| agrees);
    }
    constants
}
