//! Removes masks, extensions and other work on bits that are already right, or that nothing reads.
//!
//! ```text
//! b = cload p;  x = b & 255;  y = (x + n) & 65535;  cstore y    =>    b = cload p;  cstore b + n
//! ```
//!
//! **Why it is sound.** It has two steps, which must stay apart. The first trusts [`KnownBits`],
//! and replaces an operand only by one that agrees in every bit that is read. So each register
//! keeps its value, and the known bits stay true. The second may change any bit outside
//! [`DemandedBits`], since no such bit reaches an effect, a branch, an address or a fault. That can
//! make known bits false, so it trusts only constants. Nothing is done on a machine whose
//! arithmetic does not wrap, or whose logic is not bitwise.

use crate::analysis::{ALL_BITS, Defs, DemandedBits, KnownBits, bits_read};
use crate::ir::{
    Block, Builder, Function, Inst, Logic, Machine, Misalignment, Op, Substitution, Truth, Value,
    Width,
};
use crate::opt::Context;

/// How many instructions an operand is followed back through.
const MAX_DEPTH: usize = 4;

pub fn run(f: &mut Function, cx: &mut Context) {
    let is_bitwise = |inst: &Inst| {
        use Op::*;
        matches!(inst.op, And | Or | Xor | Sar | Shr | SignExtendByte | SignExtendHalf)
    };
    if !f.insts().any(is_bitwise) {
        return;
    } else if !cx.machine.offer.wrapping || cx.machine.offer.logic == Logic::OnTruths {
        return cx.declined(f.line, "left alone: on this machine, every bit matters");
    }
    let changes = cx.changes;
    use_known_bits(f, cx);
    use_demanded_bits(f, cx);
    if cx.changes > changes {
        f.sweep_unused();
    }
}

fn use_known_bits(f: &mut Function, cx: &mut Context) {
    let (defs, known) = (Defs::new(f), KnownBits::new(f, cx.machine));
    let mut substitution = Substitution::default();
    for &block in &f.cfg().rpo {
        for inst in f.insts_mut(block) {
            bypass_operands(inst, ALL_BITS, &defs, &known, cx);
            let Some(dst) = inst.dst.filter(|_| inst.op.is_arithmetic()) else { continue };
            let constant = known.of(dst.into()).as_constant().map(Value::Const);
            if let Some(value) = constant.or(source_of(dst.into(), ALL_BITS, &defs, &known)) {
                cx.applied(inst.line, format_args!("the known bits settle this `{}`", inst.op));
                substitution.replace(dst, value);
            }
        }
    }
    substitution.apply_and_remove(f);
}

fn use_demanded_bits(f: &mut Function, cx: &mut Context) {
    let defs = Defs::new(f);
    let (demanded, constants_only) = (DemandedBits::new(f, &defs), KnownBits::default());
    let mut substitution = Substitution::default();
    for &block in &f.cfg().rpo {
        narrow_loads(f, block, &demanded, cx);
        for inst in f.insts_mut(block) {
            let wanted = inst.dst.map_or(ALL_BITS, |dst| demanded.of(dst));
            let Some(dst) = inst.dst.filter(|_| wanted != 0 && wanted != ALL_BITS) else {
                continue;
            };
            if let Some(value) = source_of(dst.into(), wanted, &defs, &constants_only) {
                let remark = format_args!("nothing reads the bits that this `{}` changes", inst.op);
                cx.applied(inst.line, remark);
                substitution.replace(dst, value);
                continue;
            }
            bypass_operands(inst, wanted, &defs, &constants_only, cx);
            if let Some(op) = plainer_op(inst, wanted, cx.machine) {
                let remark = format_args!("nothing reads this `{}`'s upper bits", inst.op);
                cx.applied(inst.line, remark);
                inst.op = op;
            }
        }
    }
    substitution.apply_and_remove(f);
}

/// Where 16 bits may have to be loaded as two bytes, one that nothing reads is left out. Such
/// loads exist only where memory is little-endian, and bytes are unsigned.
fn narrow_loads(f: &mut Function, block: Block, demanded: &DemandedBits, cx: &mut Context) {
    if cx.machine.misalignment != Misalignment::HalvesAreSplit {
        return;
    }
    for mut inst in std::mem::take(f.insts_mut(block)) {
        if let (Op::Load(Width::Half, offset), Some(dst)) = (inst.op, inst.dst)
            && let Some(place) = (0..2).find(|place| demanded.of(dst) & 0xFF00 >> (8 * place) == 0)
        {
            let load = Op::Load(Width::Byte, offset.wrapping_add(place));
            let byte = Builder { f, block, line: inst.line }.op(load, &inst.args);
            (inst.op, inst.args) = (Op::Shl, [byte, (8 * place).into()].into());
            cx.applied(inst.line, "nothing reads one of this load's two bytes");
        }
        f.insts_mut(block).push(inst);
    }
}

/// Reads each operand from further back, where the bits that matter here are the same.
fn bypass_operands(inst: &mut Inst, wanted: i32, defs: &Defs, known: &KnownBits, cx: &mut Context) {
    for index in 0..inst.args.len() {
        let read = bits_read(inst, index, wanted);
        for _ in 0..MAX_DEPTH {
            let Some(source) = source_of(inst.args[index], read, defs, known).filter(|_| read != 0)
            else {
                break;
            };
            inst.args[index] = source;
            let remark = format_args!("this `{}` skips work on bits that it ignores", inst.op);
            cx.applied(inst.line, remark);
        }
    }
}

/// An operand of the value's instruction that agrees with it in the `wanted` bits.
fn source_of(value: Value, wanted: i32, defs: &Defs, known: &KnownBits) -> Option<Value> {
    let (op, a, b) = defs.inst(value)?;
    let is_kept = |kept: Value, other: Value| {
        let (kept, other) = (known.of(kept), known.of(other));
        let extension = |sign_and_above: i32| {
            let is_positive = sign_and_above & !kept.zeros == 0;
            if is_positive { ALL_BITS } else { !(sign_and_above << 1) }
        };
        let unchanged = match op {
            Op::And => other.ones | kept.zeros,
            Op::Or => other.zeros | kept.ones,
            Op::Xor => other.zeros,
            Op::Add => other.zeros & !other.zeros.wrapping_add(1),
            Op::SignExtendByte => extension(-0x80),
            Op::SignExtendHalf => extension(-0x8000),
            _ => 0,
        };
        wanted & !unchanged == 0
    };
    if is_kept(a, b) { Some(a) } else { (op.is_commutative() && is_kept(b, a)).then_some(b) }
}

/// An operation that agrees in the `wanted` bits, and leaves the others clear.
fn plainer_op(inst: &Inst, wanted: i32, machine: &Machine) -> Option<Op> {
    let op = match (inst.op, &inst.args[..]) {
        (Op::Compare(cond, Truth::MinusOne), _) if wanted == 1 => Op::Compare(cond, Truth::One),
        (Op::Sar, &[_, Value::Const(count)]) if wanted.leading_zeros() as i32 >= count & 31 => {
            Op::Shr
        }
        _ => return None,
    };
    machine.offers(op).then_some(op)
}
