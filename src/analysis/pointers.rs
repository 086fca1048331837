//! Which values may be held as 64-bit host pointers, so that an access adds no base.
//!
//! A *pointer* for the value `v` is `base + t`, where `t` is an integer that equals `v` modulo
//! 2^32. It is *exact* if `t` is `v` itself. The base is a multiple of 2^32, so the lower half of
//! a pointer is always its value. Adding to a pointer does not wrap as adding to a value does, so
//! `t` may stray from `v`. This analysis bounds `t`, by an interval called its *span*.
//!
//! **Why it is sound.** Valid addresses lie in `0..2^30`, and nothing else is mapped near the base.
//!
//! 1. Every pointer's span lies within [`LOOSE`]. So with an offset below [`SMALL`], `t + offset`
//!    lies strictly between `2^30 - 2^32` and `2^32`. There it is valid exactly when its wrapped
//!    value is, and then the two are equal: the access does, or faults, just as the source's would.
//! 2. An access that has run is a *witness* that its address was valid. That bounds every value
//!    a small constant away from it, and only one integer in `LOOSE` has such a value, so all
//!    their pointers are exact. In SSA form a witness speaks for each point that it dominates.
//! 3. A step's span is the sum of its operands' spans. A parameter's span is assumed, and
//!    [`Pointers::suits`] says of each argument whether it keeps the assumption. One that does not
//!    must be made afresh from its value, which makes it exact.
//! 4. A parameter that moves by a constant needs no witness, if the loop's trips are bounded.

use std::cell::OnceCell;
use std::sync::Arc;

use cranelift_entity::SecondaryMap;

use super::{Defs, Interval, Loops, SimpleLoop, Values};
use crate::ir::{Block, Dominators, EdgeId, Function, Machine, Op, Reg, Value};
use crate::threshold::Threshold;

/// The limit on an offset from a pointer.
pub const SMALL: u32 = 1 << 24;
const LOOSE: Interval = Interval { low: -(1 << 31) - (1 << 29), high: (1 << 32) - (1 << 26) };
/// The span that a parameter assumes if it is not exact. It leaves room for small steps.
const LOOSE_PARAMETER: Interval =
    Interval { low: -(1 << 31) - (1 << 28), high: (1 << 32) - (1 << 27) };
/// Each round weakens the assumptions that failed. Stopping early only costs conversions.
const MAX_ROUNDS: Threshold = Threshold::new(5);

/// The point just before an instruction of a block, or after the last one.
#[derive(Clone, Copy)]
pub struct Site {
    pub block: Block,
    pub index: usize,
}

impl Site {
    pub fn exit_of(block: Block) -> Self {
        Self { block, index: usize::MAX }
    }
}

/// `from + by` or `from - by`, where `from` is read as a pointer and `by` as an integer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Step {
    pub op: Op,
    pub from: Value,
    pub by: Value,
}

/// How a register would come to be a pointer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Candidate {
    /// A parameter of a block. Callers make those of the entry exact.
    Parameter,
    Step(Step),
}

pub type Candidates = SecondaryMap<Reg, Option<Candidate>>;

/// What a parameter assumes of its arguments.
#[derive(Clone, Copy, Default, PartialEq)]
enum Assumption {
    #[default]
    Exact,
    /// The pointer is exact on entry to its loop, and never moves further than this from there.
    Drifting(i64),
    Loose,
}

/// An access of `root + offset`.
#[derive(Clone, Copy)]
struct Witness {
    site: Site,
    offset: i64,
}

pub struct Pointers<'f> {
    f: &'f Function,
    machine: &'f Machine,
    defs: &'f Defs,
    dominators: Arc<Dominators>,
    values: OnceCell<Values<'f>>,
    candidates: Candidates,
    assumptions: SecondaryMap<Reg, Assumption>,
    /// The span of each register that is held as a pointer.
    spans: SecondaryMap<Reg, Option<Interval>>,
    /// For a register that is a small constant away from another, its *root*: that one, and the
    /// constant.
    roots: SecondaryMap<Reg, Option<(Reg, i64)>>,
    /// The witnesses of each root, in the dominator tree's preorder. None dominates another.
    witnesses: SecondaryMap<Reg, Vec<Witness>>,
}

