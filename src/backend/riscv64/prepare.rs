//! The last changes to the IR, which leave it in the shape that selection expects:
//!
//! - A block ends at a call that never returns.
//! - A switch's operand is never negative or past its last case, unless callers see to that.
//! - Each loop has a preheader, and only a jump passes arguments.

use cranelift_entity::SecondaryMap;

use super::registers::ARGUMENT_REGISTERS;
use crate::analysis::{Defs, Frequencies, KnownBits, Loops};
use crate::backend::switches::{MAX_TABLE, dense_span, keep_only_tables};
use crate::ir::{
    Block, Cond, Edge, EdgeId, Exit, ExitKind, Fault, FuncId, Function, Machine, Op, Relation, ssa,
};
use crate::threshold::Threshold;

/// Calling through a table saves a jump, so it pays sooner.
const MIN_CALL_TARGETS: usize = 3;
/// The most entries in a call table. A `jal` must reach across it, and the far jumps after it.
const MAX_CALL_TABLE: Threshold = Threshold::new(1 << 15);

/// The results of analysing a prepared function, which the later stages share.
pub struct Analyses {
    pub loops: Loops,
    pub frequencies: Frequencies,
    pub defs: Defs,
    pub table: Option<CallTable>,
}

/// A function that only switches on a parameter, as the one behind `ircall` does. Its callers
/// check the bounds, and call into its table.
#[derive(Clone, Copy)]
pub struct CallTable {
    pub param: usize,
    pub entries: i32,
}

pub fn prepare(
    f: &mut Function,
    returns: &SecondaryMap<FuncId, bool>,
    favours_speed: bool,
    machine: &Machine,
) -> Analyses {
    f.cut_after_last_calls(|callee| !returns[callee]);
    f.remove_unreachable();
    ssa::enter(f);
    let table = call_table(f);
    let entry = f.entry();
    let is_call_table = |block| table.is_some() && block == entry;
    let mut known_bits = None;
    for block in keep_only_tables(f, machine.target, favours_speed, is_call_table) {
        let (low, high) = dense_span(&f[block].exit).expect("only a dense switch is kept");
        let known = known_bits.get_or_insert_with(|| KnownBits::new(f, machine));
        let most = !known.of(f[block].exit.args[0]).zeros;
        if low >= 0 && (high..MAX_TABLE.get() as i32).contains(&most) {
            add_case(f, block, most);
        } else {
            check_bounds(f, block, low, high);
        }
    }
    f.remove_unreachable();
    for (header, edges) in Loops::new(f).edges_to_merge(f) {
        f.merge_loop_edges(header, &edges);
    }
    for from in f.block_list() {
        for index in 0..f[from].exit.edges.len() {
            if f[from].exit.kind != ExitKind::Jump && !f[from].exit.edges[index].args.is_empty() {
                f.split_edge(EdgeId { from, index });
            }
        }
        drop_unused_default(f, from);
    }
    f.remove_unreachable();
    let loops = Loops::new(f);
    Analyses { frequencies: Frequencies::new(f, &loops), defs: Defs::new(f), loops, table }
}

fn call_table(f: &Function) -> Option<CallTable> {
    let entry = &f[f.entry()];
    let ExitKind::Switch(cases) = &entry.exit.kind else { return None };
    // The label comes first, or just after the frame pointer.
    let param = usize::from(f.frame.has_pointer);
    let label = *entry.params.get(param)?;
    let unknown = &f[entry.exit.edges[cases.len()].to];
    // The table must be the first thing in the routine, so nothing may need fetching before it.
    let is_bare = entry.insts.is_empty()
        && entry.params.len() <= ARGUMENT_REGISTERS
        && entry.exit.args[0] == label.into()
        && unknown.insts.is_empty()
        && unknown.exit.kind == ExitKind::Fault(Fault::Jump)
        && cases.len() >= MIN_CALL_TARGETS
        && cases.iter().all(|case| (0..MAX_CALL_TABLE.get() as i32).contains(case))
        && f.use_counts()[label] == 1;
    is_bare.then_some(CallTable { param, entries: cases.iter().max()? + 1 })
}

/// A table with no holes has no entry for the default, which must not look reachable through it.
fn drop_unused_default(f: &mut Function, block: Block) {
    let ExitKind::Switch(cases) = &f[block].exit.kind else { return };
    if cases.iter().all(|&case| (case as usize) < cases.len()) {
        let (default, edges) = (cases.len(), &mut f[block].exit.edges);
        edges[default] =
            Edge { probability: edges[0].probability.map(|_| 0.0), ..edges[0].clone() };
    }
}

/// Makes the table reach as far as `case`, which goes the default way.
fn add_case(f: &mut Function, block: Block, case: i32) {
    let exit = &mut f[block].exit;
    if let ExitKind::Switch(cases) = &mut exit.kind
        && !cases.contains(&case)
    {
        let default = exit.edges[cases.len()].clone();
        *cases = cases.iter().copied().chain([case]).collect();
        exit.edges.push(default);
    }
}

/// Moves the switch to a block of its own, behind one unsigned comparison.
fn check_bounds(f: &mut Function, block: Block, low: i32, high: i32) {
    /// A few more entries are cheaper than a subtraction.
    const MAX_PADDING: i32 = 64;
    let low = if (0..MAX_PADDING).contains(&low) { 0 } else { low };
    let operand = f[block].exit.args[0];
    let index = f.append_to(block).binary(Op::Sub, operand, low);
    let table = f.split_block(block, f[block].insts.len());
    let exit = &mut f[table].exit;
    let ExitKind::Switch(cases) = &mut exit.kind else { unreachable!("the switch has moved here") };
    *cases = cases.iter().map(|case| case - low).collect();
    exit.args[0] = index;
    let (default, line) = (exit.edges[cases.len()].clone(), exit.line);
    let outside = default.probability.unwrap_or(1.0 / exit.edges.len() as f32);
    let within = (Cond::unsigned(Relation::Lt), index, (high - low + 1).into());
    f[block].exit = Exit::branch(within, Edge::new(table, &[]), default, line);
    f[block].exit.expect(1, outside);
}
