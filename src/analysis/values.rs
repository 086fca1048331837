//! All that is known of a function's values in SSA form: definitions, linear forms and ranges.
//!
//! Ranges come from abstract interpretation with widening. A branch narrows its operands in the
//! blocks that it guards, and a loop's test bounds the widening of its counter.
//!
//! **Why it is sound.** The range of each operation covers all that it can give on the ranges of
//! its operands, which `src/proofs/` has a solver check. Widening stops only when each parameter's
//! range covers its arguments', so by induction on the steps of a run every range holds. One more
//! sweep from true ranges gives true ranges, and that is all that narrowing is.
//!
//! **Why it ends.** After a fixed number of sweeps, the parameters of cycles may be anything.
//!
//! A register's range may rest on the branches above its definition, and would be false of
//! the same instruction anywhere else. Two rules keep a pass from relying on it there:
//!
//! - `Values` borrows the function. A pass asks all its questions, and only then edits.
//! - Every question names a point. If a register's definition does not dominate that point, the
//!   answer is for its instruction run *at the point*, from what holds there.

use std::sync::Arc;

use cranelift_entity::SecondaryMap;

use super::facts::Facts;
use super::{Def, Defs, Interval, Linear, Linears, Point};
use crate::ir::{Block, Cfg, Datum, Function, Inst, Machine, Op, Reg, Value};
use crate::threshold::Threshold;

/// After this many sweeps, a range that still grows gives up. Twice as many end the analysis.
const PATIENCE: Threshold = Threshold::new(6);
/// How many definitions a query looks back through, to apply facts that hold where it is made.
const LOOKBACK: u32 = 3;

pub struct Values<'f> {
    pub(super) f: &'f Function,
    pub defs: Defs,
    linears: Option<Linears>,
    pub(super) facts: Facts,
    pub(super) cfg: Arc<Cfg>,
    ranges: SecondaryMap<Reg, Interval>,
}

/// What a sweep does with the parameters of a cycle.
#[derive(Clone, Copy, PartialEq)]
enum Sweep {
    /// They get what comes in from outside it.
    First,
    /// They grow to cover what comes round it.
    Widen,
    /// The ranges that would still grow may be anything.
    GiveUpGrowing,
    GiveUpAll,
    /// They shrink to what their arguments now allow.
    Narrow,
}

impl<'f> Values<'f> {
    pub fn new(f: &'f Function, machine: &Machine) -> Self {
        Self { linears: Some(Linears::new(f)), ..Self::ranges_only(f, machine) }
    }

    /// Cheaper: every register may hold anything.
    pub fn linear_only(f: &'f Function) -> Self {
        Self { linears: Some(Linears::new(f)), ..Self::bare(f) }
    }

    fn bare(f: &'f Function) -> Self {
        let mut ranges = SecondaryMap::with_default(Interval::FULL);
        ranges.resize(f.reg_bound());
        Self { f, defs: Defs::new(f), linears: None, facts: Facts::new(f), cfg: f.cfg(), ranges }
    }

    /// Cheaper: every value is its own linear form.
    pub fn ranges_only(f: &'f Function, machine: &Machine) -> Self {
        let (mut values, cfg) = (Self::bare(f), f.cfg());
        for &block in &cfg.rpo[1..] {
            for &param in &f[block].params {
                values.ranges[param] = Interval::EMPTY;
            }
        }
        if f.frame.has_pointer
            && let Some((low, high)) = f.frame.bounds
        {
            values.ranges[f.params()[0]] = Interval::new(low, high);
        }
        // Each stretch of the order that no cycle leaves is finished before the next is begun.
        let mut start = 0;
        while start < cfg.rpo.len() {
            let end = end_of_stretch(&cfg, start);
            values.settle(machine, &cfg.rpo[start..end]);
            start = end;
        }
        values
    }

    fn settle(&mut self, machine: &Machine, blocks: &[Block]) {
        self.sweep(machine, blocks, Sweep::First);
        if self.cfg.is_cycle_entry(blocks[0]) {
            self.widen(machine, blocks);
            self.sweep(machine, blocks, Sweep::Narrow);
        }
    }

    fn widen(&mut self, machine: &Machine, blocks: &[Block]) {
        for mode in [Sweep::Widen, Sweep::GiveUpGrowing] {
            for _ in 0..PATIENCE.get() {
                let changed = self.sweep(machine, blocks, mode);
                if !changed {
                    return;
                }
            }
        }
        self.sweep(machine, blocks, Sweep::GiveUpAll);
    }

