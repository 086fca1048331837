//! If-conversion: a short branch that only chooses values becomes conditional moves.
//!
//! ```text
//! if a < b { x = p + 1 } else { x = q }    =>    t = p + 1;  x = a < b ? t : q
//! ```
//!
//! It is for x86-64, where a mispredicted branch costs far more than that. But a predicted branch
//! costs nothing, while a move must wait for its test and for both arms. So a branch stays if a
//! profile shows it to be one-sided, or if it guards a slow update of what a loop carries round.
//! RISC-V has no such moves, but with Zbb it gets a minimum or a maximum.
//!
//! **Why it is sound.** Both arms now always run, so they may hold only arithmetic that cannot
//! fault. In SSA form that overwrites nothing, and the arm that would not have run goes unnoticed.
//! The arms must meet at one block, and each argument for it is chosen by the branch's own test. An
//! arm may end in a store only if the other ends in one of the same width and address. Exactly one
//! of those ran, so one store of the chosen value does the same.

use rustc_hash::FxHashMap;

use crate::analysis::{Def, Defs, Loops};
use crate::ir::{
    Block, Builder, Cfg, Cond, Edge, Exit, ExitKind, Function, Inst, Machine, Op, Reg, Value,
};
use crate::opt::Context;

/// The most operations and moves that a conversion may leave.
const MAX_COST: usize = 5;
const ONE_SIDED: f32 = 0.03;
/// The most cycles from a loop's variable, through the test, to its moves.
const MAX_TEST_WAIT: u32 = 2;
/// The most cycles from a loop's variable, through an arm, to its move. This leaves time for one
/// multiplication.
const MAX_ARM_WAIT: u32 = 5;
/// How likely the layout takes a slow update to be, when its branch stays.
const RARE_UPDATE: f32 = 0.1;
/// How many instructions a chain of dependences is followed through.
const MAX_DEPTH: u32 = 6;

/// What one side of a branch does.
struct Arm {
    insts: Vec<Inst>,
    store: Option<Inst>,
    /// The edge by which it goes on.
    edge: Edge,
}

pub fn run(f: &mut Function, cx: &mut Context) {
    if !cx.machine.offers(Op::Min) {
        return;
    }
    let has_moves = cx.machine.offers(Op::Select(Cond::EQ));
    let (cfg, loops, defs) = (f.cfg(), Loops::new(f), Defs::new(f));
    for &block in cfg.rpo.iter().rev() {
        let Exit { kind: ExitKind::Branch(cond), args, edges, line } = &f[block].exit else {
            continue;
        };
        let (test, line) = ((*cond, args[0], args[1]), *line);
        let [yes, no] = [0, 1].map(|index| arm(f, &cfg, block, index));
        let join = yes.edge.to;
        let [first, second] =
            [&yes, &no].map(|arm| arm.store.as_ref().map(|store| (store.op, store.args[0])));
        let is_crowded_header = cfg.is_cycle_entry(join) && cfg.preds(join).len() > 3;
        let has_vectors =
            yes.values().chain(no.values()).filter_map(Value::reg).any(|reg| f.is_vector(reg));
        if join != no.edge.to || first != second || is_crowded_header || has_vectors {
            continue;
        }
        // A lone minimum takes two cycles, which is never worth a misprediction.
        let is_extreme =
            matches!(yes.differences(&no)[..], [(x, y)] if Op::extreme(test, x, y).is_some());
        if !(has_moves || is_extreme && yes.insts.is_empty() && no.insts.is_empty()) {
            continue;
        }
        let chains = (loops.depth(block) > 0 && !is_extreme)
            .then_some(Chains { defs: &defs, machine: cx.machine });
        if yes.insts.len() + no.insts.len() + yes.differences(&no).len() > MAX_COST {
            cx.declined(line, "kept this branch: its arms do too much to run both");
        } else if edges.iter().any(|edge| edge.probability.is_some_and(|p| p < ONE_SIDED)) {
            cx.declined(line, "kept this branch: it nearly always goes one way");
        } else if let Some((wait, keeps)) =
            chains.and_then(|chains| chains.long_wait(args, &yes, &no))
        {
            cx.declined(
                line,
                format_args!("kept this branch: each trip would wait {wait} cycles for it"),
            );
            if edges[0].probability.is_none() {
                f.contents_mut(block).exit.expect(keeps, 1.0 - RARE_UPDATE);
            }
        } else {
            convert(&mut Builder { f, block, line }, test, yes, no);
            cx.applied(line, "replaced this branch by conditional moves");
        }
    }
}

