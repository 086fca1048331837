//! Values as terms over unknowns. Equal terms are one node, and sums and products are kept in a
//! normal form. Every rule here is an identity on 32-bit values.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::{SmallVec, smallvec};

use super::binary::Binary;

/// A longer sum or product is not flattened into another, so that building one takes constant time.
const MAX_PARTS: usize = 24;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Term {
    Node(u32),
    Const(i32),
}

/// A condition is a term, and holds where it is not 0.
pub const FALSE: Term = Term::Const(0);
pub const TRUE: Term = Term::Const(1);

/// The name of an unknown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Name {
    /// The cut that it belongs to, in a proof by induction. The start of the program is 0.
    pub scope: u32,
    pub kind: Kind,
    pub index: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Kind {
    /// The value of a read.
    Read,
    /// Nonzero if the input is long enough for that read.
    HasInput,
    /// A value that may differ from one visit to a cut to the next.
    Parameter,
    /// A value that a call returns.
    Result,
    /// All of memory: at the cut if the index is 0, and otherwise after that many calls.
    Memory,
}

type Parts = SmallVec<[(u32, i32); 2]>;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Node {
    Unknown(Name),
    /// What an unknown memory holds at an address.
    Cell(Name, Term),
    /// Multiples of nodes, in order, and a constant.
    Sum(Parts, i32),
    /// The factors are sorted, and may repeat.
    Product(SmallVec<[u32; 2]>),
    Binary(Binary, Term, Term),
    /// Gives the second operand if the first is not 0, and otherwise the third.
    Choice(Term, Term, Term),
    /// One byte of a word, zero-extended. Byte 0 is the lowest.
    Byte(Term, u8),
    /// Four such bytes, from the lowest up.
    Word([Term; 4]),
}

impl Node {
    pub fn operands(&self) -> SmallVec<[Term; 4]> {
        match *self {
            Self::Unknown(_) => smallvec![],
            Self::Cell(_, a) | Self::Byte(a, _) => smallvec![a],
            Self::Sum(ref parts, _) => parts.iter().map(|&(id, _)| Term::Node(id)).collect(),
            Self::Product(ref factors) => factors.iter().map(|&id| Term::Node(id)).collect(),
            Self::Binary(_, a, b) => smallvec![a, b],
            Self::Choice(a, b, c) => smallvec![a, b, c],
            Self::Word(bytes) => bytes.into_iter().collect(),
        }
    }
}

/// The table of hash-consed nodes. A node's operands have lower numbers than it has.
#[derive(Default)]
pub struct Terms {
    pub nodes: Vec<Node>,
    numbers: FxHashMap<Node, u32>,
    names: FxHashMap<Term, Rc<[Name]>>,
}

impl Terms {
    pub fn node(&self, term: Term) -> Option<&Node> {
        match term {
            Term::Node(id) => Some(&self.nodes[id as usize]),
            Term::Const(_) => None,
        }
    }

    pub fn intern(&mut self, node: Node) -> Term {
        Term::Node(*self.numbers.entry(node).or_insert_with_key(|node| {
            self.nodes.push(node.clone());
            self.nodes.len() as u32 - 1
        }))
    }

    /// The nodes that the terms are made of, each after its operands.
    pub fn nodes_under(&self, roots: &[Term]) -> Vec<u32> {
        let (mut work, mut seen) = (roots.to_vec(), FxHashSet::default());
        while let Some(term) = work.pop() {
            if let Term::Node(id) = term
                && seen.insert(id)
            {
                work.extend(self.nodes[id as usize].operands());
            }
        }
        let mut found: Vec<u32> = seen.into_iter().collect();
        found.sort_unstable();
        found
    }

    /// The unknowns that a term depends on.
    pub fn names_in(&mut self, term: Term) -> Rc<[Name]> {
        if let Some(names) = self.names.get(&term) {
            return names.clone();
        }
        let mut names = Vec::new();
        for id in self.nodes_under(&[term]) {
            if let Node::Unknown(name) | Node::Cell(name, _) = self.nodes[id as usize] {
                names.push(name);
            }
        }
        names.sort_unstable();
        names.dedup();
        self.names.entry(term).or_insert(names.into()).clone()
    }

    /// Decomposes a term into multiples of nodes, and a constant.
    pub fn as_sum(&self, term: Term) -> (Parts, i32) {
        match (term, self.node(term)) {
            (Term::Const(constant), _) => (smallvec![], constant),
            (_, Some(Node::Sum(parts, constant))) if parts.len() <= MAX_PARTS => {
                (parts.clone(), *constant)
            }
            (Term::Node(id), _) => (smallvec![(id, 1)], 0),
        }
    }

