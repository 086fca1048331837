//! The analyses that the passes on nests share, and how those passes choose among the loops.

use cranelift_entity::SecondaryMap;

use super::conditions::Conditions;
use super::groups::Groups;
use crate::analysis::{Frequencies, Loop, Loops, Nest, Postdominators, Refusal, Values};
use crate::ir::{Function, Inst, Reg};
use crate::opt::Context;

pub struct Analyses<'a> {
    loops: &'a Loops,
    values: Values<'a>,
    pub postdominators: Postdominators,
    pub uses: SecondaryMap<Reg, u32>,
    /// The registers that the guards of each loop may come to read.
    guard_terms: Vec<(Loop, Reg)>,
}

/// Plans each wanted nest, as far as the budget allows. `plan` returns a plan and how much it adds
/// to the code, or else the reason why there is none.
pub fn plans<P>(
    f: &Function,
    loops: &Loops,
    is_wanted: impl Fn(Loop) -> bool,
    action: &str,
    cx: &mut Context,
    plan: impl Fn(&Analyses, &Nest, &Context) -> Result<(P, usize), String>,
) -> Vec<P> {
    let (ids, mut found) = (candidates(f, loops, is_wanted, action, cx), Vec::new());
    if ids.is_empty() {
        return found;
    }
    let analyses = Analyses::new(f, loops, &ids, cx);
    for id in ids {
        let nest = Nest::new(f, &analyses.values, loops, id).map_err(String::from);
        let line = line_of(f, loops, id);
        match nest.and_then(|nest| plan(&analyses, &nest, cx)) {
            Ok((plan, growth)) => found.extend(cx.afford(growth, line, action).then_some(plan)),
            Err(reason) => cx.declined(line, format_args!("not {action}: {reason}")),
        }
    }
    found
}

/// The wanted loops that may be nests: the tallest first, and of those the hottest. Finding them is
/// much cheaper than building the [`Analyses`].
fn candidates(
    f: &Function,
    loops: &Loops,
    is_wanted: impl Fn(Loop) -> bool,
    action: &str,
    cx: &mut Context,
) -> Vec<Loop> {
    let mut found = Vec::new();
    for id in loops.inner_first().filter(|&id| is_wanted(id) && is_worth_changing(f, loops, id)) {
        match check_reorderable(f, loops, id) {
            Ok(()) => found.push(id),
            Err(reason) => {
                cx.declined(line_of(f, loops, id), format_args!("not {action}: {reason}"))
            }
        }
    }
    if found.len() > 1 {
        let frequencies = Frequencies::new(f, loops);
        let heat = |id: Loop| frequencies.block(loops.header(id));
        found.sort_by(|&a, &b| {
            loops.height(b).cmp(&loops.height(a)).then(heat(b).total_cmp(&heat(a)))
        });
    }
    found
}

/// Whether the loop is worth changing, and has not been vectorized.
pub fn is_worth_changing(f: &Function, loops: &Loops, id: Loop) -> bool {
    let mut insts = f.insts_in(loops.blocks(id));
    f.entry_count != Some(0.0)
        && !f[loops.header(id)].is_fallback
        && !insts.any(|inst| inst.op.involves_vectors())
}

pub fn check_reorderable(f: &Function, loops: &Loops, id: Loop) -> Result<(), Refusal> {
    // In another order, a division by zero could come ahead of a bad address.
    let may_fault = |inst: &Inst| inst.op.divides() && !inst.is_speculable();
    let blocks = Nest::plain_blocks(f, loops, id)?;
    if blocks.iter().any(|&block| f[block].insts.iter().any(may_fault)) {
        return Err("a division in it may fault");
    }
    Ok(())
}

fn line_of(f: &Function, loops: &Loops, id: Loop) -> u32 {
    loops.simple(f, id).map_or(f[loops.header(id)].line(), |cycle| f[cycle.latch()].exit.line)
}

impl<'a> Analyses<'a> {
    fn new(f: &'a Function, loops: &'a Loops, ids: &[Loop], cx: &Context) -> Self {
        let (values, postdominators) = (Values::new(f, cx.machine), Postdominators::new(f));
        let mut guard_terms = Vec::new();
        for &id in ids.iter().filter(|_| ids.len() > 1) {
            if let Ok(nest) = Nest::new(f, &values, loops, id) {
                guard_terms.extend(nest.terms().into_iter().map(|reg| (id, reg)));
            }
        }
        Self { loops, values, postdominators, uses: f.use_counts(), guard_terms }
    }

    pub fn groups(&self, nest: &Nest, conditions: Conditions) -> Groups {
        // Another nest's guards are built from linear forms, which may name a register of this nest
        // that no instruction outside it reads yet.
        let is_term = |reg: Reg| {
            let is_elsewhere = |id: Loop| !nest.is_inside(0, self.loops.header(id));
            self.guard_terms.iter().any(|&(id, term)| term == reg && is_elsewhere(id))
        };
        Groups::new(nest, conditions, |reg| self.uses[reg] + u32::from(is_term(reg)))
    }
}
