//! Decides which values sit out calls in the frame, before Cranelift does.
//!
//! Its allocator knows loop depths but no frequencies. So one rare call can put a value in memory
//! all through a hot loop, or make every entry of a procedure save registers. Here the values that
//! would cost most in memory get the registers that callees preserve. Each of the others has a
//! slot, and is in no register during a call.
//!
//! It is sound because a slot is written before each call that its value outlives, either there or
//! at the one definition, and is read only after such a write.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashSet;

use crate::analysis::{Frequencies, Loops};
use crate::backend::extents::{Extent, share_slots};
use crate::ir::{Block, FuncId, Function, Inst, Liveness, Op, Reg, Value, ssa};
use crate::threshold::Threshold;

/// How many registers a callee preserves on x86-64, and what it costs to make use of one.
const PRESERVED: usize = 5;
const SAVE_AND_RESTORE: f64 = 2.0;
/// What an instruction costs for its size alone.
const BULK: f64 = 0.01;
/// A procedure whose live sets are larger than this is left to Cranelift.
const MAX_LIVE_PAIRS: Threshold = Threshold::new(2_000_000);

#[derive(Clone, Copy, PartialEq)]
enum Policy {
    /// Saved where it is defined, and restored in each block that reads it.
    InFrame,
    /// Saved where it is defined, and restored after each call.
    SavedOnce,
    AroundEachCall,
}

/// Each figure is a sum of frequencies.
#[derive(Clone, Default)]
struct Life {
    defined: f64,
    read: f64,
    outlived: f64,
    /// The calls that it outlives, by number.
    calls: Vec<usize>,
    /// The blocks that it is live in, if it leaves its own.
    travels: Option<Extent>,
}

impl Life {
    fn cheapest(&self) -> (Policy, f64) {
        let choices = [
            (Policy::InFrame, self.defined + self.read),
            (Policy::SavedOnce, self.defined + self.outlived),
            (Policy::AroundEachCall, 2.0 * self.outlived),
        ];
        choices.into_iter().min_by(|a, b| a.1.total_cmp(&b.1)).expect("there are three")
    }
}

#[derive(Clone, Copy)]
struct Home {
    slot: u32,
    policy: Policy,
}

/// Returns how many slots it has used.
pub fn save_around_calls(id: FuncId, f: &mut Function) -> u32 {
    if !f.insts().any(|inst| inst.op.calls_out()) || !Liveness::fits(f, MAX_LIVE_PAIRS.get()) {
        return 0;
    }
    let (lives, call_count) = lives(id, f);
    // A slot is too small for a vector, so those are left to Cranelift.
    let mut ranked: Vec<(Reg, &Life)> =
        lives.iter().filter(|&(reg, life)| !life.calls.is_empty() && !f.is_vector(reg)).collect();
    ranked.sort_by(|a, b| b.1.cheapest().1.total_cmp(&a.1.cheapest().1));
    let mut homes: SecondaryMap<Reg, Option<Home>> = SecondaryMap::new();
    let mut saved_at: Vec<Vec<Reg>> = vec![Vec::new(); call_count];
    let (mut taken, mut paid_for, mut extents) = (vec![0; call_count], 0, Vec::new());
    for (reg, life) in ranked {
        let (policy, cost) = life.cheapest();
        let needed = 1 + life.calls.iter().map(|&call| taken[call]).max().unwrap_or(0);
        let is_preserved = needed <= paid_for || needed <= PRESERVED && cost > SAVE_AND_RESTORE;
        for &call in &life.calls {
            if is_preserved { taken[call] += 1 } else { saved_at[call].push(reg) }
        }
        if is_preserved {
            paid_for = paid_for.max(needed);
        } else {
            homes[reg] = Some(Home { slot: extents.len() as u32, policy });
            extents.push(life.travels);
        }
    }
    if extents.is_empty() {
        return 0;
    }
    let mut saved_at = saved_at.into_iter();
    for block in f.block_list() {
        let editor = Editor {
            homes: &homes,
            insts: Vec::new(),
            stale: Vec::new(),
            fresh: FxHashSet::default(),
        };
        editor.rewrite(f, block, &mut saved_at);
    }
    let slots = renumber_slots(f, extents);
    ssa::construct(f);
    f.sweep_unused();
    slots
}

/// The layout puts cold blocks last, so in its order all that is live in any of them would overlap.
fn rank_for_slots(f: &Function, block: Block) -> usize {
    f.cfg().rank(block) as usize
}

