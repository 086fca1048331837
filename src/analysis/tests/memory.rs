//! Which accesses may meet, and what they find.

use super::{Case, NEST};
use crate::analysis::*;

#[test]
fn two_accesses_are_kept_apart_by_their_distance_stride_or_ranges() {
    let case = Case::ssa(
        "procedure main(p, i)
        start:
            load p => at_p
            load p+3 => straddling
            load p+4 => next
            mult i, 8 => stride
            add p, stride => q
            load q+4 => odd_word
            and i, 255 => small
            load small+1024 => in_array
            load 2048 => beyond_array
            halt",
    );
    let values = case.values();
    let meet =
        |a, b, terms| values.may_overlap(&case.cell(&values, a), &case.cell(&values, b), terms);
    assert!(
        meet("at_p", "straddling", Terms::Unchanged) && meet("at_p", "in_array", Terms::Unchanged)
    );
    assert!(!meet("at_p", "next", Terms::Unchanged) && !meet("at_p", "odd_word", Terms::Unchanged));
    assert!(
        meet("at_p", "next", Terms::MayDiffer)
            && !meet("in_array", "beyond_array", Terms::MayDiffer)
    );
}

#[test]
fn a_nest_has_each_address_as_steps_and_each_dependence_as_distances() {
    let case = Case::ssa(NEST);
    let (loops, values) = (Loops::new(case.f()), case.values());
    let outer = loops.innermost(case.block("outer")).unwrap();
    let nest = Nest::new(case.f(), &values, &loops, outer).unwrap();
    let store = nest.references[1].address.as_ref().unwrap();
    assert_eq!(
        [&store.start, &store.steps[0], &store.steps[1]].map(Linear::as_constant),
        [4, 400, 4].map(Some)
    );

    // The load reads what the store wrote one inner trip before, if no row runs into the next.
    let dependences = nest.dependences();
    let flow = dependences.iter().find(|it| it.first.writes != it.second.writes).unwrap();
    let back = if flow.first.writes { 1 } else { -1 };
    let distances = [Distance::Exactly(0), Distance::Exactly(back)];
    assert!(matches!(&flow.meeting, Meeting::At(found) if found[..] == distances));
    assert!(!flow.conditions.is_empty());
}

#[test]
fn a_constant_survives_in_memory_until_a_store_may_touch_it() {
    let case = Case::ssa(
        "procedure main(p)
        start:
            store 7 => 1024
            load 1024 => known
            store 0 => p
            load 1024 => unknown
            halt",
    );
    assert_eq!(constants_through_memory(case.f()).unwrap(), [(case.reg("known"), 7)]);
}

#[test]
fn regions_cover_what_a_program_reads_and_writes_and_no_more() {
    let case = Case::ssa(
        "procedure main(i)
        start:
            and i, 255 => small
            load small+1024 => x
            store x => 4096
            halt",
    );
    let Regions { read, written } = Regions::new(&case.0).unwrap();
    let addresses = [1023, 1282, 1283, 4099].map(Interval::exactly);
    assert_eq!(addresses.map(|byte| read.overlaps(byte)), [false, true, false, false]);
    assert_eq!(addresses.map(|byte| written.overlaps(byte)), [false, false, false, true]);
}
