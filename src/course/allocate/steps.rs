//! Turns a choice of gaps into code, in an order that is sure to fit in the registers.

use smallvec::{SmallVec, smallvec};

use super::choose::Choice;
use super::model::{Model, Read, Source};

/// What a step does. Each kind but `Own` names the local that it serves.
#[derive(Clone, Copy)]
pub enum Kind {
    /// The model's operation with this index.
    Own(usize),
    Constant(usize, i32),
    CellAddress(usize, i32),
    SlotAddress(usize),
    Restore(usize),
    Spill(usize),
}

/// One instruction to be emitted. Steps refer to each other, and to their results, by index.
pub struct Step {
    pub kind: Kind,
    pub reads: SmallVec<[usize; 3]>,
    pub has_result: bool,
    pub latency: u32,
    /// The other steps that it must follow, each with the least cycles between them.
    pub follows: SmallVec<[(usize, u32); 2]>,
    /// How many more pinned variables are live after it.
    pub pins: isize,
}

pub fn steps(model: &Model, choice: &Choice) -> Vec<Step> {
    let mut stores: Vec<(usize, usize)> = (choice.stored_after.iter().zip(0..))
        .filter_map(|(&at, local)| Some((at?, local)))
        .collect();
    // Stores are popped from the back. Of those at one point the newest value goes first, since it
    // may be about to lose its register.
    stores.sort_by_key(|&(at, local)| (std::cmp::Reverse(at), local));
    let mut writer = Writer {
        model,
        steps: Vec::with_capacity(2 * model.operations.len()),
        own: Vec::with_capacity(model.operations.len()),
        holders: vec![0; model.locals.len()],
        spills: vec![None; model.locals.len()],
    };
    for (now, operation) in model.operations.iter().enumerate() {
        let is_missing = |read: &&Read| read.gap_before.is_none_or(|gap| !choice.is_kept[gap]);
        // Constants come last, where they fill the wait for a load.
        for constants in [false, true] {
            for read in operation.reads.iter().filter(is_missing) {
                if matches!(read.source, Source::Constant(_)) == constants {
                    writer.fetch(read);
                }
            }
        }
        writer.own_operation(now);
        while let Some((_, local)) = stores.pop_if(|store| store.0 == now) {
            writer.spill(local);
        }
    }
    writer.steps
}

struct Writer<'a> {
    model: &'a Model,
    steps: Vec<Step>,
    /// The step of each operation so far.
    own: Vec<usize>,
    /// For each local: the step whose result it now is, and the step that stored it.
    holders: Vec<usize>,
    spills: Vec<Option<usize>>,
}

impl Writer<'_> {
    fn push(&mut self, kind: Kind, reads: &[usize], latency: u32) -> usize {
        let has_result = !matches!(kind, Kind::Spill(_));
        self.steps.push(Step {
            kind,
            reads: reads.into(),
            has_result,
            latency,
            follows: smallvec![],
            pins: 0,
        });
        self.steps.len() - 1
    }

    fn fetch(&mut self, &Read { local, source, .. }: &Read) {
        let model = self.model;
        let (address, earlier) = match source {
            Source::Constant(constant) => {
                self.holders[local] =
                    self.push(Kind::Constant(local, constant), &[], model.constant_latency);
                return;
            }
            Source::Cell { address, since } => {
                let delay = if model.operations[since].is_store { model.store_latency } else { 1 };
                (Kind::CellAddress(local, address), Some((self.own[since], delay)))
            }
            Source::Slot => (
                Kind::SlotAddress(local),
                self.spills[local].map(|spill| (spill, model.store_latency)),
            ),
        };
        let address = self.push(address, &[], model.constant_latency);
        let load = self.push(Kind::Restore(local), &[address], model.load_latency);
        self.steps[load].follows.extend(earlier);
        self.holders[local] = load;
    }

    fn spill(&mut self, local: usize) {
        let address = self.push(Kind::SlotAddress(local), &[], self.model.constant_latency);
        let operands = [address, self.holders[local]];
        self.spills[local] =
            Some(self.push(Kind::Spill(local), &operands, self.model.store_latency));
    }

    fn own_operation(&mut self, index: usize) {
        let operation = &self.model.operations[index];
        let mut follows: SmallVec<_> =
            self.own.last().map(|&previous| (previous, 1)).into_iter().collect();
        for &earlier in &operation.waits_for {
            follows.push((self.own[earlier], self.model.operations[earlier].latency));
        }
        let step = Step {
            kind: Kind::Own(index),
            reads: operation.reads.iter().map(|read| self.holders[read.local]).collect(),
            has_result: operation.writes.is_some(),
            latency: operation.latency,
            follows,
            pins: operation.pinned_after as isize - operation.pinned_before as isize,
        };
        if let Some(local) = operation.writes {
            self.holders[local] = self.steps.len();
        }
        self.own.push(self.steps.len());
        self.steps.push(step);
    }
}