    /// Whether the range of any cycle's parameter changed.
    fn sweep(&mut self, machine: &Machine, blocks: &[Block], mode: Sweep) -> bool {
        let mut changed = false;
        for &block in blocks {
            if block != self.f.entry() {
                changed |= self.sweep_params(block, mode);
            }
            // Until a cycle's parameter changes, everything stands as the last sweep left it.
            if changed || mode == Sweep::First {
                self.sweep_insts(machine, block, mode);
            }
        }
        changed
    }

    /// Whether the block is the entry of a cycle, and the range of any of its parameters changed.
    fn sweep_params(&mut self, block: Block, mode: Sweep) -> bool {
        let in_cycle = self.cfg.is_cycle_entry(block);
        let mut changed = false;
        for (index, &param) in self.f[block].params.iter().enumerate() {
            let old = self.ranges[param];
            if old == Interval::FULL && mode != Sweep::Narrow {
                continue;
            }
            let new = self.arriving(block, index, mode);
            self.ranges[param] = match mode {
                Sweep::GiveUpAll if in_cycle => Interval::FULL,
                Sweep::GiveUpGrowing if in_cycle && new != old => Interval::FULL,
                Sweep::Narrow => new.intersect(old),
                _ => new,
            };
            changed |= self.ranges[param] != old;
        }
        in_cycle && changed
    }

    fn sweep_insts(&mut self, machine: &Machine, block: Block, mode: Sweep) {
        let only_grows = !matches!(mode, Sweep::First | Sweep::Narrow);
        for inst in &self.f[block].insts {
            let Some(dst) = inst.dst else { continue };
            if only_grows && self.ranges[dst] == Interval::FULL {
                continue;
            }
            self.ranges[dst] = self.result(inst, block, machine);
        }
    }

    /// The range of a parameter, from its arguments.
    fn arriving(&self, block: Block, index: usize, mode: Sweep) -> Interval {
        let f = self.f;
        let grows = mode != Sweep::Narrow && self.cfg.is_cycle_entry(block);
        let mut range = if grows { self.ranges[f[block].params[index]] } else { Interval::EMPTY };
        for &edge in self.cfg.preds(block) {
            // The edges that retreat come last, and the first sweep has nothing for them yet.
            let retreats = self.cfg.retreats(edge.from, block);
            if range == Interval::FULL || retreats && mode == Sweep::First {
                break;
            }
            let (arg, at) = (f.edge(edge).args[index], Point::on(f, edge));
            let mut more = self.refined(arg, at);
            if grows && retreats && !more.is_empty() {
                more = self.widened(range, more, arg, at);
            }
            range = range.union(more);
        }
        range
    }

    /// A bound that is passed jumps to what the tests on the way back allow.
    fn widened(&self, old: Interval, arriving: Interval, arg: Value, at: Point) -> Interval {
        let Value::Reg(reg) = arg else { return arriving };
        let mut allowed = self.constrain(Interval::FULL, reg, at);
        if let Def::Inst(op @ (Op::And | Op::Mod | Op::Sar | Op::Shr), _, b) = self.defs.get(reg) {
            allowed = allowed.intersect(Interval::of(op, Interval::FULL, self.refined(b, at)));
        }
        Interval::new(
            if arriving.low < old.low { allowed.low.min(arriving.low) } else { arriving.low },
            if arriving.high > old.high { allowed.high.max(arriving.high) } else { arriving.high },
        )
    }

    fn result(&self, inst: &Inst, block: Block, machine: &Machine) -> Interval {
        let arg = |index: usize| {
            self.refined(inst.args.get(index).copied().unwrap_or(Value::ZERO), block.into())
        };
        match inst.op {
            Op::Load(width, _) => {
                let (low, high) = machine.loaded_values(width);
                Interval::new(low, high)
            }
            Op::Read(Datum::Char) => Interval::new(-128, 127),
            Op::Malloc => Interval::new(machine.memory.heap_start, machine.memory.heap_end),
            Op::Select(_) => arg(2).union(arg(3)),
            op if op.is_arithmetic() => range_of_result(op, arg(0), arg(1)),
            _ => Interval::FULL,
        }
    }

