//! What is known of values in SSA form.

use super::{Case, NEST};
use crate::analysis::facts::Facts;
use crate::analysis::*;
use crate::ir::{Cond, Datum, Inst, Op, Value};

const GUARDED: &str = "procedure main(a, n)
    start:
        cbr_GE a, 0 -> natural, done
    natural:
        cbr_LT a, n -> inside, done
    inside:
        add a, 1 => next
        and a, 15 => low
        mult low, 4 => scaled
        add scaled, 1026 => address
        br -> done
    done:
        halt";

#[test]
fn definitions_are_found_and_an_offset_is_split_off() {
    let case = Case::ssa(NEST);
    let defs = Defs::new(case.f());
    assert!(matches!(defs.get(case.reg("j")), Def::Param(0)));
    assert_eq!(defs.inst(case.reg("row")), Some((Op::Mul, case.value("i"), 400.into())));
    assert_eq!(defs.block(case.reg("i2")), case.block("latch"));
    assert_eq!(defs.offset_form(case.value("j2")), (case.value("j"), 1));
}

#[test]
fn a_linear_form_looks_through_sums_and_wraps() {
    let case = Case::ssa(
        "procedure main(a, b)
        start:
            add a, b => sum
            lshift sum, 31 => top
            add top, top => nothing
            sub sum, b => again
            mult a, b => product
            halt",
    );
    let linears = Linears::new(case.f());
    assert_eq!(linears.of(case.value("nothing")).as_constant(), Some(0));
    assert_eq!(linears.of(case.value("again")).distance_from(&case.value("a").into()), Some(0));
    assert_eq!(Vec::from_iter(linears.of(case.value("product")).regs()), [case.reg("product")]);
}

#[test]
fn an_interval_that_may_wrap_holds_anything() {
    let of = |op, a: (i32, i32), b: (i32, i32)| {
        Interval::of(op, Interval::new(a.0, a.1), Interval::new(b.0, b.1))
    };
    assert_eq!(of(Op::Mul, (-2, 3), (4, 5)), Interval::new(-10, 15));
    assert_eq!(of(Op::Add, (0, i32::MAX), (0, 1)), Interval::FULL);
    assert_eq!(
        Interval::FULL.satisfying(Cond::GT, Interval::new(3, 9)),
        Interval::new(4, i32::MAX)
    );
}

#[test]
fn a_test_is_a_fact_only_where_its_edge_is_the_only_way_in() {
    let case = Case::ssa(GUARDED);
    let facts = Facts::new(case.f());
    let about = |label| Vec::from_iter(facts.about(case.reg("a"), case.block(label).into()));
    assert_eq!(about("inside"), [(Cond::LT, case.value("n")), (Cond::GE, Value::ZERO)]);
    assert_eq!(about("done"), []);
}

#[test]
fn a_loops_test_bounds_the_range_of_its_counter() {
    let case = Case::ssa(NEST);
    let range = |name, label| case.values().range(case.value(name), case.block(label));
    assert_eq!(range("i", "outer"), Interval::new(0, 9));
    assert_eq!(range("i2", "done"), Interval::exactly(10));
    assert_eq!(range("x", "inner"), Interval::FULL);
}

#[test]
fn a_comparison_is_proved_through_a_chain_of_facts() {
    let case = Case::ssa(GUARDED);
    let (values, [next, n]) = (case.values(), ["next", "n"].map(|name| case.value(name)));
    let decide = |test| values.decide(test, case.block("inside"));
    assert_eq!(decide((Cond::LE, next, n)), Some(true));
    assert_eq!(decide((Cond::LE, n, Value::ZERO)), Some(false));
    assert_eq!(decide((Cond::LT, next, n)), None);
}

#[test]
fn an_address_is_known_modulo_four() {
    let case = Case::ssa(GUARDED);
    let alignments = Alignments::new(case.f());
    assert_eq!(alignments.residue(case.value("address"), 1).as_constant(), Some(3));
    assert_eq!(alignments.residue(case.value("next"), 0).as_constant(), None);
}

#[test]
fn two_counters_that_move_alike_are_congruent() {
    let case = Case::ssa(
        "procedure main(n)
        start:
            br -> top
        top:
            phi start: 0, top: i2 => i
            phi start: 0, top: j2 => j
            phi start: 0, top: k2 => k
            add i, 1 => i2
            add j, 1 => j2
            add k, 2 => k2
            cbr_LT i2, n -> top, done
        done:
            halt",
    );
    let classes = congruence_classes(case.f()).unwrap();
    let [i, j, k] = ["i", "j", "k"].map(|name| classes[case.reg(name)]);
    assert!(i.is_some() && i == j && i != k);
}

#[test]
fn only_a_new_operation_needs_a_proof_that_it_cannot_overflow() {
    let overflows = |operand: &str| {
        let mut case = Case::ssa(GUARDED);
        let (operand, block, first_new) =
            (case.value(operand), case.block("inside"), case.f().reg_bound());
        let f = &mut case.0.functions[case.0.entry];
        let sum = f.append_to(block).binary(Op::Add, operand, 100);
        f.insts_mut(block).push(Inst::new(Op::Write(Datum::Int), None, &[sum], 0));
        invented_overflow(case.f(), first_new, &case.0.machine).is_some()
    };
    assert_eq!(["low", "next"].map(overflows), [false, true]);
}

#[test]
fn a_load_is_a_float_or_signed_if_its_readers_say_so() {
    let case = Case::ssa(
        "procedure main(p)
        start:
            load p => x
            fadd x, x => y
            cload p+4 => only_extended
            c2i only_extended => a
            cload p+5 => also_printed
            c2i also_printed => b
            write also_printed
            halt",
    );
    let defs = Defs::new(case.f());
    let mut found = floats(case.f(), &defs);
    found.sort();
    assert_eq!(found, [case.reg("x"), case.reg("y")]);
    let signed = signed_loads(case.f(), &defs);
    assert_eq!(["only_extended", "also_printed"].map(|name| signed[case.reg(name)]), [true, false]);
}