/// Lets values share slots, given where each `travels`. Returns how many are left.
fn renumber_slots(f: &mut Function, mut extents: Vec<Option<Extent>>) -> u32 {
    let travels: Vec<bool> = extents.iter().map(Option::is_some).collect();
    for block in f.blocks() {
        let rank = rank_for_slots(f, block);
        for (at, inst) in f[block].insts.iter().enumerate() {
            if let Op::Save(slot) | Op::Restore(slot) = inst.op {
                let slot = slot as usize;
                let here =
                    if travels[slot] { Extent::of_block(rank) } else { Extent::of_step(rank, at) };
                here.add_to(&mut extents[slot]);
            }
        }
    }
    let extents: Vec<Extent> =
        extents.into_iter().map(|extent| extent.expect("it is saved")).collect();
    let shared = share_slots(&extents);
    for block in f.block_list() {
        for inst in f.insts_mut(block) {
            if let Op::Save(slot) | Op::Restore(slot) = &mut inst.op {
                *slot = shared[*slot as usize] as u32;
            }
        }
    }
    shared.iter().max().map_or(0, |&last| last as u32 + 1)
}

/// Calls are numbered in the order of the layout.
fn lives(id: FuncId, f: &Function) -> (SecondaryMap<Reg, Life>, usize) {
    let (liveness, loops) = (Liveness::new(f), Loops::new(f));
    let frequencies = Frequencies::new(f, &loops);
    let (mut lives, mut call_count) = (SecondaryMap::<Reg, Life>::new(), 0);
    let mut last_read_in: SecondaryMap<Reg, Option<Block>> = SecondaryMap::new();
    for block in f.blocks() {
        let (data, frequency) = (&f[block], frequencies.block(block) + BULK);
        for &reg in liveness.live_in(block) {
            Extent::of_block(rank_for_slots(f, block)).add_to(&mut lives[reg].travels);
        }
        for reg in data.defs() {
            (lives[reg].defined, last_read_in[reg]) = (frequency, Some(block));
        }
        for reg in data.uses() {
            if last_read_in[reg].replace(block) != Some(block) {
                lives[reg].read += frequency;
            }
        }
        let count = data.insts.iter().filter(|inst| inst.op.calls_out()).count();
        call_count += count;
        if count == 0 {
            continue;
        }
        let mut live: FxHashSet<Reg> = liveness.live_out(f, block).into_iter().collect();
        live.extend(data.exit.values().filter_map(Value::reg));
        let mut call = call_count;
        for inst in data.insts.iter().rev() {
            if let Some(dst) = inst.dst {
                live.remove(&dst);
            }
            if inst.op.calls_out() {
                call -= 1;
                // In a search, nearly every entry comes from this call, whatever its tests suggest.
                let is_search = inst.op == Op::Call(id) && loops.depth(block) > 0;
                let frequency = if is_search { frequency.max(1.0 + BULK) } else { frequency };
                for &reg in &live {
                    lives[reg].outlived += frequency;
                    lives[reg].calls.push(call);
                }
            }
            live.extend(inst.uses());
        }
    }
    (lives, call_count)
}

/// Rewrites one block.
struct Editor<'a> {
    homes: &'a SecondaryMap<Reg, Option<Home>>,
    insts: Vec<Inst>,
    /// What a call has taken out of its register. It is put back by the end of the block.
    stale: Vec<Reg>,
    /// Which of the values that live in the frame are in a register now.
    fresh: FxHashSet<Reg>,
}

impl Editor<'_> {
    fn rewrite(
        mut self,
        f: &mut Function,
        block: Block,
        saved_at: &mut impl Iterator<Item = Vec<Reg>>,
    ) {
        for &param in &f[block].params {
            self.define(param, f[block].line());
        }
        for inst in std::mem::take(f.insts_mut(block)) {
            let (dst, line) = (inst.dst, inst.line);
            for reg in inst.uses() {
                self.read(reg, line);
            }
            if inst.op.calls_out() {
                self.vacate(saved_at.next().expect("every call has a number"), line);
            }
            self.insts.push(inst);
            if let Some(dst) = dst {
                self.define(dst, line);
            }
        }
        let exit = &f[block].exit;
        for reg in self.stale.clone().into_iter().chain(exit.values().filter_map(Value::reg)) {
            self.read(reg, exit.line);
        }
        *f.insts_mut(block) = self.insts;
    }

    fn define(&mut self, reg: Reg, line: u32) {
        if let Some(home) = self.homes[reg].filter(|home| home.policy != Policy::AroundEachCall) {
            self.insts.push(Inst::new(Op::Save(home.slot), None, &[reg.into()], line));
            self.fresh.insert(reg);
        }
    }

    fn read(&mut self, reg: Reg, line: u32) {
        let Some(home) = self.homes[reg] else { return };
        let is_away = match home.policy {
            Policy::InFrame => self.fresh.insert(reg),
            _ => self.stale.contains(&reg),
        };
        if is_away {
            self.stale.retain(|&other| other != reg);
            self.insts.push(Inst::new(Op::Restore(home.slot), Some(reg), &[], line));
        }
    }

    fn vacate(&mut self, outliving: Vec<Reg>, line: u32) {
        self.fresh.clear();
        for reg in outliving {
            let home = self.homes[reg].expect("it has a slot");
            if home.policy != Policy::InFrame && !self.stale.contains(&reg) {
                self.stale.push(reg);
                if home.policy == Policy::AroundEachCall {
                    self.insts.push(Inst::new(Op::Save(home.slot), None, &[reg.into()], line));
                }
            }
        }
    }
}
