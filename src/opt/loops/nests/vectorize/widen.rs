//! Builds the vector loop: its blocks, its accesses in their order, and its reductions.

use rustc_hash::FxHashMap;

use super::super::groups::GroupLoop;
use super::flatten::Piece;
use super::lanes::{Lanes, Spot, Vectors, lane_by_lane};
use super::reductions::Reduction;
use super::{Carried, Plan};
use crate::ir::{Block, Edge, Exit, Function, Inst, Op, Reg, Sign, Value, VectorOp, Width};

/// The loop starts after `from`, with these values for the old loop's parameters.
pub fn build(
    f: &mut Function,
    plan: &Plan,
    count: usize,
    from: Block,
    values: &[Value],
) -> GroupLoop {
    let (body, cycle) = (&plan.body, plan.groups.cycle);
    let line = f[cycle.latch()].exit.line;
    let blocks: FxHashMap<Block, Block> =
        body.pieces.iter().map(|piece| (piece.first, plan.groups.new_block(f))).collect();
    let after = plan.groups.new_block(f);
    let (homes, scalars, vectors) = Default::default();
    let preheader = Spot(from, line);
    let lanes = Lanes {
        f,
        facts: &body.facts,
        count,
        descends: body.descends,
        preheader,
        homes,
        scalars,
        vectors,
    };
    let mut widener = Widener { lanes, plan, blocks };
    body.pieces.iter().for_each(|piece| widener.declare(piece));
    for piece in &body.pieces {
        widener.fill(piece);
    }
    widener.close(values, after)
}

struct Widener<'a> {
    lanes: Lanes<'a>,
    plan: &'a Plan,
    /// The new block for each piece, by its first block.
    blocks: FxHashMap<Block, Block>,
}

