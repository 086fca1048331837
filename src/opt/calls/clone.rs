//! Block cloning (§10.3.4): a predecessor gets its own copy of a small join block.
//!
//! ```text
//! A: x = 0; goto J                 A: x = 0; ...; goto Z
//! B: x = y; goto J           =>    B: x = y; goto J
//! J: ...; if x == 0 goto Z         J: ...; if x == 0 goto Z
//! ```
//!
//! That pays when the block's branch is already decided on the way in, so the copy can jump
//! straight on; or when the block ends the procedure, so the copy saves a jump. Loop headers are
//! left alone, since copying one would give the loop a second way in.
//!
//! **Why it is sound.** A copy runs the same instructions as the block, and goes to the same
//! places. Its branch becomes a jump only if the arguments of its one edge, and what is known on
//! that edge, settle it. Cloning adds no path, so that stays true as other edges are cloned.
//!
//! **Why it ends.** Each edge is planned once, before any is changed.

use crate::analysis::{Frequencies, Point, Values};
use crate::ir::{Args, Block, EdgeId, ExitKind, Function, Reg, Value, ssa};
use crate::opt::shared::threading::Path;
use crate::opt::{Context, Limit};
use crate::threshold::Threshold;

/// The most edges into a join that is copied, and the most instructions in it.
const MAX_EDGES: Threshold = Threshold::new(16);
const MAX_SIZE: Limit = Limit { balanced: 4, speed: 10 };
/// The most instructions that are copied only to save a jump.
const MAX_SIZE_FOR_JUMP: usize = 2;
/// An edge must bring more than this share of a join's runs to be worth a copy.
const MIN_SHARE: f64 = 0.02;

pub fn run(f: &mut Function, cx: &mut Context) {
    let plans = plan(f, cx);
    plans.iter().for_each(|path| path.copy(f, cx));
    if !plans.is_empty() {
        ssa::construct(f);
    }
}

fn plan(f: &Function, cx: &mut Context) -> Vec<Path> {
    let cfg = f.cfg();
    let is_small_join = |&block: &Block| {
        (2..=MAX_EDGES.get()).contains(&cfg.preds(block).len())
            && !cfg.is_cycle_entry(block)
            && f[block].insts.len() <= cx.limit(MAX_SIZE)
    };
    let joins: Vec<Block> = cfg.rpo.iter().copied().filter(is_small_join).collect();
    if joins.is_empty() {
        return Vec::new();
    }
    let (values, frequencies) = (Values::ranges_only(f, cx.machine), Frequencies::of(f));
    let mut plans = Vec::new();
    for join in joins {
        let (size, line) = (f[join].insts.len(), f[join].exit.line);
        for &edge in cfg.preds(join) {
            if frequencies.edge(edge) <= MIN_SHARE * frequencies.block(join) {
                continue;
            }
            let decided = decided_edge(f, &values, edge);
            let growth = match decided {
                Some(_) => size,
                None if saves_jump_to_return(f, &frequencies, edge) => size + 1,
                None => continue,
            };
            if cx.afford(growth, line, "cloned") {
                plans.push(Path::new(f, &[edge], decided));
            }
        }
    }
    plans
}

/// The hottest way in is left alone, since it can fall through to the original.
fn saves_jump_to_return(f: &Function, frequencies: &Frequencies, edge: EdgeId) -> bool {
    let join = f.edge(edge).to;
    let is_short_return =
        f[join].exit.kind == ExitKind::Return && f[join].insts.len() <= MAX_SIZE_FOR_JUMP;
    if !is_short_return || f[edge.from].exit.kind != ExitKind::Jump {
        return false;
    }
    let by_frequency =
        |a: &EdgeId, b: &EdgeId| frequencies.edge(*a).total_cmp(&frequencies.edge(*b));
    let hottest = f.cfg().preds(join).iter().copied().max_by(by_frequency);
    hottest != Some(edge)
}

/// The edge by which a join is left whenever it is entered by `id`.
fn decided_edge(f: &Function, values: &Values, id: EdgeId) -> Option<usize> {
    let edge = f.edge(id);
    let join = &f[edge.to];
    let mut meanings = Meanings(Vec::new());
    for (&param, &arg) in join.params.iter().zip(&edge.args) {
        meanings.0.push((param, Some(arg)));
    }
    for inst in &join.insts {
        if let Some(dst) = inst.dst {
            let meaning = meanings.of_all(&inst.args).and_then(|args| inst.op.simplify(&args));
            meanings.0.push((dst, meaning));
        }
    }
    let args = meanings.of_all(&join.exit.args)?;
    if let Some(index) = join.exit.decide(&args) {
        return Some(index);
    }
    let ExitKind::Branch(cond) = join.exit.kind else { return None };
    let holds = values.decide((cond, args[0], args[1]), Point::on(f, id))?;
    Some(if holds { 0 } else { 1 })
}

/// What each of a join's own registers would be, where that is a value from outside it.
struct Meanings(Vec<(Reg, Option<Value>)>);

impl Meanings {
    fn of(&self, value: Value) -> Option<Value> {
        match self.0.iter().find(|(reg, _)| value == Value::Reg(*reg)) {
            Some(&(_, meaning)) => meaning,
            None => Some(value),
        }
    }

    fn of_all(&self, values: &[Value]) -> Option<Args> {
        values.iter().map(|&value| self.of(value)).collect()
    }
}
