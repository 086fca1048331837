//! Which way a branch goes, where no profile says (Ball and Larus, 1993).
//!
//! Each *clue* that applies to an edge multiplies its weight against its siblings'.
//! `ilocc analyze guesses --profile` shows how well each does on a real run. A wrong guess costs
//! only time.

use cranelift_entity::SecondaryMap;
use smallvec::SmallVec;

use super::Loops;
use crate::ir::{Block, Cond, Domain, EdgeId, ExitKind, Function, Inst, Op, Relation, Value};

pub struct Clue {
    pub name: &'static str,
    pub weight: f64,
    pub applies: fn(&Guesser, EdgeId) -> bool,
}

/// From the fourth on, the weights are the odds that real programs' profiles show, rounded.
#[rustfmt::skip]
pub const CLUES: [Clue; 15] = [
    Clue { name: "leads to a fault", weight: 1e-6, applies: |g, edge| g.fate(edge) == Fate::Faults },
    Clue { name: "ends the run early", weight: 1e-3, applies: |g, edge| g.gives_up(edge) },
    Clue { name: "leaves its loop", weight: 0.04, applies: |g, edge| g.leaves_loop(edge) },
    Clue { name: "enters a loop", weight: 3.0, applies: |g, edge| g.enters_loop(edge) },
    Clue { name: "finds equality", weight: 0.6, applies: |g, edge| g.is_equal(edge, false) },
    Clue { name: "finds zero", weight: 0.8, applies: |g, edge| g.is_equal(edge, true) },
    Clue { name: "finds an address not null", weight: 2.3, applies: |g, edge| g.is_then_address(edge) },
    Clue { name: "finds a negative", weight: 0.4, applies: |g, edge| g.is_negative(edge) },
    Clue { name: "passes a limit", weight: 0.5, applies: |g, edge| g.is_above_limit(edge) },
    Clue { name: "finds a flag set", weight: 0.5, applies: |g, edge| g.is_flag_set(edge) },
    Clue { name: "calls", weight: 0.6, applies: |g, edge| g.calls(edge) },
    Clue { name: "returns a code", weight: 0.4, applies: |g, edge| g.returns_code(edge) },
    Clue { name: "passes on a constant", weight: 0.4, applies: |g, edge| g.passes_constant(edge) },
    Clue { name: "does little but call", weight: 0.5, applies: |g, edge| g.only_calls(edge) },
    Clue { name: "uses what was tested", weight: 1.9, applies: |g, edge| g.uses_tested(edge) },
];
/// The first clues each settle a branch, so the rest are not asked.
const DECISIVE: usize = 3;

/// A switch's default stands for many values, so it weighs this many times as much as all the
/// cases, up to a limit.
const DEFAULT_SHARE: f64 = 1.2;
const MAX_DEFAULT: f64 = 12.0;
/// A block with no more outputs than this before it halts only reports an error.
const MAX_REPORT: usize = 2;
/// A constant from this up is taken for a limit, which is seldom passed.
const MIN_LIMIT: u32 = 64;
/// The most instructions in an arm that does little but call.
const MAX_CALLING: usize = 7;
/// How many of the instructions after an edge are searched for a clue.
const LOOKED_AT: usize = 12;

/// How every path from a block ends, if that is soon and certain.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Fate {
    #[default]
    Unknown,
    Halts,
    Faults,
}

pub struct Guesser<'a> {
    f: &'a Function,
    loops: &'a Loops,
    fates: SecondaryMap<Block, Fate>,
    sole_entries: SecondaryMap<Block, bool>,
}

impl<'a> Guesser<'a> {
    pub fn new(f: &'a Function, loops: &'a Loops) -> Self {
        let (cfg, mut fates, mut sole_entries) =
            (f.cfg(), SecondaryMap::new(), SecondaryMap::new());
        for &block in cfg.rpo.iter().rev() {
            fates[block] = match f[block].exit.kind {
                ExitKind::Fault(_) => Fate::Faults,
                ExitKind::Halt if !f.starts_program => Fate::Halts,
                _ => f[block].exit.targets().map(|to| fates[to]).min().unwrap_or_default(),
            };
            sole_entries[block] = cfg.only_pred(block).is_some();
        }
        Self { f, loops, fates, sole_entries }
    }

    /// The clues that tell a block's edges apart, each with the edges that it applies to.
    pub fn clues(&self, from: Block) -> impl Iterator<Item = (usize, SmallVec<[bool; 8]>)> {
        let (count, mut is_settled) = (self.f[from].exit.edges.len(), false);
        let asked = if count == 2 { CLUES.len() } else { DECISIVE };
        (0..asked).filter_map(move |at| {
            let applies = |index| !is_settled && (CLUES[at].applies)(self, EdgeId { from, index });
            let edges: SmallVec<[bool; 8]> = (0..count).map(applies).collect();
            let tells_apart = edges.contains(&true) && edges.contains(&false);
            is_settled |= tells_apart && at < DECISIVE && count == 2;
            tells_apart.then_some((at, edges))
        })
    }

    pub fn weights(&self, from: Block) -> SmallVec<[f64; 2]> {
        let exit = &self.f[from].exit;
        let mut weights = SmallVec::from_elem(1.0, exit.edges.len());
        if let ExitKind::Switch(cases) = &exit.kind {
            weights[cases.len()] = (cases.len() as f64 * DEFAULT_SHARE).clamp(1.0, MAX_DEFAULT);
        }
        for (at, edges) in self.clues(from) {
            for (weight, applies) in weights.iter_mut().zip(edges) {
                if applies {
                    *weight *= CLUES[at].weight;
                }
            }
        }
        weights
    }

