//! Inputs give values to the unknowns, and terms are evaluated on them. A value that is missing is
//! generated when it is first needed, and then kept.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Instant;

use fastrand::Rng;
use rustc_hash::FxHashMap;

use super::terms::{Kind, Name, Node, Term, Terms};

pub const MAX_NODES: usize = 8_000_000;
const EDGES: [i32; 10] =
    [0, 1, -1, i32::MIN, i32::MAX, i32::MIN + 1, i32::MAX - 1, 1 << 30, 255, 32];

/// The format of the text that a read consumes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spelling {
    Integer,
    Float,
    /// One byte, after a newline if there is one.
    Character,
    FirstOfLine,
    /// One byte of a line, or its end.
    InLine,
}

#[derive(Clone, Default)]
pub struct Inputs {
    pub values: BTreeMap<Name, i32>,
    /// The contents of each unknown memory, in words or bytes according to `Layout::grain`.
    pub cells: BTreeMap<(Name, i32), i32>,
}

impl Inputs {
    /// Copies in every value of `other`, replacing any that is already here.
    pub fn overlay(&mut self, other: &Self) {
        self.values.extend(&other.values);
        self.cells.extend(&other.cells);
    }
}

/// Generates random values: small ones, edge cases, the programs' own constants, and repeats.
pub struct Dice {
    rng: Rng,
    constants: Rc<[i32]>,
    earlier: Vec<i32>,
    /// Of every eight values, how many are small. Most programs run long or fault on any others.
    small_in_eight: u8,
}

impl Dice {
    pub fn new(seed: u64, constants: &Rc<[i32]>) -> Self {
        Self {
            rng: Rng::with_seed(seed),
            constants: constants.clone(),
            earlier: Vec::new(),
            small_in_eight: [8, 7, 6, 4, 1][seed as usize % 5],
        }
    }

    fn pick(&mut self, choices: &[i32]) -> i32 {
        self.rng.choice(choices).copied().unwrap_or(0)
    }

    fn roll(&mut self) -> i32 {
        let value = match self.rng.u8(..8) {
            chance if chance < self.small_in_eight => match self.rng.u8(..8) {
                0 => self.rng.i32(-9..0),
                1 => self.rng.i32(0..100),
                2 => 4 * self.rng.i32(0..16),
                _ => self.rng.i32(0..10),
            },
            _ => match self.rng.u8(..6) {
                0 | 1 => self.pick(&EDGES),
                2 => self.rng.i32(..),
                3 => self.rng.choice(&self.earlier).copied().unwrap_or(0),
                _ => {
                    let nudge = self.pick(&[0, 0, 0, 1, -1, 4, -4]);
                    self.rng.choice(&*self.constants).copied().unwrap_or(0).wrapping_add(nudge)
                }
            },
        };
        self.earlier.push(value);
        value
    }

    fn roll_for(&mut self, spelling: Spelling) -> i32 {
        match spelling {
            Spelling::Integer => self.roll(),
            Spelling::Float if self.rng.u8(..8) >= self.small_in_eight => {
                let edges = [0.0, -0.0, f32::INFINITY, f32::NAN, 1e30, 1e-40, 0.1];
                self.rng.choice(edges).unwrap_or(0.0).to_bits() as i32
            }
            Spelling::Float => (self.roll() as f32 / 4.0).to_bits() as i32,
            Spelling::InLine if self.rng.u8(..6) == 0 => b'\n'.into(),
            _ => self.rng.i32(32..127),
        }
    }
}

/// Evaluates terms on some inputs, and caches the values.
#[derive(Default)]
pub struct Valuation {
    pub inputs: Inputs,
    /// Without dice, whatever is missing is 0.
    dice: Option<Dice>,
    values: FxHashMap<u32, i32>,
}

impl Valuation {
    pub fn new(inputs: Inputs, dice: Option<Dice>) -> Self {
        Self { inputs, dice, values: FxHashMap::default() }
    }

