//! Dominator-based value numbering (§10.3.5; Briggs, Cooper and Simpson, 1997).
//!
//! ```text
//! a = x + y               a = x + y
//! if p { ... }      =>    if p { ... }
//! write x + y             write a
//! ```
//!
//! A block inherits the table of its immediate dominator, so values survive joins. Phis with the
//! same operands are one value too, and so are those of a loop that start alike and change alike.
//!
//! **Why it is sound.** All that is in the [`ValueTable`] stands in a dominator, so it has run on
//! every path here, and in SSA form its operands have not changed since. Memory may have, on a
//! path that the walk has not seen, so loads are forgotten at a join. Two phis of one block take
//! their arguments from the same edge, so equal arguments make them equal.
//!
//! **Why it ends.** It walks the dominator tree once.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

use crate::ir::{Block, Function, Substitution, Value};
use crate::opt::Context;
use crate::opt::shared::congruent_params::{may_have_twins, merge_congruent_params};
use crate::opt::shared::value_table::{Scope, ValueTable};

pub fn run(f: &mut Function, cx: &mut Context) {
    if may_have_twins(f) {
        merge_congruent_params(f, cx);
    }
    let (cfg, dominators) = (f.cfg(), f.dominators());
    let mut table = ValueTable::default();
    let mut scopes: SecondaryMap<Block, Scope> = SecondaryMap::new();
    for &block in &dominators.preorder {
        let mut scope = dominators.idom(block).map_or(Scope::default(), |parent| scopes[parent]);
        if cfg.preds(block).len() > 1 {
            scope = table.forgetting_memory(scope);
        }
        if block != f.entry() {
            number_params(f, block, &mut table.substitution, cx);
        }
        scopes[block] = table.number(f, block, scope, cx);
    }
    table.substitution.apply_and_remove_params(f);
}

/// Removes each phi that is *meaningless*, with only one value to choose from, or *redundant*,
/// with the same arguments as an earlier one.
fn number_params(f: &Function, block: Block, substitution: &mut Substitution, cx: &mut Context) {
    let cfg = f.cfg();
    let mut seen: FxHashMap<Vec<Value>, Value> = FxHashMap::default();
    for (index, &param) in f[block].params.iter().enumerate() {
        let args: Vec<Value> =
            cfg.arguments(f, block, index).map(|arg| substitution.resolve(arg)).collect();
        let is_meaningless = args.iter().all(|&arg| arg == args[0] || arg == param.into());
        let value =
            if is_meaningless { args[0] } else { *seen.entry(args).or_insert(param.into()) };
        if value != param.into() {
            let (phi, equal) = (f.show(param), f.show(value));
            cx.applied(f[block].line(), format_args!("the phi for {phi} equals {equal}"));
            substitution.replace(param, value);
        }
    }
}
