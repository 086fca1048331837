//! Turns a chain of equality tests on one value into a switch, whose cases are then taken to
//! be equally likely. The back end chooses among a table, a search tree and masks, by their cost.
//!
//! ```text
//! if x = 1 goto A
//! if x = 2 goto B    =>    switch x { 1: A, 2: B, ..., default: Z }
//! ...; goto Z
//! ```
//!
//! **Why it is sound.** Each block of the chain after the first has one predecessor, and no
//! instructions or parameters. So nothing happens between the tests, and every edge's arguments
//! already exist at the first. All the tests compare one register with distinct constants, so at
//! most one holds and their order does not matter. The edge on which the last fails is the default.
//!
//! **Why it ends.** A chain stops at a constant that it has seen, so it cannot follow a cycle.

use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashSet;

use crate::ir::{Block, Cond, Edge, ExitKind, Function, Value};
use crate::opt::{Context, Effort};

const MIN_CASES: usize = 5;

pub fn run(f: &mut Function, cx: &mut Context) {
    if cx.effort == Effort::Size {
        return;
    }
    let cfg = f.cfg();
    let mut absorbed: SecondaryMap<Block, bool> = SecondaryMap::new();
    for &head in &cfg.rpo {
        let Some((tested, ..)) = equality(f, head).filter(|_| !absorbed[head]) else { continue };
        let (mut cases, mut edges, mut seen) = (Vec::new(), Vec::new(), FxHashSet::default());
        let mut rest = Edge { probability: Some(1.0), ..Edge::new(head, &[]) };
        while let Some((_, case, equal)) =
            equality(f, rest.to).filter(|test| test.0 == tested && seen.insert(test.1))
        {
            let (block, reaching) = (rest.to, rest.probability);
            let follow = |edge: &Edge| Edge {
                probability: reaching.zip(edge.probability).map(|(p, q)| p * q),
                ..edge.clone()
            };
            absorbed[block] = true;
            cases.push(case);
            edges.push(follow(&f[block].exit.edges[equal]));
            rest = follow(&f[block].exit.edges[1 - equal]);
            if cfg.only_pred(rest.to).is_none()
                || !f[rest.to].insts.is_empty()
                || !f[rest.to].params.is_empty()
            {
                break;
            }
        }
        // A few tests are better left in the source's order, unless they can share a comparison.
        let go_alike = |pair: &[Edge]| pair[0].to == pair[1].to && pair[0].args == pair[1].args;
        let can_share =
            cx.machine.target.is_native && cases.len() > 2 && edges.windows(2).any(go_alike);
        if cases.len() >= MIN_CASES || can_share {
            cx.applied(f[head].exit.line, format_args!("made a switch of {} tests", cases.len()));
            edges.push(rest);
            if edges.iter().any(|edge| edge.probability.is_none()) {
                edges.iter_mut().for_each(|edge| edge.probability = None);
            }
            let exit = &mut f[head].exit;
            (exit.kind, exit.args, exit.edges) =
                (ExitKind::Switch(cases.into()), [tested][..].into(), edges.into());
        }
    }
}

/// The value and constant that a block compares, and the edge for when they are equal.
fn equality(f: &Function, block: Block) -> Option<(Value, i32, usize)> {
    match f[block].exit.condition(1).filter(|_| f[block].exit.edges.len() == 2)? {
        (cond, value @ Value::Reg(_), Value::Const(case)) if cond.is_equality() => {
            Some((value, case, usize::from(cond == Cond::EQ)))
        }
        _ => None,
    }
}
