//! Register assignment: numbers the registers, in the order in which they are first written.
//!
//! Within a block this cannot fail, since lifetimes are intervals and few enough overlap. It can
//! fail where a variable has already claimed a register for some later stretch.

use std::collections::BTreeMap;

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

use super::Numbers;
use crate::ir::{Block, Function, Liveness, Machine, Op, Reg, Value};

/// Part of a lifetime, within one block. An instruction reads at one moment, and writes at the
/// next.
#[derive(Clone, Copy)]
struct Segment {
    first: usize,
    last: usize,
    block: Block,
}

#[derive(Clone, Default)]
struct Lifetime {
    /// The segments, in order of time.
    segments: Vec<Segment>,
    /// When a result that nothing reads has surely landed. Writing over it sooner would stall.
    lands: usize,
}

#[derive(Clone, Default)]
struct Register {
    /// The segments that occupy this register, as a map from first moment to last.
    claims: BTreeMap<usize, usize>,
    /// No lifetime that is still to be numbered can start in it before this moment.
    free_from: usize,
    quiet_from: usize,
}

impl Register {
    fn clash<'a>(&self, lifetime: &'a Lifetime) -> Option<&'a Segment> {
        lifetime.segments.iter().find(|segment| {
            let claim = self.claims.range(..=segment.last).next_back();
            claim.is_some_and(|(_, &last)| last >= segment.first)
        })
    }

    fn can_take(&self, lifetime: &Lifetime) -> bool {
        self.free_from <= lifetime.segments[0].first && self.clash(lifetime).is_none()
    }

    fn take(&mut self, lifetime: &Lifetime) {
        let Segment { first, last, .. } = lifetime.segments[0];
        while self.claims.first_key_value().is_some_and(|(_, &end)| end < first) {
            self.claims.pop_first();
        }
        self.claims.extend(lifetime.segments.iter().map(|segment| (segment.first, segment.last)));
        (self.free_from, self.quiet_from) = (last + 1, lifetime.lands);
    }
}

/// Returns the number of each register, or else a block in which the registers run out.
pub fn assign(f: &Function, machine: &Machine, count: usize) -> Result<Numbers, Block> {
    let lifetimes = lifetimes(f, machine);
    let mut order: Vec<Reg> =
        lifetimes.keys().filter(|&reg| !lifetimes[reg].segments.is_empty()).collect();
    order.sort_by_key(|&reg| lifetimes[reg].segments[0].first);
    let (partners, count) = (copy_partners(f), count.min(order.len()));

    let mut registers = vec![Register::default(); count];
    let mut numbers: SecondaryMap<Reg, Option<usize>> = SecondaryMap::new();
    // Taking the registers in turn keeps reuses far apart, which leaves a scheduler free.
    let mut turn = 0;
    for reg in order {
        let lifetime = &lifetimes[reg];
        let fits = |number: &usize| registers[*number].can_take(lifetime);
        let in_turn = || (turn..count).chain(0..turn).filter(fits);
        let is_quiet = |number: &usize| registers[*number].quiet_from <= lifetime.segments[0].first;
        let shared = partners[reg].iter().filter_map(|&partner| numbers[partner]).find(fits);
        let Some(number) = shared.or_else(|| in_turn().find(is_quiet)).or_else(|| in_turn().next())
        else {
            let clashes = registers.iter().filter_map(|register| register.clash(lifetime));
            return Err(clashes.max_by_key(|it| it.first).unwrap_or(&lifetime.segments[0]).block);
        };
        registers[number].take(lifetime);
        (numbers[reg], turn) = (Some(number), number + 1);
    }
    let mut found = Numbers::new();
    for (reg, number) in numbers.iter() {
        found[reg] = number.unwrap_or(0);
    }
    Ok(found)
}

/// A copy vanishes if its two registers get one number.
fn copy_partners(f: &Function) -> SecondaryMap<Reg, Vec<Reg>> {
    let mut partners: SecondaryMap<Reg, Vec<Reg>> = SecondaryMap::new();
    for inst in f.insts() {
        if let (Op::Copy, Some(dst), &[Value::Reg(source)]) = (inst.op, inst.dst, &inst.args[..]) {
            partners[dst].push(source);
            partners[source].push(dst);
        }
    }
    partners
}

fn lifetimes(f: &Function, machine: &Machine) -> SecondaryMap<Reg, Lifetime> {
    let (liveness, mut lifetimes) = (Liveness::new(f), SecondaryMap::<Reg, Lifetime>::new());
    let mut start = 0;
    for &block in &f.cfg().rpo {
        let (data, end) = (&f[block], start + 2 * f[block].insts.len() + 1);
        // The walk is backward. This maps each live register to the last moment that it is needed.
        let mut live: FxHashMap<Reg, usize> =
            liveness.live_out(f, block).into_iter().map(|reg| (reg, end)).collect();
        for reg in data.exit.uses() {
            live.entry(reg).or_insert(end - 1);
        }
        let mut segments = Vec::new();
        for (index, inst) in data.insts.iter().enumerate().rev() {
            let reads = start + 2 * index;
            if let Some(dst) = inst.dst {
                let last = live.remove(&dst);
                if last.is_none() {
                    lifetimes[dst].lands = reads + 2 * machine.latency(inst) as usize;
                }
                let (first, last) = (reads + 1, last.unwrap_or(reads + 1));
                segments.push((dst, Segment { first, last, block }));
            }
            for reg in inst.uses() {
                live.entry(reg).or_insert(reads);
            }
        }
        segments.extend(
            live.into_iter().map(|(reg, last)| (reg, Segment { first: start, last, block })),
        );
        for (reg, segment) in segments.into_iter().rev() {
            lifetimes[reg].segments.push(segment);
        }
        start = end + 1;
    }
    lifetimes
}
