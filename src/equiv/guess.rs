//! Looks for inputs that meet some conditions by local search, with no solver. From random inputs,
//! it repairs one broken condition at a time, by working back from the value that it should have to
//! one unknown.

use fastrand::Rng;

use super::binary::Binary;
use super::inputs::{Dice, Inputs, Valuation};
use super::terms::{Node, Term, Terms};

const STARTS: usize = 5;
const REPAIRS: usize = 12;
/// About how many nodes may be evaluated in all.
const EFFORT: usize = 12_000;
/// This limits a repair, which could take exponential time on nested `Node::Word`s.
const STEPS_FOR_A_REPAIR: usize = 1000;

pub fn guess(terms: &Terms, conditions: &[Term], dice: &mut dyn FnMut() -> Dice) -> Option<Inputs> {
    let (mut rng, mut effort) = (Rng::with_seed(conditions.len() as u64), 0);
    for _ in 0..STARTS {
        let mut valuation = Valuation::new(Inputs::default(), Some(dice()));
        for _ in 0..REPAIRS + conditions.len() {
            let broken: Vec<Term> =
                conditions.iter().copied().filter(|&it| valuation.of(terms, it) == 0).collect();
            let Some(mut term) = rng.choice(broken) else { return Some(valuation.inputs) };
            let mut repairer = Repairer {
                terms,
                valuation: &mut valuation,
                rng: &mut rng,
                steps_left: STEPS_FOR_A_REPAIR,
            };
            let mut wanted = 1;
            while let Some(next) = repairer.step_back(term, wanted) {
                (term, wanted) = next;
            }
            effort += valuation.forget_values();
            if effort > EFFORT {
                return None;
            }
        }
    }
    None
}

struct Repairer<'a> {
    terms: &'a Terms,
    valuation: &'a mut Valuation,
    rng: &'a mut Rng,
    steps_left: usize,
}

impl Repairer<'_> {
    fn value(&mut self, term: Term) -> i32 {
        self.valuation.of(self.terms, term)
    }

    /// Returns an operand, and a value for it that would bring `term` nearer to `wanted`. If `term`
    /// is an unknown, it is set instead.
    fn step_back(&mut self, term: Term, wanted: i32) -> Option<(Term, i32)> {
        self.steps_left = self.steps_left.checked_sub(1)?;
        let missing = wanted.wrapping_sub(self.value(term));
        Some(match *self.terms.node(term)? {
            Node::Unknown(name) => {
                self.valuation.inputs.values.insert(name, wanted);
                return None;
            }
            Node::Cell(memory, address) => {
                let place = (memory, self.value(address));
                self.valuation.inputs.cells.insert(place, wanted);
                return None;
            }
            Node::Sum(ref parts, _) => {
                let &(id, factor) = self.rng.choice(parts)?;
                let term = Term::Node(id);
                (term, self.value(term).wrapping_add(missing.wrapping_div(factor)))
            }
            Node::Product(ref factors) => {
                (Term::Node(*self.rng.choice(factors)?), if self.rng.bool() { wanted } else { 1 })
            }
            Node::Choice(test, yes, no) => match (self.value(test) != 0, self.rng.bool()) {
                (holds, true) if self.value(if holds { no } else { yes }) != self.value(term) => {
                    (test, (!holds).into())
                }
                (holds, _) => (if holds { yes } else { no }, wanted),
            },
            Node::Byte(word, index) => {
                (word, self.value(word).wrapping_add(missing << (8 * index)))
            }
            Node::Word(bytes) => {
                // All four bytes of a word are repaired together.
                for (byte, wanted) in bytes.into_iter().zip(wanted.to_le_bytes()) {
                    let mut next = Some((byte, i32::from(wanted)));
                    while let Some((term, wanted)) = next.filter(|it| self.value(it.0) != it.1) {
                        next = self.step_back(term, wanted);
                    }
                }
                return None;
            }
            Node::Binary(op, a, b) => self.through(op, a, b, wanted),
        })
    }

    fn through(&mut self, op: Binary, a: Term, b: Term, wanted: i32) -> (Term, i32) {
        use Binary::*;
        let is_first =
            self.terms.node(b).is_none() || self.terms.node(a).is_some() && self.rng.bool();
        let (chosen, other) = if is_first { (a, self.value(b)) } else { (b, self.value(a)) };
        let (now, gap) = (self.value(chosen), self.rng.choice([0, 0, 1, 3, 8]).unwrap_or(0));
        let target = match op {
            Equal | FloatEqual if wanted != 0 => other,
            Equal | FloatEqual => {
                other.wrapping_add(if self.rng.bool() { 1 + gap } else { -1 - gap })
            }
            // An address that is out of range is best brought back to a small one.
            Below if wanted != 0 && is_first && self.rng.bool() => {
                (other as u32 / 2).min(4 * gap as u32) as i32
            }
            Less | Below | FloatLess => {
                let distance = if wanted != 0 { 1 + gap } else { -gap };
                if is_first { other.wrapping_sub(distance) } else { other.wrapping_add(distance) }
            }
            And => now & !other | wanted,
            Or => wanted,
            Xor => wanted ^ other,
            Div | UnsignedDiv if is_first => wanted.wrapping_mul(other),
            Rem | UnsignedRem if is_first => wanted.wrapping_add(other.wrapping_mul(gap)),
            Sar | Shr if is_first => wanted.wrapping_shl(other as u32),
            ToFloat => f32::from_bits(wanted as u32) as i32,
            ToInteger => (wanted as f32).to_bits() as i32,
            _ => self.rng.i32(-3..9),
        };
        (chosen, target)
    }
}
