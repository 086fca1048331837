//! The loads that may extend their own sign.

use cranelift_entity::SecondaryMap;

use super::Defs;
use crate::ir::{Function, Op, Reg, Width};

/// Finds the loads whose only reader extends the sign of what was loaded, and so then has nothing
/// to do.
pub fn signed_loads(f: &Function, defs: &Defs) -> SecondaryMap<Reg, bool> {
    let (mut found, mut uses) = (SecondaryMap::new(), None);
    for inst in f.insts() {
        let width = match inst.op {
            Op::SignExtendByte => Width::Byte,
            Op::SignExtendHalf => Width::Half,
            _ => continue,
        };
        if let Some(reg) = inst.args[0].reg()
            && matches!(defs.inst(reg), Some((Op::Load(loaded, _), ..)) if loaded == width)
        {
            found[reg] = uses.get_or_insert_with(|| f.use_counts())[reg] == 1;
        }
    }
    found
}
