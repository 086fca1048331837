//! The analyses of the control-flow graph and its loops.

use super::{Case, NEST};
use crate::analysis::*;

const CHECKED: &str = "procedure main(a)
    start:
        cbr_LT a, 0 -> wrong, right
    wrong: // cold
        fault address
    right:
        cbr_GT a, 5 -> large, join
    large:
        write a
        br -> join
    join:
        halt";

#[test]
fn loops_nest_and_know_their_ways_out() {
    let case = Case::ssa(NEST);
    let loops = Loops::new(case.f());
    let depths = ["start", "outer", "inner", "latch"].map(|label| loops.depth(case.block(label)));
    assert_eq!(depths, [0, 1, 2, 1]);
    let inner = loops.innermost(case.block("inner")).unwrap();
    assert!(loops.exits(case.f(), inner) == [case.edge("inner", "latch")]);
    assert_eq!(loops.simple(case.f(), inner).unwrap().preheader, case.block("outer"));
}

#[test]
fn a_cycle_with_two_ways_in_is_no_loop() {
    let case = Case::ssa(
        "procedure main(a)
        start:
            cbr_EQ a, 0 -> left, right
        left:
            br -> right
        right:
            br -> left",
    );
    assert!(Loops::new(case.f()).is_empty());
    assert!(Postdominators::new(case.f()).is_endless(case.block("start")));
}

#[test]
fn a_block_depends_on_the_branches_that_can_avoid_it() {
    let case = Case::ssa(CHECKED);
    let postdominators = Postdominators::new(case.f());
    assert_eq!(postdominators.immediate(case.block("right")), Some(case.block("join")));
    let controllers = postdominators.controllers(case.f(), 100).unwrap();
    let of = |label| case.labels(&controllers[case.block(label).as_u32() as usize]);
    assert_eq!([of("large"), of("join")], ["right", "start"]);
}

#[test]
fn a_fault_is_guessed_to_be_rare_and_is_laid_out_last() {
    let case = Case::ssa(CHECKED);
    let weights = Guesser::new(case.f(), &Loops::new(case.f())).weights(case.block("start"));
    assert!(weights[0] < COLD * weights[1], "{weights:?}");
    let order = case.labels(&block_order(case.f(), &case.0.machine));
    assert!(order.starts_with("start right") && order.ends_with("wrong"), "{order}");
}

#[test]
fn frequencies_multiply_through_a_nest_and_all_flow_leaves_it() {
    let case = Case::ssa(NEST);
    let (loops, frequencies) = (Loops::new(case.f()), Frequencies::of(case.f()));
    let [outer, inner, done] =
        ["outer", "inner", "done"].map(|it| frequencies.block(case.block(it)));
    let trips = frequencies.trips(loops.innermost(case.block("inner")).unwrap());
    assert!(outer > 2.0 && (inner / outer - trips).abs() < 1e-6 && (done - 1.0).abs() < 1e-6);
}

#[test]
fn a_counter_gives_the_trips_only_if_its_bound_is_a_constant() {
    let case = Case::ssa(NEST);
    let (f, loops, values) = (case.f(), Loops::new(case.f()), case.values());
    let [outer, inner] = ["outer", "inner"].map(|header| {
        let cycle = loops.simple(f, loops.innermost(case.block(header)).unwrap()).unwrap();
        Inductions::new(f, &values, &loops, cycle)
    });
    assert_eq!(outer.test(f).unwrap().constant_trips(), Some(10));
    assert_eq!(inner.test(f).unwrap().constant_trips(), None);
    let address = inner.of(case.value("p")).unwrap();
    assert_eq!(
        (address.start.coefficient(case.reg("i")), address.step.as_constant()),
        (400, Some(4))
    );
    assert!(inner.of(case.value("x")).is_none());
}

#[test]
fn pressure_counts_what_a_loop_carries_and_what_it_reads_from_outside() {
    let case = Case::ssa(NEST);
    let (f, loops) = (case.f(), Loops::new(case.f()));
    let inner = loops.innermost(case.block("inner")).unwrap();
    let pressure = LoopPressure::of(f, &loops, &Defs::new(f), inner);
    assert_eq!((pressure.carried, pressure.invariant), (1, 2));
    assert_eq!((pressure.room_in(5), pressure.room_in(2)), (Some(2), None));
    // At the store: n, i, row, j, p and x.
    assert_eq!(peak_pressure(f), 6);
}

#[test]
fn a_jump_leads_past_the_blocks_that_do_nothing() {
    let case = Case::named(
        "procedure main(a)
        start:
            cbr_EQ a, 0 -> idle, busy
        idle:
            br -> also_idle
        also_idle:
            br -> busy
        busy:
            write a
            br -> done
        done:
            halt",
    );
    let found = destinations(case.f());
    assert_eq!(case.labels(&["idle", "busy"].map(|label| found[case.block(label)])), "busy busy");
}
