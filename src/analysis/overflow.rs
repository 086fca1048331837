//! Arithmetic that may overflow, which a simulator with unbounded integers would not wrap.
//!
//! Such a simulator runs a program as we do if no operation whose result matters overflows. An
//! operation that the source wrote still computes the source's values, however it has been moved or
//! copied. So only the operations that a pass makes up need a proof.

use cranelift_entity::EntityRef;

use super::{Interval, Values};
use crate::ir::{Block, Function, Inst, Machine, Op, Reg};

/// The line of an operation that may overflow, among those with a register numbered from
/// `first_new` that is no version of a source's register.
pub fn invented_overflow(f: &Function, first_new: usize, machine: &Machine) -> Option<u32> {
    let is_invented = |dst: Reg| dst.index() >= first_new && !f.is_source_reg(dst);
    let values = Values::ranges_only(f, machine);
    for &block in &f.cfg().rpo {
        for inst in &f[block].insts {
            if inst.dst.is_some_and(is_invented) && !is_exact(inst, block, &values)
                || inst.access().is_some_and(|access| !machine.takes_offset(access.offset))
            {
                return Some(inst.line);
            }
        }
    }
    None
}

fn is_exact(inst: &Inst, block: Block, values: &Values) -> bool {
    let &[a, b] = &inst.args[..] else { return true };
    let (a, b) = (values.range(a, block), values.range(b, block));
    let result = match inst.op {
        _ if a.is_empty() || b.is_empty() => return true,
        Op::Add => a.plus(b),
        Op::Sub => a.plus(b.times(Interval::exactly(-1))),
        Op::Mul => a.times(b),
        Op::Shl => {
            let count = b.as_constant().map_or(31, |count| count & 31);
            a.times(Interval::new(1, 1i64 << count))
        }
        // That simulator's division rounds down.
        Op::Div => return a.low >= 0 && b.low > 0,
        _ => return true,
    };
    result.within(Interval::FULL)
}
