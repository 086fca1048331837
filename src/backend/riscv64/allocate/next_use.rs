//! Estimates how soon, and how surely, each variable will be needed in a register.
//!
//! This is Belady's distance to the next use, turned into a probability that decays with distance,
//! so that branches can be averaged by their frequencies. A *barrier* is a call that destroys every
//! register: holding a variable up to one gains nothing.

use cranelift_entity::{EntityRef, PrimaryMap};
use smallvec::SmallVec;

use super::liveness::LiveIn;
use crate::backend::riscv64::procedure::{Block, Convention, Edge, Exit, Operation, Procedure};
use crate::backend::riscv64::registers::{Reg, RegSet};

/// A use's weight is multiplied by this for each instruction that it lies further off.
const DECAY: f32 = 0.99;

#[derive(Clone, Copy, Default)]
pub struct Estimate {
    /// How likely the variable is to be read soon, and before any barrier.
    pub need: f32,
    /// How likely its present value is to be live across a barrier, on this trip of its loop.
    pub risk: f32,
}

/// A point in a block.
#[derive(Clone, Copy, Default)]
pub struct Position {
    pub step: u32,
    /// How many of the block's barriers lie ahead.
    pub barriers: u32,
}

/// The position of a live variable's next use, or else of the block's end, and its estimate there.
#[derive(Clone, Copy)]
pub struct NextUse {
    at: Position,
    estimate: Estimate,
}

impl NextUse {
    pub fn seen_from(self, now: Position) -> Estimate {
        if self.at.barriers != now.barriers {
            return Estimate { need: 0.0, risk: 1.0 };
        }
        let distance = self.at.step.saturating_sub(now.step);
        Estimate { need: self.estimate.need * DECAY.powi(distance as i32), ..self.estimate }
    }
}

/// An argument that was not coalesced with its parameter.
#[derive(Clone, Copy)]
pub struct Copy {
    pub to: Reg,
    pub from: Reg,
}

pub struct NextUses {
    pub has_cycle: bool,
    pub live_in: LiveIn,
    /// The estimate for each variable of `live_in`, in the same order.
    estimates: PrimaryMap<Block, Vec<Estimate>>,
    /// The successors of each block, without repeats.
    pub successors: PrimaryMap<Block, SmallVec<[Edge; 2]>>,
    /// What each block's jump copies.
    pub copies: PrimaryMap<Block, Vec<Copy>>,
    /// Each variable's next use from the point that the scan or the allocator has reached, or
    /// `None` if it is dead.
    pub by_variable: Vec<Option<NextUse>>,
    /// For each operand of the block that was scanned, the last first: its next use after that one.
    later: Vec<Option<NextUse>>,
    /// The variables that may have an entry in `by_variable`.
    touched: Vec<Reg>,
    /// The variable that each is copied from, while a block's end is scanned.
    sources: Vec<Option<Reg>>,
}

pub fn is_barrier(convention: &Convention) -> bool {
    (RegSet::of_class(Default::default()) - convention.clobbers).is_empty()
}

impl NextUses {
    pub fn new(
        procedure: &Procedure,
        predecessors: &PrimaryMap<Block, Vec<Edge>>,
        live_in: LiveIn,
        conventions: &[Convention],
    ) -> Self {
        let mut next_uses = Self {
            has_cycle: false,
            estimates: live_in.values().map(|live| vec![Estimate::default(); live.len()]).collect(),
            live_in,
            successors: procedure.blocks.keys().map(|_| SmallVec::new()).collect(),
            copies: procedure.blocks.keys().map(|block| copies(procedure, block)).collect(),
            by_variable: vec![None; procedure.variables.len()],
            later: Vec::new(),
            touched: Vec::new(),
            sources: vec![None; procedure.variables.len()],
        };
        for (to, edges) in predecessors {
            for edge in edges {
                next_uses.successors[edge.to].push(Edge { to, ..*edge });
                next_uses.has_cycle |= to <= edge.to;
            }
        }
        // A second sweep carries the needs round the loops.
        for _ in 0..=usize::from(next_uses.has_cycle) {
            for block in procedure.blocks.keys().skip(1).rev() {
                let start = next_uses.scan(procedure, block, conventions);
                for (at, variable) in next_uses.live_in[block].iter().enumerate() {
                    let next_use = next_uses.by_variable[variable.index()];
                    next_uses.estimates[block][at] =
                        next_use.map(|next_use| next_use.seen_from(start)).unwrap_or_default();
                }
            }
        }
        next_uses
    }

