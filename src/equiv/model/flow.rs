//! What a proof by induction needs to know of a model's control flow.

use fixedbitset::FixedBitSet;
use smallvec::{SmallVec, smallvec};

use super::{Calc, Exit, Model, Operand, Routine, Step};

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

/// For one routine, by block.
pub struct Flow {
    /// Every cycle has one.
    pub is_head: Vec<bool>,
    pub is_join: Vec<bool>,
    /// The slots that may be read before they are next written.
    pub live: Vec<FixedBitSet>,
}

impl Flow {
    pub fn new(routine: &Routine) -> Self {
        let targets: Vec<_> = routine.blocks.iter().map(|block| block.exit.targets()).collect();
        let count = targets.len();
        let (mut is_head, mut is_join) = (vec![false; count], vec![false; count]);
        let (mut is_seen, mut is_open) = (vec![false; count], vec![false; count]);
        let (mut stack, mut postorder) = (vec![(0, targets[0].iter())], Vec::new());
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
                    postorder.push(*block);
                    stack.pop();
                }
            }
        }
        Self { is_head, is_join, live: liveness(routine, &targets, &postorder) }
    }
}

fn liveness(routine: &Routine, targets: &[Vec<usize>], postorder: &[usize]) -> Vec<FixedBitSet> {
    let mut live = vec![FixedBitSet::with_capacity(routine.slots); targets.len()];
    let mut has_grown = true;
    while std::mem::take(&mut has_grown) {
        for &index in postorder {
            let (block, mut now) =
                (&routine.blocks[index], FixedBitSet::with_capacity(routine.slots));
            targets[index].iter().for_each(|&next| now.union_with(&live[next]));
            if let Exit::Call { result: Some(slot), .. } = block.exit {
                now.remove(slot as usize);
            }
            mark_read(&mut now, block.exit.operands());
            for (at, step) in block.steps.iter().enumerate().rev() {
                // Until a late write lands, the old value can still be read.
                if let Step::Set(slot, _) = *step
                    && !matches!(block.steps[..at].last(), Some(Step::Delay(_)))
                {
                    now.remove(slot as usize);
                }
                mark_read(&mut now, &step.operands());
            }
            has_grown |= now != live[index];
            live[index] = now;
        }
    }
    live
}

fn mark_read(live: &mut FixedBitSet, operands: &[Operand]) {
    for operand in operands {
        if let Operand::Slot(slot) = *operand {
            live.insert(slot as usize);
        }
    }
}

impl Model {
    fn callees(&self) -> Vec<Vec<usize>> {
        let callee =
            |exit: &Exit| if let Exit::Call { callee, .. } = *exit { Some(callee) } else { None };
        self.routines
            .iter()
            .map(|it| it.blocks.iter().filter_map(|block| callee(&block.exit)).collect())
            .collect()
    }

    /// For each routine: whether a chain of calls from the entry leads to it.
    pub fn called_routines(&self) -> Vec<bool> {
        called_from(&self.callees(), self.entry)
    }

    /// For each routine: whether a chain of calls from it leads back to it.
    pub fn recursive_routines(&self) -> Vec<bool> {
        let callees = self.callees();
        (0..callees.len()).map(|routine| called_from(&callees, routine)[routine]).collect()
    }
}

fn called_from(callees: &[Vec<usize>], start: usize) -> Vec<bool> {
    let (mut work, mut is_called) = (callees[start].clone(), vec![false; callees.len()]);
    while let Some(next) = work.pop() {
        if !std::mem::replace(&mut is_called[next], true) {
            work.extend(&callees[next]);
        }
    }
    is_called
}
