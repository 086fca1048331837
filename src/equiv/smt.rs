//! Writes terms in SMT-LIB, and reads the solver's values back as inputs.

use std::collections::BTreeSet;
use std::fmt::Write;

use super::binary::Binary;
use super::inputs::{Inputs, Valuation};
use super::solver::Problem;
use super::terms::{Name, Node, Term, Terms};
use crate::interp::NAN_BITS;

const WORD: &str = "(_ BitVec 32)";

/// Asserts all the conditions, and asks for the values of the unknowns and the cells.
pub fn problem(terms: &Terms, conditions: &[Term]) -> Problem {
    let nodes = terms.nodes_under(conditions);
    let (mut text, mut bindings, mut wanted) = (String::new(), String::new(), Vec::new());
    let mut assertions: Vec<String> = conditions.iter().map(|&it| is_true(it)).collect();
    // Cells at constant addresses are plain unknowns, unless a variable address may alias them.
    let mut searched = BTreeSet::new();
    for &id in &nodes {
        if let Node::Cell(memory, Term::Node(_)) = terms.nodes[id as usize]
            && searched.insert(memory)
        {
            _ = writeln!(text, "(declare-fun {} ({WORD}) {WORD})", function(memory));
        }
    }
    let mut depth = 0;
    for id in nodes {
        let (own, node) = (name(Term::Node(id)), &terms.nodes[id as usize]);
        match meaning(node) {
            Meaning::Word(body) => {
                _ = writeln!(bindings, "(let (({own} {body}))");
                depth += 1;
                continue;
            }
            // SMT-LIB cannot convert a float to its bits, so an unknown is constrained to be them.
            Meaning::Float(float) => assertions.push(format!(
                "(ite (fp.isNaN {float}) (= {own} {}) (= {} {float}))",
                name(Term::Const(NAN_BITS)),
                as_float(&own)
            )),
            Meaning::Unknown => wanted.push(own.clone()),
        }
        _ = writeln!(text, "(declare-const {own} {WORD})");
        if let Node::Cell(memory, address) = *node
            && searched.contains(&memory)
        {
            assertions.push(format!("(= {own} ({} {}))", function(memory), name(address)));
        }
    }
    let (assertions, closing) = (assertions.join("\n"), ")".repeat(depth));
    _ = writeln!(text, "(assert {bindings}(and true {assertions})){closing}");
    Problem { text, wanted }
}

/// Converts the solver's values for `problem(terms, conditions)` to inputs.
pub fn inputs(terms: &Terms, conditions: &[Term], values: Vec<i32>) -> Inputs {
    let (mut valuation, mut values) = (Valuation::default(), values.into_iter());
    for id in terms.nodes_under(conditions) {
        match terms.nodes[id as usize] {
            Node::Unknown(name) => {
                valuation.inputs.values.extend(values.next().map(|it| (name, it)))
            }
            Node::Cell(memory, address) => {
                let place = (memory, valuation.of(terms, address));
                valuation.inputs.cells.extend(values.next().map(|it| (place, it)));
            }
            _ => {}
        }
    }
    valuation.inputs
}

fn function(memory: Name) -> String {
    format!("memory{}_{}", memory.scope, memory.index)
}

fn name(term: Term) -> String {
    match term {
        Term::Node(id) => format!("t{id}"),
        Term::Const(constant) => format!("#x{constant:08x}"),
    }
}

fn is_true(term: Term) -> String {
    format!("(distinct {} #x00000000)", name(term))
}

fn as_float(bits: &str) -> String {
    format!("((_ to_fp 8 24) {bits})")
}

enum Meaning {
    Unknown,
    Word(String),
    Float(String),
}

