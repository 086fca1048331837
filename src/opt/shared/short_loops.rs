//! Guesses which loops make only a few trips each time, so that work ahead of them would not pay.

use crate::analysis::{COLD, Def, Defs, Frequencies, LoopTest, Loops, Nest, SimpleLoop};
use crate::ir::{Block, EdgeId, Function, Inst, Op, Value, Width};

/// It takes this many trips to repay the mispredicted branches around the leftover ones.
const LONG_RUN: f64 = 32.0;

/// Whether the count of trips depends on a value that the loop around it computes.
pub fn count_moves(loops: &Loops, defs: &Defs, cycle: SimpleLoop, test: Option<&LoopTest>) -> bool {
    let (Some(test), Some(outer)) = (test, loops.parent(cycle.id)) else { return false };
    test.span().regs().any(|reg| loops.contains(outer, defs.block(reg)))
}

/// Whether the counter takes up where a loop with longer steps left off, as one over the last
/// bytes does after one over words.
pub fn mops_up(nest: &Nest) -> bool {
    /// How many joins the counter's first value is followed back through.
    const MAX_JOINS: usize = 2;
    let (f, loops, defs) = (nest.f, nest.loops, &nest.values.defs);
    let (cycle, test) = (nest.outer().cycle, &nest.outer().test);
    let Def::Param(index) = defs.get(test.counter) else { return false };
    let (cfg, mut sources) = (f.cfg(), vec![f.edge(cycle.entry_edge()).args[index]]);
    for _ in 0..=MAX_JOINS {
        for value in std::mem::take(&mut sources) {
            let (Value::Reg(reg), step) = defs.offset_form(value) else { continue };
            let (Def::Param(index), block) = (defs.get(reg), defs.block(reg)) else { continue };
            match loops.innermost(block).filter(|_| loops.is_header(block)) {
                Some(id) if loops.contains(id, cycle.header) => {}
                Some(_) => return step.unsigned_abs() > test.step.unsigned_abs(),
                None => {
                    sources.extend(cfg.preds(block).iter().map(|&edge| f.edge(edge).args[index]))
                }
            }
        }
    }
    false
}

pub struct TripGuess<'a> {
    pub f: &'a Function,
    pub loops: &'a Loops,
    pub defs: &'a Defs,
    pub frequencies: &'a Frequencies,
}

impl TripGuess<'_> {
    /// Whether it seems to make a few trips, and a different number each time.
    pub fn is_short_and_uneven(&self, cycle: SimpleLoop, test: Option<&LoopTest>) -> bool {
        self.count_varies(cycle, test) && self.seems_short(cycle)
    }

    /// The count moves with an outer loop, or may with each call of the procedure.
    fn count_varies(&self, cycle: SimpleLoop, test: Option<&LoopTest>) -> bool {
        if self.loops.parent(cycle.id).is_some() {
            return count_moves(self.loops, self.defs, cycle, test);
        }
        !self.f.starts_program && test.is_some_and(|test| test.constant_trips().is_none())
    }

    /// With no profile, a search, a copy or a loop over bytes seems short: those mostly handle one
    /// token or match.
    fn seems_short(&self, cycle: SimpleLoop) -> bool {
        if self.f.entry_count.is_some() {
            return self.frequencies.trips(cycle.id) < LONG_RUN;
        }
        let blocks = self.loops.blocks(cycle.id);
        let ends_search = |&from: &Block| {
            let Some(stay) = self.loops.staying_edge(self.f, cycle.id, from) else { return false };
            let leaves = self.frequencies.probability(EdgeId { from, index: 1 - stay });
            from != cycle.latch() && leaves > COLD
        };
        let copies_or_takes_bytes = |inst: &Inst| match inst.op {
            Op::Load(Width::Byte, _) | Op::Store(Width::Byte, _) => true,
            Op::Store(..) if blocks.len() == 1 => {
                matches!(self.defs.inst(inst.args[1]), Some((Op::Load(..), ..)))
            }
            _ => false,
        };
        blocks.iter().any(ends_search) || self.f.insts_in(blocks).any(copies_or_takes_bytes)
    }
}
