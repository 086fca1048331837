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
}

impl Shapes {
    pub fn new(f: &Function, loops: &Loops, unit: &Unit) -> Self {
        let is_riscv = unit.machine.goal == Goal::Riscv64;
        let plain = if is_riscv { Shape::Wide } else { Shape::Narrow };
        let mut found =
            Self { shapes: SecondaryMap::with_default(plain), exact_after: SecondaryMap::new() };
        let defs = Defs::new(f);
        floats(f, &defs).into_iter().for_each(|reg| found.shapes[reg] = Shape::Float);
        if unit.is_runtime {
        } else if is_riscv {
            let cycles = loops.inner_first().filter_map(|id| loops.simple(f, id));
            cycles.for_each(|cycle| {
                found.find_pointers(f, &defs, loops, cycle, unit.machine.memory.size)
            });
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

    /// A 64-bit pointer does not wrap as its 32-bit value does, so it may stand for an induction
    /// variable only if the program would fault before the two could differ. That holds if it is
    /// used on every trip. It also holds if another such pointer bounds the trips so tightly that
    /// this one cannot travel 2^30.
    fn find_pointers(
        &mut self,
        f: &Function,
        defs: &Defs,
        loops: &Loops,
        cycle: SimpleLoop,
        memory: u32,
    ) {
        let dominators = f.dominators();
        let insts = loops
            .own_blocks(cycle.id)
            .iter()
            .flat_map(|&block| f[block].insts.iter().map(move |inst| (block, inst)));
        let accesses: Vec<(Block, Value)> = insts
            .filter_map(|(block, inst)| {
                Some((
                    block,
                    inst.access().filter(|access| access.offset.unsigned_abs() < SMALL)?.base,
                ))
            })
            .collect();
        let is_invariant =
            |value: Value| value.reg().is_none_or(|reg| !loops.contains(cycle.id, defs.block(reg)));
        let mut families = Vec::new();
        for (&param, &next) in f[cycle.header].params.iter().zip(&f.edge(cycle.back_edge).args) {
            let Some(steps) = Steps::from_param(defs, param, next, is_invariant)
                .filter(|_| self.shapes[param] == Shape::Wide)
            else {
                continue;
            };
            let reached = accesses.iter().filter_map(|&(block, base)| {
                Some((block, Steps::from_param(defs, param, base, is_invariant)?))
            });
            let reached: Vec<(Block, Steps)> = reached
                .filter(|(_, path)| path.variable.iter().all(|step| steps.variable.contains(step)))
                .collect();
            // Each stretch between two variable steps needs an access of its own.
            let witness = |stretch: usize| {
                reached
                    .iter()
                    .find(|(block, path)| {
                        path.variable.len() == stretch
                            && dominators.dominates(*block, cycle.latch())
                    })
                    .map(|found| found.0)
            };
            let witnesses: Option<Vec<Block>> =
                (0..steps.variable.len().max(1)).map(witness).collect();
            if !reached.is_empty() {
                families.push((param, steps, witnesses.map(|blocks| blocks[0]), reached));
            }
        }
        let constant_strides =
            families.iter().filter(|family| family.1.variable.is_empty() && family.2.is_some());
        let most_trips = constant_strides
            .filter_map(|family| {
                u64::from(memory).checked_div(family.1.constant.unsigned_abs().into())
            })
            .min();
        for (param, steps, witness, reached) in families {
            let is_bounded = most_trips.is_some_and(|trips| {
                (trips + 2) * u64::from(steps.constant.unsigned_abs()) < 1 << 30
            });
            if witness.is_some() || is_bounded && steps.variable.is_empty() {
                let members = reached
                    .iter()
                    .flat_map(|(_, path)| &path.members)
                    .chain(&steps.members)
                    .chain([&param]);
                for &member in members {
                    self.shapes[member] = Shape::Pointer;
                    self.exact_after[member] = witness.filter(|_| steps.variable.is_empty());
                }
            }
        }
    }
}

/// The additions that lead from a loop's parameter to a value.
struct Steps {
    members: Vec<Reg>,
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
            steps.members.push(reg);
            value = onward;
        }
        Some(steps)
    }
}