    fn sum_of(&mut self, parts: Parts, constant: i32) -> Term {
        match (&parts[..], constant) {
            ([], _) => Term::Const(constant),
            (&[(only, 1)], 0) => Term::Node(only),
            _ => self.intern(Node::Sum(parts, constant)),
        }
    }

    /// `a + factor * b`
    #[inline]
    pub fn plus(&mut self, a: Term, factor: i32, b: Term) -> Term {
        match (a, b) {
            (Term::Const(a), Term::Const(b)) => Term::Const(a.wrapping_add(b.wrapping_mul(factor))),
            _ => self.merge_sums(a, factor, b),
        }
    }

    fn merge_sums(&mut self, a: Term, factor: i32, b: Term) -> Term {
        let ((mut parts, constant), (more, other)) = (self.as_sum(a), self.as_sum(b));
        for (id, k) in more {
            match parts.binary_search_by_key(&id, |part| part.0) {
                Ok(at) => parts[at].1 = parts[at].1.wrapping_add(k.wrapping_mul(factor)),
                Err(at) => parts.insert(at, (id, k.wrapping_mul(factor))),
            }
        }
        parts.retain(|part| part.1 != 0);
        self.sum_of(parts, constant.wrapping_add(other.wrapping_mul(factor)))
    }

    pub fn offset(&mut self, term: Term, constant: i32) -> Term {
        self.plus(term, 1, Term::Const(constant))
    }

    /// Splits a term into a sum with no constant, and that constant.
    pub fn split(&mut self, term: Term) -> (Term, i32) {
        let (parts, constant) = self.as_sum(term);
        (self.sum_of(parts, 0), constant)
    }

    /// Returns a term that gives `term` when it is shifted left, if the low `count` bits are 0.
    pub fn shifted_down(&mut self, term: Term, count: u32) -> Term {
        let (parts, constant) = self.as_sum(term);
        if low_zeros(&parts) < count {
            return self.binary(Binary::Sar, term, Term::Const(count as i32));
        }
        self.sum_of(parts.iter().map(|&(id, k)| (id, k >> count)).collect(), constant >> count)
    }

    /// Short sums are multiplied out, which makes the order of the work irrelevant.
    pub fn times(&mut self, a: Term, b: Term) -> Term {
        let (x, y) = match (a, b) {
            (Term::Const(factor), other) | (other, Term::Const(factor)) => {
                return self.plus(FALSE, factor, other);
            }
            (Term::Node(x), Term::Node(y)) => (x, y),
        };
        if let Some(product) = self.undivided(a, b).or_else(|| self.undivided(b, a)) {
            return product;
        }
        let ((left, c), (right, d)) = (self.as_sum(a), self.as_sum(b));
        if (left.len() + 1) * (right.len() + 1) > MAX_PARTS {
            return self.product(x, y);
        }
        let mut total = self.plus(Term::Const(c.wrapping_mul(d).wrapping_neg()), d, a);
        total = self.plus(total, c, b);
        for (x, j) in left {
            for &(y, k) in &right {
                let product = self.product(x, y);
                total = self.plus(total, j.wrapping_mul(k), product);
            }
        }
        total
    }

    /// Rewrites `a / b * b` as `a - a % b`. Front ends compute a remainder so where there is no
    /// `mod`.
    fn undivided(&mut self, quotient: Term, factor: Term) -> Option<Term> {
        let (op, dividend) = match *self.node(quotient)? {
            Node::Binary(Binary::Div, a, b) if b == factor => (Binary::Rem, a),
            Node::Binary(Binary::UnsignedDiv, a, b) if b == factor => (Binary::UnsignedRem, a),
            _ => return None,
        };
        let remainder = self.binary(op, dividend, factor);
        Some(self.plus(dividend, -1, remainder))
    }

    fn product(&mut self, a: u32, b: u32) -> Term {
        let mut factors = SmallVec::new();
        for id in [a, b] {
            match &self.nodes[id as usize] {
                Node::Product(inner) if inner.len() <= MAX_PARTS => {
                    factors.extend_from_slice(inner)
                }
                _ => factors.push(id),
            }
        }
        factors.sort_unstable();
        self.intern(Node::Product(factors))
    }

