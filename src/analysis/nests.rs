//! A nest of counted loops, with each address in it as a sum over the loops' trip numbers.
//!
//! Every loop of a nest leaves only by the test at its bottom, and has the same bounds each time.
//! Nothing in it has an effect but its stores. The sums are exact modulo 2^32.

use rustc_hash::FxHashMap;

use super::{Inductions, Linear, Location, Loop, LoopTest, Loops, SimpleLoop, Values};
use crate::ir::{Block, Function, Op, Reg, Value};
use crate::threshold::Threshold;

/// The most bytes that an address may move in one trip.
pub const MAX_STEP: u32 = 1 << 16;
const MAX_LEVELS: usize = 3;
const MAX_SIZE: Threshold = Threshold::new(250);
const MAX_REFERENCES: Threshold = Threshold::new(48);
/// How many products deep an address is followed.
const MAX_PRODUCTS: u32 = 2;

/// The reason why a loop is left alone, in the words of a remark.
pub type Refusal = &'static str;

pub struct Level {
    pub cycle: SimpleLoop,
    pub test: LoopTest,
}

/// A value that is `start`, plus each level's step times its trip number. All the parts are
/// invariant in the nest.
#[derive(Clone, Default, PartialEq)]
pub struct Affine {
    pub start: Linear,
    pub steps: [Linear; MAX_LEVELS],
}

/// A load or a store.
pub struct Reference {
    pub block: Block,
    pub index: usize,
    pub line: u32,
    pub writes: bool,
    pub cell: Location,
    pub address: Option<Affine>,
}

pub struct Nest<'a> {
    pub f: &'a Function,
    pub values: &'a Values<'a>,
    pub loops: &'a Loops,
    /// The outermost comes first, and each loop before those inside it.
    pub levels: Vec<Level>,
    /// The blocks are in reverse postorder, and so are the references.
    pub blocks: Vec<Block>,
    pub references: Vec<Reference>,
    variables: FxHashMap<Reg, Affine>,
}

impl Affine {
    fn plus(mut self, factor: i32, other: &Self) -> Self {
        for (step, more) in self.steps.iter_mut().zip(&other.steps) {
            *step = std::mem::take(step).plus(factor, more);
        }
        Self { start: self.start.plus(factor, &other.start), ..self }
    }

    /// Multiplies the form by an invariant, if its start and its steps are all constants.
    fn times(&self, factor: &Linear) -> Option<Self> {
        let mut product =
            Self { start: factor.times(self.start.as_constant()?), ..Self::default() };
        for (step, own) in product.steps.iter_mut().zip(&self.steps) {
            *step = factor.times(own.as_constant()?);
        }
        Some(product)
    }

    pub fn moves_with(&self, level: usize) -> bool {
        self.steps[level] != Linear::default()
    }

    /// The levels at which the step is not zero.
    pub fn levels(&self) -> impl Iterator<Item = usize> {
        (0..MAX_LEVELS).filter(|&level| self.moves_with(level))
    }
}

impl<'a> Nest<'a> {
    pub fn new(
        f: &'a Function,
        values: &'a Values<'a>,
        loops: &'a Loops,
        id: Loop,
    ) -> Result<Self, Refusal> {
        let blocks = Self::plain_blocks(f, loops, id)?;
        let (levels, references, variables) = Default::default();
        let mut nest =
            Self { f, values, loops, levels, blocks: blocks.clone(), references, variables };
        for &block in blocks.iter().filter(|&&block| loops.is_header(block)) {
            nest.add_level(loops.innermost(block).expect("a header is in its loop"))?;
        }
        for block in blocks {
            for (index, inst) in f[block].insts.iter().enumerate() {
                let Some(access) = inst.access() else { continue };
                let cell = values.location(access, block);
                let is_short = |step: &Linear| {
                    step.as_constant().is_none_or(|step| step.unsigned_abs() <= MAX_STEP)
                };
                let address =
                    nest.affine(cell.address(), block).filter(|it| it.steps.iter().all(is_short));
                nest.references.push(Reference {
                    block,
                    index,
                    line: inst.line,
                    writes: access.writes,
                    cell,
                    address,
                });
            }
        }
        if nest.references.len() > MAX_REFERENCES.get() { Err("it is too large") } else { Ok(nest) }
    }

