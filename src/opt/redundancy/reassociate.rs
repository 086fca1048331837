//! Algebraic reassociation (§10.2.1; Briggs and Cooper, 1994).
//!
//! An integer expression is flattened into a sum, with constant factors distributed, and rebuilt
//! from the lowest rank up; a value's rank is its loop depth. What is invariant then stands apart
//! for `licm`, and the constant comes last, where an address takes it for free:
//!
//! ```text
//! ((i * 100 + k) - 1) * 4 + 64   =>   (i * 400 + k * 4) + 60
//! ```
//!
//! Integers wrap, so all of this is exact. A sum is rebuilt only if that does less work in the loop.

use cranelift_entity::SecondaryMap;

use crate::analysis::{Defs, Linear, Linears, Loops};
use crate::ir::{Block, Builder, Function, Inst, Op, Reg, Substitution, Value};
use crate::opt::shared::sums::groups;
use crate::opt::{Context, Effort};

/// How many instructions of one expression are looked at.
const MAX_TREE: usize = 24;
/// The cost of an operation that will leave the loop, against one that stays.
const HOISTED: f64 = 0.05;

#[derive(Clone, Copy, Default)]
struct Uses {
    all: u32,
    in_sums: u32,
    as_address: u32,
}

struct Analysis {
    defs: Defs,
    linears: Linears,
    loops: Loops,
    uses: SecondaryMap<Reg, Uses>,
    hoisted: f64,
}