    #[inline]
    pub fn binary(&mut self, op: Binary, a: Term, b: Term) -> Term {
        match (a, b) {
            (Term::Const(a), Term::Const(b)) => Term::Const(op.apply(a, b)),
            _ if op.commutes() && a > b => self.simplified(op, b, a),
            _ => self.simplified(op, a, b),
        }
    }

    /// Of two operands that commute, any constant is the second.
    fn simplified(&mut self, op: Binary, a: Term, b: Term) -> Term {
        use {Binary::*, Term::Const};
        match (op, a, b) {
            (Shl, _, Const(count)) => self.plus(FALSE, 1 << (count & 31), a),
            (Sar | Shr, _, Const(count)) if count != count & 31 => {
                self.binary(op, a, Const(count & 31))
            }
            (Sar | Shr | Or | Xor, _, FALSE)
            | (Div | UnsignedDiv, _, TRUE)
            | (And, _, Const(-1))
            | (Shl | Sar | Shr, FALSE, _) => a,
            (Xor, _, Const(-1)) | (Div, _, Const(-1)) => {
                self.plus(Const(-i32::from(op == Xor)), -1, a)
            }
            (Xor, _, TRUE) if self.is_truth(a) => self.plus(TRUE, -1, a),
            (Or, _, TRUE) if self.is_truth(a) => TRUE,
            (And, _, Const(mask)) => self.masked(a, mask),
            (And | Or, ..) if a == b => a,
            (Xor | Less | Below | Order, ..) if a == b => FALSE,
            (And | Or, ..)
                if let Some((x, y)) = self.negated_truth(a).zip(self.negated_truth(b)) =>
            {
                let test = self.binary(op, x, y);
                self.plus(FALSE, -1, test)
            }
            (Below, _, Const(2)) if let Some(is_above) = self.order_is(a, 2) => self.not(is_above),
            (Equal, ..) => self.equal(a, b),
            _ => self.intern(Node::Binary(op, a, b)),
        }
    }

    fn masked(&mut self, term: Term, mask: i32) -> Term {
        let (parts, constant) = self.as_sum(term);
        match mask {
            _ if 32 - mask.leading_zeros() <= low_zeros(&parts) => Term::Const(constant & mask),
            _ if self.is_truth(term) => self.plus(FALSE, mask & 1, term),
            0xFF => self.byte(term, 0),
            -3 if let Some(is_less) = self.order_is(term, 1) => is_less,
            _ => self.intern(Node::Binary(Binary::And, term, Term::Const(mask))),
        }
    }

    /// If `term` is a condition code, returns the test that it equals `code`.
    fn order_is(&mut self, term: Term, code: i32) -> Option<Term> {
        use Binary::*;
        let &Node::Binary(op @ (Order | FloatOrder), a, b) = self.node(term)? else { return None };
        Some(match (op, code) {
            (Order, 0) => self.binary(Equal, a, b),
            (Order, 1) => self.binary(Less, a, b),
            (Order, 2) => self.binary(Less, b, a),
            (_, 0) => self.binary(FloatEqual, a, b),
            (_, 1) => self.binary(FloatLess, a, b),
            (_, 2) => {
                let (equal, less) = (self.binary(FloatEqual, a, b), self.binary(FloatLess, a, b));
                let either = self.binary(Or, equal, less);
                self.not(either)
            }
            _ => FALSE,
        })
    }

    /// Normalizes an equality to `difference == 0`, with the first coefficient not negative.
    fn equal(&mut self, a: Term, b: Term) -> Term {
        let mut difference = self.plus(a, -1, b);
        let (parts, constant) = self.as_sum(difference);
        match parts[..] {
            [] => return Term::Const((constant == 0).into()),
            _ if constant.trailing_zeros() < low_zeros(&parts) => return FALSE,
            [(id, k)] if self.is_truth(Term::Node(id)) => {
                return match (constant == 0, k.wrapping_add(constant) == 0) {
                    (true, _) => self.plus(TRUE, -1, Term::Node(id)),
                    (_, true) => Term::Node(id),
                    _ => FALSE,
                };
            }
            [(id, k @ (1 | -1))]
                if let Some(test) = self.order_is(Term::Node(id), constant.wrapping_mul(-k)) =>
            {
                return test;
            }
            [(_, first), ..] if first < 0 => difference = self.plus(FALSE, -1, difference),
            _ => {}
        }
        self.intern(Node::Binary(Binary::Equal, difference, FALSE))
    }

