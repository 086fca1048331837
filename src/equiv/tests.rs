//! The normal form and the solver must both agree with plain arithmetic, and a model with the
//! interpreter.

use std::time::{Duration, Instant};

use fastrand::Rng;

use super::binary::Binary::{self, *};
use super::inputs::{Inputs, Valuation};
use super::terms::{Kind, Name, Node, Term, Terms};
use super::verdict::Outcome;
use super::{Question, Runnable, Solver, Subject, decide, smt};
use crate::proofs::sample;
use crate::{Options, Program};

#[rustfmt::skip]
const OPERATIONS: [Binary; 24] = [
    Div, Rem, UnsignedDiv, UnsignedRem, HighMul, Shl, Sar, Shr, And, Or, Xor, Equal, Less, Below, Order,
    FloatOrder, FloatAdd, FloatSub, FloatMul, FloatDiv, FloatEqual, FloatLess, ToFloat, ToInteger,
];

/// Some terms over three unknowns, each with the value that it should have.
fn random_terms(rng: &mut Rng, terms: &mut Terms) -> (Vec<(Term, i32)>, Inputs) {
    let (mut made, mut inputs) = (Vec::new(), Inputs::default());
    for index in 0..3 {
        let (name, value) = (Name { scope: 0, kind: Kind::Read, index }, sample(rng));
        inputs.values.insert(name, value);
        made.push((terms.intern(Node::Unknown(name)), value));
    }
    for _ in 0..40 {
        let [a, b, c, d] = [(); 4].map(|()| {
            let constant = [sample(rng), rng.i32(-3..4), 255][rng.usize(..3)];
            let recent = made[made.len() - 1 - rng.usize(..3)];
            [(Term::Const(constant), constant), recent, made[rng.usize(..made.len())]]
                [rng.usize(..3)]
        });
        let factor = [1, -1, 4, sample(rng)][rng.usize(..4)];
        let op = [
            OPERATIONS[rng.usize(..OPERATIONS.len())],
            [And, Or, Xor, Equal, Less, Order][rng.usize(..6)],
        ][rng.usize(..2)];
        made.push(match rng.u8(..12) {
            0 | 1 => (terms.plus(a.0, factor, b.0), a.1.wrapping_add(b.1.wrapping_mul(factor))),
            2 => (terms.times(a.0, b.0), a.1.wrapping_mul(b.1)),
            3 => (terms.choice(a.0, b.0, c.0), if a.1 != 0 { b.1 } else { c.1 }),
            4 => {
                let (parts, at) = (if rng.bool() { [a; 4] } else { [a, b, c, d] }, rng.u8(..4));
                let bytes =
                    [0, 1, 2, 3].map(|index| terms.byte(parts[usize::from(index)].0, index));
                let value = i32::from_le_bytes(
                    [0, 1, 2, 3].map(|index| parts[index].1.to_le_bytes()[index]),
                );
                let word = terms.word(bytes);
                if rng.bool() {
                    (word, value)
                } else {
                    (terms.byte(word, at), value >> (8 * at) & 255)
                }
            }
            _ => (terms.binary(op, a.0, b.0), op.apply(a.1, b.1)),
        });
    }
    (made, inputs)
}

#[test]
fn simplifying_a_term_keeps_its_value() {
    for seed in 0..20_000 {
        let mut terms = Terms::default();
        let (made, inputs) = random_terms(&mut Rng::with_seed(seed), &mut terms);
        let mut valuation = Valuation::new(inputs, None);
        for (term, value) in made {
            assert_eq!(valuation.of(&terms, term), value, "seed {seed}: {:?}", terms.node(term));
        }
    }
}

#[test]
fn the_solver_gives_each_operation_its_value() {
    let (mut rng, mut solver) = (Rng::with_seed(1), Solver::new("z3"));
    let specials = [
        0,
        i32::MIN,
        -1,
        0x7F80_0000,
        0x7FC0_0001,
        0x4F00_0000,
        0xCF00_0000_u32 as i32,
        0x3F80_0000,
    ];
    for op in OPERATIONS {
        let (mut terms, mut conditions) = (Terms::default(), Vec::new());
        for _ in 0..200 {
            let [a, b] = [(); 2]
                .map(|()| if rng.bool() { sample(&mut rng) } else { specials[rng.usize(..8)] });
            let node = terms.intern(Node::Binary(op, Term::Const(a), Term::Const(b)));
            conditions.push(terms.intern(Node::Binary(Equal, node, Term::Const(op.apply(a, b)))));
        }
        let all =
            conditions.into_iter().reduce(|a, b| terms.intern(Node::Binary(And, a, b))).unwrap();
        for (condition, is_possible) in
            [(all, true), (terms.intern(Node::Binary(Equal, all, Term::Const(0))), false)]
        {
            let deadline = Instant::now() + Duration::from_secs(300);
            let answer = solver.solve(&smt::problem(&terms, &[condition]), deadline);
            assert_eq!(answer.unwrap().is_some(), is_possible, "{op:?}");
        }
    }
}

#[test]
fn a_model_leaves_the_memory_that_the_interpreter_does() {
    for dialect in ["book", "rutgers"] {
        let options = Options::default();
        let programs = ["addI r1, 5 => r1", "addI r1, 6 => r1"].map(|change| {
            let text =
                format!("// dialect: {dialect}\nload r0 => r1\n{change}\nstoreAI r1 => r0, 8");
            Program::parse("a.iloc", text.as_bytes(), &options).unwrap()
        });
        let runnables = programs.each_ref().map(|program| Runnable {
            listing: &program.listing,
            map: program.memory(&options).unwrap(),
            delays: None,
        });
        // As with a stage of a compilation, the second has no interpreter but its model.
        let [ours, theirs] =
            runnables.each_ref().map(|it| Subject::new("", it, &programs[0].listing));
        let theirs = Subject { runnable: None, ..theirs };
        let deadline = Instant::now() + Duration::from_secs(600);
        let question = Question::new([&ours, &theirs], 1, deadline, None);
        let verdict = decide(&question, &mut Solver::new("z3"), &mut |_| {});
        let Outcome::Different(difference) = verdict.outcome else {
            panic!("{}", verdict.to_text())
        };
        let word = difference.word.unwrap();
        assert_eq!((word.address, word.values), (8, [5, 6]), "{dialect}");
    }
}
