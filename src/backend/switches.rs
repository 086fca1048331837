//! Which switches become jump tables. The others become tests.

use crate::analysis::{Frequencies, Loops};
use crate::ir::{Block, EdgeId, Exit, ExitKind, Function, TargetInfo};
use crate::threshold::Threshold;

/// The most entries in a table.
pub const MAX_TABLE: Threshold = Threshold::new(1024);
/// At least one entry in this many is a case.
const MAX_SPARSENESS: i64 = 4;

/// Expands each switch for which tests are quicker, unless it `must_stay`, and gives the others.
pub fn keep_only_tables(
    f: &mut Function,
    target: &TargetInfo,
    favours_speed: bool,
    must_stay: impl Fn(Block) -> bool,
) -> Vec<Block> {
    let is_switch = |&block: &Block| matches!(f[block].exit.kind, ExitKind::Switch(_));
    let mut switches: Vec<Block> =
        f.blocks().filter(is_switch).filter(|&block| !must_stay(block)).collect();
    if switches.is_empty() {
        return switches;
    }
    let loops = Loops::new(f);
    let frequencies = Frequencies::new(f, &loops);
    switches.retain(|&from| {
        let exit = &mut f.contents_mut(from).exit;
        for (index, edge) in exit.edges.iter_mut().enumerate() {
            edge.probability = Some(frequencies.probability(EdgeId { from, index }) as f32);
        }
        let (outside, in_loop) = target.table_cost;
        let table_cost = if loops.depth(from) > 0 { in_loop } else { outside };
        let is_table =
            favours_speed && dense_span(exit).is_some() && table_cost < exit.search_cost();
        if !is_table {
            f.expand_switch(from, true);
        }
        is_table
    });
    switches
}

/// The least and greatest case, if a table from one to the other is not too large or too empty.
pub fn dense_span(exit: &Exit) -> Option<(i32, i32)> {
    let ExitKind::Switch(cases) = &exit.kind else { return None };
    let (low, high) = (*cases.iter().min()?, *cases.iter().max()?);
    let entries = i64::from(high) - i64::from(low) + 1;
    let is_dense =
        entries <= MAX_TABLE.get() as i64 && entries <= MAX_SPARSENESS * cases.len() as i64;
    is_dense.then_some((low, high))
}
