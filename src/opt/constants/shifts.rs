//! Weak strength reduction (§10.3.3): multiplies and divides by powers of two with shifts and
//! masks.
//!
//! ```text
//! x * 8    =>    x << 3
//! x / 8    =>    x >> 3, or (x + (x < 0 ? 7 : 0)) >> 3 if x may be negative
//! ```
//!
//! It runs late, because a shift does not commute or distribute as the multiplication did. A
//! dividend that may be negative needs a bias first, which pays only in native code.
//!
//! **Why it is sound.** `x << k` is `x * 2^k` modulo 2^32, and the sums for nearby factors and for
//! hashes are identities modulo 2^32 too. An arithmetic right shift rounds down, while division
//! rounds toward zero. They agree where ranges show that the dividend is not negative. Elsewhere a
//! negative dividend first gains `2^k - 1`, which cannot overflow and makes the shift round up; a
//! remainder takes that bias off again. The divisor is a constant above 1, so no fault is lost.

use rustc_hash::FxHashSet;

use crate::analysis::{Defs, Values};
use crate::ir::{Block, Builder, Function, Op, Substitution, Value};
use crate::opt::{Context, Effort};

pub fn run(f: &mut Function, cx: &mut Context) {
    if !cx.machine.offers(Op::Shl) {
        return;
    }
    let (changes, naturals) = (cx.changes, natural_dividends(f, cx));
    let mut substitution = Substitution::default();
    for block in f.block_list() {
        for inst in std::mem::take(f.insts_mut(block)) {
            let mut out = Builder { f, block, line: inst.line };
            let lowered = match (inst.op, &inst.args[..]) {
                (Op::Mul, &[a, Value::Const(factor)] | &[Value::Const(factor), a]) => {
                    multiply(&mut out, a, factor, cx)
                }
                (Op::FloorDiv, &[a, divisor]) => {
                    exponent(divisor).map(|bits| out.binary(Op::Sar, a, bits))
                }
                (Op::Div | Op::Mod, &[a, divisor]) => {
                    let is_natural = naturals.contains(&(a, block));
                    exponent(divisor)
                        .and_then(|bits| divide(&mut out, inst.op, a, bits, is_natural, cx))
                }
                _ => None,
            };
            if let (Some(dst), Some(value)) = (inst.dst, lowered) {
                cx.applied(inst.line, format_args!("this `{}` now uses shifts or masks", inst.op));
                substitution.replace(dst, value);
            } else {
                f.insts_mut(block).push(inst);
            }
        }
    }
    substitution.apply(f);
    if cx.changes > changes && cx.machine.target.is_native {
        shorten_hashes(f, cx);
    }
}

/// Each step of a hash such as `h = 31 * h + c` waits for the one before. As `(h << 5) + (c - h)`,
/// it waits for two operations and not three.
fn shorten_hashes(f: &mut Function, cx: &mut Context) {
    let (cfg, defs, uses) = (f.cfg(), Defs::new(f), f.use_counts());
    let is_used_once = |value: Value| value.reg().is_some_and(|reg| uses[reg] == 1);
    // The values that depend on the trip before: a loop's parameters, and the steps made from them.
    let mut carried: FxHashSet<Value> = FxHashSet::default();
    for &block in &cfg.rpo {
        if cfg.is_cycle_entry(block) {
            carried.extend(f[block].params.iter().map(|&param| Value::from(param)));
        }
        for mut inst in std::mem::take(f.insts_mut(block)) {
            if let (Op::Add, &[a, b], Some(dst)) = (inst.op, &inst.args[..], inst.dst) {
                for (product, addend) in [(a, b), (b, a)] {
                    if let Some((op @ (Op::Add | Op::Sub), shifted, hash)) = defs.inst(product)
                        && matches!(defs.inst(shifted), Some((Op::Shl, same, _)) if same == hash)
                        && is_used_once(product)
                        && carried.contains(&hash)
                        && addend.reg().is_some()
                        && !carried.contains(&addend)
                    {
                        let rest = Builder { f, block, line: inst.line }.binary(op, addend, hash);
                        inst.args = [shifted, rest].into();
                        cx.applied(inst.line, "this sum no longer waits for a product");
                        carried.insert(dst.into());
                        break;
                    }
                }
            }
            f.insts_mut(block).push(inst);
        }
    }
    f.sweep_unused();
}

/// The values that a block divides by a power of two, and that are never negative there.
fn natural_dividends(f: &Function, cx: &Context) -> FxHashSet<(Value, Block)> {
    let mut dividends = FxHashSet::default();
    for block in f.blocks() {
        for inst in &f[block].insts {
            if matches!(inst.op, Op::Div | Op::Mod) && exponent(inst.args[1]).is_some() {
                dividends.insert((inst.args[0], block));
            }
        }
    }
    if !dividends.is_empty() {
        let values = Values::ranges_only(f, cx.machine);
        dividends.retain(|&(dividend, block)| values.range(dividend, block).low >= 0);
    }
    dividends
}

fn exponent(value: Value) -> Option<i32> {
    value.constant().filter(|&k| k > 1 && k.count_ones() == 1).map(|k| k.trailing_zeros() as i32)
}

fn multiply(out: &mut Builder, a: Value, factor: i32, cx: &Context) -> Option<Value> {
    if let Some(bits) = exponent(factor.into()) {
        return Some(out.binary(Op::Shl, a, bits));
    } else if !cx.machine.target.is_native || cx.effort == Effort::Size {
        return None;
    }
    // Two quick steps beat the latency of one multiplication.
    if let Some(bits) = exponent(factor.wrapping_neg().into()) {
        let shifted = out.binary(Op::Shl, a, bits);
        return Some(out.binary(Op::Sub, 0, shifted));
    }
    let near = |op, change: i32| Some((op, exponent(factor.checked_add(change)?.into())?));
    let (op, bits) = near(Op::Add, -1).or(near(Op::Sub, 1))?;
    let shifted = out.binary(Op::Shl, a, bits);
    Some(out.binary(op, shifted, a))
}

fn divide(
    out: &mut Builder,
    op: Op,
    a: Value,
    bits: i32,
    is_natural: bool,
    cx: &Context,
) -> Option<Value> {
    let mask = (1 << bits) - 1;
    if is_natural {
        let (op, operand) = if op == Op::Div { (Op::Sar, bits) } else { (Op::And, mask) };
        return cx.machine.offers(op).then(|| out.binary(op, a, operand));
    } else if !cx.machine.target.is_native || cx.effort == Effort::Size {
        return None;
    }
    let sign = if bits == 1 { a } else { out.binary(Op::Sar, a, 31) };
    let bias = out.binary(Op::Shr, sign, 32 - bits);
    let biased = out.binary(Op::Add, a, bias);
    if op == Op::Div {
        return Some(out.binary(Op::Sar, biased, bits));
    }
    let low_bits = out.binary(Op::And, biased, mask);
    Some(out.binary(Op::Sub, low_bits, bias))
}