    /// The loop's blocks in reverse postorder, unless a quick test shows that it cannot be a nest.
    pub fn plain_blocks(f: &Function, loops: &Loops, id: Loop) -> Result<Vec<Block>, Refusal> {
        let (cfg, mut blocks) = (f.cfg(), loops.blocks(id).to_vec());
        let has_effect = |op: Op| op.has_effect() && !matches!(op, Op::Store(..));
        if f.size_of(&blocks) > MAX_SIZE.get() {
            return Err("it is too large");
        } else if blocks.iter().flat_map(|&block| &f[block].insts).any(|inst| has_effect(inst.op)) {
            return Err("it makes a call, or reads or prints");
        } else if blocks.iter().any(|&block| cfg.is_cycle_entry(block) && !loops.is_header(block)) {
            return Err("it holds a cycle with two ways in");
        } else if loops.exits(f, id).len() != 1 {
            return Err("it may end early");
        }
        blocks.sort_by_key(|&block| cfg.rank(block));
        Ok(blocks)
    }

    fn add_level(&mut self, id: Loop) -> Result<(), Refusal> {
        let (f, level) = (self.f, self.levels.len());
        if level == MAX_LEVELS {
            return Err("it holds too many loops");
        }
        let cycle = self.loops.simple(f, id).filter(|_| self.loops.exits(f, id).len() == 1);
        let cycle = cycle.ok_or("a loop in it may end early")?;
        let inductions = Inductions::new(f, self.values, self.loops, cycle);
        let test = inductions
            .test_at(f, cycle.latch())
            .ok_or("it is not counted by a test at the bottom")?;
        let mut ends = test.span().regs().chain(test.base.regs()).collect::<Vec<_>>();
        ends.extend(test.bound.reg().into_iter().chain(test.base_value.and_then(Value::reg)));
        self.levels.push(Level { cycle, test });
        if !ends.into_iter().all(|reg| self.is_invariant(reg)) {
            return Err("the bounds of a loop in it change");
        }
        for (reg, course) in inductions.variables {
            if let Some(mut variable) = self.affine(&course.start, cycle.preheader)
                && course.step.regs().all(|reg| self.is_invariant(reg))
            {
                variable.steps[level] = course.step;
                self.variables.insert(reg, variable);
            }
        }
        Ok(())
    }

    pub fn outer(&self) -> &Level {
        &self.levels[0]
    }

    pub fn is_invariant(&self, reg: Reg) -> bool {
        !self.loops.contains(self.outer().cycle.id, self.values.defs.block(reg))
    }

    pub fn is_inside(&self, level: usize, block: Block) -> bool {
        self.levels.get(level).is_some_and(|level| self.loops.contains(level.cycle.id, block))
    }

    /// The registers in the nest's addresses and bounds.
    pub fn terms(&self) -> Vec<Reg> {
        let mut terms = Vec::new();
        for address in self.references.iter().filter_map(|it| it.address.as_ref()) {
            terms.extend(address.steps.iter().chain([&address.start]).flat_map(Linear::regs));
        }
        for level in &self.levels {
            terms.extend(level.test.span().regs().chain(level.test.base.regs()));
        }
        terms
    }

    /// The affine form of a register, at its definition.
    pub fn course(&self, reg: Reg) -> Option<Affine> {
        self.affine(&self.values.linear(reg.into()), self.values.defs.block(reg))
    }

    /// The affine form of a sum at a block. It may move only with the loops that enclose the block.
    fn affine(&self, sum: &Linear, at: Block) -> Option<Affine> {
        self.expand(sum, MAX_PRODUCTS)
            .filter(|it| it.levels().all(|level| self.is_inside(level, at)))
    }

    fn expand(&self, sum: &Linear, products: u32) -> Option<Affine> {
        let mut total = Affine { start: Value::Const(sum.constant).into(), ..Affine::default() };
        for &(reg, coefficient) in &sum.terms {
            if self.is_invariant(reg) {
                total.start.add_term(reg, coefficient);
            } else if let Some(variable) = self.variables.get(&reg) {
                total = total.plus(coefficient, variable);
            } else if let (Some((Op::Mul, a, b)), 1..) = (self.values.defs.inst(reg), products) {
                let (moving, factor) =
                    if b.reg().is_none_or(|b| self.is_invariant(b)) { (a, b) } else { (b, a) };
                factor.reg().filter(|&factor| self.is_invariant(factor))?;
                let moving = self.expand(&self.values.linear(moving), products - 1)?;
                total = total.plus(coefficient, &moving.times(&factor.into())?);
            } else {
                return None;
            }
        }
        Some(total)
    }
}
