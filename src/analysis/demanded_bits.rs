//! The bits of each register that can make a difference to the program, in SSA form.
//!
//! An effect, a branch, an address or anything that may fault demands its operands outright. Any
//! other operation demands those bits of its operands that can reach the demanded bits of its
//! result. Demands only grow, so each register is visited 32 times at most.

use cranelift_entity::SecondaryMap;

use super::{Def, Defs};
use crate::ir::{Function, Inst, Op, Reg, Value};

pub const ALL_BITS: i32 = -1;

/// The bits of operand `index` that can reach the `wanted` bits of the result. `other` is the
/// other operand.
pub fn operand_bits(op: Op, index: usize, other: Value, wanted: i32) -> i32 {
    let up_to_highest = u32::MAX.checked_shr(wanted.leading_zeros()).unwrap_or(0) as i32;
    // The copies of a sign are the bits above `kept`.
    let sign_if_copied = |kept: i32, sign: i32| if wanted & !kept != 0 { sign } else { 0 };
    match (op, index, other.constant()) {
        (Op::Store(width, _), 1, _) if width.is_narrow() => (1 << (8 * width.bytes())) - 1,
        (Op::Shl | Op::Sar | Op::Shr | Op::RotateLeft, 1, _) => 31,
        (Op::And, _, Some(mask)) => wanted & mask,
        (Op::Or, _, Some(set)) => wanted & !set,
        (Op::Copy | Op::And | Op::Or | Op::Xor, ..) => wanted,
        (Op::Shl, _, Some(count)) => (wanted as u32 >> (count & 31)) as i32,
        (Op::Add | Op::Sub | Op::Mul | Op::Shl, ..) => up_to_highest,
        (Op::Shr, _, Some(count)) => wanted << (count & 31),
        (Op::Sar, _, Some(count)) => {
            wanted << (count & 31) | sign_if_copied((u32::MAX >> (count & 31)) as i32, i32::MIN)
        }
        (Op::SignExtendByte, ..) => wanted & 0xFF | sign_if_copied(0xFF, 0x80),
        (Op::SignExtendHalf, ..) => wanted & 0xFFFF | sign_if_copied(0xFFFF, 0x8000),
        _ => ALL_BITS,
    }
}

/// The bits of an instruction's operand `index` that can reach the `wanted` bits of its result.
pub fn bits_read(inst: &Inst, index: usize, wanted: i32) -> i32 {
    operand_bits(inst.op, index, inst.args[inst.args.len() - 1 - index], wanted)
}

pub struct DemandedBits {
    bits: SecondaryMap<Reg, i32>,
    /// The registers whose demands have grown since they were passed on.
    work: Vec<Reg>,
}

impl DemandedBits {
    pub fn new(f: &Function, defs: &Defs) -> Self {
        let (mut demanded, cfg) = (Self { bits: SecondaryMap::new(), work: Vec::new() }, f.cfg());
        demanded.bits.resize(f.reg_bound());
        for &block in &cfg.rpo {
            let is_root = |inst: &&Inst| !inst.is_speculable() || inst.args.len() > 2;
            for inst in f[block].insts.iter().filter(is_root) {
                for (index, &arg) in inst.args.iter().enumerate() {
                    demanded.demand(arg, bits_read(inst, index, ALL_BITS));
                }
            }
            for &arg in &f[block].exit.args {
                demanded.demand(arg, ALL_BITS);
            }
        }
        while let Some(reg) = demanded.work.pop() {
            let wanted = demanded.of(reg);
            match defs.get(reg) {
                Def::Param(index) => {
                    for &edge in cfg.preds(defs.block(reg)) {
                        demanded.demand(f.edge(edge).args[index], wanted);
                    }
                }
                Def::Inst(op, a, b) => {
                    demanded.demand(a, operand_bits(op, 0, b, wanted));
                    demanded.demand(b, operand_bits(op, 1, a, wanted));
                }
                Def::Unknown => {}
            }
        }
        demanded
    }

    fn demand(&mut self, value: Value, bits: i32) {
        if let Some(reg) = value.reg().filter(|&reg| bits & !self.bits[reg] != 0) {
            self.bits[reg] |= bits;
            self.work.push(reg);
        }
    }

    pub fn of(&self, reg: Reg) -> i32 {
        self.bits[reg]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::analysis::known_bits::tests::sample;
    use crate::proofs::operations;

    #[test]
    fn a_bit_that_is_not_demanded_makes_no_difference() {
        let mut rng = fastrand::Rng::with_seed(1);
        for op in operations().into_iter().flat_map(|op| std::iter::repeat_n(op, 17_000)) {
            let (args, wanted) = ([sample(&mut rng), sample(&mut rng)], sample(&mut rng));
            let (arity, mut changed) = (op.arity().unwrap(), args);
            let index = rng.usize(..arity);
            let other = if rng.bool() { args[1 - index].into() } else { Reg::default().into() };
            changed[index] ^= rng.i32(..) & !operand_bits(op, index, other, wanted);
            let result = |args: [i32; 2]| op.evaluate(&args[..arity]).map(|all| all & wanted);
            assert_eq!(result(args), result(changed), "{op} {args:?} {changed:?} {wanted}");
        }
    }
}
