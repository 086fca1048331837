//! Fluff removal (§10.4.2): blocks that almost never run move to the end of their procedure.
//!
//! Without a profile those are faults, exits that only report an error, and the fallbacks behind
//! run-time guards.

use crate::analysis::{COLD, Frequencies};
use crate::ir::{Block, EdgeId, Function};
use crate::opt::Context;

/// In a profiled procedure, a block that runs once in this many entries is not cold.
const RARE: f64 = 0.05;

pub fn run(f: &mut Function, cx: &mut Context) {
    let (cfg, frequencies) = (f.cfg(), Frequencies::of(f));
    for &block in &cfg.rpo[1..] {
        // The way out of a long loop is unlikely on any one trip, yet it is taken.
        let is_rare = f.entry_count.is_none()
            || f[block].spare
            || frequencies.block(block) < RARE
            || f[block].exit.edges.is_empty() && frequencies.block(block) < 0.5;
        let is_cold =
            |edge: &EdgeId| f[edge.from].cold || frequencies.probability(*edge) < COLD && is_rare;
        let mut forward = cfg.preds(block).iter().filter(|edge| !cfg.retreats(edge.from, block));
        if !f[block].cold && forward.all(is_cold) {
            f.contents_mut(block).cold = true;
            cx.applied(f[block].line(), format_args!("moved this cold block to the end"));
        }
    }
    let (cold, warm): (Vec<Block>, Vec<Block>) = f.blocks().partition(|&block| f[block].cold);
    f.set_layout(&[warm, cold].concat());
}
