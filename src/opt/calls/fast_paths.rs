//! Inlines the quick way through a procedure that is too large to inline whole.
//!
//! ```text
//! grow(s, n)    =>    if s.top + n > s.end { grow(s, n) }
//! ```
//!
//! The copy has the blocks that lead straight to a return. Wherever it would leave them, it calls
//! the whole procedure from the start. That is sound because up to there it has had no effect.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

use crate::analysis::{CallGraph, Frequencies};
use crate::ir::{
    Block, BlockData, Edge, EdgeId, Exit, ExitKind, FuncId, Function, Inst, Op, Program, Value,
};
use crate::opt::shared::call_sites::{CallSite, call_sites, sort_for_editing};
use crate::opt::shared::inlining::{inline_call, must_keep_frame, with_late_checks};
use crate::opt::{Context, Limit};

/// The most operations in a fast path.
const MAX_SIZE: Limit = Limit { balanced: 14, speed: 24 };
/// Where the fast path fails, its work is done twice.
const MIN_SUCCESS: f64 = 0.35;
/// A block that fewer of the calls than this reach is not worth copying.
const MIN_FREQUENCY: f64 = 0.15;
const MIN_HEAT: f64 = 1.0;

struct FastPath {
    body: Function,
    /// How likely it is to return without the call.
    success: f64,
}

pub fn run(program: &mut Program, cx: &mut Context) {
    let (calls, max_size) = (CallGraph::new(program), cx.limit(MAX_SIZE));
    let machine = cx.machine;
    let found = program.map(|id, f| {
        let is_wanted = calls.call_sites(id) > 0 && !must_keep_frame(f, f, machine);
        let mut path = is_wanted.then(|| fast_path(f, id, max_size)).flatten()?;
        // A copy that does not return at once calls the whole procedure, which has its check.
        if calls.is_recursive(id) {
            path.body = with_late_checks(&path.body, machine);
        }
        Some(path)
    });
    let paths: FxHashMap<FuncId, FastPath> =
        found.into_iter().filter_map(|(id, path)| Some((id, path?))).collect();
    if paths.is_empty() {
        return;
    }
    let worth = |site: &CallSite| {
        let path = &paths[&site.callee];
        site.heat * path.success / path.body.size() as f64
    };
    let mut sites = call_sites(program, &calls);
    sites.retain(|site| paths.contains_key(&site.callee) && site.heat >= MIN_HEAT);
    sites.sort_by(|a, b| worth(b).total_cmp(&worth(a)));
    sites.retain(|site| {
        cx.afford(paths[&site.callee].body.size(), site.inst(program).line, "inlined")
    });
    sort_for_editing(&mut sites);
    for site in sites {
        let body = &paths[&site.callee].body;
        let remark = format_args!("inlined the fast path of `{}`", body.name);
        cx.applied(site.inst(program).line, remark);
        inline_call(&mut program.functions[site.caller], site.block, site.index, body);
    }
}

fn fast_path(f: &Function, id: FuncId, max_size: usize) -> Option<FastPath> {
    let (cfg, is_usable) = (f.cfg(), usable_blocks(f, max_size));
    if !is_usable.can_start[f.entry()] || is_usable.must_finish[f.entry()] {
        return None;
    }
    let frequencies = Frequencies::of(f);
    let mut flow: SecondaryMap<Block, f64> = SecondaryMap::new();
    let (mut is_kept, mut is_committed) = (SecondaryMap::new(), SecondaryMap::<Block, bool>::new());
    let (mut size, mut success) = (0, 0.0);
    flow[f.entry()] = 1.0;
    for &from in &cfg.rpo {
        if !(is_committed[from] || is_usable.can_start[from] && flow[from] >= MIN_FREQUENCY) {
            continue;
        }
        is_kept[from] = true;
        size += f[from].insts.len() + 1;
        success += if f[from].exit.kind == ExitKind::Return { flow[from] } else { 0.0 };
        let has_acted = is_committed[from] || !is_repeatable(&f[from]);
        for (index, to) in f[from].exit.targets().enumerate() {
            flow[to] += flow[from] * frequencies.probability(EdgeId { from, index });
            is_committed[to] |= has_acted;
        }
    }
    let pays = size <= max_size && success >= MIN_SUCCESS;
    pays.then(|| FastPath { body: partial_copy(f, id, &is_kept), success })
}

fn is_repeatable(data: &BlockData) -> bool {
    data.insts.iter().all(|inst| !inst.op.has_effect() || inst.op == Op::CheckStack)
}

struct Usable {
    /// Every path from it returns, with no call or loop on the way.
    must_finish: SecondaryMap<Block, bool>,
    /// Some path leads from it to such a block, with no effect on the way.
    can_start: SecondaryMap<Block, bool>,
}

fn usable_blocks(f: &Function, max_size: usize) -> Usable {
    let cfg = f.cfg();
    let mut usable = Usable { must_finish: SecondaryMap::new(), can_start: SecondaryMap::new() };
    for &block in cfg.rpo.iter().rev() {
        let data = &f[block];
        let is_light = data.insts.len() < max_size
            && !data.insts.iter().any(|inst| inst.op.calls_out())
            && !cfg.is_cycle_entry(block)
            && matches!(data.exit.kind, ExitKind::Jump | ExitKind::Branch(_) | ExitKind::Return);
        if is_light {
            usable.must_finish[block] = data.exit.targets().all(|to| usable.must_finish[to]);
            usable.can_start[block] = usable.must_finish[block]
                || is_repeatable(data) && data.exit.targets().any(|to| usable.can_start[to]);
        }
    }
    usable
}

/// The function with only the kept blocks, and a call of itself in place of the others.
fn partial_copy(f: &Function, id: FuncId, is_kept: &SecondaryMap<Block, bool>) -> Function {
    let mut copy = f.clone();
    let args: Vec<Value> = f.params().iter().map(|&param| param.into()).collect();
    let result = f.returns_value.then(|| copy.new_reg());
    let returned: Vec<Value> = result.map(Value::Reg).into_iter().collect();
    let mut slow = BlockData::new(Exit::leaving(ExitKind::Return, &returned, f.line));
    slow.insts.push(Inst::new(Op::Call(id), result, &args, f.line));
    let slow = copy.add_block_before(f.entry(), slow);
    for block in f.blocks().filter(|&block| is_kept[block]) {
        for edge in copy[block].exit.edges.iter_mut().filter(|edge| !is_kept[edge.to]) {
            *edge = Edge { probability: edge.probability, ..Edge::new(slow, &[]) };
        }
    }
    copy.remove_unreachable();
    copy
}
