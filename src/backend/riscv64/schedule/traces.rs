//! Picks the paths that are scheduled as one, and lays each out as a list.

use std::fmt;

use cranelift_entity::{EntityRef, PrimaryMap};
use smallvec::{SmallVec, smallvec};

use super::hammocks::{Hammock, hammock};
use crate::backend::riscv64::allocate::LiveIn;
use crate::backend::riscv64::inst::Inst;
use crate::backend::riscv64::procedure::{Block, Edge, Exit, Operation, Procedure, Step};
use crate::backend::riscv64::registers::{Reg, T6, ZERO};
use crate::ir::Work;

/// A trace follows an edge only if it has at least this share of its branch.
const LIKELY: f64 = 0.4;

#[derive(Clone)]
pub enum Item {
    Step(Step),
    /// The end of a block, with a branch that may leave the trace.
    SideExit {
        from: Block,
        to: Block,
        probability: f64,
    },
    /// The end of a block, and the hammock from there to the trace's next block.
    Hammock(Box<Hammock>),
    /// The end of the trace's last block.
    Exit(Block),
}

impl Item {
    pub fn is_call(&self) -> bool {
        matches!(self, Self::Step(Step { operation: Operation::Call(..), .. }))
    }

    /// Returns the block that this item ends, if it is an exit.
    pub fn ends(&self) -> Option<Block> {
        match *self {
            Self::Step(_) => None,
            Self::SideExit { from, .. } | Self::Exit(from) => Some(from),
            Self::Hammock(ref hammock) => Some(hammock.from),
        }
    }

    /// Returns the item's instruction, or the test of its branch.
    pub fn inst(&self, procedure: &Procedure) -> Option<Inst> {
        match (self, self.ends().map(|block| &procedure.blocks[block].exit)) {
            (
                Self::Step(Step {
                    operation: Operation::Inst(inst) | Operation::Guard(inst, _),
                    ..
                }),
                _,
            )
            | (_, Some(Exit::Branch(inst))) => Some(*inst),
            _ => None,
        }
    }

    /// Every transfer of control counts as a branch.
    pub fn work(&self, procedure: &Procedure) -> Work {
        match self {
            Self::Step(Step { operation: Operation::Declare(_), .. }) => Work::Arithmetic,
            _ => self.inst(procedure).map_or(Work::Branch, |inst| inst.op.work()),
        }
    }

    /// The registers that must have their values by then, apart from its own operands.
    pub fn needs<'a>(&'a self, live_in: &'a LiveIn) -> &'a [Reg] {
        match self {
            Self::SideExit { to, .. } => &live_in[*to],
            Self::Hammock(hammock) => &hammock.reads,
            _ => &[],
        }
    }

    /// The variables and real registers that it may write. Any branch may become a far jump, by
    /// `t6`.
    pub fn writes(&self) -> SmallVec<[Reg; 2]> {
        let mut written = match self {
            Self::Step(step) => match step.operation {
                Operation::Inst(inst) if inst.op.is_tested_load() => smallvec![inst.rd, T6],
                Operation::Inst(Inst { rd, .. })
                | Operation::Declare(rd)
                | Operation::Call(_, rd) => smallvec![rd],
                _ => smallvec![T6],
            },
            Self::Hammock(hammock) => SmallVec::from_slice(&hammock.writes),
            Self::SideExit { .. } | Self::Exit(_) => smallvec![T6],
        };
        written.retain(|reg| *reg != ZERO);
        written
    }
}

impl fmt::Display for Item {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Step(Step { operation: Operation::Inst(inst), .. }) => write!(out, "`{inst}`"),
            Self::Step(step) => write!(out, "{:?}", step.operation),
            _ => write!(out, "the exit of {}", self.ends().expect("it is no step")),
        }
    }
}

/// Returns each trace as the exits of its blocks. Every block is in one trace, which control can
/// enter only at its top.
pub fn traces(procedure: &Procedure) -> Vec<Vec<Item>> {
    let predecessors = procedure.predecessors();
    let mut links: PrimaryMap<Block, Option<Link>> = PrimaryMap::new();
    let mut is_head = vec![true; procedure.blocks.len()];
    for block in procedure.blocks.keys() {
        let link = link_from(procedure, &predecessors, block);
        if let Some(link) = &link {
            is_head[link.next.index()] = false;
        }
        links.push(link);
    }
    let mut traces = Vec::new();
    for mut block in procedure.blocks.keys().filter(|block| is_head[block.index()]) {
        let mut trace = Vec::new();
        while let Some(Link { exit, next }) = links[block].take() {
            trace.push(exit);
            block = next;
        }
        trace.push(Item::Exit(block));
        traces.push(trace);
    }
    traces
}

/// How a trace goes on from a block.
struct Link {
    exit: Item,
    next: Block,
}

fn link_from(
    procedure: &Procedure,
    predecessors: &PrimaryMap<Block, Vec<Edge>>,
    from: Block,
) -> Option<Link> {
    let data = &procedure.blocks[from];
    let (Exit::Branch(_), &[yes, no]) = (&data.exit, &data.edges[..]) else { return None };
    if let Some(hammock) = hammock(procedure, predecessors, from) {
        return Some(Link { next: hammock.join, exit: Item::Hammock(Box::new(hammock)) });
    }
    let may_follow = |(edge, _): &(Edge, Edge)| {
        let to = &procedure.blocks[edge.to];
        // A core can skip an arm of one instruction, so that is not emptied.
        let is_skipped = to.steps.len() <= 1 && matches!(to.exit, Exit::Jump(_));
        predecessors[edge.to].len() == 1 && !is_skipped && !to.cold
    };
    let ways = [(yes, no), (no, yes)].into_iter().filter(may_follow);
    let (main, side) = ways.max_by(|a, b| a.0.frequency.total_cmp(&b.0.frequency))?;
    let probability = side.frequency / (main.frequency + side.frequency).max(f64::MIN_POSITIVE);
    let exit = Item::SideExit { from, to: side.to, probability };
    (1.0 - probability >= LIKELY).then_some(Link { exit, next: main.to })
}

/// Takes each block's steps out of the procedure, and puts them before its exit.
pub fn take_items(procedure: &mut Procedure, trace: Vec<Item>) -> Vec<Item> {
    let mut items = Vec::new();
    for exit in trace {
        let block = exit.ends().expect("a trace is made of exits");
        items.extend(procedure.blocks[block].steps.drain(..).map(Item::Step));
        items.push(exit);
    }
    items
}

/// Each block gets the steps that now come before its exit.
pub fn put_back(procedure: &mut Procedure, items: Vec<Item>) {
    let mut steps = Vec::new();
    for item in items {
        match (item.ends(), item) {
            (Some(block), _) => procedure.blocks[block].steps.append(&mut steps),
            (None, Item::Step(step)) => steps.push(step),
            (None, _) => unreachable!("all but a step is an exit"),
        }
    }
}
