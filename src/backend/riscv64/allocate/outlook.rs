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
const FADING: f32 = 0.99;

#[derive(Clone, Copy, Default)]
pub struct Prospect {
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
pub struct Outlook {
    at: Position,
    prospect: Prospect,
}

impl Outlook {
    pub fn seen_from(self, now: Position) -> Prospect {
        if self.at.barriers != now.barriers {
            return Prospect { need: 0.0, risk: 1.0 };
        }
        let distance = self.at.step.saturating_sub(now.step);
        Prospect { need: self.prospect.need * FADING.powi(distance as i32), ..self.prospect }
    }
}

/// An argument that was not coalesced with its parameter.
#[derive(Clone, Copy)]
pub struct Copy {
    pub to: Reg,
    pub from: Reg,
}

pub struct Forecast {
    pub has_cycle: bool,
    pub live_in: LiveIn,
    /// The estimate for each variable of `live_in`, in the same order.
    prospects: PrimaryMap<Block, Vec<Prospect>>,
    /// The successors of each block, without repeats.
    pub successors: PrimaryMap<Block, SmallVec<[Edge; 2]>>,
    /// What each block's jump copies.
    pub copies: PrimaryMap<Block, Vec<Copy>>,
    /// Each variable's next use from the point that the scan or the allocator has reached, or
    /// `None` if it is dead.
    pub outlooks: Vec<Option<Outlook>>,
    /// For each operand of the block that was scanned, the last first: its next use after that one.
    later: Vec<Option<Outlook>>,
    /// The variables that may have an entry in `by_variable`.
    touched: Vec<Reg>,
    /// The variable that each is copied from, while a block's end is scanned.
    sources: Vec<Option<Reg>>,
}

pub fn is_barrier(convention: &Convention) -> bool {
    (RegSet::of_class(Default::default()) - convention.clobbers).is_empty()
}

impl Forecast {
    pub fn new(
        procedure: &Procedure,
        predecessors: &PrimaryMap<Block, Vec<Edge>>,
        live_in: LiveIn,
        conventions: &[Convention],
    ) -> Self {
        let mut forecast = Self {
            has_cycle: false,
            prospects: live_in.values().map(|live| vec![Prospect::default(); live.len()]).collect(),
            live_in,
            successors: procedure.blocks.keys().map(|_| SmallVec::new()).collect(),
            copies: procedure.blocks.keys().map(|block| copies(procedure, block)).collect(),
            outlooks: vec![None; procedure.variables.len()],
            later: Vec::new(),
            touched: Vec::new(),
            sources: vec![None; procedure.variables.len()],
        };
        for (to, edges) in predecessors {
            for edge in edges {
                forecast.successors[edge.to].push(Edge { to, ..*edge });
                forecast.has_cycle |= to <= edge.to;
            }
        }
        // A second sweep carries the needs round the loops.
        for _ in 0..=usize::from(forecast.has_cycle) {
            for block in procedure.blocks.keys().skip(1).rev() {
                let start = forecast.scan(procedure, block, conventions);
                for (at, variable) in forecast.live_in[block].iter().enumerate() {
                    let outlook = forecast.outlooks[variable.index()];
                    forecast.prospects[block][at] =
                        outlook.map(|outlook| outlook.seen_from(start)).unwrap_or_default();
                }
            }
        }
        forecast
    }

    /// Reads a block backward, and leaves the next uses as they are at its start, which it returns.
    pub fn scan(
        &mut self,
        procedure: &Procedure,
        block: Block,
        conventions: &[Convention],
    ) -> Position {
        for variable in self.touched.drain(..) {
            self.outlooks[variable.index()] = None;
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
                self.later.push(self.outlooks[def.index()].take());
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
            for (&variable, ahead) in self.live_in[edge.to].iter().zip(&self.prospects[edge.to]) {
                let source = self.sources[variable.index()].unwrap_or(variable);
                let outlook = self.outlooks[source.index()].get_or_insert_with(|| {
                    self.touched.push(source);
                    Outlook { at: end, prospect: Prospect::default() }
                });
                outlook.prospect.need = (outlook.prospect.need + share * ahead.need).min(1.0);
                outlook.prospect.risk = (outlook.prospect.risk + risk_share * ahead.risk).min(1.0);
            }
        }
        for copy in &self.copies[block] {
            self.sources[copy.to.index()] = None;
        }
    }

    fn note_uses(&mut self, uses: impl Iterator<Item = Reg>, now: Position) {
        let uses: SmallVec<[Reg; 8]> = uses.collect();
        for &variable in uses.iter().rev() {
            let after = self.outlooks[variable.index()];
            self.later.push(after);
            if after.is_none() {
                self.touched.push(variable);
            }
            let risk = after.map_or(0.0, |after| {
                if after.at.barriers == now.barriers { after.prospect.risk } else { 1.0 }
            });
            let prospect = Prospect { need: 1.0, risk };
            self.outlooks[variable.index()] = Some(Outlook { at: now, prospect });
        }
    }

    /// Moves on past the next operand of the block that was scanned, which is this variable.
    pub fn pass(&mut self, variable: Reg) {
        self.outlooks[variable.index()] = self.later.pop().expect("the scan met this operand");
    }

    pub fn is_live(&self, variable: Reg) -> bool {
        self.outlooks[variable.index()].is_some()
    }

    pub fn prospect(&self, variable: Reg, now: Position) -> Prospect {
        self.outlooks[variable.index()].map(|outlook| outlook.seen_from(now)).unwrap_or_default()
    }
}

fn copies(procedure: &Procedure, block: Block) -> Vec<Copy> {
    let data = &procedure.blocks[block];
    let params = data.successors().take(1).flat_map(|to| &procedure.blocks[to].params);
    let pairs = params.zip(data.arguments()).map(|(&to, &from)| Copy { to, from });
    pairs.filter(|copy| copy.to != copy.from).collect()
}
