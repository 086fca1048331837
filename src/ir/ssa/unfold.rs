//! Undoes the folding that SSA form does for a pass, so that only the pass's own change shows.
//!
//! ```text
//! source              what lvn sees      what it leaves     unfolded
//! loadI 2 => r1                                             loadI 2 => r1
//! mult ra, r1 => r2   mult ra, 2 => r2   mult ra, 2 => r2   mult ra, r1 => r2
//! mult ra, r1 => r3   mult ra, 2 => r3
//! write r3            write r3           write r2           write r2
//! ```
//!
//! What is remembered only says where to put an instruction, and which name to prefer. Soundness
//! rests on none of it. An instruction that comes back is pure, defines a register that nothing
//! else does, and stands where its operands exist. An operand changes only to a copy of the very
//! same value, whose definition dominates it.

use cranelift_entity::SecondaryMap;
use rustc_hash::{FxHashMap, FxHashSet};

use super::{fuse_branches, see_through};
use crate::iloc::Register;
use crate::ir::{
    Args, Block, BlockData, Exit, ExitKind, Function, Inst, Op, Reg, Substitution, Value,
};
use crate::threshold::Threshold;

/// Enough for one operation. A line that holds many is remembered only in part.
const MAX_OPERANDS_PER_LINE: Threshold = Threshold::new(8);

#[derive(Clone)]
pub struct Folded {
    /// The blocks before folding.
    blocks: FxHashMap<Block, BlockData>,
    /// What each register that has gone since then was replaced by.
    pub(in crate::ir) replaced: Substitution,
}

#[derive(Clone, Copy)]
pub enum Unfolding {
    Everything,
    /// For a pass whose very job the folding is. Only the constants that need a register come back.
    OnlyConstants {
        has_immediates: bool,
    },
}

/// Folds copies into their uses and comparisons into their branches, and remembers how it was.
pub fn fold(f: &mut Function) {
    let blocks = f.blocks().map(|block| (block, f[block].clone())).collect();
    f.folded = Some(Box::new(Folded { blocks, replaced: Substitution::default() }));
    let mut copies = Substitution::default();
    for inst in f.insts() {
        if let (Op::Copy, Some(dst)) = (inst.op, inst.dst) {
            copies.replace(dst, inst.args[0]);
        }
    }
    copies.apply_and_remove(f);
    fuse_branches(f);
}

pub fn unfold(f: &mut Function, unfolding: Unfolding) {
    let Some(folded) = f.folded.take() else { return };
    let Folded { blocks, replaced } = *folded;
    f.remove_unreachable();
    let mut unfolder = Unfolder {
        operands: operands_by_line(f, &blocks),
        f,
        unfolding,
        replaced,
        survivors: FxHashSet::default(),
        homes: SecondaryMap::new(),
        copies: FxHashMap::default(),
        comparisons: SecondaryMap::new(),
        optional: Vec::new(),
    };
    let indexed = indexed_accesses(unfolder.f, &blocks);
    repeat_address_sums(unfolder.f, |access, _| indexed.contains(&access.line));
    for block in unfolder.f.blocks() {
        unfolder.survivors.extend(unfolder.f[block].defs());
    }
    for &block in &unfolder.f.dominators().preorder {
        unfolder.unfold_block(block, blocks.get(&block));
    }
    let optional = unfolder.optional;
    remove_unused(f, &optional);
}

/// The operands that each source line had before folding, in order.
fn operands_by_line(f: &Function, blocks: &FxHashMap<Block, BlockData>) -> FxHashMap<u32, Args> {
    let mut operands: FxHashMap<u32, Args> = FxHashMap::default();
    let mut in_order: Vec<(&Block, &BlockData)> = blocks.iter().collect();
    in_order.sort_by_key(|&(block, _)| block);
    for (_, data) in in_order {
        let insts = data.insts.iter().map(|inst| (inst.line, &inst.args));
        let is_test = data.exit.kind != ExitKind::Halt;
        for (line, args) in insts.chain(is_test.then_some((data.exit.line, &data.exit.args))) {
            let list = operands.entry(line).or_default();
            let is_named = |arg: &&Value| arg.reg().is_none_or(|reg| f.is_source_reg(reg));
            list.extend(args.iter().filter(is_named).copied());
            list.truncate(MAX_OPERANDS_PER_LINE.get());
        }
    }
    operands
}

/// The lines of the accesses, such as `loadAO`, that add two registers for their address.
fn indexed_accesses(f: &Function, blocks: &FxHashMap<Block, BlockData>) -> FxHashSet<u32> {
    let mut lines = FxHashSet::default();
    for pair in blocks.values().flat_map(|data| data.insts.windows(2)) {
        let is_unnamed = pair[0].dst.is_some_and(|sum| !f.is_source_reg(sum));
        if pair[0].op == Op::Add && is_unnamed && pair[0].line == pair[1].line {
            lines.insert(pair[1].line);
        }
    }
    lines
}

