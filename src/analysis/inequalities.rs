//! The lecture's inequalities: which of those that the branches test are known to hold where.
//!
//! The lecture keeps lower bounds across `x := x + k`. Here they survive only if an upper bound
//! shows that the sum does not wrap.

use cranelift_entity::SecondaryMap;

use super::Defs;
use super::dataflow::{self, Set, Solution};
use crate::ir::{Cond, EdgeId, Function, Inst, Op, Reg, Value};

const MAX_UNIVERSE: usize = 512;

/// `low < high`, or `low <= high`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Inequality {
    pub low: Value,
    pub strict: bool,
    pub high: Value,
}

/// What a test says when it holds. `!=` and the tests that are not signed say nothing.
fn when((cond, a, b): (Cond, Value, Value)) -> Vec<Inequality> {
    let below = |low, strict, high| Inequality { low, strict, high };
    match cond {
        Cond::LT | Cond::LE => vec![below(a, cond == Cond::LT, b)],
        Cond::GT | Cond::GE => vec![below(b, cond == Cond::GT, a)],
        Cond::EQ => vec![below(a, false, b), below(b, false, a)],
        _ => Vec::new(),
    }
}

/// A value plus a constant, in true integers.
type Sum = (Option<Reg>, i64);

fn sum(value: Value) -> Sum {
    (value.reg(), value.constant().unwrap_or(0).into())
}

impl Inequality {
    /// As `low - high <= slack`, with the constants moved to the slack.
    fn normal(self, low: Sum, high: Sum) -> (Option<Reg>, Option<Reg>, i64) {
        (low.0, high.0, high.1 - low.1 - i64::from(self.strict))
    }

    fn plain(self) -> (Option<Reg>, Option<Reg>, i64) {
        self.normal(sum(self.low), sum(self.high))
    }
}

pub struct Inequalities {
    pub universe: Vec<Inequality>,
    mentioning: SecondaryMap<Reg, Vec<usize>>,
}

impl Inequalities {
    /// `None` if the function tests too many.
    pub fn new(f: &Function) -> Option<Self> {
        let mut found = Self { universe: Vec::new(), mentioning: SecondaryMap::new() };
        let tests = f
            .blocks()
            .flat_map(|block| (0..2).filter_map(move |index| f[block].exit.condition(index)));
        for inequality in tests.flat_map(when) {
            if found.universe.len() == MAX_UNIVERSE {
                return None;
            } else if !found.universe.contains(&inequality) {
                let regs = [inequality.low, inequality.high].into_iter().filter_map(Value::reg);
                regs.for_each(|reg| found.mentioning[reg].push(found.universe.len()));
                found.universe.push(inequality);
            }
        }
        dataflow::affordable(f, found.universe.len()).then_some(found)
    }

    /// In SSA form, `defs` lets an edge's argument `i + 1` count as the assignment `i := i + 1`.
    pub fn solve(&self, f: &Function, defs: Option<&Defs>) -> Solution<Set> {
        let transfer =
            |block, set: &mut Set| f[block].insts.iter().for_each(|inst| self.step(inst, set));
        dataflow::on_all_paths_to(f, self.universe.len(), transfer, |edge, set| {
            self.cross(f, defs, edge, set)
        })
    }

    pub fn step(&self, inst: &Inst, known: &mut Set) {
        let Some(dst) = inst.dst.filter(|&dst| !self.mentioning[dst].is_empty()) else { return };
        let value = match (inst.op, &inst.args[..]) {
            (Op::Copy, &[value]) => Some((value, 0)),
            (Op::Add, &[value, Value::Const(k)] | &[Value::Const(k), value]) => Some((value, k)),
            (Op::Sub, &[value, Value::Const(k)]) => Some((value, k.wrapping_neg())),
            _ => None,
        };
        self.assign(&[(dst, value)], known);
    }

    fn cross(&self, f: &Function, defs: Option<&Defs>, id: EdgeId, known: &mut Set) {
        for (low, high, slack) in
            f[id.from].exit.condition(id.index).into_iter().flat_map(when).map(Inequality::plain)
        {
            let Some(reg) = low.or(high) else { continue };
            let follows = |&index: &usize| {
                let other = self.universe[index].plain();
                (other.0, other.1) == (low, high) && slack <= other.2
            };
            known.extend(self.mentioning[reg].iter().copied().filter(follows));
        }
        let edge = f.edge(id);
        let assignments: Vec<_> = (f[edge.to].params.iter().zip(&edge.args))
            .map(|(&param, &arg)| {
                let stepped =
                    defs.map(|defs| defs.offset_form(arg)).filter(|form| form.0 == param.into());
                (param, stepped.or(Some((arg, 0))))
            })
            .collect();
        self.assign(&assignments, known);
    }

    /// Makes assignments all at once. Each is of a value plus a constant, or of something unknown.
    fn assign(&self, assignments: &[(Reg, Option<(Value, i32)>)], known: &mut Set) {
        let before = known.clone();
        let meaning =
            |value: Value| match assignments.iter().find(|(dst, _)| value == (*dst).into()) {
                None => Some(sum(value)),
                Some((_, assigned)) => {
                    assigned.and_then(|(source, k)| self.exact_sum(source, k, &before))
                }
            };
        for &index in assignments.iter().flat_map(|&(dst, _)| &self.mentioning[dst]) {
            let inequality = self.universe[index];
            let sides = meaning(inequality.low).zip(meaning(inequality.high));
            known.set(
                index,
                sides
                    .is_some_and(|(low, high)| self.implies(&before, inequality.normal(low, high))),
            );
        }
    }

    /// `source + k`, if it is known not to wrap.
    fn exact_sum(&self, source: Value, k: i32, known: &Set) -> Option<Sum> {
        let Value::Reg(reg) = source else {
            return source.constant().map(|c| (None, c.wrapping_add(k).into()));
        };
        let has_room = |&index: &usize| {
            let (low, high, slack) = self.universe[index].plain();
            let (near, far, end) =
                if k > 0 { (low, high, i32::MAX) } else { (high, low, i32::MIN) };
            let limit = if far.is_some() { 0 } else { i64::from(end).abs() };
            known[index] && near == Some(reg) && far != near && slack + i64::from(k).abs() <= limit
        };
        (k == 0 || self.mentioning[reg].iter().any(has_room)).then_some((Some(reg), k.into()))
    }

    fn implies(&self, known: &Set, (low, high, slack): (Option<Reg>, Option<Reg>, i64)) -> bool {
        let Some(reg) = low.or(high).filter(|_| low != high) else { return slack >= 0 };
        self.mentioning[reg].iter().any(|&index| {
            let fact = self.universe[index].plain();
            known[index] && (fact.0, fact.1) == (low, high) && fact.2 <= slack
        })
    }

    /// Whether `known` shows that the test holds.
    pub fn proves(&self, known: &Set, (cond, a, b): (Cond, Value, Value)) -> bool {
        if cond == Cond::NE {
            return self.proves(known, (Cond::LT, a, b)) || self.proves(known, (Cond::GT, a, b));
        }
        let needed = when((cond, a, b));
        !needed.is_empty()
            && needed.into_iter().all(|inequality| self.implies(known, inequality.plain()))
    }
}
