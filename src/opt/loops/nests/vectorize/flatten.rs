//! If-conversion: makes each section of a loop one block, in a copy that only the vectorizer sees.
//!
//! Every lane then does the work of both arms, and a *mask* picks its result. So no operation in an
//! arm may fault. A store in an arm writes back the old value where its lane would have skipped it.
//! A cell that an arm touches must be one that the trip touches anyway, or be tested to lie in
//! memory.

use rustc_hash::FxHashMap;

use super::super::lockstep::{Lockstep, Section};
use super::operations::{Facts, Flattener};
use crate::analysis::{Condition, Nest, Reference};
use crate::ir::{Block, BlockData, EdgeId, ExitKind, Inst, Machine, Op, Value, Width};

/// A gather takes twice the operations of its scalar loads. This many vector operations repay one.
const WORK_FOR_GATHER: usize = 4;

/// A section as one block, with the parameters of its first block and the exit of its last.
pub struct Piece {
    pub first: Block,
    pub data: BlockData,
}

pub struct Body {
    pub pieces: Vec<Piece>,
    pub facts: Facts,
    pub conditions: Vec<Condition>,
    /// The narrowest width among the accesses that move by one cell a trip.
    pub narrowest: Width,
    /// Whether most of those accesses go down through memory. Then lane 0 holds the last trip of a
    /// group.
    pub descends: bool,
}

impl Body {
    pub fn new(nest: &Nest, lockstep: &Lockstep, machine: &Machine) -> Result<Self, String> {
        let mut flattener = Flattener::new(nest, lockstep, machine);
        if nest.f.insts_in(&nest.blocks).any(|inst| flattener.facts.cancels(inst)) {
            return Err("a subscript in it has terms that cancel".into());
        }
        let (mut pieces, mut conditions) = (Vec::new(), Vec::new());
        let (mut narrowest, mut direction, mut gathers) = (Width::Word, 0, 0);
        for reference in &nest.references {
            let section = &lockstep.sections
                [lockstep.section_of(reference.block).expect("it is in the nest")];
            let is_shared =
                !lockstep.varies(nest.f[reference.block].insts[reference.index].args[0]);
            let step =
                reference.address.as_ref().and_then(|address| address.steps[0].as_constant());
            let (kind, line) = (reference.kind(), reference.line);
            match step.filter(|step| step.abs() == reference.bytes()) {
                Some(step) => {
                    (narrowest, direction) =
                        (narrowest.min(reference.cell.width()), direction + step.signum())
                }
                None if is_shared && !reference.writes => {}
                None if can_gather(nest, reference, step) => gathers += 1,
                None => {
                    return Err(format!(
                        "the {kind} on line {line} does not move by one cell a trip"
                    ));
                }
            }
            if !is_touched_anyway(nest, section, reference) {
                let sweep = reference
                    .sweep()
                    .ok_or_else(|| format!("the {kind} on line {line} may fault"))?;
                conditions.push(Condition::InMemory(sweep));
            }
        }
        for section in &lockstep.sections {
            pieces.push(flattener.section(section)?);
        }
        let body =
            Self { pieces, facts: flattener.facts, conditions, narrowest, descends: direction < 0 };
        if gathers * WORK_FOR_GATHER > body.work() {
            return Err("it does too little with the words that it would load one by one".into());
        }
        Ok(body)
    }

    /// How many of its operations are done for all lanes at once, or gathered.
    fn work(&self) -> usize {
        let is_in_lanes =
            |dst| self.facts.varying.contains(&dst) && !self.facts.steps.contains_key(&dst);
        self.insts().filter(|inst| inst.op != Op::Copy && inst.dst.is_none_or(is_in_lanes)).count()
    }

    pub fn insts(&self) -> impl Iterator<Item = &Inst> {
        self.pieces.iter().flat_map(|piece| &piece.data.insts)
    }
}

/// Only an innermost loop gathers. In an outer loop, `unroll-and-jam` does better with such a load.
fn can_gather(nest: &Nest, reference: &Reference, step: Option<i32>) -> bool {
    let is_word_load = !reference.writes && reference.cell.width() == Width::Word;
    is_word_load && nest.levels.len() == 1 && step.is_some_and(|step| step != 0)
}

/// Whether every path through a section touches the cell of a reference.
fn is_touched_anyway(nest: &Nest, section: &Section, reference: &Reference) -> bool {
    let touches = |block: Block| {
        nest.references.iter().any(|it| it.block == block && it.cell.is_same(&reference.cell))
    };
    let mut untouched = vec![section.first()];
    for &block in &section.blocks {
        if untouched.contains(&block) && !touches(block) {
            if block == section.last() {
                return false;
            }
            untouched.extend(nest.f[block].exit.targets());
        }
    }
    true
}

impl Flattener<'_> {
    fn section(&mut self, section: &Section) -> Result<Piece, String> {
        let f = self.nest.f;
        for &block in &section.blocks {
            self.line = f[block].line();
            if block != section.last() && matches!(f[block].exit.kind, ExitKind::Switch(_)) {
                return Err("it holds a switch".into());
            }
            for (index, &param) in
                f[block].params.iter().enumerate().filter(|_| block != section.first())
            {
                let arriving =
                    |edge: EdgeId| (f.edge(edge).to == block).then(|| f.edge(edge).args[index]);
                let value = self.choose(section, block, arriving, None);
                self.define(Inst::copy(param, value, self.line));
            }
            let is_certain = f.dominators().dominates(block, section.last());
            for inst in &f[block].insts {
                self.line = inst.line;
                match inst.op {
                    Op::Store(width, offset) if !is_certain => {
                        let old = self.op(Op::Load(width, offset), &inst.args[..1]);
                        let arriving =
                            |edge: EdgeId| (f.edge(edge).to == block).then_some(inst.args[1]);
                        let value = self.choose(section, block, arriving, Some(old));
                        self.define(Inst::new(inst.op, None, &[inst.args[0], value], inst.line));
                    }
                    _ => self.simple(inst)?,
                }
            }
        }
        let (params, insts) = (f[section.first()].params.clone(), std::mem::take(&mut self.insts));
        let data = BlockData { params, insts, ..BlockData::new(f[section.last()].exit.clone()) };
        Ok(Piece { first: section.first(), data })
    }

    /// Selects, for each lane, the value that `arriving` gives for its edge into `target`. A lane
    /// that never gets there has `otherwise`, or anything if that is `None`.
    fn choose(
        &mut self,
        section: &Section,
        target: Block,
        arriving: impl Fn(EdgeId) -> Option<Value>,
        otherwise: Option<Value>,
    ) -> Value {
        let (f, mut chosen) = (self.nest.f, FxHashMap::<Block, Option<Value>>::default());
        for &from in section.blocks.iter().rev().skip_while(|&&block| block != target).skip(1) {
            let onward = |index: usize| {
                let edge = EdgeId { from, index };
                arriving(edge)
                    .or_else(|| chosen.get(&f.edge(edge).to).copied().unwrap_or(otherwise))
            };
            let value = match f[from].exit.condition(0).map(|test| (test, onward(0), onward(1))) {
                Some((test, Some(yes), Some(no))) => Some(self.select(test, yes, no)),
                Some((_, yes, no)) => yes.or(no),
                None => onward(0),
            };
            chosen.insert(from, value);
        }
        chosen[&section.first()].expect("the section leads to each of its blocks")
    }
}
