//! Algebraic reassociation (§10.2.1; Briggs and Cooper, 1994).
//!
//! ```text
//! ((i * 100 + k) - 1) * 4 + 64   =>   (i * 400 + k * 4) + 60
//! ```
//!
//! An integer expression is flattened into a sum, with constant factors distributed, and rebuilt
//! from the lowest rank up; a value's *rank* is its loop depth. What is invariant then stands apart
//! for `licm`, and the constant comes last, where an address takes it for free. A sum is rebuilt
//! only if that does less work in the loop, or lets addresses share their work.
//!
//! **Why it is sound.** Integers wrap, so they form a ring, in which sums and products may be
//! regrouped at will; `and`, `or` and `xor` may be too. None of them faults, and floats are left
//! alone. The new code stands where the root did, and in SSA form the leaves still have their
//! values there.
//!
//! **Why it ends.** Each instruction of the old code is visited once, and none of the new.

use cranelift_entity::SecondaryMap;

use crate::analysis::{Defs, Linear, Linears, Loops};
use crate::ir::{Block, Builder, Function, Inst, Op, Reg, Substitution, Value};
use crate::opt::shared::sums::{Group, groups};
use crate::opt::{Context, Effort};
use crate::threshold::Threshold;

/// How many instructions of one expression are looked at.
const MAX_TREE: Threshold = Threshold::new(24);
/// The cost of an operation that will leave the loop, against one that stays.
const HOISTED: f64 = 0.05;
/// Costs that are closer than this differ only by rounding.
const ROUNDING: f64 = 1e-9;

#[derive(Clone, Copy, Default)]
struct Uses {
    all: u32,
    in_sums: u32,
    as_address: u32,
}

/// One way to compute a value.
struct Choice {
    sum: Linear,
    cost: f64,
}

struct Analysis {
    defs: Defs,
    linears: Linears,
    loops: Loops,
    uses: SecondaryMap<Reg, Uses>,
    hoisted_cost: f64,
    /// Whether an access can add a constant to its address.
    has_offsets: bool,
}

pub fn run(f: &mut Function, cx: &mut Context) {
    let analysis = Analysis {
        defs: Defs::new(f),
        linears: Linears::new(f),
        loops: Loops::new(f),
        uses: count_uses(f),
        hoisted_cost: if cx.effort == Effort::Size { 1.0 } else { HOISTED },
        has_offsets: cx.machine.offer.immediates,
    };
    let mut substitution = Substitution::default();
    let changes = cx.changes;
    for block in f.block_list() {
        for inst in std::mem::take(f.insts_mut(block)) {
            let (op, line) = (inst.op, inst.line);
            if let Some(dst) = inst.dst
                && let Some(value) = analysis.rebuild(&inst, &mut Builder { f, block, line })
            {
                cx.applied(line, format_args!("regrouped the expression that ends in this `{op}`"));
                substitution.replace(dst, value);
            } else {
                f.insts_mut(block).push(inst);
            }
        }
    }
    if cx.changes > changes {
        substitution.apply(f);
        f.sweep_unused();
    }
}

/// Whether the operation gives a sum of constant multiples of its operands.
fn is_linear(op: Op, a: Value, b: Value) -> bool {
    match op {
        Op::Add | Op::Sub => true,
        Op::Mul => a.constant().is_some() || b.constant().is_some(),
        Op::Shl => b.constant().is_some(),
        _ => false,
    }
}

fn count_uses(f: &Function) -> SecondaryMap<Reg, Uses> {
    let mut uses: SecondaryMap<Reg, Uses> = SecondaryMap::new();
    for reg in f.blocks().flat_map(|block| f[block].uses()) {
        uses[reg].all += 1;
    }
    for inst in f.insts() {
        match (inst.op, &inst.args[..]) {
            (op, &[a, b]) if is_linear(op, a, b) => {
                for reg in inst.uses() {
                    uses[reg].in_sums += 1;
                }
            }
            (Op::Load(..) | Op::Store(..), &[Value::Reg(base), ..]) => uses[base].as_address += 1,
            _ => {}
        }
    }
    uses
}

impl Analysis {
    /// Appends a better way to compute the instruction's result, if there is one.
    fn rebuild(&self, inst: &Inst, out: &mut Builder) -> Option<Value> {
        match self.better_sum(inst.dst?, out.block) {
            Some(sum) => Some(out.ranked_sum(&sum, |reg| self.rank(reg))),
            None => self.regroup(inst, out),
        }
    }

    fn rank(&self, value: impl Into<Value>) -> u32 {
        value.into().reg().map_or(0, |reg| self.loops.depth(self.defs.block(reg)))
    }

    /// The cost of one operation in `block` on operands of this rank.
    fn weight(&self, rank: u32, block: Block) -> f64 {
        if rank < self.loops.depth(block) { self.hoisted_cost } else { 1.0 }
    }

