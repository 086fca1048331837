//! Merges two tests of one value that lead to the same place into one unsigned test.
//!
//! ```text
//! i < 0 or i >= n      =>    i >= n, unsigned
//! x = 0 or x = 1       =>    x <= 1, unsigned
//! c < 97 or c > 122    =>    c - 97 > 25, unsigned
//! ```
//!
//! Emitted ILOC has no such test, so this is for native code.
//!
//! **Why it is sound.** The second test is alone in a block that only the first leads to, and the
//! two shared edges pass the same arguments, so all that matters is whether either test holds. Read
//! as unsigned, a negative number exceeds every other, so the first rewrite holds if ranges show
//! that n is not negative. The last requires `low <= high`: subtracting `low` modulo 2^32 then maps
//! the values in the range, and no others, to those from 0 to `high - low`.

use std::cell::OnceCell;

use cranelift_entity::SecondaryMap;

use crate::analysis::Values;
use crate::ir::{Block, Cond, Edge, Exit, Function, Op, Relation, Value};
use crate::opt::Context;

type Test = (Cond, Value, Value);

pub fn run(f: &mut Function, cx: &mut Context) {
    if !cx.machine.target.has_unsigned {
        return;
    }
    let (cfg, values) = (f.cfg(), OnceCell::new());
    let mut plans: Vec<(Block, Block, Exit, i32)> = Vec::new();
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
            let from_zero = either(a, b, is_natural).or_else(|| either(b, a, is_natural));
            let found =
                from_zero.map(|test| (test, 0)).or_else(|| outside(a, b)).or_else(|| outside(b, a));
            if let Some((test, low)) = found.filter(|_| !absorbed[first]) {
                let onward = data.exit.edges[1 - index].clone();
                let mut merged = Exit::branch(test, shared.clone(), onward, exit.line);
                if let (Some(p), Some(q)) = (shared.probability, data.exit.edges[index].probability)
                {
                    merged.expect(0, p + (1.0 - p) * q);
                }
                absorbed[second] = true;
                plans.push((first, second, merged, low));
                break;
            }
        }
    }
    for (first, second, mut merged, low) in plans {
        let remark = format_args!("merged this test with the one on line {}", f[second].exit.line);
        cx.applied(merged.line, remark);
        merged.args[0] = f.append_to(first).binary(Op::Sub, merged.args[0], low);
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

/// One test for `x < low or x > high`, and the `low` that must first be taken from x.
fn outside(below: Test, above: Test) -> Option<(Test, i32)> {
    let ((first, value, Value::Const(low)), (second, same, Value::Const(high))) = (below, above)
    else {
        return None;
    };
    let low = match first {
        Cond::LT => low,
        Cond::LE => low.checked_add(1)?,
        _ => return None,
    };
    let high = match second {
        Cond::GT => high,
        Cond::GE => high.checked_sub(1)?,
        _ => return None,
    };
    let test = (Cond::unsigned(Relation::Gt), value, high.wrapping_sub(low).into());
    (value == same && low <= high).then_some((test, low))
}