/// Gives each chosen access a sum of its own, just before it, to be emitted as one operation with
/// it. `is_chosen` sees the access and the sum's operands.
pub fn repeat_address_sums(f: &mut Function, is_chosen: impl Fn(&Inst, &[Value]) -> bool) {
    let mut sums: SecondaryMap<Reg, Option<Args>> = SecondaryMap::new();
    for inst in f.insts() {
        if let (Op::Add, Some(dst)) = (inst.op, inst.dst) {
            sums[dst] = Some(inst.args.clone());
        }
    }
    let mut freed = Vec::new();
    for block in f.block_list() {
        for mut inst in std::mem::take(f.insts_mut(block)) {
            if let Op::Load(_, 0) | Op::Store(_, 0) = inst.op
                && let Some(shared) = inst.args[0].reg()
                && let Some(terms) = sums[shared].as_ref().filter(|terms| is_chosen(&inst, terms))
            {
                let own = f.new_reg();
                f.insts_mut(block).push(Inst::new(Op::Add, Some(own), terms, inst.line));
                inst.args[0] = own.into();
                freed.push(shared);
            }
            f.insts_mut(block).push(inst);
        }
    }
    freed.retain(|&sum| !f.is_source_reg(sum));
    remove_unused(f, &freed);
}

/// Unlike a sweep, this leaves whatever is not a candidate. Later ones may use earlier ones.
fn remove_unused(f: &mut Function, candidates: &[Reg]) {
    let candidates: FxHashSet<Reg> = candidates.iter().copied().collect();
    let mut uses = f.use_counts();
    for &block in f.dominators().preorder.iter().rev() {
        let mut unused = Vec::new();
        for (index, inst) in f[block].insts.iter().enumerate().rev() {
            if inst.dst.is_some_and(|dst| candidates.contains(&dst) && uses[dst] == 0) {
                unused.push(index);
                for reg in inst.uses() {
                    uses[reg] -= 1;
                }
            }
        }
        f.remove_insts(block, unused);
    }
}

/// A copy that has been put back.
#[derive(Clone, Copy)]
struct Holder {
    reg: Reg,
    /// If not, it stands for an operation that the pass replaced by a value.
    is_original: bool,
}

struct Unfolder<'a> {
    f: &'a mut Function,
    unfolding: Unfolding,
    replaced: Substitution,
    operands: FxHashMap<u32, Args>,
    /// The registers that the pass left defined.
    survivors: FxHashSet<Reg>,
    /// The block of each definition that the walk down the dominator tree has passed.
    homes: SecondaryMap<Reg, Option<Block>>,
    /// For a source register and a value: the copies of that value under that name.
    copies: FxHashMap<(Register, Value), Vec<Holder>>,
    /// With their operands as folded.
    comparisons: SecondaryMap<Reg, Option<(Op, Value, Value)>>,
    /// What has been put back only in case something reads it.
    optional: Vec<Reg>,
}