    /// It looks past an empty landing block.
    fn destination(&self, edge: EdgeId) -> Block {
        let to = self.f.edge(edge).to;
        let is_landing = self.f[to].insts.is_empty() && self.f[to].exit.kind == ExitKind::Jump;
        if is_landing && !self.leaves_loop(edge) { self.f[to].exit.edges[0].to } else { to }
    }

    fn fate(&self, edge: EdgeId) -> Fate {
        self.fates[self.f.edge(edge).to]
    }

    /// In the entry procedure a halt is the usual end, unless all that it does is report.
    fn gives_up(&self, edge: EdgeId) -> bool {
        let data = &self.f[self.destination(edge)];
        let is_latch = || {
            let header = self.loops.innermost(edge.from).map(|id| self.loops.header(id));
            self.f[edge.from].exit.targets().take(2).any(|to| Some(to) == header)
        };
        let only_reports = || {
            let mut work = data.insts.iter().filter(|inst| inst.op != Op::Copy);
            let reports = |inst: &Inst| inst.op.is_observable() && inst.op.callee().is_none();
            !data.insts.is_empty() && work.clone().nth(MAX_REPORT).is_none() && work.all(reports)
        };
        self.fate(edge) == Fate::Halts
            || data.exit.kind == ExitKind::Halt
                && data.params.is_empty()
                && only_reports()
                && !is_latch()
    }

    fn leaves_loop(&self, edge: EdgeId) -> bool {
        let to = self.f.edge(edge).to;
        self.loops.innermost(edge.from).is_some_and(|id| !self.loops.contains(id, to))
    }

    fn enters_loop(&self, edge: EdgeId) -> bool {
        let (loops, to) = (self.loops, self.destination(edge));
        let starts_loop =
            |block| loops.is_header(block) && loops.depth(block) > loops.depth(edge.from);
        starts_loop(to) || matches!(&self.f[to].exit.edges[..], [next] if starts_loop(next.to))
    }

    fn condition(&self, edge: EdgeId) -> Option<(Cond, Value, Value)> {
        self.f[edge.from].exit.condition(edge.index)
    }

    fn is_equal(&self, edge: EdgeId, to_zero: bool) -> bool {
        let is_plain = !to_zero || self.tested_mask(edge).is_none();
        is_plain
            && self
                .condition(edge)
                .is_some_and(|(cond, _, b)| cond == Cond::EQ && (b == Value::ZERO) == to_zero)
    }

    /// What the block's last instruction masks the tested value with.
    fn tested_mask(&self, edge: EdgeId) -> Option<i32> {
        let data = &self.f[edge.from];
        let last = data.insts.last().filter(|last| last.op == Op::And)?;
        last.args[1].constant().filter(|_| last.dst == data.exit.args[0].reg())
    }

    fn is_flag_set(&self, edge: EdgeId) -> bool {
        matches!(self.condition(edge), Some((Cond::NE, _, Value::ZERO)))
            && self.tested_mask(edge).is_some()
    }

    fn is_negative(&self, edge: EdgeId) -> bool {
        matches!(
            self.condition(edge),
            Some((Cond::LT, _, Value::ZERO) | (Cond::LE, _, Value::Const(-1 | 0)))
        )
    }

    fn is_above_limit(&self, edge: EdgeId) -> bool {
        self.condition(edge).is_some_and(|(cond, _, limit)| {
            let is_large = limit.constant().is_some_and(|limit| limit as u32 >= MIN_LIMIT);
            matches!(cond.relation, Relation::Gt | Relation::Ge)
                && (is_large || cond.domain == Domain::Unsigned)
        })
    }

    /// The first instructions that run only if the edge is taken.
    fn side(&self, edge: EdgeId) -> &[Inst] {
        let to = self.f.edge(edge).to;
        let insts = &self.f[to].insts;
        if self.sole_entries[to] { &insts[..insts.len().min(LOOKED_AT)] } else { &[] }
    }

    fn calls(&self, edge: EdgeId) -> bool {
        self.side(edge).iter().any(|inst| inst.op.calls_out())
    }

    fn is_then_address(&self, edge: EdgeId) -> bool {
        let Some((Cond::NE, tested, Value::ZERO)) = self.condition(edge) else { return false };
        self.side(edge).iter().any(|inst| inst.access().is_some_and(|access| access.base == tested))
    }

    fn passes_constant(&self, edge: EdgeId) -> bool {
        self.f.edge(edge).args.iter().any(|arg| arg.constant().is_some())
    }

    fn only_calls(&self, edge: EdgeId) -> bool {
        let arm = &self.f[self.f.edge(edge).to];
        self.calls(edge) && arm.insts.len() <= MAX_CALLING && arm.exit.edges.len() <= 1
    }

    fn uses_tested(&self, edge: EdgeId) -> bool {
        let tested = self.f[edge.from].exit.args[0];
        self.side(edge).iter().any(|inst| inst.args.contains(&tested))
    }

    fn returns_code(&self, edge: EdgeId) -> bool {
        let mut edge = self.f.edge(edge);
        if let [next] = &self.f[edge.to].exit.edges[..] {
            edge = next;
        }
        let data = &self.f[edge.to];
        let (ExitKind::Return, &[result]) = (&data.exit.kind, &data.exit.args[..]) else {
            return false;
        };
        let passed = data.param_index(result);
        passed.is_some_and(|index| edge.args[index].constant().is_some_and(|code| code != 0))
    }
}
