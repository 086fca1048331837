//! Chooses how each register is held in machine registers.

use cranelift_codegen::ir::{Type, types};
use cranelift_entity::SecondaryMap;

use super::Unit;
use crate::analysis::{Def, Defs, Loops, SimpleLoop, floats};
use crate::ir::{Block, Function, Goal, Op, Reg, Value};

/// Offsets below this cannot carry a valid address anywhere near wrapping.
pub const SMALL: u32 = 1 << 24;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Shape {
    /// 32 bits. x86-64 prefers it.
    Narrow,
    /// 64 bits. On RISC-V it is sign-extended, as comparisons need. On x86-64 it serves addresses,
    /// which ignore the upper half.
    Wide,
    /// RISC-V: the host address that the value names. Its lower half is still the value.
    Pointer,
    Float,
}

impl Shape {
    pub fn ty(self) -> Type {
        match self {
            Self::Narrow => types::I32,
            Self::Wide | Self::Pointer => types::I64,
            Self::Float => types::F32,
        }
    }
}

pub struct Shapes {
    shapes: SecondaryMap<Reg, Shape>,
    /// For a pointer: a block after which it is exactly the base plus its signed value, so that
    /// comparing pointers is comparing values.
    exact_after: SecondaryMap<Reg, Option<Block>>,
    /// For a pointer that an instruction makes: the operand that is the pointer before the step.
    stepped_from: SecondaryMap<Reg, Option<Reg>>,
}

impl Shapes {
    pub fn new(f: &Function, loops: &Loops, unit: &Unit) -> Self {
        let is_riscv = unit.machine.goal == Goal::Riscv64;
        let plain = if is_riscv { Shape::Wide } else { Shape::Narrow };
        let mut found = Self {
            shapes: SecondaryMap::with_default(plain),
            exact_after: SecondaryMap::new(),
            stepped_from: SecondaryMap::new(),
        };
        let defs = Defs::new(f);
        floats(f, &defs).into_iter().for_each(|reg| found.shapes[reg] = Shape::Float);
        if unit.is_runtime {
        } else if is_riscv {
            let mut around = Around { defs: &defs, loops, accesses: SecondaryMap::new() };
            for block in f.blocks() {
                for (index, inst) in f[block].insts.iter().enumerate() {
                    if let Some(base) = inst.access().and_then(|access| access.base.reg()) {
                        around.accesses[base].push((block, index));
                    }
                }
            }
            for cycle in loops.inner_first().filter_map(|id| loops.simple(f, id)) {
                found.find_pointers(f, &around, cycle, unit.machine.memory.size);
            }
        } else {
            found.widen_addresses(f, &defs);
        }
        found
    }

    pub fn of(&self, reg: Reg) -> Shape {
        self.shapes[reg]
    }

    pub fn exact_after(&self, reg: Reg) -> Option<Block> {
        self.exact_after[reg]
    }

    pub fn stepped_from(&self, reg: Reg) -> Option<Reg> {
        self.stepped_from[reg]
    }

    /// x86-64 folds only 64-bit arithmetic into an address.
    fn widen_addresses(&mut self, f: &Function, defs: &Defs) {
        let addressing =
            f.insts().filter(|inst| inst.access().is_some() || matches!(inst.op, Op::Prefetch(_)));
        let mut work: Vec<Value> = addressing.map(|inst| inst.args[0]).collect();
        while let Some(value) = work.pop() {
            let Some(reg) = value.reg().filter(|&reg| self.shapes[reg] == Shape::Narrow) else {
                continue;
            };
            self.shapes[reg] = Shape::Wide;
            match defs.get(reg) {
                Def::Param(index) => work.extend(
                    f.cfg().preds(defs.block(reg)).iter().map(|&edge| f.edge(edge).args[index]),
                ),
                Def::Inst(Op::Add | Op::Sub, a, b)
                | Def::Inst(Op::Mul | Op::Shl, a, b @ Value::Const(_)) => work.extend([a, b]),
                _ => {}
            }
        }
    }

    /// A 64-bit pointer does not wrap as its 32-bit value does. That does no harm while it is at
    /// most one step of unknown size from a valid address: it then faults exactly when its value
    /// would. So each such step needs an access before it, on every trip. A pointer with only
    /// constant steps needs none, if another bounds the trips so that it cannot travel 2^29.
    fn find_pointers(&mut self, f: &Function, around: &Around, cycle: SimpleLoop, memory: u32) {
        let mut families = Vec::new();
        for (&param, &next) in f[cycle.header].params.iter().zip(&f.edge(cycle.back_edge).args) {
            if self.shapes[param] == Shape::Wide {
                families.extend(Family::new(f, around, cycle, param, next));
            }
        }
        let mut most_trips = None;
        for family in families.iter().filter(|family| family.exact_after().is_some()) {
            let trips = memory.checked_div(family.steps.constant.unsigned_abs());
            most_trips = most_trips.into_iter().chain(trips).min();
        }
        for family in families {
            let stride = u64::from(family.steps.constant.unsigned_abs());
            let is_bounded = family.steps.variable.is_empty()
                && most_trips.is_some_and(|trips| (u64::from(trips) + 2) * stride < 1 << 29);
            if !family.witnesses.is_empty() || is_bounded {
                for &(member, from) in &family.members {
                    self.shapes[member] = Shape::Pointer;
                    self.exact_after[member] = family.exact_after();
                    self.stepped_from[member] = from;
                }
            }
        }
    }
}

