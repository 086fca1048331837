//! Finds what a proof by induction needs of a model: loop heads, joins, liveness and recursion.

use itertools::Itertools;
use rustc_hash::FxHashSet;
use smallvec::{SmallVec, smallvec};

use super::{Block, Calc, Exit, Model, Operand, Routine, Step};
use crate::support::{components, reached};

/// The most pairs of a block and a slot that is live in it.
const MAX_LIVE_PAIRS: usize = 20_000_000;

impl Step {
    pub(super) fn operands(&self) -> SmallVec<[Operand; 3]> {
        match *self {
            Self::Set(_, Calc::Plus(a, _, b) | Calc::Times(a, b) | Calc::Binary(_, a, b))
            | Self::Store { address: a, value: b, .. } => smallvec![a, b],
            Self::Set(_, Calc::Choice(a, b, c)) => smallvec![a, b, c],
            Self::Set(
                _,
                Calc::Copy(a) | Calc::Byte(a, _) | Calc::Load(a, _) | Calc::PushLine(a),
            )
            | Self::SetGlobal(_, a)
            | Self::Need(a)
            | Self::Print(_, a)
            | Self::PrintString(a)
            | Self::ListMemory(a) => smallvec![a],
            Self::Set(_, Calc::Read(_) | Calc::Global(_) | Calc::IsRecursing)
            | Self::LeaveMemory
            | Self::Tick
            | Self::Delay(_) => smallvec![],
        }
    }
}

impl Exit {
    fn operands(&self) -> &[Operand] {
        match self {
            Self::Branch(a, ..) | Self::Switch(a, ..) | Self::Return(a) => std::slice::from_ref(a),
            Self::Call { args, .. } => args,
            Self::Jump(_) | Self::Halt | Self::Fault => &[],
        }
    }

    fn targets(&self) -> Vec<usize> {
        match *self {
            Self::Jump(next) | Self::Call { next, .. } => vec![next],
            Self::Branch(_, yes, no) => vec![yes, no],
            Self::Switch(_, ref cases, rest) => cases.iter().map(|it| it.1).chain([rest]).collect(),
            Self::Return(_) | Self::Halt | Self::Fault => Vec::new(),
        }
    }
}

/// The control flow of one routine. Each field is indexed by block.
pub struct Flow {
    /// Whether a back edge leads to the block. Every cycle has such a block.
    pub is_head: Vec<bool>,
    pub is_join: Vec<bool>,
    /// The slots that may be read before they are next written, in order.
    pub live: Vec<Vec<u32>>,
}

impl Flow {
    /// Returns `None` for a routine that is too large.
    pub fn new(routine: &Routine) -> Option<Self> {
        let targets: Vec<_> = routine.blocks.iter().map(|block| block.exit.targets()).collect();
        let count = targets.len();
        let (mut is_head, mut is_join) = (vec![false; count], vec![false; count]);
        let (mut is_seen, mut is_open) = (vec![false; count], vec![false; count]);
        let mut stack = vec![(0, targets[0].iter())];
        (is_seen[0], is_open[0]) = (true, true);
        while let Some((block, rest)) = stack.last_mut() {
            match rest.next() {
                Some(&next) if is_seen[next] => {
                    is_head[next] |= is_open[next];
                    is_join[next] = true;
                }
                Some(&next) => {
                    (is_seen[next], is_open[next]) = (true, true);
                    stack.push((next, targets[next].iter()));
                }
                None => {
                    is_open[*block] = false;
                    stack.pop();
                }
            }
        }
        Some(Self { is_head, is_join, live: liveness(routine, &targets)? })
    }
}

/// Walks back from the reads of each slot in turn, as far as its writes.
fn liveness(routine: &Routine, targets: &[Vec<usize>]) -> Option<Vec<Vec<u32>>> {
    let mut sources = vec![Vec::new(); targets.len()];
    let mut readers = vec![Vec::new(); routine.slots];
    let mut written = Vec::new();
    for (index, block) in routine.blocks.iter().enumerate() {
        for &target in &targets[index] {
            sources[target].push(index);
        }
        written.push(scan(block, |slot| readers[slot as usize].push(index)));
    }
    let (mut live, mut pairs) = (vec![Vec::new(); targets.len()], 0);
    for (slot, mut work) in (0..).zip(readers) {
        while let Some(block) = work.pop() {
            if live[block].last() != Some(&slot) {
                live[block].push(slot);
                pairs += 1;
                work.extend(
                    sources[block].iter().filter(|&&source| !written[source].contains(&slot)),
                );
            }
        }
        if pairs > MAX_LIVE_PAIRS {
            return None;
        }
    }
    Some(live)
}

/// Reports the slots that a block reads before it writes them, and gives those that it writes.
fn scan(block: &Block, mut on_read: impl FnMut(u32)) -> FxHashSet<u32> {
    let mut written = FxHashSet::default();
    let mut read = |operands: &[Operand], written: &FxHashSet<u32>| {
        for operand in operands {
            if let Operand::Slot(slot) = *operand
                && !written.contains(&slot)
            {
                on_read(slot);
            }
        }
    };
    // Until a late write lands, the old value can still be read.
    let mut is_late = false;
    for step in &block.steps {
        read(&step.operands(), &written);
        if let Step::Set(slot, _) = *step
            && !is_late
        {
            written.insert(slot);
        }
        is_late = matches!(step, Step::Delay(_));
    }
    read(block.exit.operands(), &written);
    if let Exit::Call { result: Some(slot), .. } = block.exit {
        written.insert(slot);
    }
    written
}

impl Model {
    fn callees(&self) -> Vec<Vec<usize>> {
        let callee =
            |exit: &Exit| if let Exit::Call { callee, .. } = *exit { Some(callee) } else { None };
        let callees =
            |it: &Routine| it.blocks.iter().filter_map(|block| callee(&block.exit)).collect();
        self.routines.iter().map(callees).collect()
    }

    /// Returns the routines to which a chain of calls from the entry leads, in order.
    pub fn called_routines(&self) -> Vec<usize> {
        let callees = self.callees();
        let called = reached(callees[self.entry].clone(), |routine| callees[routine].clone());
        called.into_iter().sorted().collect()
    }

    /// Returns, for each routine, whether a chain of calls from it leads back to it.
    pub fn recursive_routines(&self) -> Vec<bool> {
        let callees = self.callees();
        let count = callees.len();
        let mut is_recursive = vec![false; count];
        for cycle in components(count, 0..count, |routine| callees[routine].iter().copied()) {
            for &routine in &cycle {
                is_recursive[routine] = cycle.len() > 1 || callees[routine].contains(&routine);
            }
        }
        is_recursive
    }
}