    pub fn unknown(&mut self, name: Name, spelling: Spelling) -> i32 {
        *self.inputs.values.entry(name).or_insert_with(|| match &mut self.dice {
            _ if name.kind == Kind::HasInput => 1,
            Some(dice) => dice.roll_for(spelling),
            None => 0,
        })
    }

    pub fn cell(&mut self, memory: Name, address: i32) -> i32 {
        let made_up = || self.dice.as_mut().map_or(0, Dice::roll);
        *self.inputs.cells.entry((memory, address)).or_insert_with(made_up)
    }

    /// Clears the cache after the inputs have changed, and returns how many values it held.
    pub fn forget_values(&mut self) -> usize {
        self.values.drain().count()
    }

    pub fn of(&mut self, terms: &Terms, root: Term) -> i32 {
        // Terms can be too deep for recursion.
        let mut work = vec![root];
        while let Some(&term) = work.last() {
            let Term::Node(id) = term else { break };
            let (node, waiting) = (&terms.nodes[id as usize], work.len());
            if self.known(term).is_none() {
                work.extend(node.operands().into_iter().filter(|&it| self.known(it).is_none()));
                if work.len() > waiting {
                    continue;
                }
                let value = self.compute(node);
                self.values.insert(id, value);
            }
            work.pop();
        }
        self.known(root).expect("it was just computed")
    }

    fn known(&self, term: Term) -> Option<i32> {
        match term {
            Term::Node(id) => self.values.get(&id).copied(),
            Term::Const(constant) => Some(constant),
        }
    }

    fn compute(&mut self, node: &Node) -> i32 {
        let of = |term| self.known(term).expect("operands come first");
        match *node {
            Node::Unknown(name) => self.unknown(name, Spelling::Integer),
            Node::Cell(memory, address) => self.cell(memory, of(address)),
            Node::Sum(ref parts, constant) => {
                let multiples = parts.iter().map(|&(id, k)| of(Term::Node(id)).wrapping_mul(k));
                multiples.fold(constant, i32::wrapping_add)
            }
            Node::Product(ref factors) => {
                factors.iter().map(|&id| of(Term::Node(id))).fold(1, i32::wrapping_mul)
            }
            Node::Binary(op, a, b) => op.apply(of(a), of(b)),
            Node::Choice(test, yes, no) => of(if of(test) == 0 { no } else { yes }),
            Node::Word(bytes) => i32::from_le_bytes(bytes.map(|byte| of(byte) as u8)),
            Node::Byte(word, index) => of(word) >> (8 * index) & 0xFF,
        }
    }
}

/// What both programs' runs share.
#[derive(Default)]
pub struct World {
    pub terms: Terms,
    /// If this is present, the input is made of constants, and so is every term.
    pub concrete: Option<Valuation>,
    /// The format of each read along the current path.
    pub spellings: Vec<Spelling>,
    /// The deadline for slow work between runs, such as comparing memories.
    pub deadline: Option<Instant>,
}

impl World {
    /// Makes a world in which every value is a number. A missing input comes from the dice, or is
    /// 0.
    pub fn concrete(inputs: Inputs, dice: Option<Dice>) -> Self {
        Self { concrete: Some(Valuation::new(inputs, dice)), ..Self::default() }
    }

    pub fn is_exhausted(&self) -> bool {
        self.terms.nodes.len() > MAX_NODES || self.deadline.is_some_and(|it| Instant::now() > it)
    }

    pub fn unknown(&mut self, name: Name, spelling: Spelling) -> Term {
        match &mut self.concrete {
            Some(valuation) => Term::Const(valuation.unknown(name, spelling)),
            None => self.terms.intern(Node::Unknown(name)),
        }
    }

    pub fn cell(&mut self, memory: Name, address: Term) -> Term {
        match (&mut self.concrete, address) {
            (Some(valuation), Term::Const(address)) => Term::Const(valuation.cell(memory, address)),
            _ => self.terms.intern(Node::Cell(memory, address)),
        }
    }
}
