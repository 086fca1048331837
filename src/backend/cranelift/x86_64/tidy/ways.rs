//! The edges into a block, each with what is known on it.

use super::code::{Code, Inst};
use super::copies::Known;

#[derive(Clone, Copy)]
pub struct Way<'a> {
    from: usize,
    index: usize,
    pub frequency: f64,
    pub known: &'a Known,
}

impl<'a> Way<'a> {
    /// Those of `edges` that can be reached, given what is known at the end of each block.
    pub fn hottest_first(
        code: &Code,
        edges: &[(usize, usize)],
        at_ends: &'a [Option<Known>],
    ) -> Vec<Self> {
        let mut ways = Vec::new();
        for &(from, index) in edges {
            let frequency = code.blocks[from].successors[index].1;
            ways.extend(at_ends[from].as_ref().map(|known| Self { from, index, frequency, known }));
        }
        ways.sort_by(|a, b| b.frequency.total_cmp(&a.frequency));
        ways
    }

    /// Makes these ways into the block `to` go through a new one, which holds `moves`.
    pub fn divert(code: &mut Code, ways: &[Self], moves: Vec<Inst>, to: usize) {
        let detour = code.add_block(moves, to, ways.iter().map(|way| way.frequency).sum());
        for way in ways {
            code.blocks[way.from].successors[way.index].0 = detour;
        }
    }
}
