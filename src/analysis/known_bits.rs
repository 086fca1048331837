//! The bits of each register that are the same in every run, in SSA form.
//!
//! They follow from definitions alone and never from branches, so they hold wherever the register
//! can be read. A loop's parameters start with the bits that they enter with, and lose those that
//! a back edge contradicts.

use cranelift_entity::SecondaryMap;

use crate::ir::{Block, Function, Inst, Machine, Op, Reg, Truth, Value};
use crate::threshold::Threshold;

/// From this sweep on, a parameter that loses a bit loses them all. A counter would otherwise take
/// a sweep for each.
const PATIENCE: usize = 2;
/// After this many, nothing is claimed of any loop's parameters.
const MAX_SWEEPS: Threshold = Threshold::new(6);
/// The bits that say whether an address is aligned. They are few, so more sweeps can be afforded.
const LOW_BITS: i32 = 3;
const MAX_LOW_SWEEPS: Threshold = Threshold::new(24);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Bits {
    pub zeros: i32,
    pub ones: i32,
}

impl Bits {
    pub const UNKNOWN: Self = Self { zeros: 0, ones: 0 };

    pub fn exactly(value: i32) -> Self {
        Self { zeros: !value, ones: value }
    }

    pub fn as_constant(self) -> Option<i32> {
        (self.zeros | self.ones == -1).then_some(self.ones)
    }

    /// The known bits of any value from 0 to `most`.
    fn at_most(most: u32) -> Self {
        let may_be_set = u32::MAX.checked_shr(most.leading_zeros()).unwrap_or(0);
        Self { zeros: !may_be_set as i32, ones: 0 }
    }

    /// Unsigned.
    fn greatest(self) -> u32 {
        !self.zeros as u32
    }

    pub fn meet(self, other: Self) -> Self {
        Self { zeros: self.zeros & other.zeros, ones: self.ones & other.ones }
    }

    fn masked(self, mask: i32) -> Self {
        Self { zeros: self.zeros & mask, ones: self.ones & mask }
    }

    pub(super) fn low(self) -> Self {
        self.masked(LOW_BITS)
    }

    /// What is left after dividing by a power of two, if that is known.
    pub fn remainder(self, divisor: i32) -> Option<i32> {
        let mask = divisor - 1;
        ((self.zeros | self.ones) & mask == mask).then_some(self.ones & mask)
    }

    fn inverted(self) -> Self {
        Self { zeros: self.ones, ones: self.zeros }
    }

    /// A carry is known where the least and the greatest sum agree on it.
    fn sum(a: Self, b: Self, carry: i32) -> Self {
        let greatest = (!a.zeros).wrapping_add(!b.zeros).wrapping_add(carry);
        let least = a.ones.wrapping_add(b.ones).wrapping_add(carry);
        let known_carries = !(greatest ^ a.zeros ^ b.zeros) | (least ^ a.ones ^ b.ones);
        let known = (a.zeros | a.ones) & (b.zeros | b.ones) & known_carries;
        Self { zeros: !least & known, ones: least & known }
    }

    fn product(a: Self, b: Self) -> Self {
        let low_zeros = a.zeros.trailing_ones() + b.zeros.trailing_ones();
        let low = !(-1i32).checked_shl(low_zeros).unwrap_or(0);
        let high =
            a.greatest().checked_mul(b.greatest()).map_or(0, |most| Self::at_most(most).zeros);
        Self { zeros: high | low, ones: 0 }
    }

    /// The bits of an arithmetic operation's result. A missing operand is 0.
    pub fn of(op: Op, a: Self, b: Self) -> Self {
        // These operations only move bits about, or copy them.
        let moved = |rest: &[i32]| {
            let apply = |bits: i32| {
                let args = [bits, rest.first().copied().unwrap_or(0)];
                op.evaluate(&args[..1 + rest.len()]).expect("it cannot fault")
            };
            Self { zeros: !apply(!a.zeros), ones: apply(a.ones) }
        };
        match (op, b.as_constant()) {
            (Op::Copy, _) => a,
            (Op::And, _) => Self { zeros: a.zeros | b.zeros, ones: a.ones & b.ones },
            (Op::Or, _) => Self { zeros: a.zeros & b.zeros, ones: a.ones | b.ones },
            (Op::Xor, _) => Self {
                zeros: a.zeros & b.zeros | a.ones & b.ones,
                ones: a.zeros & b.ones | a.ones & b.zeros,
            },
            (Op::Add, _) => Self::sum(a, b, 0),
            (Op::Sub, _) => Self::sum(a, b.inverted(), 1),
            (Op::Mul, _) => Self::product(a, b),
            (Op::Shl | Op::Sar | Op::Shr | Op::RotateLeft, Some(count)) => moved(&[count]),
            (Op::SignExtendByte | Op::SignExtendHalf | Op::ByteSwap, _) => moved(&[]),
            (Op::Shr | Op::UnsignedDiv | Op::UnsignedMod, _) => Self::at_most(a.greatest()),
            (Op::Sar | Op::Mod, _) if a.zeros < 0 => Self::at_most(a.greatest()),
            (Op::CountOnes | Op::LeadingZeros, _) => Self::at_most(32),
            (Op::Min | Op::Max, _) => a.meet(b),
            (Op::Compare(_, Truth::One) | Op::Both | Op::Either, _) => Self::at_most(1),
            (Op::Order | Op::FloatOrder, _) => Self::at_most(2),
            _ => Self::UNKNOWN,
        }
    }
}

