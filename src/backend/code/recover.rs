//! Recovers blocks from the bytes that Cranelift emits, by following control from the entry.
//! Whatever that does not reach is padding or data.

use std::collections::{BTreeMap, BTreeSet};

use cranelift_codegen::ir::{ExternalName, TrapCode};
use cranelift_codegen::{Context, FinalizedRelocTarget};
use rustc_hash::FxHashMap;

use super::{Action, Block, End, Isa, Link, Step, Target};
use crate::backend::lower::{Lowered, Site};

/// A compiled function, and what Cranelift and the lowering say about each offset in it.
pub struct Compiled<'a> {
    pub bytes: &'a [u8],
    function: &'a Lowered,
    callees: FxHashMap<usize, usize>,
    traps: FxHashMap<usize, TrapCode>,
    /// Start, end and site, in rising order.
    sites: Vec<(usize, usize, Site)>,
}

impl<'a> Compiled<'a> {
    pub fn new(context: &'a Context, function: &'a Lowered) -> Self {
        let buffer = &context.compiled_code().expect("it was just compiled").buffer;
        let callees = buffer.relocs().iter().map(|reloc| match reloc.target {
            FinalizedRelocTarget::ExternalName(ExternalName::User(name)) => {
                (reloc.offset as usize, context.func.params.user_named_funcs()[name].index as usize)
            }
            _ => unreachable!("only calls of our own routines need relocations"),
        });
        let located = buffer.get_srclocs_sorted().iter().filter(|range| !range.loc.is_default());
        Self {
            bytes: buffer.data(),
            function,
            callees: callees.collect(),
            traps: buffer.traps().iter().map(|trap| (trap.offset as usize, trap.code)).collect(),
            sites: located
                .map(|range| {
                    (
                        range.start as usize,
                        range.end as usize,
                        function.sites[range.loc.bits() as usize],
                    )
                })
                .collect(),
        }
    }

    /// The routine that the relocation at this offset names.
    pub fn callee(&self, offset: usize) -> Option<usize> {
        self.callees.get(&offset).copied()
    }

    pub fn trap(&self, offset: usize) -> Option<TrapCode> {
        self.traps.get(&offset).copied()
    }

    pub fn site(&self, offset: usize) -> Option<Site> {
        let &(start, _, site) =
            self.sites.get(self.sites.partition_point(|range| range.1 <= offset))?;
        (start <= offset).then_some(site)
    }
}

pub enum Decoded<I: Isa> {
    Step(Action<I>),
    /// It does nothing, or only what we do without.
    Nothing,
    /// A return, or a jump to another routine.
    Last(Action<I>),
    Trap,
    Jump(usize),
    Branch(I::Test, usize),
    Table(Action<I>, Vec<usize>),
}

pub fn recover<I: Isa>(code: &Compiled) -> Vec<Block<I>> {
    let mut decoded: Vec<Option<(Decoded<I>, usize)>> = Vec::new();
    let mut index_at = vec![u32::MAX; code.bytes.len() + 1];
    let (mut leaders, mut work) = (BTreeSet::from([0]), vec![0]);
    while let Some(offset) = work.pop() {
        if index_at[offset] != u32::MAX {
            continue;
        }
        let (inst, next) = I::decode(code, offset);
        let targets = match &inst {
            Decoded::Step(_) | Decoded::Nothing => {
                work.push(next);
                Vec::new()
            }
            other => successors(other, next),
        };
        leaders.extend(&targets);
        work.extend(targets);
        index_at[offset] = decoded.len() as u32;
        decoded.push(Some((inst, next)));
    }
    let numbers: BTreeMap<usize, usize> = leaders.iter().copied().zip(0..).collect();
    let mut take =
        |offset: usize| decoded[index_at[offset] as usize].take().expect("blocks do not overlap");
    leaders.iter().map(|&start| read_block(code, start, &numbers, &mut take)).collect()
}

fn successors<I: Isa>(inst: &Decoded<I>, next: usize) -> Vec<usize> {
    match inst {
        Decoded::Step(_) | Decoded::Nothing => vec![next],
        Decoded::Last(_) | Decoded::Trap => Vec::new(),
        Decoded::Jump(to) => vec![*to],
        Decoded::Branch(_, to) => vec![*to, next],
        Decoded::Table(_, targets) => targets.clone(),
    }
}

fn read_block<I: Isa>(
    code: &Compiled,
    mut offset: usize,
    numbers: &BTreeMap<usize, usize>,
    take: &mut impl FnMut(usize) -> (Decoded<I>, usize),
) -> Block<I> {
    let mut block = Block {
        steps: Vec::new(),
        end: End::Stop,
        line: 0,
        successors: Vec::new(),
        frequency: 0.0,
        place: None,
        cold: false,
    };
    let boundary = numbers.range(offset + 1..).next().map(|(&start, _)| start);
    loop {
        let (inst, next) = take(offset);
        let site = code.site(offset);
        block.line = site.map_or(block.line, |site| site.line);
        block.place = site.and_then(|site| site.place).or(block.place);
        let goes_on = matches!(inst, Decoded::Step(_) | Decoded::Nothing);
        if !goes_on || Some(next) == boundary {
            block.successors =
                successors(&inst, next).iter().map(|target| (numbers[target], 0.0)).collect();
        }
        let (action, end) = match inst {
            Decoded::Step(action) => (Some(action), End::Goto),
            Decoded::Nothing | Decoded::Jump(_) => (None, End::Goto),
            Decoded::Last(action) => (Some(action), End::Stop),
            Decoded::Branch(test, _) => (None, End::Branch(test)),
            Decoded::Table(action, _) => (Some(action), End::Table),
            // A trap calls the routine that reports it. That way a function which only might
            // fault still counts as a leaf.
            Decoded::Trap => {
                let (routine, is_fault) = code.function.handler(code.trap(offset));
                block.cold = is_fault;
                (
                    routine.map(|routine| Action::Linked(Link::Call(0), Target::Routine(routine))),
                    End::Stop,
                )
            }
        };
        block.steps.extend(action.map(|action| Step { action, line: block.line }));
        if !goes_on || Some(next) == boundary {
            return Block { end, ..block };
        }
        offset = next;
    }
}
