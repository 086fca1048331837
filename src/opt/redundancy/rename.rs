//! Gives expressions that have equal values one name, and each name one expression (§10.3.4;
//! Briggs and Cooper, 1994). That is the discipline that `lcm`, `gcse` and `hoist` need.
//!
//! Congruent phis become one first, and a hash table then finds all the other congruences.
//! It starts from SSA form and leaves the named form, with each phi as a variable set by copies.
//! Sharing a name is safe because no operand can change between a definition and a use of it
//! without that definition running again. Loads keep names of their own, since memory can.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

use crate::ir::{Function, Reg, Value, ssa};
use crate::opt::Context;
use crate::opt::shared::congruent_params::merge_congruent_params;

pub fn run(f: &mut Function, cx: &mut Context) {
    merge_congruent_params(f, cx);
    let mut names: SecondaryMap<Reg, Option<Reg>> = SecondaryMap::new();
    let mut first = FxHashMap::default();
    for &block in &f.cfg().rpo {
        for inst in f.insts_mut(block).iter_mut().filter(|inst| inst.op.is_arithmetic()) {
            for arg in &mut inst.args {
                *arg = arg.reg().and_then(|reg| names[reg]).map_or(*arg, Value::Reg);
            }
            let Some(dst) = inst.dst else { continue };
            let &mut (name, line) = first.entry(inst.expression()).or_insert((dst, inst.line));
            if name != dst {
                names[dst] = Some(name);
                cx.applied(
                    inst.line,
                    format_args!(
                        "this `{}` now shares a name with the one on line {line}",
                        inst.op
                    ),
                );
            }
        }
    }
    f.rename_regs(|reg| names[reg].unwrap_or(reg));
    ssa::params_to_copies(f, |_, _, _| false);
}
