//! Numbers the registers of emitted ILOC densely, and shares numbers if there are too few.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use cranelift_entity::{EntityRef, SecondaryMap};

use crate::course::assign;
use crate::iloc::Register;
use crate::ir::{Function, Liveness, Machine, Reg};

#[derive(Default)]
pub struct Numbering {
    pub numbers: SecondaryMap<Reg, usize>,
    /// One more than the highest number, so that a register with this one is free.
    pub count: usize,
    /// If the numbers start with the source's own registers: what each later one is a version of.
    pub fresh: Vec<Option<Register>>,
}

/// A register that has the name of a source register gets its number, unless that is below `first`,
/// and so has a special role.
pub fn number_as_source(f: &Function, first: usize) -> Numbering {
    let mut numbering = Numbering { count: f.names.registers.len(), ..Numbering::default() };
    for (reg, ..) in lifetimes(f, false) {
        if let Some(name) = f.namesake(reg).filter(|name| name.index() >= first) {
            numbering.numbers[reg] = name.index();
        } else {
            numbering.numbers[reg] = numbering.count;
            numbering.count += 1;
            numbering.fresh.push(f.origin(reg).filter(|name| name.index() >= first));
        }
    }
    numbering
}

/// Numbers registers by linear scan, from `first` up. A number is reused only once `limit` is
/// reached, and then it is the one that has been free longest, which stalls least on a machine that
/// waits for writes.
pub fn number_registers(
    f: &Function,
    first: usize,
    limit: usize,
    is_fixed: impl Fn(Reg) -> bool,
) -> Numbering {
    let mut numbering = Numbering { count: first, ..Numbering::default() };
    let mut in_use = BinaryHeap::new();
    let mut free = VecDeque::new();
    for (reg, start, end) in
        lifetimes(f, f.reg_bound() + first > limit).into_iter().filter(|life| !is_fixed(life.0))
    {
        while let Some(&Reverse((_, number))) =
            in_use.peek().filter(|Reverse((last, _))| *last < start)
        {
            in_use.pop();
            free.push_back(number);
        }
        let reused = if numbering.count >= limit { free.pop_front() } else { None };
        let number = reused.unwrap_or(numbering.count);
        numbering.count = numbering.count.max(number + 1);
        numbering.numbers[reg] = number;
        in_use.push(Reverse((end, number)));
    }
    numbering
}

/// Numbers registers below `limit`, if that is enough. This is slower than a linear scan, but that
/// takes a register to be live in all the blocks that are laid out between two that need it.
pub fn number_tightly(
    f: &Function,
    machine: &Machine,
    first: usize,
    limit: usize,
) -> Option<Numbering> {
    // A call writes every parameter, even one that is never read.
    let first_shared = first + f.params().len();
    let mut numbers = assign(f, machine, limit.checked_sub(first_shared)?).ok()?;
    numbers.values_mut().for_each(|number| *number += first_shared);
    for (index, &param) in f.params().iter().enumerate() {
        numbers[param] = first + index;
    }
    Some(Numbering { numbers, count: limit, ..Numbering::default() })
}

/// Returns each register with the first and last moment of its live interval, sorted by the first.
fn lifetimes(f: &Function, across_blocks: bool) -> Vec<(Reg, usize, usize)> {
    let liveness = across_blocks.then(|| Liveness::new(f));
    let mut lives = Vec::new();
    let mut places: SecondaryMap<Reg, Option<usize>> = SecondaryMap::new();
    let mut touch = |reg: Reg, now: usize| {
        let place = *places[reg].get_or_insert_with(|| {
            lives.push((reg, now, now));
            lives.len() - 1
        });
        lives[place].2 = now;
    };
    let mut now = 0;
    for block in f.blocks() {
        let live_in = liveness.iter().flat_map(|liveness| liveness.live_in(block));
        f[block].params.iter().chain(live_in).for_each(|&reg| touch(reg, now));
        for inst in &f[block].insts {
            inst.uses().for_each(|reg| touch(reg, now));
            now += 1;
            inst.dst.into_iter().for_each(|reg| touch(reg, now));
            now += 1;
        }
        let live_out = liveness.iter().flat_map(|liveness| liveness.live_out(f, block));
        f[block].exit.uses().chain(live_out).for_each(|reg| touch(reg, now));
        now += 1;
    }
    lives
}
