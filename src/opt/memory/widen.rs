//! Joins accesses of neighbouring bytes into one of 16 or 32 bits, for native code.
//!
//! ```text
//! x = cload p | (cload p+1) << 8      =>    x = hload p
//! cstore x => p;  cstore x >> 8 => p+1    =>    hstore x => p
//! ```
//!
//! **Why it is sound.** The wide access touches exactly the bytes that the narrow ones did, so it
//! faults only if one of them would have. Loaded bytes are joined only where each fills a different
//! byte of the value, so `or`, `xor` and `add` all agree, and only if nothing has written memory
//! since. Stores are joined at the last of them, and only arithmetic and accesses of other bytes
//! may lie between. Where a misaligned access traps, the wide one must be known to be aligned,
//! unless the back end splits it again.

use rustc_hash::FxHashMap;

use crate::analysis::{Defs, KnownBits, Linear, Linears};
use crate::ir::{Block, Builder, Function, Inst, Machine, Misalignment, Op, Reg, Value, Width};
use crate::opt::Context;
use crate::threshold::Threshold;

/// How many stores wait for a neighbour at once.
const MAX_WAITING: Threshold = Threshold::new(8);

pub fn run(f: &mut Function, cx: &mut Context) {
    let is_narrow = |inst: &Inst| inst.access().is_some_and(|access| access.width < Width::Word);
    let has_pair = |&block: &Block| f[block].insts.iter().filter(|it| is_narrow(it)).count() >= 2;
    let blocks: Vec<Block> = f.blocks().filter(has_pair).collect();
    if !cx.machine.offers(Op::Load(Width::Half, 0)) || blocks.is_empty() {
        return;
    }
    let (changes, defs, linears) = (cx.changes, Defs::new(f), Linears::new(f));
    let is_allowed = permit(f, cx.machine);
    for block in blocks {
        join_loads(f, block, &linears, &is_allowed, cx);
        join_stores(f, block, &defs, &linears, &is_allowed, cx);
    }
    if cx.changes > changes {
        f.sweep_unused();
    }
}

/// Whether an access of a width may be made at a base and an offset.
type Permit<'a> = &'a dyn Fn(Width, Value, i32) -> bool;

fn permit(f: &Function, machine: &Machine) -> impl Fn(Width, Value, i32) -> bool + use<> {
    let misalignment = machine.misalignment;
    let bits = (misalignment != Misalignment::Allowed).then(|| KnownBits::lowest(f, machine, &[]));
    move |width, base, offset| match &bits {
        None => true,
        Some(_) if width == Width::Half && misalignment == Misalignment::HalvesAreSplit => true,
        Some(bits) => bits.of_sum(base, offset).remainder(width.bytes()) == Some(0),
    }
}

/// A value that is made of loaded bytes and zeros.
#[derive(Clone)]
struct Gathered {
    /// An operand and its linear form, from which the offsets count.
    base: Value,
    address: Linear,
    /// Where each byte of the value comes from, the lowest first.
    offsets: [Option<i32>; 4],
}

impl Gathered {
    fn shifted(&self, count: i32) -> Option<Self> {
        let places = (count & 31) as usize / 8;
        let mut shifted = self.clone();
        shifted.offsets.rotate_right(places);
        (count % 8 == 0 && shifted.offsets[..places].iter().all(Option::is_none)).then_some(shifted)
    }

    fn joined(&self, other: &Self) -> Option<Self> {
        let distance = other.address.distance_from(&self.address)?;
        let mut joined = self.clone();
        for (ours, theirs) in joined.offsets.iter_mut().zip(other.offsets) {
            if let Some(theirs) = theirs
                && ours.replace(theirs.wrapping_add(distance)).is_some()
            {
                return None;
            }
        }
        Some(joined)
    }

    /// The load that gives it, and whether its bytes must then be swapped.
    fn as_load(&self, machine: &Machine) -> Option<(Op, bool)> {
        let first = self.offsets[0]?;
        match self.offsets.map(|offset| offset.map(|offset| offset.wrapping_sub(first))) {
            [_, Some(1), None, None] => Some((Op::Load(Width::Half, first), false)),
            [_, Some(1), Some(2), Some(3)] => Some((Op::Load(Width::Word, first), false)),
            [_, Some(-1), Some(-2), Some(-3)] if machine.offers(Op::ByteSwap) => {
                Some((Op::Load(Width::Word, first.wrapping_sub(3)), true))
            }
            _ => None,
        }
    }
}

