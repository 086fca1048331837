//! Fluff removal (§10.4.2): blocks that almost never run move to the end of their procedure.
//!
//! ```text
//! test; report the error; go on; return    =>    test; go on; return; report the error
//! ```
//!
//! Without a profile those are faults, exits that only report an error, and the fallbacks behind
//! run-time guards.
//!
//! **Why it is sound.** Every edge names its target, so the order of the blocks means nothing. The
//! entry is never cold, so it stays first.
//!
//! **Why it ends.** Each block is judged once, from the forward edges into it.

use crate::analysis::{COLD, Frequencies};
use crate::ir::{Block, EdgeId, Function};
use crate::opt::Context;

/// In a profiled procedure, a block that runs on this share of the entries is not cold. A way out
/// of the procedure needs a larger share.
const WARM: f64 = 0.05;
const WARM_WAY_OUT: f64 = 0.5;

pub fn run(f: &mut Function, cx: &mut Context) {
    let (cfg, frequencies) = (f.cfg(), Frequencies::of(f));
    for &block in &cfg.rpo[1..] {
        let may_be_cold = !is_known_to_run(f, &frequencies, block);
        let is_cold =
            |edge: EdgeId| f[edge.from].cold || may_be_cold && frequencies.probability(edge) < COLD;
        if !f[block].cold && cfg.forward_preds(block).all(is_cold) {
            f.contents_mut(block).cold = true;
            cx.applied(f[block].line(), "moved this cold block to the end");
        }
    }
    let (cold, warm): (Vec<Block>, Vec<Block>) = f.blocks().partition(|&block| f[block].cold);
    f.set_layout(&[warm, cold].concat());
}

/// The way out of a long loop is unlikely on any one trip, yet a profile shows that it is taken.
fn is_known_to_run(f: &Function, frequencies: &Frequencies, block: Block) -> bool {
    let warm = if f[block].exit.edges.is_empty() { WARM_WAY_OUT } else { WARM };
    f.entry_count.is_some() && !f[block].is_fallback && frequencies.block(block) >= warm
}