    /// For the root of an expression: a cheaper sum that equals it.
    fn better_sum(&self, root: Reg, block: Block) -> Option<Linear> {
        let uses = self.uses[root];
        let (op, a, b) = self.defs.inst(root)?;
        let is_inside_larger_sum = uses.all == 1 && uses.in_sums == 1;
        if !is_linear(op, a, b) || is_inside_larger_sum {
            return None;
        }
        let is_address = self.has_offsets && uses.all == uses.as_address;
        let mut present = self.flatten(root, block);
        if is_address && op == Op::Add && b.constant().is_some() {
            // A constant that is added last is as free now as it would be after.
            present.cost -= self.weight(self.rank(a), block);
        }

        // The sum may stop at the values that other code needs too, or look right through them.
        let priced = |sum| Choice { cost: self.cost(&sum, block, is_address), sum };
        let (shallow, deep) = (priced(present.sum), priced(self.linears.of(root.into())));
        let is_deep = deep.cost <= shallow.cost && deep.sum != shallow.sum;
        let best = if is_deep { deep } else { shallow };

        let is_cheaper = best.cost < present.cost - ROUNDING;
        // Addresses that differ by a constant can share the rest, once it is split off.
        let may_share = is_address && is_deep && best.cost <= present.cost;
        // A sum with too many terms stands for itself.
        let is_circular = best.sum.coefficient(root) != 0;
        (!is_circular && (is_cheaper || may_share)).then_some(best.sum)
    }

    /// The sum over the instructions that only this root needs, and what they cost as they stand.
    fn flatten(&self, root: Reg, block: Block) -> Choice {
        let is_private = |reg: Reg| {
            reg == root || self.uses[reg].all == 1 && self.rank(reg) == self.loops.depth(block)
        };
        let (mut sum, mut cost) = (Linear::default(), 0.0);
        let mut work = vec![(Value::Reg(root), 1i32)];
        let mut room = MAX_TREE.get();
        while let Some((value, factor)) = work.pop() {
            if room > 0
                && let Some((op, a, b)) = self.defs.inst(value)
                && is_linear(op, a, b)
                && value.reg().is_some_and(is_private)
            {
                room -= 1;
                let rank = self.linears.of(value).regs().map(|reg| self.rank(reg)).max();
                cost += self.weight(rank.unwrap_or(0), block);
                match (op, a, b) {
                    (Op::Add, ..) => work.extend([(a, factor), (b, factor)]),
                    (Op::Sub, ..) => work.extend([(a, factor), (b, factor.wrapping_neg())]),
                    (Op::Shl, x, Value::Const(count)) => work.push((x, factor << (count & 31))),
                    (_, x, Value::Const(k)) | (_, Value::Const(k), x) => {
                        work.push((x, factor.wrapping_mul(k)))
                    }
                    _ => unreachable!("a linear product has a constant"),
                }
            } else {
                sum = sum.plus(factor, &value.into());
            }
        }
        Choice { sum, cost }
    }

    /// What `Builder::ranked_sum` would spend.
    fn cost(&self, sum: &Linear, block: Block, is_address: bool) -> f64 {
        let (mut cost, mut weight) = (0.0, 0.0);
        let mut adds_constant = sum.constant != 0 && !is_address;
        let groups = groups(sum, |reg| self.rank(reg));
        for (index, Group { factor, terms }) in groups.into_iter().enumerate() {
            let is_first = index == 0;
            let additions = if is_first { terms.len() - 1 } else { terms.len() };
            // A later group takes its sign from the addition or subtraction that brings it in.
            let is_scaled = if is_first { factor != 1 } else { factor.unsigned_abs() != 1 };
            if is_first && factor == -1 {
                // It is subtracted from the constant.
                adds_constant = false;
            }
            weight = self.weight(self.rank(terms[0].reg), block);
            cost += weight * (additions + usize::from(is_scaled)) as f64;
        }
        if adds_constant { cost + weight } else { cost }
    }

    /// `(x op a) op b` as `x op (a op b)`, where only x varies in the loop.
    fn regroup(&self, inst: &Inst, out: &mut Builder) -> Option<Value> {
        let (Op::Mul | Op::And | Op::Or | Op::Xor, &[left, right]) = (inst.op, &inst.args[..])
        else {
            return None;
        };
        let varying_first =
            |p: Value, q: Value| if self.rank(p) >= self.rank(q) { (p, q) } else { (q, p) };
        let (inner, b) = varying_first(left, right);
        let (inner_op, p, q) = self.defs.inst(inner)?;
        if inner_op != inst.op || self.uses[inner.reg()?].all != 1 {
            return None;
        }
        let (x, a) = varying_first(p, q);
        let depth = self.loops.depth(out.block);
        if self.rank(x) != depth || self.rank(a) >= depth || self.rank(b) >= depth {
            return None;
        }
        let invariant = out.binary(inst.op, a, b);
        Some(out.binary(inst.op, x, invariant))
    }
}