impl<'f> Pointers<'f> {
    /// Holds as many of the candidates as it can prove safe.
    pub fn new(
        f: &'f Function,
        machine: &'f Machine,
        defs: &'f Defs,
        loops: &Loops,
        candidates: Candidates,
    ) -> Self {
        let mut pointers = Self {
            f,
            machine,
            defs,
            dominators: f.dominators(),
            values: OnceCell::new(),
            candidates,
            assumptions: SecondaryMap::new(),
            spans: SecondaryMap::new(),
            roots: SecondaryMap::new(),
            witnesses: SecondaryMap::new(),
        };
        if pointers.candidates.is_empty() {
            return pointers;
        }
        pointers.find_witnesses();
        pointers.find_spans();
        for _ in 0..MAX_ROUNDS.get() {
            if !pointers.weaken_assumptions(loops) {
                break;
            }
            pointers.find_spans();
        }
        pointers
    }

    pub fn holds(&self, value: Value) -> bool {
        value.reg().is_some_and(|reg| self.spans[reg].is_some())
    }

    /// How to compute a register that an instruction makes as a pointer.
    pub fn step(&self, reg: Reg) -> Option<Step> {
        match self.candidates[reg] {
            Some(Candidate::Step(step)) if self.holds(reg.into()) => Some(step),
            _ => None,
        }
    }

    /// Exact pointers compare as their signed values do. A value that is not held counts as
    /// exact, since its pointer is made afresh.
    pub fn is_exact(&self, value: Value, at: Site) -> bool {
        !self.holds(value) || self.span(value, at).within(Interval::FULL)
    }

    /// Whether the pointer of an edge's argument may be passed on as it is.
    pub fn suits(&self, edge: EdgeId, index: usize) -> bool {
        let to = self.f.edge(edge).to;
        let (argument, at) = (self.f.edge(edge).args[index], Site::exit_of(edge.from));
        match self.assumptions[self.f[to].params[index]] {
            Assumption::Drifting(_) if self.f.cfg().retreats(edge.from, to) => true,
            Assumption::Exact | Assumption::Drifting(_) => self.is_exact(argument, at),
            Assumption::Loose => self.span(argument, at).within(LOOSE_PARAMETER),
        }
    }

