//! Finds live ranges, or *webs* (§13.5.1). Each web is the writes and reads of one place that
//! share a value.
//!
//! A *point* is the start of a block, or the moment after an instruction. Two webs can be in one
//! place if they have no point in common, since an instruction reads before it writes.

use std::ops::Range;

use cranelift_entity::{EntityRef, SecondaryMap};

use super::code::{Code, Inst};
use super::liveness::Liveness;
use super::places::{Place, Places};
use crate::ir::Block;
use crate::support::UnionFind;

/// An instruction that names a web.
#[derive(Clone, Copy)]
pub struct Mention {
    pub block: Block,
    pub at: usize,
    /// Whether the web starts here, as the result. Otherwise it is every other use of its place.
    pub is_result: bool,
}

pub struct Web {
    pub place: Place,
    pub points: Vec<Range<usize>>,
    pub mentions: Vec<Mention>,
    /// The web at the other end of each of its copies, and the block of that copy.
    pub partners: Vec<(usize, Block)>,
    /// Whether the convention or an instruction needs it just where it is.
    pub is_pinned: bool,
}

pub struct Webs {
    pub all: Vec<Web>,
    /// At each point, the places that hold a live value or have just been written.
    pub occupied: Vec<Places>,
}

/// The part of a web that lies in one block, from one write.
struct Piece {
    place: Place,
    points: Range<usize>,
    is_pinned: bool,
}

#[derive(Default)]
struct Builder {
    pieces: Vec<Piece>,
    mentions: Vec<(usize, Mention)>,
    /// Two pieces, and the block that copies one to the other.
    copies: Vec<(usize, usize, Block)>,
    /// Pieces that meet on an edge.
    joins: Vec<(usize, usize)>,
    occupied: Vec<Places>,
}

impl Webs {
    pub fn new(code: &Code, liveness: &Liveness) -> Self {
        let mut builder = Builder::default();
        let mut first_pieces = SecondaryMap::new();
        for block in code.insts.keys() {
            first_pieces[block] = builder.pieces.len();
            for place in liveness.at_start[block].members() {
                builder.pieces.push(Piece { place, points: 0..0, is_pinned: block.index() == 0 });
            }
        }
        let starting = |block: Block| liveness.at_start[block].members().zip(first_pieces[block]..);
        let mut current = [0; Place::COUNT];
        for block in code.insts.keys() {
            let start = builder.occupied.len();
            builder.occupy(&code.insts[block], liveness.at_end(code, block));
            for (place, piece) in starting(block) {
                (current[place.index()], builder.pieces[piece].points) = (piece, start..start + 1);
            }
            for (at, inst) in code.insts[block].iter().enumerate() {
                let mention = Mention { block, at, is_result: false };
                builder.pass(inst, mention, start + at + 1, &mut current);
            }
            for &(to, _) in &code.block(block).successors {
                for (place, piece) in starting(Block::new(to)) {
                    builder.pieces[current[place.index()]].points.end = builder.occupied.len();
                    builder.joins.push((current[place.index()], piece));
                }
            }
        }
        builder.finish()
    }
}

impl Builder {
    /// Adds a block's points.
    fn occupy(&mut self, insts: &[Inst], mut live: Places) {
        let start = self.occupied.len();
        for inst in insts.iter().rev() {
            self.occupied.push(live | inst.effect.writes);
            live = inst.effect.live_before(live);
        }
        self.occupied.push(live);
        self.occupied[start..].reverse();
    }

    /// `point` is the one after the instruction, and `current` has the piece in each live place.
    fn pass(&mut self, inst: &Inst, mention: Mention, point: usize, current: &mut [usize]) {
        let (effect, result) = (&inst.effect, inst.result());
        let is_pinned = !inst.names_all_it_uses();
        let source = effect.copy.map(|copy| current[copy.from.index()]);
        for place in (effect.reads - Places::FLAGS).members() {
            let is_updated = effect.writes.has(place) && result != Some(place);
            let piece = &mut self.pieces[current[place.index()]];
            piece.points.end = point + usize::from(is_updated);
            piece.is_pinned |= is_pinned;
            self.mentions.push((current[place.index()], mention));
        }
        for place in effect.writes.members() {
            let is_result = result == Some(place);
            if is_result || !effect.reads.has(place) || Places::FLAGS.has(place) {
                let is_pinned = is_pinned || !is_result;
                current[place.index()] = self.pieces.len();
                self.mentions.push((self.pieces.len(), Mention { is_result, ..mention }));
                self.pieces.push(Piece { place, points: point..point + 1, is_pinned });
            }
        }
        if let (Some(source), Some(result)) = (source, result) {
            self.copies.push((source, current[result.index()], mention.block));
        }
    }

    fn finish(self) -> Webs {
        let mut sets = UnionFind::new(self.pieces.len());
        for (a, b) in self.joins {
            sets.unite(a, b);
        }
        let (mut all, mut web_of) = (Vec::<Web>::new(), Vec::<usize>::new());
        for (index, Piece { place, points, is_pinned }) in self.pieces.into_iter().enumerate() {
            // A set is named by its least member, which has therefore been seen.
            let web = web_of.get(sets.find(index)).copied().unwrap_or(all.len());
            if web == all.len() {
                let (points, mentions, partners) = Default::default();
                all.push(Web { place, points, mentions, partners, is_pinned });
            }
            web_of.push(web);
            all[web].is_pinned |= is_pinned;
            if !all[web].is_pinned {
                all[web].points.push(points);
            }
        }
        for (piece, mention) in self.mentions {
            let web = &mut all[web_of[piece]];
            if !web.is_pinned {
                web.mentions.push(mention);
            }
        }
        for (from, to, block) in self.copies {
            let (from, to) = (web_of[from], web_of[to]);
            if from != to {
                all[from].partners.push((to, block));
                all[to].partners.push((from, block));
            }
        }
        Webs { all, occupied: self.occupied }
    }
}
