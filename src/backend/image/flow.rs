//! Data-flow problems on a routine's blocks, for the shared solver. A block is named by its index.

use std::ops::BitOr;

use cranelift_entity::{EntityRef, SecondaryMap};

use super::routine::{self, Isa};
use crate::analysis::dataflow::{Equations, Problem, Solution, solve_graph};
use crate::ir::{Block, Cfg};

/// Returns what holds on all paths to the start of each block, if any path leads there.
pub fn solve_forward<I: Isa, F: Clone + PartialEq>(
    blocks: &[routine::Block<I>],
    at_entry: F,
    meet: fn(&mut F, &F),
    transfer: impl Fn(Block, &mut F),
) -> SecondaryMap<Block, Option<F>> {
    let problem = Equations::<Option<F>, true> {
        top: None,
        boundary: Some(at_entry),
        meet: &|into, other| match (into, other) {
            (Some(into), Some(other)) => meet(into, other),
            (into @ None, _) => into.clone_from(other),
            (_, None) => {}
        },
        transfer: &|block, fact| fact.iter_mut().for_each(|fact| transfer(block, fact)),
        cross: &|_, _| {},
    };
    solve(blocks, &problem).start
}

/// Solves a problem such as liveness, about a set of things that some later path needs.
pub fn solve_backward<I: Isa, F: Copy + Default + PartialEq + BitOr<Output = F>>(
    blocks: &[routine::Block<I>],
    transfer: impl Fn(Block, &mut F),
) -> Solution<F> {
    let problem = Equations::<F, false> {
        top: F::default(),
        boundary: F::default(),
        meet: &|into, &other| *into = *into | other,
        transfer: &transfer,
        cross: &|_, _| {},
    };
    solve(blocks, &problem)
}

fn solve<I: Isa, P: Problem>(blocks: &[routine::Block<I>], problem: &P) -> Solution<P::Fact> {
    let targets =
        |block: Block| blocks[block.index()].successors.iter().map(|&(to, _)| Block::new(to));
    solve_graph(&Cfg::new(Block::new(0), blocks.len(), targets), targets, problem)
}
