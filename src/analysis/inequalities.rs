//! The data-flow analysis for index-check elimination: which of the inequalities that the branches
//! test are known to hold where. The presentation and the notation (Q, conds) follow the chapter on
//! data-flow analysis and optimisation in Mogensen's *Introduction to Compiler Design*.
//!
//! **Why it is sound.** An inequality becomes known on an edge whose test implies it. When one of
//! its registers is assigned, it is worked out afresh: it holds afterwards only if what was known
//! before implies it, with the right-hand side in the register's place. That reasoning is in true
//! integers. So where that book keeps lower bounds across `x := x + k`, here they survive only if
//! an upper bound shows that the sum does not wrap.

use cranelift_entity::SecondaryMap;

use super::Defs;
use super::dataflow::{self, Set, Solution};
use crate::ir::{Cond, EdgeId, Function, Inst, Op, Reg, Value};
use crate::threshold::Threshold;

/// The most inequalities in Q, the set of all those that the analysis tracks.
const MAX_UNIVERSE: Threshold = Threshold::new(512);

/// `low < high`, or `low <= high`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Inequality {
    pub low: Value,
    pub strict: bool,
    pub high: Value,
}

/// What a test says when it holds. `!=` and the tests that are not signed say nothing.
fn when((cond, a, b): (Cond, Value, Value)) -> Vec<Inequality> {
    let below = |low, high| Inequality { low, strict: true, high };
    let at_most = |low, high| Inequality { low, strict: false, high };
    match cond {
        Cond::LT => vec![below(a, b)],
        Cond::LE => vec![at_most(a, b)],
        Cond::GT => vec![below(b, a)],
        Cond::GE => vec![at_most(b, a)],
        Cond::EQ => vec![at_most(a, b), at_most(b, a)],
        _ => Vec::new(),
    }
}

/// A register, or none, plus a constant, in true integers.
#[derive(Clone, Copy)]
struct Sum {
    reg: Option<Reg>,
    constant: i64,
}

impl From<Value> for Sum {
    fn from(value: Value) -> Self {
        Self { reg: value.reg(), constant: value.constant().unwrap_or(0).into() }
    }
}

/// `low - high <= slack`, where a missing register is 0. Inequalities are compared in this form.
#[derive(Clone, Copy)]
struct Difference {
    low: Option<Reg>,
    high: Option<Reg>,
    slack: i64,
}

impl Difference {
    fn new(low: Sum, strict: bool, high: Sum) -> Self {
        let slack = high.constant - low.constant - i64::from(strict);
        Self { low: low.reg, high: high.reg, slack }
    }

    fn any_reg(self) -> Option<Reg> {
        self.low.or(self.high)
    }

    fn implies(self, other: Self) -> bool {
        self.low == other.low && self.high == other.high && self.slack <= other.slack
    }

    /// Whether it keeps `reg` so far from the end of the integers that adding `k` cannot wrap.
    fn leaves_room(self, reg: Reg, k: i32) -> bool {
        let (near, far, end) =
            if k > 0 { (self.low, self.high, i32::MAX) } else { (self.high, self.low, i32::MIN) };
        // A register on the far side may be at the very end.
        let room = if far.is_some() { 0 } else { i64::from(end).abs() };
        near == Some(reg) && far != near && self.slack + i64::from(k).abs() <= room
    }
}

impl From<Inequality> for Difference {
    fn from(Inequality { low, strict, high }: Inequality) -> Self {
        Self::new(low.into(), strict, high.into())
    }
}

struct Assignment {
    dst: Reg,
    source: Source,
}

#[derive(Clone, Copy)]
enum Source {
    /// A value plus a constant, which may wrap.
    Plus(Value, i32),
    Unknown,
}

pub struct Inequalities {
    pub universe: Vec<Inequality>,
    /// conds(Q, x): the inequalities that mention the register.
    mentioning: SecondaryMap<Reg, Vec<usize>>,
}

impl Inequalities {
    /// `None` if the function tests too many.
    pub fn new(f: &Function) -> Option<Self> {
        let mut found = Self { universe: Vec::new(), mentioning: SecondaryMap::new() };
        for block in f.blocks() {
            let tests = [0, 1].map(|index| f[block].exit.condition(index));
            for inequality in tests.into_iter().flatten().flat_map(when) {
                if found.universe.len() == MAX_UNIVERSE.get() {
                    return None;
                }
                found.add(inequality);
            }
        }
        dataflow::affordable(f, found.universe.len()).then_some(found)
    }

    fn add(&mut self, inequality: Inequality) {
        if self.universe.contains(&inequality) {
            return;
        }
        for reg in [inequality.low, inequality.high].into_iter().filter_map(Value::reg) {
            self.mentioning[reg].push(self.universe.len());
        }
        self.universe.push(inequality);
    }