    /// Reads a block backward, and leaves the next uses as they are at its start, which it returns.
    pub fn scan(
        &mut self,
        procedure: &Procedure,
        block: Block,
        conventions: &[Convention],
    ) -> Position {
        for variable in self.touched.drain(..) {
            self.by_variable[variable.index()] = None;
        }
        self.later.clear();
        let data = &procedure.blocks[block];
        let mut now = Position { step: data.steps.len() as u32, barriers: 0 };
        self.look_past_end(block, now);
        if !matches!(data.exit, Exit::Jump(_)) {
            self.note_uses(data.exit.uses(procedure.link), now);
        }
        for step in data.steps.iter().rev() {
            now.step -= 1;
            if let Some(def) = step.operation.def() {
                self.later.push(self.by_variable[def.index()].take());
            }
            if let Operation::Call(call, _) = &step.operation {
                now.barriers += u32::from(is_barrier(&conventions[call.callee]));
            }
            self.note_uses(step.operation.uses(), now);
        }
        now
    }

    fn look_past_end(&mut self, block: Block, end: Position) {
        for copy in &self.copies[block] {
            self.sources[copy.to.index()] = Some(copy.from);
        }
        let total: f64 = self.successors[block].iter().map(|edge| edge.frequency).sum();
        for edge in &self.successors[block] {
            let share = (edge.frequency / total.max(f64::MIN_POSITIVE)) as f32;
            let risk_share = if edge.to > block { share } else { 0.0 };
            for (&variable, ahead) in self.live_in[edge.to].iter().zip(&self.estimates[edge.to]) {
                let source = self.sources[variable.index()].unwrap_or(variable);
                let next_use = self.by_variable[source.index()].get_or_insert_with(|| {
                    self.touched.push(source);
                    NextUse { at: end, estimate: Estimate::default() }
                });
                next_use.estimate.need = (next_use.estimate.need + share * ahead.need).min(1.0);
                next_use.estimate.risk =
                    (next_use.estimate.risk + risk_share * ahead.risk).min(1.0);
            }
        }
        for copy in &self.copies[block] {
            self.sources[copy.to.index()] = None;
        }
    }

    fn note_uses(&mut self, uses: impl Iterator<Item = Reg>, now: Position) {
        let uses: SmallVec<[Reg; 8]> = uses.collect();
        for &variable in uses.iter().rev() {
            let after = self.by_variable[variable.index()];
            self.later.push(after);
            if after.is_none() {
                self.touched.push(variable);
            }
            let risk = after.map_or(0.0, |after| {
                if after.at.barriers == now.barriers { after.estimate.risk } else { 1.0 }
            });
            let estimate = Estimate { need: 1.0, risk };
            self.by_variable[variable.index()] = Some(NextUse { at: now, estimate });
        }
    }

    /// Moves on past the next operand of the block that was scanned, which is this variable.
    pub fn pass(&mut self, variable: Reg) {
        self.by_variable[variable.index()] = self.later.pop().expect("the scan met this operand");
    }

    pub fn is_live(&self, variable: Reg) -> bool {
        self.by_variable[variable.index()].is_some()
    }

    pub fn estimate(&self, variable: Reg, now: Position) -> Estimate {
        self.by_variable[variable.index()]
            .map(|next_use| next_use.seen_from(now))
            .unwrap_or_default()
    }
}

fn copies(procedure: &Procedure, block: Block) -> Vec<Copy> {
    let data = &procedure.blocks[block];
    let params = data.successors().take(1).flat_map(|to| &procedure.blocks[to].params);
    let pairs = params.zip(data.arguments()).map(|(&to, &from)| Copy { to, from });
    pairs.filter(|copy| copy.to != copy.from).collect()
}