#[derive(Default)]
pub struct KnownBits {
    bits: SecondaryMap<Reg, Bits>,
}

impl KnownBits {
    pub fn new(f: &Function, machine: &Machine) -> Self {
        Self::solve(f, machine, &[], -1, PATIENCE, MAX_SWEEPS.get())
    }

    /// Only the two lowest bits, given those of the parameters.
    pub fn lowest(f: &Function, machine: &Machine, params: &[Bits]) -> Self {
        Self::solve(f, machine, params, LOW_BITS, usize::MAX, MAX_LOW_SWEEPS.get())
    }

    fn solve(
        f: &Function,
        machine: &Machine,
        params: &[Bits],
        mask: i32,
        patience: usize,
        max_sweeps: usize,
    ) -> Self {
        let (mut known, cfg) = (Self::default(), f.cfg());
        known.bits.resize(f.reg_bound());
        for (&param, &bits) in f.params().iter().zip(params) {
            known.bits[param] = bits.masked(mask);
        }
        let cycle_entries: Vec<Block> =
            cfg.rpo.iter().copied().filter(|&block| cfg.is_cycle_entry(block)).collect();
        for sweep in 0..=max_sweeps {
            for &block in &cfg.rpo {
                // A loop's parameters are guessed once, and after that only weakened.
                if block != f.entry() && (sweep == 0 || !cfg.is_cycle_entry(block)) {
                    for (index, &param) in f[block].params.iter().enumerate() {
                        known.bits[param] = known.arriving(f, block, index, false).masked(mask);
                    }
                }
                for inst in &f[block].insts {
                    if let Some(dst) = inst.dst {
                        known.bits[dst] = known.result(inst, machine).masked(mask);
                    }
                }
            }
            let gives_up =
                |has_lost: bool| sweep + 1 >= max_sweeps || has_lost && sweep >= patience;
            if !known.weaken(f, &cycle_entries, gives_up) {
                break;
            }
        }
        known
    }

    /// Whether any guess failed.
    fn weaken(
        &mut self,
        f: &Function,
        cycle_entries: &[Block],
        gives_up: impl Fn(bool) -> bool,
    ) -> bool {
        let mut failed = false;
        for &block in cycle_entries {
            for (index, &param) in f[block].params.iter().enumerate() {
                let guess = self.bits[param];
                let kept = guess.meet(self.arriving(f, block, index, true));
                self.bits[param] = if gives_up(kept != guess) { Bits::UNKNOWN } else { kept };
                failed |= self.bits[param] != guess;
            }
        }
        failed
    }

    fn arriving(&self, f: &Function, block: Block, index: usize, with_back_edges: bool) -> Bits {
        let cfg = f.cfg();
        let edges = cfg.preds(block).iter();
        let counted = edges.filter(|edge| with_back_edges || !cfg.retreats(edge.from, block));
        let all = counted.map(|&edge| self.of(f.edge(edge).args[index]));
        all.reduce(Bits::meet).unwrap_or_default()
    }

    fn result(&self, inst: &Inst, machine: &Machine) -> Bits {
        let arg = |index: usize| self.of(inst.args.get(index).copied().unwrap_or(Value::ZERO));
        match inst.op {
            Op::Load(width, _) if let (0, most) = machine.loaded_values(width) => {
                Bits::at_most(most as u32)
            }
            Op::Select(_) => arg(2).meet(arg(3)),
            // A division that may fault must not look settled, or it would go, and its fault too.
            op if op.divides() && arg(1).ones == 0 => Bits::UNKNOWN,
            op => Bits::of(op, arg(0), arg(1)),
        }
    }

    pub fn of_sum(&self, base: Value, offset: i32) -> Bits {
        Bits::sum(self.of(base), Bits::exactly(offset), 0)
    }

    pub fn of(&self, value: Value) -> Bits {
        match value {
            Value::Reg(reg) => self.bits[reg],
            Value::Const(constant) => Bits::exactly(constant),
        }
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;
    use crate::proofs::operations;

    /// Often small, or a run of bits.
    pub fn sample(rng: &mut fastrand::Rng) -> i32 {
        let (any, count) = (rng.i32(..), rng.u32(..32));
        [any, any >> count, any << count, -1 << count, !(-1 << count), 0, -1][rng.usize(..7)]
    }

    #[test]
    fn no_operation_claims_a_bit_that_it_lacks() {
        let mut rng = fastrand::Rng::with_seed(1);
        for op in operations().into_iter().flat_map(|op| std::iter::repeat_n(op, 17_000)) {
            let args = [sample(&mut rng), sample(&mut rng)];
            let [a, b] = args.map(|value| {
                let known = sample(&mut rng);
                Bits { zeros: !value & known, ones: value & known }
            });
            if let Some(result) = op.evaluate(&args[..op.arity().unwrap()]) {
                let claimed = Bits::of(op, a, b);
                let met = claimed.meet(Bits::exactly(result));
                assert_eq!(met, claimed, "{op} {args:?} {a:?} {b:?}");
            }
        }
    }
}