/// A block, and the index of an instruction in it.
type Site = (Block, usize);

struct Around<'a> {
    defs: &'a Defs,
    loops: &'a Loops,
    /// The accesses that have each register as their base.
    accesses: SecondaryMap<Reg, Vec<Site>>,
}

/// A loop's parameter, and the values that follow from it by addition.
struct Family {
    /// From the parameter to its value on the next trip.
    steps: Steps,
    /// Each with the member that it is a step from.
    members: Vec<(Reg, Option<Reg>)>,
    /// An access on every trip for each stretch that a variable step ends, or for the one stretch
    /// if there is no such step. Empty unless all have one.
    witnesses: Vec<Site>,
}

impl Family {
    fn new(
        f: &Function,
        around: &Around,
        cycle: SimpleLoop,
        param: Reg,
        next: Value,
    ) -> Option<Self> {
        let (defs, dominators) = (around.defs, f.dominators());
        let is_invariant = |value: Value| {
            value.reg().is_none_or(|reg| !around.loops.contains(cycle.id, defs.block(reg)))
        };
        let steps = Steps::from_param(defs, param, next, is_invariant)?;
        let mut members = [&[(param, None)], &steps.members[..]].concat();
        let mut witnesses = vec![None; steps.variable.len().max(1)];
        let mut is_accessed = false;
        for &block in around.loops.own_blocks(cycle.id) {
            for (index, inst) in f[block].insts.iter().enumerate() {
                let access = inst.access().filter(|access| access.offset.unsigned_abs() < SMALL);
                let path =
                    access.and_then(|a| Steps::from_param(defs, param, a.base, is_invariant));
                let Some(path) = path.filter(|path| steps.variable.ends_with(&path.variable))
                else {
                    continue;
                };
                is_accessed = true;
                members.extend(path.members);
                if let Some(witness @ None) = witnesses.get_mut(path.variable.len())
                    && dominators.dominates(block, cycle.latch())
                {
                    *witness = Some((block, index));
                }
            }
        }
        members.sort();
        members.dedup();
        let witnesses: Vec<Site> = witnesses.into_iter().collect::<Option<_>>().unwrap_or_default();
        // Wherever a member is used, even after the loop, the stretch before it has been.
        for &(member, _) in &members {
            let path = Steps::from_param(defs, param, member.into(), is_invariant)?;
            let Some(before) = path.variable.len().checked_sub(1) else { continue };
            let witness = *witnesses.get(before)?;
            let follows = |&(block, index): &Site| {
                dominators.dominates(witness.0, block) && (witness.0 != block || witness.1 < index)
            };
            if !around.accesses[member].iter().all(follows) {
                return None;
            }
        }
        is_accessed.then_some(Self { steps, members, witnesses })
    }

    fn exact_after(&self) -> Option<Block> {
        self.witnesses.first().filter(|_| self.steps.variable.is_empty()).map(|witness| witness.0)
    }
}

/// The additions that lead from a loop's parameter to a value.
struct Steps {
    members: Vec<(Reg, Option<Reg>)>,
    constant: i32,
    /// The members that add an invariant register.
    variable: Vec<Reg>,
}

impl Steps {
    fn from_param(
        defs: &Defs,
        param: Reg,
        mut value: Value,
        is_invariant: impl Fn(Value) -> bool,
    ) -> Option<Self> {
        const MAX_LENGTH: usize = 10;
        let mut steps = Self { members: Vec::new(), constant: 0, variable: Vec::new() };
        while value != param.into() {
            let (reg, (op, a, b)) =
                (value.reg()?, defs.inst(value).filter(|_| steps.members.len() < MAX_LENGTH)?);
            let (onward, step) = if op == Op::Add && is_invariant(a) { (b, a) } else { (a, b) };
            match (op, step) {
                (Op::Add, Value::Const(k)) if k.unsigned_abs() < SMALL / MAX_LENGTH as u32 => {
                    steps.constant += k
                }
                (Op::Add | Op::Sub, Value::Reg(_)) if is_invariant(step) => {
                    steps.variable.push(reg)
                }
                _ => return None,
            }
            steps.members.push((reg, onward.reg()));
            value = onward;
        }
        Some(steps)
    }
}