fn meaning(node: &Node) -> Meaning {
    Meaning::Word(match *node {
        Node::Unknown(_) | Node::Cell(..) => return Meaning::Unknown,
        Node::Binary(op, a, b) => return binary(op, &name(a), &name(b)),
        // A solver multiplies by adding, once for each bit that is set. A small negative has many.
        Node::Sum(ref parts, constant) => {
            parts.iter().fold(name(Term::Const(constant)), |sum, &(id, factor)| match factor {
                1 => format!("(bvadd {sum} t{id})"),
                -1 => format!("(bvsub {sum} t{id})"),
                _ if factor < 0 => format!(
                    "(bvsub {sum} (bvmul {} t{id}))",
                    name(Term::Const(factor.wrapping_neg()))
                ),
                _ => format!("(bvadd {sum} (bvmul {} t{id}))", name(Term::Const(factor))),
            })
        }
        Node::Product(ref factors) => factors[1..]
            .iter()
            .fold(format!("t{}", factors[0]), |rest, id| format!("(bvmul {rest} t{id})")),
        Node::Choice(test, yes, no) => {
            format!("(ite {} {} {})", is_true(test), name(yes), name(no))
        }
        Node::Word(bytes) => {
            let [a, b, c, d] = bytes.map(|byte| format!("((_ extract 7 0) {})", name(byte)));
            format!("(concat (concat {d} {c}) (concat {b} {a}))")
        }
        Node::Byte(word, at) => {
            format!("((_ zero_extend 24) ((_ extract {} {}) {}))", 8 * at + 7, 8 * at, name(word))
        }
    })
}

fn binary(op: Binary, a: &str, b: &str) -> Meaning {
    use Meaning::*;
    let (x, y) = (as_float(a), as_float(b));
    let test = |test: String| Word(format!("(ite {test} #x00000001 #x00000000)"));
    let order = |equal: String, less: String| {
        Word(format!("(ite {equal} #x00000000 (ite {less} #x00000001 #x00000002))"))
    };
    match op {
        Binary::Div => Word(format!("(bvsdiv {a} {b})")),
        Binary::Rem => Word(format!("(bvsrem {a} {b})")),
        Binary::UnsignedDiv => Word(format!("(bvudiv {a} {b})")),
        Binary::UnsignedRem => Word(format!("(bvurem {a} {b})")),
        Binary::HighMul => Word(format!(
            "((_ extract 63 32) (bvmul ((_ zero_extend 32) {a}) ((_ zero_extend 32) {b})))"
        )),
        Binary::Shl => Word(format!("(bvshl {a} (bvand {b} #x0000001f))")),
        Binary::Sar => Word(format!("(bvashr {a} (bvand {b} #x0000001f))")),
        Binary::Shr => Word(format!("(bvlshr {a} (bvand {b} #x0000001f))")),
        Binary::And => Word(format!("(bvand {a} {b})")),
        Binary::Or => Word(format!("(bvor {a} {b})")),
        Binary::Xor => Word(format!("(bvxor {a} {b})")),
        Binary::Equal => test(format!("(= {a} {b})")),
        Binary::Less => test(format!("(bvslt {a} {b})")),
        Binary::Below => test(format!("(bvult {a} {b})")),
        Binary::Order => order(format!("(= {a} {b})"), format!("(bvslt {a} {b})")),
        Binary::FloatOrder => order(format!("(fp.eq {x} {y})"), format!("(fp.lt {x} {y})")),
        Binary::FloatAdd => Float(format!("(fp.add RNE {x} {y})")),
        Binary::FloatSub => Float(format!("(fp.sub RNE {x} {y})")),
        Binary::FloatMul => Float(format!("(fp.mul RNE {x} {y})")),
        Binary::FloatDiv => Float(format!("(fp.div RNE {x} {y})")),
        Binary::FloatEqual => test(format!("(fp.eq {x} {y})")),
        Binary::FloatLess => test(format!("(fp.lt {x} {y})")),
        Binary::ToFloat => Float(format!("((_ to_fp 8 24) RNE {a})")),
        Binary::ToInteger => {
            // These are 2^31 and -2^31.
            let (most, least) = (as_float("#x4f000000"), as_float("#xcf000000"));
            Word(format!(
                "(ite (fp.isNaN {x}) #x00000000 (ite (fp.geq {x} {most}) #x7fffffff \
                 (ite (fp.leq {x} {least}) #x80000000 ((_ fp.to_sbv 32) RTZ {x}))))"
            ))
        }
    }
}