impl Arm {
    /// What it passes on, and then what it stores.
    fn values(&self) -> impl Iterator<Item = Value> {
        self.edge.args.iter().copied().chain(self.store.as_ref().map(|store| store.args[1]))
    }

    /// The pairs of values that need a move. One that is both stored and passed on needs only one.
    fn differences(&self, other: &Arm) -> Vec<(Value, Value)> {
        let mut pairs: Vec<_> = self.values().zip(other.values()).filter(|(a, b)| a != b).collect();
        pairs.sort();
        pairs.dedup();
        pairs
    }
}

fn arm(f: &Function, cfg: &Cfg, block: Block, index: usize) -> Arm {
    let edge = &f[block].exit.edges[index];
    let data = &f[edge.to];
    let store = data.insts.last().filter(|last| matches!(last.op, Op::Store(..)));
    let insts = &data.insts[..data.insts.len() - usize::from(store.is_some())];
    let is_cheap =
        |inst: &Inst| inst.is_speculable() && !inst.op.divides() && inst.op != Op::FloatDiv;
    let is_arm = cfg.only_pred(edge.to).is_some()
        && data.params.is_empty()
        && data.exit.kind == ExitKind::Jump;
    if is_arm && insts.iter().all(is_cheap) {
        Arm { insts: insts.to_vec(), store: store.cloned(), edge: data.exit.edges[0].clone() }
    } else {
        Arm { insts: Vec::new(), store: None, edge: edge.clone() }
    }
}

fn convert(out: &mut Builder, (cond, a, b): (Cond, Value, Value), yes: Arm, no: Arm) {
    out.f.insts_mut(out.block).extend(yes.insts.iter().chain(&no.insts).cloned());
    let mut choose = |(x, y): (Value, Value)| match Op::extreme((cond, a, b), x, y) {
        _ if x == y => x,
        Some(op) => out.binary(op, a, b),
        None => out.op(Op::Select(cond), &[a, b, x, y]),
    };
    let mut made = FxHashMap::default();
    let mut chosen = Vec::new();
    for pair in yes.values().zip(no.values()) {
        chosen.push(*made.entry(pair).or_insert_with(|| choose(pair)));
    }
    if let Some(mut store) = yes.store {
        store.args[1] = chosen.pop().expect("the stored value comes last");
        out.f.insts_mut(out.block).push(store);
    }
    out.f[out.block].exit = Exit::jump(Edge::new(yes.edge.to, &chosen), out.line);
}

/// The dependences within one trip of a loop.
struct Chains<'a> {
    defs: &'a Defs,
    machine: &'a Machine,
}

impl Chains<'_> {
    /// For a branch on one side of which the loop's variables all stay as they are: the cycles from
    /// one of them to its move, if those are too many, and which side that is. Such an update is
    /// usually rare, as a new minimum is. Where each side changes something, as in a binary search,
    /// neither is likely.
    fn long_wait(&self, tested: &[Value], yes: &Arm, no: &Arm) -> Option<(u32, usize)> {
        let waits = [self.wait_to_keep(tested, yes, no), self.wait_to_keep(tested, no, yes)];
        (0..2).filter_map(|side| Some((waits[side]?, side))).max()
    }

    fn wait_to_keep(&self, tested: &[Value], keeping: &Arm, updating: &Arm) -> Option<u32> {
        let moves = keeping.differences(updating);
        let mut longest = None;
        for &(kept, update) in &moves {
            let variable = self.as_variable(kept)?;
            let delay = |value: Value| self.delay(value, variable, MAX_DEPTH);
            let latest = tested.iter().filter_map(|&value| delay(value)).max();
            let by_test = latest.map(|cycles| cycles + 1 + moves.len() as u32);
            let by_arm = delay(update).map(|cycles| cycles + 1);
            longest = longest.max(by_test.filter(|&wait| wait > MAX_TEST_WAIT));
            longest = longest.max(by_arm.filter(|&wait| wait > MAX_ARM_WAIT));
        }
        longest
    }

    /// In an unrolled loop, the variable has come through the joins and steps of earlier bodies.
    fn as_variable(&self, value: Value) -> Option<Reg> {
        let base = self.defs.offset_form(value).0.reg()?;
        matches!(self.defs.get(base), Def::Param(_)).then_some(base)
    }

    /// The cycles that a value takes after `source` is ready, if it depends on that.
    fn delay(&self, value: Value, source: Reg, depth: u32) -> Option<u32> {
        if value == source.into() {
            return Some(0);
        }
        let (op, a, b) = self.defs.inst(value).filter(|_| depth > 0)?;
        let operands = self.delay(a, source, depth - 1).max(self.delay(b, source, depth - 1));
        Some(operands? + self.machine.target.core.latency(op))
    }
}