    /// The ranges of the function's values, which the first call computes.
    pub fn values(&self) -> &Values<'f> {
        self.values.get_or_init(|| Values::new(self.f, self.machine))
    }

    pub fn range(&self, value: Value, at: Block) -> Interval {
        if let Value::Const(constant) = value {
            return Interval::exactly(constant);
        }
        let range = self.values().range(value, at);
        if range.is_empty() { Interval::FULL } else { range }
    }

    fn root(&self, reg: Reg) -> (Reg, i64) {
        self.roots[reg].unwrap_or((reg, 0))
    }

    fn find_witnesses(&mut self) {
        for &block in &self.dominators.clone().preorder {
            for (index, inst) in self.f[block].insts.iter().enumerate() {
                if let Some(dst) = inst.dst
                    && let (Value::Reg(from), by) = self.defs.offset_form(dst.into())
                    && from != dst
                {
                    let (root, distance) = self.root(from);
                    let distance = distance + i64::from(by);
                    self.roots[dst] = (distance.abs() < SMALL.into()).then_some((root, distance));
                }
                if let Some(access) = inst.access()
                    && let Value::Reg(base) = access.base
                    && access.offset.unsigned_abs() < SMALL
                {
                    let (site, (root, distance)) = (Site { block, index }, self.root(base));
                    if self.witness(root, site).is_none() {
                        let offset = distance + i64::from(access.offset);
                        self.witnesses[root].push(Witness { site, offset });
                    }
                }
            }
        }
    }

    /// An access near `root` that every path to `at` has run.
    fn witness(&self, root: Reg, at: Site) -> Option<Witness> {
        let position = |block| self.dominators.position(block);
        let all = &self.witnesses[root];
        let earlier = all.partition_point(|found| position(found.site.block) <= position(at.block));
        let nearest = *all[..earlier].last()?;
        let has_run = if nearest.site.block == at.block {
            nearest.site.index < at.index
        } else {
            self.dominators.dominates(nearest.site.block, at.block)
        };
        has_run.then_some(nearest)
    }

    /// The bounds that a witness puts on a value.
    fn witnessed(&self, reg: Reg, at: Site) -> Option<Interval> {
        let (root, distance) = self.root(reg);
        let start = distance - self.witness(root, at)?.offset;
        let mapped = self.machine.memory.mapped_size();
        Some(Interval::new(start, start + i64::from(mapped)))
    }

    fn span(&self, value: Value, at: Site) -> Interval {
        match value {
            Value::Const(constant) => Interval::exactly(constant),
            Value::Reg(reg) => {
                let held = self.spans[reg].unwrap_or(Interval::FULL);
                self.witnessed(reg, at).unwrap_or(held)
            }
        }
    }

    fn find_spans(&mut self) {
        let f = self.f;
        for &block in &f.cfg().rpo {
            for (index, &param) in f[block].params.iter().enumerate() {
                let is_frame = block == f.entry() && index == 0 && f.frame.has_pointer;
                let span = match (self.assumptions[param], f.frame.bounds) {
                    (_, Some((low, high))) if is_frame => Interval::new(low, high),
                    (Assumption::Exact, _) => Interval::FULL,
                    (Assumption::Drifting(far), _) => Interval::FULL.plus(Interval::new(-far, far)),
                    (Assumption::Loose, _) => LOOSE_PARAMETER,
                };
                self.spans[param] = self.candidates[param].map(|_| span);
            }
            for (index, inst) in f[block].insts.iter().enumerate() {
                if let Some(dst) = inst.dst
                    && let Some(Candidate::Step(step)) = self.candidates[dst]
                {
                    self.spans[dst] = self.span_of_step(step, Site { block, index });
                }
            }
        }
    }

    fn span_of_step(&self, step: Step, at: Site) -> Option<Interval> {
        let sign = Interval::exactly(if step.op == Op::Add { 1 } else { -1 });
        let sum = |from: Interval, by: Interval| {
            Some(from.plus(by.times(sign))).filter(|span| span.within(LOOSE))
        };
        let from = self.span(step.from, at);
        if let Some(span) = sum(from, step.by.constant().map_or(Interval::FULL, Interval::exactly))
        {
            return Some(span);
        }
        // An exact pointer's span is its value's range, which the branches above may narrow.
        let narrowed = from.within(Interval::FULL).then(|| self.range(step.from, at.block));
        let from = narrowed.map(|range| range.intersect(from)).filter(|range| !range.is_empty());
        sum(from.unwrap_or(self.span(step.from, at)), self.range(step.by, at.block))
    }

    /// Returns whether any assumption changed. A parameter whose pointer would be made afresh on
    /// every trip stops being a candidate.
    fn weaken_assumptions(&mut self, loops: &Loops) -> bool {
        let (f, cfg, mut changed) = (self.f, self.f.cfg(), false);
        for &block in &cfg.rpo[1..] {
            let cycle = loops.innermost(block).and_then(|id| loops.simple(f, id));
            let cycle = cycle.filter(|cycle| cycle.header == block);
            for (index, &param) in f[block].params.iter().enumerate() {
                if self.candidates[param].is_none() {
                    continue;
                }
                let mut edges = cfg.preds(block).iter();
                let fails = edges.any(|&edge| {
                    let matters = cycle.is_none_or(|cycle| edge == cycle.back_edge);
                    matters && !self.suits(edge, index)
                });
                let is_remade = cycle.is_some_and(|cycle| {
                    let next = f.edge(cycle.back_edge).args[index].reg();
                    next.is_some_and(|next| {
                        self.candidates[next].is_some() && self.spans[next].is_none()
                    })
                });
                if is_remade || fails && cycle.is_some() && self.is_loose(param) {
                    self.candidates[param] = None;
                    changed = true;
                } else if fails && !self.is_loose(param) {
                    let drift = cycle.and_then(|cycle| self.drift(cycle, index));
                    self.assumptions[param] = drift.map_or(Assumption::Loose, Assumption::Drifting);
                    changed = true;
                }
            }
        }
        changed
    }

    fn is_loose(&self, param: Reg) -> bool {
        self.assumptions[param] == Assumption::Loose
    }

    /// The constant that a loop adds to one of its parameters on each trip.
    fn stride(&self, cycle: SimpleLoop, index: usize) -> Option<i64> {
        let (root, stride) = self.root(self.f.edge(cycle.back_edge).args[index].reg()?);
        (root == self.f[cycle.header].params[index] && stride != 0).then_some(stride.abs())
    }

    /// How far a parameter can travel. A loop ends before any counter leaves a range that the
    /// counter is known to be in at the end of each trip.
    fn drift(&self, cycle: SimpleLoop, index: usize) -> Option<i64> {
        const MAX_DRIFT: i64 = 1 << 28;
        let own_stride = self.stride(cycle, index)?;
        let counters = self.f[cycle.header].params.iter().enumerate();
        let bounds = counters.filter_map(|(at, &counter)| {
            let stride = self.stride(cycle, at)?;
            let range = self
                .witnessed(counter, Site::exit_of(cycle.latch()))
                .unwrap_or_else(|| self.range(counter.into(), cycle.latch()));
            // In a wider range the counter could wrap round, and stay in it for ever.
            let width = Some(range.high - range.low).filter(|&width| width < 1 << 31)?;
            Some((width / stride + 2) * own_stride)
        });
        bounds.min().filter(|&distance| distance <= MAX_DRIFT)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ir::{Goal, ssa};
    use crate::{Options, Program};

    /// Offers every sum and every loop parameter, and lists the source registers that end up held.
    fn held(text: &str) -> String {
        let options = Options { passes: Some(vec!["peephole".into()]), ..Options::default() };
        let parsed = Program::parse("t.iloc", text.as_bytes(), &options).unwrap();
        let mut program = parsed.run_passes(&options, Goal::Riscv64, &mut |_, _| {}).unwrap();
        let f = &mut program.functions[program.entry];
        ssa::enter(f);
        let (defs, mut candidates) = (Defs::new(f), Candidates::new());
        for reg in f.blocks().flat_map(|block| f[block].defs()) {
            candidates[reg] = match defs.inst(reg) {
                Some((op @ (Op::Add | Op::Sub), from, by)) => {
                    Some(Candidate::Step(Step { op, from, by }))
                }
                Some(_) => None,
                None => Some(Candidate::Parameter),
            };
        }
        let pointers = Pointers::new(f, &program.machine, &defs, &Loops::new(f), candidates);
        let all = f.blocks().flat_map(|block| f[block].defs());
        let kept = all.filter(|&reg| pointers.holds(reg.into()));
        kept.map(|reg| f.show(reg).to_string()).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn a_step_of_unknown_size_needs_a_witness_before_it() {
        let sum = "add r1, r2 => r3 \n write r3 \n";
        let access = "load r1 => r4 \n write r4 \n";
        let start = "read => r1 \n read => r2 \n";
        assert_eq!(held(&format!("{start}{access}{sum}")), "r3");
        assert_eq!(held(&format!("{start}{sum}{access}")), "");
        let skipped = format!("{start} cbr r2 -> A, B \n A: {access} br -> B \n B: {sum}");
        assert_eq!(held(&skipped), "");
    }

    #[test]
    fn a_huge_constant_step_is_refused() {
        assert_eq!(held("read => r1 \n addI r1, -100000 => r2 \n write r2"), "r2");
        assert_eq!(held("read => r1 \n addI r1, -2000000000 => r2 \n write r2"), "");
    }

    fn walk(body: &str) -> String {
        held(&format!(
            "read => r1 \n read => r2 \n read => r9 \n br -> L \n L: {body} \n
             addI r1, 4 => r1 \n add r2, r9 => r2 \n read => r5 \n cbr r5 -> L, E \n E: halt"
        ))
    }

    #[test]
    fn a_loop_holds_only_what_it_witnesses_on_every_trip() {
        assert_eq!(walk("store r9 => r1"), "r1 r1");
        // A step may be held alone, but never the parameter that would drift without bound.
        assert_eq!(walk("store r9 => r2"), "r2 r1 r2");
        assert_eq!(walk("write r1 \n write r2"), "r1");
    }

    #[test]
    fn a_witnessed_counter_bounds_the_drift_of_another() {
        let text = |stride: i32| {
            format!(
                "read => r1 \n read => r2 \n br -> L \n L: store r2 => r1 \n addI r1, 4 => r1 \n
                 addI r2, {stride} => r2 \n read => r5 \n cbr r5 -> L, E \n E: halt"
            )
        };
        assert_eq!(held(&text(8)).matches("r2").count(), 2);
        assert_eq!(held(&text(4096)).matches("r2").count(), 1);
    }
}
