//! Each value modulo 4, in SSA form, which says whether a word at that address is aligned.
//!
//! A *residue* is a sum of multiples of registers, modulo 4. For `p + 4 * i` it is `p`, and for
//! `1024 + 8 * j` it is 0. A register of which nothing simpler is known is its own residue.
//!
//! **Why it is sound.** Sums, products and left shifts modulo 2^32 are also right modulo 4. A
//! parameter has a residue only if every argument has that one. Its terms then dominate all the
//! block's predecessors, so they are defined before the block, and no way into it changes them.
//! A loop's parameters are guessed from the ways in, and a guess stands only if a whole sweep finds
//! it true of the back edges too.
//!
//! **Why it ends.** Each sweep but the last gives up a guess, and after a few they are all given
//! up.

use cranelift_entity::SecondaryMap;

use super::Linear;
use crate::ir::{Block, Function, Inst, Op, Reg, Value};
use crate::threshold::Threshold;

const LOW_BITS: i32 = 3;
const MAX_TERMS: usize = 2;
const MAX_SWEEPS: Threshold = Threshold::new(12);

pub struct Alignments {
    /// Absent for a register that is its own residue.
    residues: SecondaryMap<Reg, Option<Linear>>,
}

impl Alignments {
    pub fn new(f: &Function) -> Self {
        let (mut found, cfg) = (Self { residues: SecondaryMap::new() }, f.cfg());
        let mut is_refuted: SecondaryMap<Reg, bool> = SecondaryMap::new();
        for sweep in 0.. {
            let may_guess = |block| sweep < MAX_SWEEPS.get() || !cfg.is_cycle_entry(block);
            for &block in &cfg.rpo {
                for (index, &param) in f[block].params.iter().enumerate() {
                    let is_open = may_guess(block) && !is_refuted[param];
                    let guess = found.arriving(f, block, index, false);
                    found.residues[param] = guess.filter(|_| is_open);
                }
                for inst in &f[block].insts {
                    if let Some(dst) = inst.dst {
                        found.residues[dst] = found.result(inst);
                    }
                }
            }
            if !found.refute(f, &mut is_refuted) {
                break;
            }
        }
        found
    }

    /// Marks the guesses that a back edge contradicts, and says whether there were any.
    fn refute(&self, f: &Function, is_refuted: &mut SecondaryMap<Reg, bool>) -> bool {
        let (cfg, mut has_failed) = (f.cfg(), false);
        for &block in cfg.rpo.iter().filter(|&&block| cfg.is_cycle_entry(block)) {
            for (index, &param) in f[block].params.iter().enumerate() {
                if self.residues[param].is_some() && self.arriving(f, block, index, true).is_none()
                {
                    (is_refuted[param], has_failed) = (true, true);
                }
            }
        }
        has_failed
    }

    /// The residue that a parameter's arguments share.
    fn arriving(
        &self,
        f: &Function,
        block: Block,
        index: usize,
        with_back_edges: bool,
    ) -> Option<Linear> {
        let cfg = f.cfg();
        let edges = cfg.preds(block).iter();
        let counted = edges.filter(|edge| with_back_edges || !cfg.retreats(edge.from, block));
        let mut residues = counted.map(|&edge| self.of(f.edge(edge).args[index]));
        let first = residues.next()?;
        residues.all(|other| other == first).then_some(first)
    }

    fn result(&self, inst: &Inst) -> Option<Linear> {
        let sum = match (inst.op, &inst.args[..]) {
            (Op::Copy, &[a]) => self.of(a),
            (Op::Add, &[a, b]) => self.of(a).plus(1, &self.of(b)),
            (Op::Sub, &[a, b]) => self.of(a).plus(-1, &self.of(b)),
            (Op::Shl, &[a, Value::Const(count)]) => self.of(a).times(1 << (count & 31)),
            (Op::Shl, &[a, _]) => Some(self.of(a)).filter(|a| a.as_constant() == Some(0))?,
            (Op::Mul, &[a, b]) => match (self.of(a), self.of(b)) {
                (a, b) if b.terms.is_empty() => a.times(b.constant),
                (a, b) => b.times(a.as_constant()?),
            },
            _ => return None,
        };
        Some(reduced(sum)).filter(|sum| sum.terms.len() <= MAX_TERMS)
    }

    fn of(&self, value: Value) -> Linear {
        let known = value.reg().and_then(|reg| self.residues[reg].clone());
        known.unwrap_or_else(|| reduced(value.into()))
    }

    /// The residue of `base + offset`.
    pub fn residue(&self, base: Value, offset: i32) -> Linear {
        reduced(self.of(base).offset(offset))
    }
}

fn reduced(mut sum: Linear) -> Linear {
    sum.constant &= LOW_BITS;
    sum.terms.retain(|(_, coefficient)| {
        *coefficient &= LOW_BITS;
        *coefficient != 0
    });
    sum
}
