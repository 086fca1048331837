//! Renaming by value: gives expressions that have equal values one name, and each name one
//! expression (§10.3.4; Briggs and Cooper, 1994). That is the discipline that `lcm` and `gcse`
//! need.
//!
//! ```text
//! if p { a = x + y; b = a * 2 }    =>    if p { a = x + y; b = a * 2 }
//! c = x + y; d = c * 2                   a = x + y; b = a * 2
//! ```
//!
//! Congruent phis become one first, and a hash table then finds all the other congruences. It
//! starts from SSA form and leaves the named form, with each phi as a variable set by copies.
//!
//! **Why it is sound.** In SSA form no operand can change between a definition and a use of it
//! without that definition running again. So any other definition of the name that runs in between
//! has the same operands, and writes the same value. Loads keep names of their own, since memory
//! can change.
//!
//! **Why it ends.** The search for congruent phis has a bounded number of sweeps, and the rest is
//! one pass.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

use crate::ir::{Function, Reg, Value, ssa};
use crate::opt::Context;
use crate::opt::shared::congruent_params::merge_congruent_params;

pub fn run(f: &mut Function, cx: &mut Context) {
    merge_congruent_params(f, cx);
    let mut names: SecondaryMap<Reg, Option<Reg>> = SecondaryMap::new();
    // The register and the line of each expression's first computation.
    let mut first = FxHashMap::default();
    for &block in &f.cfg().rpo {
        for inst in f.insts_mut(block).iter_mut().filter(|inst| inst.op.is_arithmetic()) {
            for arg in &mut inst.args {
                if let Value::Reg(reg) = arg
                    && let Some(name) = names[*reg]
                {
                    *reg = name;
                }
            }
            let Some(dst) = inst.dst else { continue };
            let (name, line) = *first.entry(inst.expression()).or_insert((dst, inst.line));
            if name != dst {
                names[dst] = Some(name);
                let op = inst.op;
                cx.applied(
                    inst.line,
                    format_args!("this `{op}` now shares a name with the one on line {line}"),
                );
            }
        }
    }
    f.rename_regs(|reg| names[reg].unwrap_or(reg));
    // No copy goes ahead of its branch.
    ssa::params_to_copies(f, |_, _, _| false);
}