    /// In SSA form, `defs` lets an edge's argument `i + 1` count as the assignment `i := i + 1`.
    pub fn solve(&self, f: &Function, defs: Option<&Defs>) -> Solution<Set> {
        let transfer = |block, known: &mut Set| {
            for inst in &f[block].insts {
                self.step(inst, known);
            }
        };
        let cross = |edge, known: &mut Set| {
            self.learn_from_branch(f, edge, known);
            self.assign_params(f, defs, edge, known);
        };
        dataflow::on_all_paths_to(f, self.universe.len(), transfer, cross)
    }

    pub fn step(&self, inst: &Inst, known: &mut Set) {
        let Some(dst) = inst.dst.filter(|&dst| !self.mentioning[dst].is_empty()) else { return };
        let source = match (inst.op, &inst.args[..]) {
            (Op::Copy, &[value]) => Source::Plus(value, 0),
            (Op::Add, &[value, Value::Const(k)] | &[Value::Const(k), value]) => {
                Source::Plus(value, k)
            }
            (Op::Sub, &[value, Value::Const(k)]) => Source::Plus(value, k.wrapping_neg()),
            _ => Source::Unknown,
        };
        self.assign(&[Assignment { dst, source }], known);
    }

    /// Whether `known` shows that the test holds.
    pub fn proves(&self, known: &Set, (cond, a, b): (Cond, Value, Value)) -> bool {
        if cond == Cond::NE {
            return self.proves(known, (Cond::LT, a, b)) || self.proves(known, (Cond::GT, a, b));
        }
        let needed = when((cond, a, b));
        !needed.is_empty() && needed.into_iter().all(|claim| self.follows(known, claim.into()))
    }

    fn learn_from_branch(&self, f: &Function, edge: EdgeId, known: &mut Set) {
        let Some(test) = f[edge.from].exit.condition(edge.index) else { return };
        for fact in when(test).into_iter().map(Difference::from) {
            let Some(reg) = fact.any_reg() else { continue };
            for &index in &self.mentioning[reg] {
                if fact.implies(self.universe[index].into()) {
                    known.insert(index);
                }
            }
        }
    }

    fn assign_params(&self, f: &Function, defs: Option<&Defs>, id: EdgeId, known: &mut Set) {
        let edge = f.edge(id);
        let mut assignments = Vec::new();
        for (&dst, &arg) in f[edge.to].params.iter().zip(&edge.args) {
            let source = match defs.map(|defs| defs.offset_form(arg)) {
                Some((base, k)) if base == dst.into() => Source::Plus(base, k),
                _ => Source::Plus(arg, 0),
            };
            assignments.push(Assignment { dst, source });
        }
        self.assign(&assignments, known);
    }

    /// Makes assignments all at once.
    fn assign(&self, assignments: &[Assignment], known: &mut Set) {
        let before = known.clone();
        // What a value will be afterwards, in terms of the registers as they are before.
        let afterwards = |value: Value| match assignments.iter().find(|it| value == it.dst.into()) {
            Some(assignment) => self.exact_sum(assignment.source, &before),
            None => Some(value.into()),
        };
        for assignment in assignments {
            for &index in &self.mentioning[assignment.dst] {
                let Inequality { low, strict, high } = self.universe[index];
                let holds = match (afterwards(low), afterwards(high)) {
                    (Some(low), Some(high)) => {
                        self.follows(&before, Difference::new(low, strict, high))
                    }
                    _ => false,
                };
                known.set(index, holds);
            }
        }
    }

    /// The source in true integers, if it is known not to wrap.
    fn exact_sum(&self, source: Source, known: &Set) -> Option<Sum> {
        match source {
            Source::Plus(Value::Const(c), k) => Some(Value::Const(c.wrapping_add(k)).into()),
            Source::Plus(Value::Reg(reg), k) => {
                let fits =
                    k == 0 || self.facts_about(reg, known).any(|fact| fact.leaves_room(reg, k));
                fits.then_some(Sum { reg: Some(reg), constant: k.into() })
            }
            Source::Unknown => None,
        }
    }

    fn follows(&self, known: &Set, claim: Difference) -> bool {
        match claim.any_reg() {
            Some(reg) if claim.low != claim.high => {
                self.facts_about(reg, known).any(|fact| fact.implies(claim))
            }
            // The registers cancel.
            _ => claim.slack >= 0,
        }
    }

    fn facts_about(&self, reg: Reg, known: &Set) -> impl Iterator<Item = Difference> {
        let indices = self.mentioning[reg].iter().filter(|&&index| known[index]);
        indices.map(|&index| self.universe[index].into())
    }
}
