//! Live registers, in either form. Each is traced back from its uses, so the cost follows the
//! sizes of the live ranges rather than blocks times registers.
//!
//! **Why it is sound.** A register is live into a block if some path from there reads it before
//! writing it. The search walks just those paths, backward: from each block that reads it first,
//! through every predecessor that does not write it.

use std::ops::ControlFlow;

use cranelift_entity::{EntityRef, SecondaryMap};
use itertools::Itertools;

use super::block::Mention;
use super::{Block, Cfg, Function, Reg};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Occurrence {
    reg: Reg,
    pub block: Block,
}

/// Where the chosen registers are written, and where they are read before that in a block.
struct Occurrences {
    /// Both are sorted by register.
    defs: Vec<Occurrence>,
    exposed: Vec<Occurrence>,
}

impl Occurrences {
    fn new(f: &Function, chosen: impl Fn(Reg) -> bool) -> Self {
        /// The last block that did each to a register.
        #[derive(Clone, Default)]
        struct Last {
            written: Option<Block>,
            exposed: Option<Block>,
        }
        let (mut defs, mut exposed) = (Vec::new(), Vec::new());
        let mut last = vec![Last::default(); f.reg_bound()];
        for &block in &f.cfg().rpo {
            f[block].visit_regs(|reg, mention| {
                let last = &mut last[reg.index()];
                if !chosen(reg) || last.written == Some(block) {
                    return;
                }
                match mention {
                    Mention::Def => {
                        last.written = Some(block);
                        defs.push(Occurrence { reg, block });
                    }
                    Mention::Use if last.exposed != Some(block) => {
                        last.exposed = Some(block);
                        exposed.push(Occurrence { reg, block });
                    }
                    Mention::Use => {}
                }
            });
        }
        defs.sort_unstable();
        exposed.sort_unstable();
        Self { defs, exposed }
    }
}

/// One register's live range.
pub(super) struct Range<'a> {
    pub reg: Reg,
    pub defs: &'a [Occurrence],
    pub live_in: &'a [Block],
    is_cut_short: bool,
}

/// Finds one range at a time. Its marks hold the last register for which they were true, so that
/// nothing needs clearing.
struct Tracer<'a> {
    cfg: &'a Cfg,
    written: Vec<Option<Reg>>,
    live: Vec<Option<Reg>>,
    live_in: Vec<Block>,
}

impl Tracer<'_> {
    /// Fills `live_in`, but stops once that has more than `limit` blocks.
    fn trace(&mut self, reg: Reg, defs: &[Occurrence], uses: &[Occurrence], limit: usize) {
        for def in defs {
            self.written[def.block.index()] = Some(reg);
        }
        self.live_in.clear();
        for found in uses {
            self.mark_live(reg, found.block);
        }
        let mut next = 0;
        while let Some(&block) = self.live_in.get(next) {
            next += 1;
            for edge in self.cfg.preds(block) {
                let from = edge.from.index();
                if self.written[from] != Some(reg) && self.live[from] != Some(reg) {
                    self.mark_live(reg, edge.from);
                    if self.live_in.len() > limit {
                        return;
                    }
                }
            }
        }
    }

    fn mark_live(&mut self, reg: Reg, block: Block) {
        self.live[block.index()] = Some(reg);
        self.live_in.push(block);
    }
}

/// Visits each chosen register that is live into some block, in rising order.
pub(super) fn visit_ranges(
    f: &Function,
    chosen: impl Fn(Reg) -> bool,
    mut visit: impl FnMut(Range),
) {
    visit_ranges_within(f, chosen, usize::MAX, |range| {
        visit(range);
        ControlFlow::Continue(())
    });
}

/// Likewise, until `visit` breaks off. A range is cut short once it passes `reach` blocks for each
/// block that reads or writes it.
fn visit_ranges_within(
    f: &Function,
    chosen: impl Fn(Reg) -> bool,
    reach: usize,
    mut visit: impl FnMut(Range) -> ControlFlow<()>,
) {
    let (cfg, occurrences) = (f.cfg(), Occurrences::new(f, chosen));
    let unmarked = || vec![None; f.block_bound()];
    let mut tracer =
        Tracer { cfg: &cfg, written: unmarked(), live: unmarked(), live_in: Vec::new() };
    let mut later_defs = &occurrences.defs[..];
    for uses in occurrences.exposed.chunk_by(|a, b| a.reg == b.reg) {
        let reg = uses[0].reg;
        let earlier = later_defs.iter().take_while(|def| def.reg < reg).count();
        later_defs = &later_defs[earlier..];
        let own = later_defs.iter().take_while(|def| def.reg == reg).count();
        let defs = &later_defs[..own];

        let limit = reach.saturating_mul(uses.len() + defs.len());
        tracer.trace(reg, defs, uses, limit);
        let live_in = &tracer.live_in;
        if visit(Range { reg, defs, live_in, is_cut_short: live_in.len() > limit }).is_break() {
            return;
        }
    }
}

pub struct Liveness {
    live_in: SecondaryMap<Block, Vec<Reg>>,
}

impl Liveness {
    pub fn new(f: &Function) -> Self {
        Self::of(f, |_| true)
    }

    /// Liveness of the chosen registers only.
    pub fn of(f: &Function, chosen: impl Fn(Reg) -> bool) -> Self {
        let mut live_in: SecondaryMap<Block, Vec<Reg>> = SecondaryMap::new();
        visit_ranges(f, chosen, |range| {
            for &block in range.live_in {
                live_in[block].push(range.reg);
            }
        });
        Self { live_in }
    }

    /// Whether the live-in sets would hold at most `limit` entries in all.
    pub fn fits(f: &Function, limit: usize) -> bool {
        if f.reg_bound().saturating_mul(f.block_bound()) <= limit {
            return true;
        }
        let mut total = 0;
        let count = |range: Range| {
            total += range.live_in.len();
            if total <= limit { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        visit_ranges_within(f, |_| true, usize::MAX, count);
        total <= limit
    }

    /// The registers that are live in more than `reach` blocks for each that reads or writes them.
    pub fn reaching_past(f: &Function, reach: usize) -> Vec<Reg> {
        let mut found = Vec::new();
        let note = |range: Range| {
            found.extend(range.is_cut_short.then_some(range.reg));
            ControlFlow::Continue(())
        };
        visit_ranges_within(f, |_| true, reach, note);
        found
    }

    /// In rising order. A block's parameters are not among them.
    pub fn live_in(&self, block: Block) -> &[Reg] {
        &self.live_in[block]
    }

    pub fn is_live_in(&self, block: Block, reg: Reg) -> bool {
        self.live_in[block].binary_search(&reg).is_ok()
    }

    /// What is live into any successor, in rising order.
    pub fn live_out(&self, f: &Function, block: Block) -> Vec<Reg> {
        f[block].exit.targets().flat_map(|to| self.live_in(to)).copied().sorted().dedup().collect()
    }
}