    /// Whether the term's form shows that it is 0 or 1.
    fn is_truth(&self, term: Term) -> bool {
        self.is_truth_within(term, 6)
    }

    fn is_truth_within(&self, term: Term, depth: u32) -> bool {
        let inner = |term| depth > 0 && self.is_truth_within(term, depth - 1);
        match self.node(term) {
            Some(Node::Sum(parts, 1)) => matches!(parts[..], [(id, -1)] if inner(Term::Node(id))),
            Some(&Node::Binary(Binary::And | Binary::Or, a, b)) => inner(a) && inner(b),
            Some(Node::Binary(op, ..)) => op.is_test(),
            _ => false,
        }
    }

    /// If `term` is known to be 0 or -1, returns its negation, which is 0 or 1.
    fn negated_truth(&mut self, term: Term) -> Option<Term> {
        let Some(Node::Sum(parts, 0 | -1)) = self.node(term) else { return None };
        let negated = (parts.len() == 1).then(|| self.plus(FALSE, -1, term))?;
        self.is_truth(negated).then_some(negated)
    }

    pub fn not(&mut self, term: Term) -> Term {
        self.binary(Binary::Equal, term, FALSE)
    }

    /// Gives 0 if the term is 0, and otherwise 1.
    pub fn truth(&mut self, term: Term) -> Term {
        let opposite = self.not(term);
        self.not(opposite)
    }

    /// Returns a condition's test with any negation removed, and false if there was one.
    pub fn literal(&mut self, condition: Term) -> (Term, bool) {
        let test = self.truth(condition);
        match self.node(test) {
            Some(Node::Sum(..)) => (self.not(test), false),
            _ => (test, true),
        }
    }

    pub fn choice(&mut self, test: Term, yes: Term, no: Term) -> Term {
        match test {
            FALSE => no,
            Term::Const(_) => yes,
            _ if yes == no => yes,
            _ => match self.literal(test) {
                (test @ Term::Const(_), _) => self.choice(test, yes, no),
                (test, true) => self.intern(Node::Choice(test, yes, no)),
                (test, false) => self.intern(Node::Choice(test, no, yes)),
            },
        }
    }

    pub fn byte(&mut self, word: Term, index: u8) -> Term {
        match (word, self.node(word)) {
            (Term::Const(value), _) => Term::Const(value >> (8 * index) & 0xFF),
            (_, Some(Node::Byte(..))) if index == 0 => word,
            (_, Some(Node::Byte(..))) => FALSE,
            (_, Some(Node::Word(bytes))) => bytes[usize::from(index)],
            _ => self.intern(Node::Byte(word, index)),
        }
    }

    /// Builds the word with these bytes, from the lowest up.
    pub fn word(&mut self, mut bytes: [Term; 4]) -> Term {
        // Where one test chooses all four bytes, it chooses between two words.
        let mut chosen = Vec::new();
        while let Some(&Node::Choice(test, ..)) = self.node(bytes[0])
            && let [Some(a), Some(b), Some(c), Some(d)] = bytes.map(|it| self.arms(it, test))
        {
            chosen.push((test, [a.0, b.0, c.0, d.0]));
            bytes = [a.1, b.1, c.1, d.1];
        }
        let mut word = self.joined(bytes);
        for (test, bytes) in chosen.into_iter().rev() {
            let yes = self.joined(bytes);
            word = self.choice(test, yes, word);
        }
        word
    }

    fn arms(&self, term: Term, test: Term) -> Option<(Term, Term)> {
        match *self.node(term)? {
            Node::Choice(its_test, yes, no) if its_test == test => Some((yes, no)),
            _ => None,
        }
    }

    fn joined(&mut self, bytes: [Term; 4]) -> Term {
        if let Some(&Node::Byte(whole, 0)) = self.node(bytes[0])
            && (1..4).all(|at| self.node(bytes[at]) == Some(&Node::Byte(whole, at as u8)))
        {
            return whole;
        }
        if bytes.iter().filter(|&&byte| self.node(byte).is_some()).count() > 1 {
            return self.intern(Node::Word(bytes));
        }
        (0..4).fold(FALSE, |word, at| self.plus(word, 1 << (8 * at), bytes[at]))
    }
}

/// How many low bits are 0 in any sum of these multiples.
fn low_zeros(parts: &Parts) -> u32 {
    parts.iter().map(|part| part.1.trailing_zeros()).min().unwrap_or(32)
}