fn join_loads(
    f: &mut Function,
    block: Block,
    linears: &Linears,
    is_allowed: Permit,
    cx: &mut Context,
) {
    // Only what has been loaded since the last write.
    let mut gathered: FxHashMap<Reg, Gathered> = FxHashMap::default();
    for mut inst in std::mem::take(f.insts_mut(block)) {
        let of = |value: Value| gathered.get(&value.reg()?);
        let found = match (inst.op, &inst.args[..]) {
            (Op::Load(width, offset), &[base]) if width < Width::Word => {
                let byte = |at: i32| (at < width.bytes()).then_some(offset.wrapping_add(at));
                Some(Gathered { base, address: linears.of(base), offsets: [0, 1, 2, 3].map(byte) })
            }
            (Op::Shl, &[a, Value::Const(count)]) => of(a).and_then(|a| a.shifted(count)),
            (Op::Mul, &[a, Value::Const(factor)]) if factor.count_ones() == 1 => {
                of(a).and_then(|a| a.shifted(factor.trailing_zeros() as i32))
            }
            (Op::Or | Op::Xor | Op::Add, &[a, b]) => {
                of(a).zip(of(b)).and_then(|(a, b)| a.joined(b))
            }
            _ => None,
        };
        if let (Some(found), Some(dst)) = (found, inst.dst) {
            if let Some((load @ Op::Load(width, offset), is_swapped)) = found.as_load(cx.machine)
                && inst.op.is_arithmetic()
                && is_allowed(width, found.base, offset)
            {
                cx.applied(inst.line, format_args!("these bytes now come from one `{load}`"));
                (inst.op, inst.args) = (load, [found.base][..].into());
                if is_swapped {
                    let word = Builder { f, block, line: inst.line }.op(load, &[found.base]);
                    (inst.op, inst.args[0]) = (Op::ByteSwap, word);
                }
            }
            gathered.insert(dst, found);
        } else if inst.may_write_memory() && !gathered.is_empty() {
            gathered = FxHashMap::default();
        }
        f.insts_mut(block).push(inst);
    }
}

/// A store that nothing has looked at yet, so that it could as well come later.
struct Waiting {
    index: usize,
    address: Linear,
    width: Width,
    /// It stores `source >> shift`.
    source: Value,
    shift: i32,
}

impl Waiting {
    fn is_clear_of(&self, address: &Linear, width: Width) -> bool {
        let distance = address.distance_from(&self.address);
        distance
            .is_some_and(|distance| distance >= self.width.bytes() || distance <= -width.bytes())
    }

    /// One store for this and the one just above it.
    fn joined(&self, upper: &Self) -> Option<Self> {
        let bits = 8 * self.width.bytes();
        let is_above = upper.address.distance_from(&self.address) == Some(self.width.bytes());
        let source = match (self.source, upper.source) {
            _ if !is_above || upper.width != self.width => return None,
            (Value::Const(low), Value::Const(high)) => Value::Const(
                (low >> self.shift) & ((1 << bits) - 1) | (high >> upper.shift) << bits,
            ),
            (low, high) if low == high && upper.shift == self.shift + bits => low,
            _ => return None,
        };
        Some(Self {
            index: self.index,
            address: self.address.clone(),
            width: if self.width == Width::Byte { Width::Half } else { Width::Word },
            shift: if source.reg().is_some() { self.shift } else { 0 },
            source,
        })
    }
}

fn join_stores(
    f: &mut Function,
    block: Block,
    defs: &Defs,
    linears: &Linears,
    is_allowed: Permit,
    cx: &mut Context,
) {
    let (mut waiting, mut absorbed): (Vec<Waiting>, Vec<usize>) = Default::default();
    for mut inst in std::mem::take(f.insts_mut(block)) {
        let Some(access) = inst.access().filter(|_| !inst.op.calls_out()) else {
            if !inst.op.is_arithmetic() {
                waiting.clear();
            }
            f.insts_mut(block).push(inst);
            continue;
        };
        let base = linears.of(access.base);
        let address = base.clone().offset(access.offset);
        waiting.retain(|store| store.is_clear_of(&address, access.width));
        if access.writes && access.width < Width::Word {
            let (source, shift) = origin(inst.args[1], access.width, defs);
            let mut store = Waiting { index: 0, address, width: access.width, source, shift };
            let offset_of = |store: &Waiting| store.address.constant.wrapping_sub(base.constant);
            let may_make = |store: &Waiting| is_allowed(store.width, access.base, offset_of(store));
            while let Some((at, both)) = find_neighbour(&store, &waiting, may_make) {
                absorbed.push(waiting.remove(at).index);
                store = both;
            }
            if store.width != access.width {
                let mut out = Builder { f, block, line: inst.line };
                inst.args[1] = out.binary(Op::Shr, store.source, store.shift);
                inst.op = Op::Store(store.width, offset_of(&store));
                cx.applied(inst.line, format_args!("these bytes now go in one `{}`", inst.op));
            }
            if waiting.len() == MAX_WAITING.get() {
                waiting.remove(0);
            }
            waiting.push(Waiting { index: f[block].insts.len(), ..store });
        }
        f.insts_mut(block).push(inst);
    }
    f.remove_insts(block, absorbed);
}

fn find_neighbour(
    store: &Waiting,
    waiting: &[Waiting],
    may_make: impl Fn(&Waiting) -> bool,
) -> Option<(usize, Waiting)> {
    let mut all = waiting.iter().enumerate().filter(|_| store.width < Width::Word);
    all.find_map(|(at, other)| {
        Some((at, store.joined(other).or_else(|| other.joined(store)).filter(&may_make)?))
    })
}

/// The earliest value that holds the stored bits, and how far up they lie in it.
fn origin(mut value: Value, width: Width, defs: &Defs) -> (Value, i32) {
    const MAX_DEPTH: usize = 4;
    let (bits, mut shift) = (8 * width.bytes(), 0);
    for _ in 0..MAX_DEPTH {
        let stored = ((1 << bits) - 1) << shift;
        match defs.inst(value) {
            Some((Op::And, from, Value::Const(mask))) if mask & stored == stored => value = from,
            Some((Op::Sar | Op::Shr, from, Value::Const(count @ 0..32)))
                if shift + count + bits <= 32 =>
            {
                (value, shift) = (from, shift + count);
            }
            _ => break,
        }
    }
    (value, shift)
}