impl Widener<'_> {
    fn is_scalar(&self, param: Reg) -> bool {
        !self.lanes.facts.varies(param.into()) || self.lanes.facts.steps.contains_key(&param)
    }

    fn declare(&mut self, piece: &Piece) {
        let block = self.blocks[&piece.first];
        for &param in &piece.data.params {
            if self.is_scalar(param) {
                let name = self.lanes.f.new_version(param);
                self.lanes.scalars.insert(param, name.into());
                self.lanes.f[block].params.push(name);
            } else {
                let count = self.lanes.vector_count(Width::Word);
                let names: Vec<Reg> =
                    (0..count).map(|_| self.lanes.f.new_vector_version(param)).collect();
                let values = names.iter().map(|&name| name.into()).collect();
                self.lanes.vectors.insert((param.into(), Width::Word), values);
                self.lanes.f[block].params.extend(names);
            }
            self.lanes.homes.insert(param, Spot(block, piece.data.line()));
        }
        for inst in &piece.data.insts {
            self.lanes.homes.extend(inst.dst.map(|dst| (dst, Spot(block, inst.line))));
        }
    }

    fn fill(&mut self, piece: &Piece) {
        let (block, mut exit) = (self.blocks[&piece.first], piece.data.exit.clone());
        for inst in piece.data.insts.iter().filter(|inst| inst.access().is_some()) {
            self.access(Spot(block, inst.line), inst);
        }
        if exit.targets().any(|to| to == self.plan.groups.cycle.header) {
            return;
        }
        exit.args.iter_mut().for_each(|arg| *arg = self.lanes.scalar(*arg));
        for edge in &mut exit.edges {
            let params = self.lanes.f[edge.to].params.clone();
            for (arg, param) in std::mem::take(&mut edge.args).into_iter().zip(params) {
                if self.is_scalar(param) {
                    edge.args.push(self.lanes.scalar(arg));
                } else {
                    edge.args.extend(self.lanes.get(arg, Width::Word));
                }
            }
            edge.to = self.blocks[&edge.to];
        }
        self.lanes.f[block].exit = exit;
    }

    fn access(&mut self, at: Spot, inst: &Inst) {
        let access = inst.access().expect("it is a load or a store");
        let (lanes, width) = (&mut self.lanes, access.width);
        let base = lanes.scalar(access.base);
        let step =
            access.base.reg().and_then(|reg| lanes.facts.steps.get(&reg)).copied().unwrap_or(0);
        if let (Some(dst), 0) = (inst.dst, step) {
            let loaded = lanes.emit(at, inst.op, &[base]);
            lanes.scalars.insert(dst, loaded);
            return;
        } else if let Some(dst) = inst.dst.filter(|_| step.abs() != width.bytes()) {
            let gathered = gather(lanes, at, base, access.offset, step);
            lanes.vectors.insert((dst.into(), width), gathered);
            return;
        }
        let lowest = access.offset.wrapping_add(step.min(0) * (lanes.count as i32 - 1));
        let offset = |index: usize| lowest.wrapping_add(index as i32 * Width::Vector.bytes());
        let is_against = (step < 0) != lanes.descends;
        let turned = |lanes: &mut Lanes, vectors: Vectors| match is_against {
            true => vectors
                .iter()
                .rev()
                .map(|&it| lanes.emit(at, Op::Vector(VectorOp::Reverse, width), &[it]))
                .collect(),
            false => vectors,
        };
        if let Some(dst) = inst.dst {
            let load = |index| Op::Load(Width::Vector, offset(index));
            let loaded = (0..lanes.vector_count(width))
                .map(|index| lanes.emit(at, load(index), &[base]))
                .collect();
            let loaded = turned(lanes, loaded);
            lanes.vectors.insert((dst.into(), width), loaded);
        } else {
            let stored = lanes.get(inst.args[1], width);
            for (index, vector) in turned(lanes, stored).into_iter().enumerate() {
                let store =
                    Inst::new(Op::Store(Width::Vector, offset(index)), None, &[base, vector], at.1);
                lanes.f.insts_mut(at.0).push(store);
            }
        }
    }

    /// Gives the outer loop's parameters their values on entry, on the back edge, and in `after`.
    fn close(mut self, values: &[Value], after: Block) -> GroupLoop {
        let (cycle, Spot(from, line)) = (self.plan.groups.cycle, self.lanes.preheader);
        let last = self.plan.body.pieces.last().expect("a loop has a block");
        let (header, latch) = (self.blocks[&cycle.header], self.blocks[&last.first]);
        let nexts = &last.data.exit.edges[cycle.back_edge.index].args;
        let (mut entry, mut back, mut results) =
            (Edge::new(header, &[]), Edge::new(header, &[]), Vec::new());
        for (index, &param) in self.plan.body.pieces[0].data.params.iter().enumerate() {
            match self.plan.params[index] {
                Carried::Stepping(step) => {
                    let stride = step.wrapping_mul(self.lanes.count as i32);
                    let args = [self.lanes.scalar(param.into()), stride.into()];
                    let next = self.lanes.emit(Spot(latch, line), Op::Add, &args);
                    entry.args.push(values[index]);
                    back.args.push(next);
                    results.push(next);
                }
                Carried::Reduced(reduction) => {
                    let partial = self.lanes.get(nexts[index], Width::Word);
                    entry.args.extend(self.lanes.get(reduction.identity.into(), Width::Word));
                    back.args.extend(partial.iter().copied());
                    let spot = Spot(after, line);
                    results.push(self.combine(spot, reduction, &partial, values[index]));
                }
            }
        }
        let tested = self.lanes.scalar(self.plan.groups.tested());
        self.lanes.f[from].exit = Exit::jump(entry, line);
        GroupLoop { latch, back, tested, after, results }
    }

    fn combine(
        &mut self,
        at: Spot,
        reduction: Reduction,
        partial: &[Value],
        start: Value,
    ) -> Value {
        let word = |op| Op::Vector(op, Width::Word);
        let (lanes, op, mut total) =
            (&mut self.lanes, word(lane_by_lane(reduction.op, Sign::Signed)), partial[0]);
        for &more in &partial[1..] {
            total = lanes.emit(at, op, &[total, more]);
        }
        for distance in [2, 1] {
            let others = lanes.emit(at, word(VectorOp::Rotate(distance)), &[total]);
            total = lanes.emit(at, op, &[total, others]);
        }
        let first = lanes.emit(at, word(VectorOp::First), &[total]);
        lanes.emit(at, reduction.op, &[start, first])
    }
}

/// Loads the words of a group one by one, each `step` bytes on from the trip before.
fn gather(lanes: &mut Lanes, at: Spot, base: Value, offset: i32, step: i32) -> Vectors {
    const WORDS: usize = 4;
    let mut vectors = Vectors::new();
    for lane in 0..lanes.count {
        let trip = if lanes.descends { lanes.count - 1 - lane } else { lane };
        let load = Op::Load(Width::Word, offset.wrapping_add(step * trip as i32));
        let word = lanes.emit(at, load, &[base]);
        let filled = match vectors.pop_if(|_| lane % WORDS != 0) {
            Some(vector) => {
                let insert = VectorOp::Insert((lane % WORDS) as u8);
                lanes.emit(at, Op::Vector(insert, Width::Word), &[vector, word])
            }
            None => lanes.emit(at, Op::Vector(VectorOp::Splat, Width::Word), &[word]),
        };
        vectors.push(filled);
    }
    vectors
}
