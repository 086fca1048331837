//! Recovers blocks from the bytes that Cranelift emits, by following control from the entry.
//! Whatever that does not reach is padding or data.

use std::collections::{BTreeMap, BTreeSet};

use super::decode::{Compiled, Decoded};
use crate::backend::image::{Action, Block, End, Link, Step, Target};
use crate::backend::x86_64::X86_64;

pub struct Recovered {
    pub blocks: Vec<Block<X86_64>>,
    /// The place in the IR's layout that each block came from. The moves on an edge have none.
    pub places: Vec<Option<usize>>,
}

pub fn recover(code: &Compiled) -> Recovered {
    let mut decoded: Vec<Option<(Decoded, usize)>> = Vec::new();
    let mut index_at = vec![u32::MAX; code.bytes.len() + 1];
    let (mut leaders, mut work) = (BTreeSet::from([0]), vec![0]);
    while let Some(offset) = work.pop() {
        if index_at[offset] != u32::MAX {
            continue;
        }
        let (inst, next) = code.decode(offset);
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
    let (blocks, places) =
        leaders.iter().map(|&start| read_block(code, start, &numbers, &mut take)).unzip();
    Recovered { blocks, places }
}

fn successors(inst: &Decoded, next: usize) -> Vec<usize> {
    match inst {
        Decoded::Step(_) | Decoded::Nothing => vec![next],
        Decoded::Last(_) | Decoded::Trap => Vec::new(),
        Decoded::Jump(to) => vec![*to],
        Decoded::Branch(_, to) => vec![*to, next],
        Decoded::Table(_, targets) => targets.clone(),
    }
}

fn read_block(
    code: &Compiled,
    mut offset: usize,
    numbers: &BTreeMap<usize, usize>,
    take: &mut impl FnMut(usize) -> (Decoded, usize),
) -> (Block<X86_64>, Option<usize>) {
    let (mut block, mut place) = (Block::stopping(Vec::new()), None);
    let boundary = numbers.range(offset + 1..).next().map(|(&start, _)| start);
    loop {
        let (inst, next) = take(offset);
        let site = code.site(offset);
        block.line = site.map_or(block.line, |site| site.line);
        place = site.and_then(|site| site.place).or(place);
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
            Decoded::Trap => {
                let (routine, is_fault) = code.function.handler(code.trap(offset));
                block.cold = is_fault;
                let call = |routine| Action::Linked(Link::Call, Target::Routine(routine));
                (routine.map(call), End::Stop)
            }
        };
        block.steps.extend(action.map(|action| Step { action, line: block.line }));
        if !goes_on || Some(next) == boundary {
            return (Block { end, ..block }, place);
        }
        offset = next;
    }
}