pub fn run(f: &mut Function, cx: &mut Context) {
    let hoisted = if cx.effort == Effort::Size { 1.0 } else { HOISTED };
    let analysis = Analysis {
        defs: Defs::new(f),
        linears: Linears::new(f),
        loops: Loops::new(f),
        uses: count_uses(f),
        hoisted,
    };
    let mut substitution = Substitution::default();
    let changes = cx.changes;
    for block in f.block_list() {
        for inst in std::mem::take(f.insts_mut(block)) {
            let mut out = Builder { f, block, line: inst.line };
            let rebuilt = inst.dst.and_then(|dst| {
                let sum = analysis.better_sum(dst, block, cx.machine.offer.immediates);
                let value = sum.map(|sum| out.ranked_sum(&sum, |reg| analysis.rank(reg.into())));
                Some((dst, value.or_else(|| analysis.regroup(&inst, &mut out))?))
            });
            if let Some((dst, value)) = rebuilt {
                cx.applied(
                    inst.line,
                    format_args!("regrouped the expression that ends in this `{}`", inst.op),
                );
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

fn is_linear(op: Op, a: Value, b: Value) -> bool {
    match op {
        Op::Add | Op::Sub => true,
        Op::Mul => a.constant().or(b.constant()).is_some(),
        _ => op == Op::Shl && b.constant().is_some(),
    }
}

fn count_uses(f: &Function) -> SecondaryMap<Reg, Uses> {
    let mut uses: SecondaryMap<Reg, Uses> = SecondaryMap::new();
    f.blocks().flat_map(|block| f[block].uses()).for_each(|reg| uses[reg].all += 1);
    for inst in f.insts() {
        if matches!(inst.args[..], [a, b] if is_linear(inst.op, a, b)) {
            inst.uses().for_each(|reg| uses[reg].in_sums += 1);
        } else if let (Op::Load(..) | Op::Store(..), Some(&Value::Reg(base))) =
            (inst.op, inst.args.first())
        {
            uses[base].as_address += 1;
        }
    }
    uses
}

impl Analysis {
    fn rank(&self, value: Value) -> u32 {
        value.reg().map_or(0, |reg| self.loops.depth(self.defs.block(reg)))
    }

    fn weight(&self, rank: u32, block: Block) -> f64 {
        if rank < self.loops.depth(block) { self.hoisted } else { 1.0 }
    }

    /// For the root of an expression: a cheaper sum that equals it.
    fn better_sum(&self, root: Reg, block: Block, has_offsets: bool) -> Option<Linear> {
        let uses = self.uses[root];
        let (op, a, b) = self.defs.inst(root)?;
        if !is_linear(op, a, b) || uses.all == 1 && uses.in_sums == 1 {
            return None;
        }
        let is_address = has_offsets && uses.all == uses.as_address;
        let (own, mut cost) = self.flatten(root, block);
        // A constant that is added last is as free now as it would be after.
        cost -= if is_address && op == Op::Add && b.constant().is_some() {
            self.weight(self.rank(a), block)
        } else {
            0.0
        };
        let candidates = [self.linears.of(root.into()), own]
            .map(|sum| (self.cost(&sum, block, is_address), sum));
        let (least, sum) = candidates.into_iter().min_by(|x, y| x.0.total_cmp(&y.0))?;
        // Addresses that differ by a constant can share the rest, once it is split off.
        let may_share = is_address && least <= cost && sum != self.flatten(root, block).0;
        (sum.coefficient(root) == 0 && (least < cost - 1e-9 || may_share)).then_some(sum)
    }

    /// The sum over the instructions that only this root needs, and what they cost.
    fn flatten(&self, root: Reg, block: Block) -> (Linear, f64) {
        let (mut sum, mut cost) = (Linear::default(), 0.0);
        let mut work = vec![(Value::Reg(root), 1i32)];
        let mut room = MAX_TREE;
        while let Some((value, factor)) = work.pop() {
            let is_private = |reg: Reg| {
                reg == root
                    || self.uses[reg].all == 1 && self.rank(value) == self.loops.depth(block)
            };
            let inner = self.defs.inst(value).filter(|&(op, a, b)| is_linear(op, a, b));
            let Some((op, a, b)) =
                inner.filter(|_| room > 0 && value.reg().is_some_and(is_private))
            else {
                sum = sum.plus(factor, &value.into());
                continue;
            };
            room -= 1;
            let rank = self.linears.of(value).regs().map(|reg| self.rank(reg.into())).max();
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
        }
        (sum, cost)
    }

    /// What `Builder::ranked_sum` would spend.
    fn cost(&self, sum: &Linear, block: Block, is_address: bool) -> f64 {
        let (mut cost, mut weight) = (0.0, 0.0);
        let mut adds_constant = sum.constant != 0 && !is_address;
        for (index, (factor, members)) in
            groups(sum, |reg| self.rank(reg.into())).into_iter().enumerate()
        {
            weight = self.weight(self.rank(members[0].0.into()), block);
            let scales = if index == 0 { factor != 1 } else { factor.unsigned_abs() != 1 };
            adds_constant &= (index, factor) != (0, -1);
            cost += weight * (members.len() - usize::from(index == 0) + usize::from(scales)) as f64;
        }
        cost + if adds_constant { weight } else { 0.0 }
    }

    /// `(x op a) op b` as `x op (a op b)`, where only x varies in the loop.
    fn regroup(&self, inst: &Inst, out: &mut Builder) -> Option<Value> {
        let (Op::Mul | Op::And | Op::Or | Op::Xor, &[left, right]) = (inst.op, &inst.args[..])
        else {
            return None;
        };
        let depth = self.loops.depth(out.block);
        let varying_first =
            |p: Value, q: Value| if self.rank(p) >= self.rank(q) { (p, q) } else { (q, p) };
        let (inner, b) = varying_first(left, right);
        let (_, p, q) = self.defs.inst(inner).filter(|def| def.0 == inst.op)?;
        let (x, a) = varying_first(p, q);
        let separates = self.rank(a).max(self.rank(b)) < depth && self.rank(x) == depth;
        (separates && self.uses[inner.reg()?].all == 1).then(|| {
            let invariant = out.binary(inst.op, a, b);
            out.binary(inst.op, x, invariant)
        })
    }
}
