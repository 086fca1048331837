//! The analyses of a whole program.

use super::Case;
use crate::analysis::*;

const CALLS: &str = "procedure main(n)
    start:
        call even(n)
        call stop()
        halt
    procedure even(n)
    start:
        cbr_EQ n, 0 -> done, more
    more:
        call odd(n)
        br -> done
    done:
        ret
    procedure odd(n)
    start:
        call even(n)
        ret
    procedure stop()
    start:
        halt
    procedure unused()
    start:
        call stop()
        ret";

#[test]
fn the_call_graph_finds_cycles_and_what_is_never_called() {
    let case = Case::ssa(CALLS);
    let (calls, ids) =
        (CallGraph::new(&case.0), ["even", "odd", "stop", "unused"].map(|it| case.id(it)));
    assert_eq!(ids.map(|id| calls.is_recursive(id)), [true, true, false, false]);
    assert_eq!(ids.map(|id| calls.is_reachable(id)), [true, true, true, false]);
    assert_eq!(calls.top_down().next(), Some(case.id("main")));
}

#[test]
fn a_procedure_cannot_return_past_a_call_that_never_does() {
    let case = Case::ssa(CALLS);
    let returns = returning(&case.0);
    let found = ["even", "odd", "stop", "unused"].map(|name| returns[case.id(name)]);
    assert_eq!(found, [true, true, false, false]);
}

#[test]
fn a_parameter_has_the_low_bits_that_all_its_calls_agree_on() {
    let case = Case::ssa(
        "procedure main()
        start:
            call f(1026, 1024)
            call f(2050, 1025)
            halt
        procedure f(p, q)
        start:
            ret",
    );
    let bits = &low_bits(&case.0, &CallGraph::new(&case.0))[&case.id("f")];
    assert_eq!(["p", "q"].map(|name| bits.of(case.value(name)).remainder(4)), [Some(2), None]);
}

#[test]
fn a_summary_says_where_a_call_writes_relative_to_its_argument() {
    let case = Case::ssa(
        "procedure main()
        start:
            read => p
            call caller(p)
            halt
        procedure set(p)
        start:
            store 1 => p+4
            ret
        procedure caller(p)
        start:
            call set(p)
            load p => first
            load p+4 => second
            ret",
    );
    let (summaries, values, start) = (Summaries::new(&case.0), case.values(), case.block("start"));
    let may = |touch, name| {
        let (call, cell) = (&case.f()[start].insts[0], case.cell(&values, name));
        summaries.may(touch, &values, call, start, &cell, Terms::Unchanged)
    };
    assert!(may(Touch::Write, "second"));
    assert!(!may(Touch::Write, "first") && !may(Touch::Read, "second"));
}

#[test]
fn a_label_is_followed_through_memory_and_arguments() {
    let case = Case::ssa(
        "procedure main()
        start:
            label 3 => first
            label 5 => second
            store first => 1024
            store second => 2048
            load 1024 => loaded
            call f(loaded)
            halt
        procedure f(target)
        start:
            ret",
    );
    let reaching = LabelFlow::new(&case.0).reaching(case.id("f"), case.value("target"), |_| true);
    assert_eq!(Vec::from_iter(reaching), [3]);
}
