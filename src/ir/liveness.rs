//! Live registers, in either form. Each is traced back from its uses, so the cost follows the
//! sizes of the live ranges rather than blocks times registers.

use cranelift_entity::{EntityRef, SecondaryMap};

use super::{Block, Cfg, Function, Reg, Value};

/// Where the chosen registers are written, and where they are read before that in a block.
pub(super) struct Occurrences {
    /// Both are sorted by register.
    defs: Vec<(Reg, Block)>,
    exposed: Vec<(Reg, Block)>,
}

/// One register's live range.
pub(super) struct Range<'a> {
    pub reg: Reg,
    pub defs: &'a [(Reg, Block)],
    pub live_in: &'a [Block],
    is_cut_short: bool,
}

impl Occurrences {
    pub fn new(f: &Function, chosen: impl Fn(Reg) -> bool) -> Self {
        let (mut defs, mut exposed) = (Vec::new(), Vec::new());
        // For each register, the last block that wrote it and the last that exposed it.
        let mut seen = vec![(None, None); f.reg_bound()];
        for &block in &f.cfg().rpo {
            let mut note = |reg: Reg, is_def: bool| {
                let (written, read) = &mut seen[reg.index()];
                if !chosen(reg) || *written == Some(block) {
                } else if is_def {
                    *written = Some(block);
                    defs.push((reg, block));
                } else if read.replace(block) != Some(block) {
                    exposed.push((reg, block));
                }
            };
            f[block].params.iter().for_each(|&param| note(param, true));
            for inst in &f[block].insts {
                inst.uses().for_each(|reg| note(reg, false));
                inst.dst.into_iter().for_each(|reg| note(reg, true));
            }
            f[block].exit.values().filter_map(Value::reg).for_each(|reg| note(reg, false));
        }
        defs.sort_unstable();
        exposed.sort_unstable();
        Self { defs, exposed }
    }

    /// Visits each register that is live into some block, in rising order, until `visit` declines.
    pub fn trace(&self, cfg: &Cfg, bound: usize, visit: impl FnMut(Range) -> bool) -> bool {
        self.trace_within(cfg, bound, usize::MAX, visit)
    }

    /// A range is cut short once it passes `reach` blocks for each block that reads or writes it.
    fn trace_within(
        &self,
        cfg: &Cfg,
        bound: usize,
        reach: usize,
        mut visit: impl FnMut(Range) -> bool,
    ) -> bool {
        let mut written = vec![None; bound];
        let mut live = vec![None; bound];
        let mut live_in = Vec::new();
        let mut rest = &self.defs[..];
        self.exposed.chunk_by(|a, b| a.0 == b.0).all(|uses| {
            let reg = uses[0].0;
            rest = &rest[rest.iter().take_while(|def| def.0 < reg).count()..];
            let defs = &rest[..rest.iter().take_while(|def| def.0 == reg).count()];
            defs.iter().for_each(|def| written[def.1.index()] = Some(reg));
            uses.iter().for_each(|found| live[found.1.index()] = Some(reg));
            live_in.clear();
            live_in.extend(uses.iter().map(|found| found.1));
            let (mut next, limit) = (0, reach.saturating_mul(uses.len() + defs.len()));
            'search: while let Some(&block) = live_in.get(next) {
                next += 1;
                for from in cfg.preds(block).iter().map(|edge| edge.from) {
                    if written[from.index()] != Some(reg)
                        && live[from.index()].replace(reg) != Some(reg)
                    {
                        live_in.push(from);
                        if live_in.len() > limit {
                            break 'search;
                        }
                    }
                }
            }
            visit(Range { reg, defs, is_cut_short: live_in.len() > limit, live_in: &live_in })
        })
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
        Occurrences::new(f, chosen).trace(&f.cfg(), f.block_bound(), |range| {
            range.live_in.iter().for_each(|&block| live_in[block].push(range.reg));
            true
        });
        Self { live_in }
    }

    /// Whether the live-in sets would hold at most `limit` entries in all.
    pub fn fits(f: &Function, limit: usize) -> bool {
        let mut total = 0;
        f.reg_bound().saturating_mul(f.block_bound()) <= limit
            || Occurrences::new(f, |_| true).trace(&f.cfg(), f.block_bound(), |range| {
                total += range.live_in.len();
                total <= limit
            })
    }

    /// The registers that are live in more than `reach` blocks for each that reads or writes them.
    pub fn reaching_past(f: &Function, reach: usize) -> Vec<Reg> {
        let mut found = Vec::new();
        Occurrences::new(f, |_| true).trace_within(&f.cfg(), f.block_bound(), reach, |range| {
            found.extend(range.is_cut_short.then_some(range.reg));
            true
        });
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
        let mut live: Vec<Reg> =
            f[block].exit.targets().flat_map(|to| self.live_in(to)).copied().collect();
        live.sort();
        live.dedup();
        live
    }
}