impl Unfolder<'_> {
    /// `before` is missing for a block that the pass made.
    fn unfold_block(&mut self, block: Block, before: Option<&BlockData>) {
        for &param in &self.f[block].params {
            self.homes[param] = Some(block);
        }
        let earlier = before.map_or(&[][..], |data| &data.insts);
        let (mut place_of_result, mut place_of_line) = (FxHashMap::default(), FxHashMap::default());
        for (place, inst) in earlier.iter().enumerate() {
            place_of_result.extend(inst.dst.map(|dst| (dst, place)));
            place_of_line.insert(inst.line, place);
        }
        let mut next = 0;
        for inst in std::mem::take(self.f.insts_mut(block)) {
            let by_result = inst.dst.and_then(|dst| place_of_result.get(&dst));
            let place = by_result.or(place_of_line.get(&inst.line)).copied().unwrap_or(0);
            while next < place {
                self.put_back(block, &earlier[next]);
                next += 1;
            }
            self.append(block, inst);
        }
        for gone in &earlier[next..] {
            self.put_back(block, gone);
        }
        let mut exit = self.f[block].exit.clone();
        if let Some(before) = before {
            self.unfuse(block, &mut exit, &before.exit);
        }
        self.name_operands_of_exit(block, &mut exit);
        self.f.contents_mut(block).exit = exit;
    }

    fn exists_in(&self, block: Block, value: Value) -> bool {
        let dominates = |home| self.f.dominators().dominates(home, block);
        value.reg().is_none_or(|reg| self.homes[reg].is_some_and(dominates))
    }

    fn put_back(&mut self, block: Block, gone: &Inst) {
        let Some(dst) = gone.dst.filter(|dst| !self.survivors.contains(dst)) else { return };
        let mut inst = gone.clone();
        if self.replaced.replaces(dst) {
            inst = Inst::copy(dst, dst.into(), gone.line);
        } else if !is_comparison(gone.op) {
            return;
        }
        self.replaced.resolve_all(&mut inst.args);
        if !inst.args.iter().all(|&arg| self.exists_in(block, arg)) {
            return;
        }
        let is_original = gone.op == Op::Copy && matches!(self.unfolding, Unfolding::Everything);
        if !is_original {
            self.optional.push(dst);
        }
        let copied =
            self.f.origin(dst).filter(|_| inst.op == Op::Copy).map(|name| (name, inst.args[0]));
        if inst.op == Op::Copy && !is_original {
            self.homes[dst] = Some(block);
            self.f.insts_mut(block).push(inst);
        } else {
            self.append(block, inst);
        }
        if let Some(key) = copied {
            self.copies.entry(key).or_default().push(Holder { reg: dst, is_original });
        }
    }

    fn append(&mut self, block: Block, mut inst: Inst) {
        if let Some(dst) = inst.dst.filter(|_| is_comparison(inst.op)) {
            self.comparisons[dst] = Some((inst.op, inst.args[0], inst.args[1]));
        }
        for index in 0..inst.args.len() {
            if !self.stays_immediate(&inst, index) {
                inst.args[index] =
                    self.as_the_line_had_it(block, inst.line, index, inst.args[index]);
            }
        }
        if let Some(dst) = inst.dst {
            self.homes[dst] = Some(block);
        }
        self.f.insts_mut(block).push(inst);
    }

    fn stays_immediate(&self, inst: &Inst, index: usize) -> bool {
        let has_form = inst.op.arith().is_some() && (index == 1 || inst.op.is_commutative());
        has_form && matches!(self.unfolding, Unfolding::OnlyConstants { has_immediates: true })
    }

    /// A copy of `value` under a name that this line read, or else the value itself.
    fn as_the_line_had_it(&self, block: Block, line: u32, index: usize, value: Value) -> Value {
        let Some(operands) = self.operands.get(&line) else { return value };
        let copy_named_like = |operand: &Value| {
            let holder = self.holder(block, self.f.origin(operand.reg()?)?, value)?;
            // To read a replaced operation's result would hide what the pass did.
            (holder.is_original || value.constant().is_some()).then_some(holder.reg.into())
        };
        if let Some(copy) = operands.get(index).and_then(copy_named_like) {
            return copy;
        }
        if operands.contains(&value) {
            return value;
        }
        operands.iter().find_map(copy_named_like).unwrap_or(value)
    }

    /// The latest copy of a value under a name, if it dominates the block.
    fn holder(&self, block: Block, name: Register, value: Value) -> Option<Holder> {
        const MAX_TRIES: Threshold = Threshold::new(16);
        let mut latest = self.copies.get(&(name, value))?.iter().rev().take(MAX_TRIES.get());
        latest.find(|holder| self.exists_in(block, holder.reg.into())).copied()
    }

    /// Lets a branch test a comparison's result again, if that comes to just the test that it has.
    fn unfuse(&mut self, block: Block, exit: &mut Exit, before: &Exit) {
        let (Some(fused), Some((cond, a, b))) = (exit.condition(0), before.condition(0)) else {
            return;
        };
        let unfused = (cond, self.replaced.resolve(a), self.replaced.resolve(b));
        let is_branch = matches!(exit.kind, ExitKind::Branch(_));
        if !is_branch || !self.exists_in(block, unfused.1) || !self.exists_in(block, unfused.2) {
            return;
        }
        let mut test = unfused;
        while test != fused {
            let Some(inner) = see_through(test, |reg| self.comparisons[reg]) else { return };
            test = inner;
        }
        (exit.kind, exit.args) = (ExitKind::Branch(cond), [unfused.1, unfused.2].into());
    }

    /// A value that goes into a phi, or out of a fragment, would need a copy here. One that has the
    /// right name already spares it.
    fn name_operands_of_exit(&self, block: Block, exit: &mut Exit) {
        let under_name = |name: Option<Register>, value: Value| {
            let holder = name.and_then(|name| self.holder(block, name, value));
            holder.map_or(value, |holder| holder.reg.into())
        };
        for (index, arg) in exit.args.iter_mut().enumerate() {
            *arg = match (&exit.kind, &self.f.boundary) {
                (ExitKind::Halt, Some(boundary)) => under_name(Some(boundary.outputs[index]), *arg),
                _ => self.as_the_line_had_it(block, exit.line, index, *arg),
            };
        }
        for edge in &mut exit.edges {
            for (arg, &param) in edge.args.iter_mut().zip(&self.f[edge.to].params) {
                *arg = under_name(self.f.origin(param), *arg);
            }
        }
    }
}

fn is_comparison(op: Op) -> bool {
    matches!(op, Op::Compare(..) | Op::Order | Op::FloatOrder)
}
