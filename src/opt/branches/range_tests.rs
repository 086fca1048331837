//! Merges two tests of one value that lead to the same place into one unsigned test.
//!
//! `i < 0 or i >= n` is `i >= n` unsigned, provided that n is not negative; `x = 0 or x = 1` is
//! `x <= 1` unsigned. Emitted ILOC has no such test, so this is for native code.

use std::cell::OnceCell;

use cranelift_entity::SecondaryMap;

use crate::analysis::Values;
use crate::ir::{Block, Cond, Edge, Exit, Function, Relation, Value};
use crate::opt::Context;

type Test = (Cond, Value, Value);

pub fn run(f: &mut Function, cx: &mut Context) {
    if !cx.machine.has_unsigned() {
        return;
    }
    let (cfg, values) = (f.cfg(), OnceCell::new());
    let mut plans: Vec<(Block, Block, Exit)> = Vec::new();
    let mut absorbed: SecondaryMap<Block, bool> = SecondaryMap::new();
    for &first in &cfg.rpo {
        let exit = &f[first].exit;
        for onward in (0..2).filter(|_| exit.condition(1).is_some() && exit.edges.len() == 2) {
            let (second, shared) = (exit.edges[onward].to, &exit.edges[1 - onward]);
            let data = &f[second];
            let is_bare =
                cfg.only_pred(second).is_some() && data.insts.is_empty() && data.params.is_empty();
            let same = |edge: &Edge| edge.to == shared.to && edge.args == shared.args;
            let Some(index) = data
                .exit
                .edges
                .iter()
                .position(same)
                .filter(|_| is_bare && data.exit.edges.len() == 2)
            else {
                continue;
            };
            let (Some(a), Some(b)) = (exit.condition(1 - onward), data.exit.condition(index))
            else {
                continue;
            };
            let is_natural = |limit| {
                values.get_or_init(|| Values::ranges_only(f, cx.machine)).range(limit, first).low
                    >= 0
            };
            if let Some(test) = either(a, b, is_natural)
                .or_else(|| either(b, a, is_natural))
                .filter(|_| !absorbed[first])
            {
                let mut merged = Exit::branch(
                    test,
                    shared.clone(),
                    data.exit.edges[1 - index].clone(),
                    exit.line,
                );
                if let (Some(p), Some(q)) = (shared.probability, data.exit.edges[index].probability)
                {
                    merged.expect(0, p + (1.0 - p) * q);
                }
                absorbed[second] = true;
                plans.push((first, second, merged));
                break;
            }
        }
    }
    for (first, second, merged) in plans {
        cx.applied(
            merged.line,
            format_args!("merged this test with the one on line {}", f[second].exit.line),
        );
        f[first].exit = merged;
    }
}

/// One test for `a or b`, where `a` is the one about 0.
fn either(a: Test, b: Test, is_natural: impl Fn(Value) -> bool) -> Option<Test> {
    let (value, is_negative_test) = match a {
        (Cond::LT, value, Value::ZERO) | (Cond::LE, value, Value::Const(-1)) => (value, true),
        (Cond::EQ, value, Value::ZERO) => (value, false),
        _ => return None,
    };
    let (cond, _, limit) =
        [b, (b.0.swapped(), b.2, b.1)].into_iter().find(|test| test.1 == value)?;
    match cond {
        Cond::GE | Cond::GT if is_negative_test && is_natural(limit) => {
            Some((Cond::unsigned(cond.relation), value, limit))
        }
        Cond::EQ if !is_negative_test && limit == Value::Const(1) => {
            Some((Cond::unsigned(Relation::Le), value, limit))
        }
        _ => None,
    }
}
