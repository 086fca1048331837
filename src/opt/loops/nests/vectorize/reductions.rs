//! Recognizes a value that a loop only adds to, or only keeps the least or greatest of.
//!
//! Its *chain* is everything computed from it. If each link combines the one before with something
//! else, always by the same associative operation, and nothing else reads a link, then each lane
//! can keep a chain of its own. They are combined after the loop.

use itertools::Itertools;
use rustc_hash::FxHashSet;

use super::flatten::Body;
use super::operations::BLEND;
use crate::analysis::Nest;
use crate::ir::{Edge, Op, Reg, Value};

#[derive(Clone, Copy)]
pub struct Reduction {
    pub op: Op,
    /// The identity of `op`, which each lane starts from.
    pub identity: i32,
}

/// `index` names a parameter of the outer loop.
pub fn recognize(nest: &Nest, body: &Body, index: usize) -> Result<Reduction, String> {
    let param = nest.f[nest.outer().cycle.header].params[index];
    let chain = chain_of(nest, body, param);
    let is_link = |value: &Value| value.reg().is_some_and(|reg| chain.contains(&reg));
    let refusal = || format!("each trip needs {} from the one before", nest.f.show(param));
    let mut ops = Vec::new();
    for inst in body.insts().filter(|inst| inst.args.iter().any(is_link)) {
        let links: Vec<bool> = inst.args.iter().map(is_link).collect();
        match (inst.op, &links[..]) {
            (Op::Copy, _) | (BLEND, [false, false, true, true]) => {}
            (Op::Sub, [true, false]) => ops.push(Op::Add),
            (
                Op::Add | Op::And | Op::Or | Op::Xor | Op::Min | Op::Max,
                [true, false] | [false, true],
            ) => ops.push(inst.op),
            (Op::FloatAdd, _) => {
                let sum = nest.f.show(param);
                return Err(format!("the sum of floats in {sum} must keep its order"));
            }
            _ => return Err(refusal()),
        }
    }
    for exit in body.pieces.iter().map(|piece| &piece.data.exit) {
        let inward = exit.edges.iter().filter(|edge| nest.is_inside(0, edge.to));
        let mut passed = inward.flat_map(|edge| edge.args.iter().zip(&nest.f[edge.to].params));
        if exit.args.iter().any(is_link)
            || passed.any(|(arg, to)| is_link(arg) != chain.contains(to))
        {
            return Err(refusal());
        }
    }
    let op = ops.iter().copied().all_equal_value().map_err(|_| refusal())?;
    let identity = match op {
        Op::And => -1,
        Op::Min => i32::MAX,
        Op::Max => i32::MIN,
        _ => 0,
    };
    Ok(Reduction { op, identity })
}

/// The registers that are computed from `param` within one trip.
fn chain_of(nest: &Nest, body: &Body, param: Reg) -> FxHashSet<Reg> {
    let mut chain = FxHashSet::from_iter([param]);
    let header = nest.outer().cycle.header;
    // One pass is enough. If only a back edge passes a link to a parameter, the chain misses that
    // parameter, and `recognize` refuses the loop.
    for piece in &body.pieces {
        for inst in &piece.data.insts {
            if inst.uses().any(|reg| chain.contains(&reg)) {
                chain.extend(inst.dst);
            }
        }
        let goes_on = |edge: &&Edge| edge.to != header && nest.is_inside(0, edge.to);
        for edge in piece.data.exit.edges.iter().filter(goes_on) {
            for (arg, &to) in edge.args.iter().zip(&nest.f[edge.to].params) {
                if arg.reg().is_some_and(|reg| chain.contains(&reg)) {
                    chain.insert(to);
                }
            }
        }
    }
    chain
}
