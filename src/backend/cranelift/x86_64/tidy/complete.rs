//! Partial redundancy elimination, for moves. If a move after a join does nothing when the join is
//! reached by one hot edge, the other edges get a copy of it, and then it is needless for all.
//!
//! Cranelift gives up joining live ranges that have very many pieces, so each case of a large
//! switch starts by undoing a move from before the dispatch.
//!
//! It is sound because a new move writes only a place that is dead at the join. A slot means the
//! same there as at the old move, since that reads `rsp` and nothing on the way writes what it reads.

use super::code::{Code, Inst};
use super::copies::Known;
use super::effect::Effect;
use super::liveness::sweep;
use super::places::Places;
use super::ways::Way;

/// How many times as often the old moves must run as the new ones.
const MIN_RATIO: f64 = 1.25;
/// How many of the edges into a join are tried.
const MAX_TRIED: usize = 2;

struct Join {
    block: usize,
    live: Places,
    /// Those that have no other predecessor, and the frequency of each edge.
    successors: Vec<(usize, f64)>,
}

/// Copies of one move that an edge into a join makes needless.
struct Redundancy<'a> {
    inst: &'a Inst,
    frequency: f64,
}

/// `at_ends` is what is known at the end of each block. Returns whether it changed anything.
pub fn complete_copies(code: &mut Code, at_ends: &[Option<Known>]) -> bool {
    let (liveness, mut has_changed) = (sweep(code), false);
    let incoming = code.incoming();
    // Only such a block learns all that is known at the end of the one before it.
    let has_one_source: Vec<bool> =
        incoming.iter().map(|edges| edges.iter().all(|edge| edge.0 == edges[0].0)).collect();
    for (join, edges) in incoming.into_iter().enumerate().skip(1) {
        let mut ways = Way::hottest_first(code, &edges, at_ends);
        if ways.len() < 2 {
            continue;
        }
        let live = liveness.at_starts[join];
        let mut successors = code.blocks[join].successors.clone();
        successors.retain(|&(to, _)| has_one_source.get(to) == Some(&true));
        let place = Join { block: join, live, successors };
        let mut choices =
            ways.iter().take(MAX_TRIED).map(|way| worth_adding(code, &place, way, &ways));
        let Some(moves) = choices.find(|moves| !moves.is_empty()) else { continue };
        ways.retain(|way| !moves.iter().all(|inst| way.known.makes_needless(&inst.effect)));
        Way::divert(code, &ways, moves, join);
        code.tally.add("completed moves");
        has_changed = true;
    }
    has_changed
}

/// The moves that `favoured` makes needless, and that run more often than the ways that do not.
fn worth_adding(code: &Code, join: &Join, favoured: &Way, ways: &[Way]) -> Vec<Inst> {
    let mut moves = Vec::new();
    for Redundancy { inst, frequency } in redundancies(code, join, favoured.known) {
        let lacking = ways.iter().filter(|way| !way.known.makes_needless(&inst.effect));
        let cost: f64 = lacking.map(|way| way.frequency).sum();
        if cost > 0.0 && frequency > MIN_RATIO * cost {
            moves.push(inst.clone());
        }
    }
    moves
}

/// Those in a join and in its successors, which write a place that is dead at the join.
fn redundancies<'a>(code: &'a Code, join: &Join, known: &Known) -> Vec<Redundancy<'a>> {
    let mut found: Vec<Redundancy> = Vec::new();
    let mut scan = |block: usize, frequency: f64, mut written: Places| {
        for inst in &code.insts[block] {
            let Effect { reads, writes, .. } = inst.effect;
            let is_intact = !written.meets(reads | writes);
            if is_intact && !join.live.meets(writes) && known.makes_needless(&inst.effect) {
                match found.iter_mut().find(|other| other.inst.decoded == inst.decoded) {
                    Some(same) => same.frequency += frequency,
                    None => found.push(Redundancy { inst, frequency }),
                }
            } else {
                written |= writes;
            }
        }
        written
    };
    let written = scan(join.block, code.blocks[join.block].frequency, Places::NONE);
    let mut successors = join.successors.clone();
    successors.sort_by_key(|&(to, _)| to);
    for edges in successors.chunk_by(|a, b| a.0 == b.0) {
        scan(edges[0].0, edges.iter().map(|edge| edge.1).sum(), written);
    }
    found
}