    /// The part of `range` that the facts about the register allow at the point.
    fn constrain(&self, mut range: Interval, reg: Reg, at: Point) -> Interval {
        if self.facts.mention(reg, at) {
            for (cond, other) in self.facts.about(reg, at) {
                range = range.satisfying(cond, self.anywhere(other));
            }
        }
        range
    }

    fn refined(&self, value: Value, at: Point) -> Interval {
        match value {
            Value::Reg(reg) => self.constrain(self.ranges[reg], reg, at),
            Value::Const(constant) => Interval::exactly(constant),
        }
    }

    fn anywhere(&self, value: Value) -> Interval {
        match value {
            Value::Reg(reg) => self.ranges[reg],
            Value::Const(constant) => Interval::exactly(constant),
        }
    }

    /// Whether the register has a value at the point, so that what is known of it applies there.
    pub(super) fn is_available(&self, reg: Reg, at: Point) -> bool {
        self.facts.dominators.dominates(self.defs.block(reg), at.block)
    }

    /// The range of a value at a point. It is empty only where no run arrives.
    pub fn range(&self, value: Value, at: impl Into<Point>) -> Interval {
        self.range_within(value, at.into(), LOOKBACK)
    }

    fn range_within(&self, value: Value, at: Point, depth: u32) -> Interval {
        let Value::Reg(reg) = value else { return self.anywhere(value) };
        if !self.is_available(reg, at) {
            return self.range_if_moved(reg, at, depth);
        }
        let mut range = self.ranges[reg];
        if depth > 0
            && let Def::Inst(op @ (Op::Add | Op::Sub | Op::Mul | Op::Shl | Op::Sar), a, b) =
                self.defs.get(reg)
        {
            let [a, b] = [a, b].map(|arg| self.range_within(arg, at, depth - 1));
            range = range.intersect(Interval::of(op, a, b));
        }
        if self.facts.mention(reg, at) {
            for (cond, other) in self.facts.about(reg, at) {
                range = range.satisfying(cond, self.refined(other, at));
            }
        }
        range
    }

    /// What the register's instruction would give at the point, away from the branches above it.
    fn range_if_moved(&self, reg: Reg, at: Point, depth: u32) -> Interval {
        match self.defs.get(reg) {
            // A loaded byte's range owes nothing to any branch.
            Def::Inst(Op::Load(..), ..) => self.ranges[reg],
            Def::Inst(op, a, b) if op.is_arithmetic() && depth > 0 => {
                let [a, b] = [a, b].map(|arg| self.range_within(arg, at, depth - 1));
                range_of_result(op, a, b)
            }
            _ => Interval::FULL,
        }
    }

    /// Cheaper than `range`: a term of a linear form has no sum behind it to look through.
    pub(super) fn range_of_term(&self, reg: Reg, at: Point) -> Interval {
        if self.is_available(reg, at) {
            self.refined(reg.into(), at)
        } else {
            self.range_if_moved(reg, at, LOOKBACK)
        }
    }

    /// The range of a linear form, term by term.
    pub fn range_of_sum(&self, sum: &Linear, at: impl Into<Point>) -> Interval {
        let (at, mut total) = (at.into(), Interval::exactly(sum.constant));
        for &(reg, coefficient) in &sum.terms {
            total = total.plus(self.range_of_term(reg, at).times(Interval::exactly(coefficient)));
        }
        total.wrapped()
    }

    pub fn linear(&self, value: Value) -> Linear {
        self.linears.as_ref().map_or_else(|| value.into(), |linears| linears.of(value))
    }
}

/// Nothing is claimed of a division that may fault. A pass that knew its result, or settled a test
/// of it, would leave it unused, and its fault would go with it.
fn range_of_result(op: Op, a: Interval, b: Interval) -> Interval {
    if op.divides() && b.contains(0) { Interval::FULL } else { Interval::of(op, a, b) }
}

/// The end of the shortest stretch of reverse postorder from `start` on into which no later block
/// has an edge.
fn end_of_stretch(cfg: &Cfg, start: usize) -> usize {
    let (mut next, mut end) = (start, start + 1);
    while next < end {
        if let Some(latest) = cfg.preds(cfg.rpo[next]).last() {
            end = end.max(cfg.rank(latest.from) as usize + 1);
        }
        next += 1;
    }
    end
}
