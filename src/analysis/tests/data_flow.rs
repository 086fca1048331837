//! The solver, and the problems on sets that the book poses for the named form.

use super::Case;
use crate::analysis::*;
use crate::ir::{Block, Cond};

/// `a + b` is partly redundant at the join, and `a * c` is killed on one way there.
const DIAMOND: &str = "procedure main(a, b, c)
    start:
        mult a, c => product
        sub a, b => difference
        cbr_LT a, b -> left, right
    left:
        add a, b => sum
        br -> join
    right:
        read => c
        br -> join
    join:
        add a, b => sum
        write sum
        halt";

#[test]
fn the_solver_finds_what_holds_on_all_paths() {
    let case = Case::named(DIAMOND);
    // Each block adds itself, so the solution is the dominators.
    let add_self = |block: Block, set: &mut dataflow::Set| set.insert(block.as_u32() as usize);
    let forward = dataflow::on_all_paths_to(case.f(), 4, add_self, |_, _| {});
    assert_eq!(Vec::from_iter(forward.end[case.block("join")].ones()), [0, 3]);
    let backward = dataflow::on_all_paths_from(case.f(), 4, add_self);
    assert_eq!(Vec::from_iter(backward.start[case.block("start")].ones()), [0, 3]);
}

#[test]
fn an_expression_is_available_only_if_no_path_lacks_or_kills_it() {
    let case = Case::named(DIAMOND);
    let expressions = Expressions::new(case.f()).unwrap();
    let available = &expressions.available(case.f()).start[case.block("join")];
    assert_eq!(case.texts(&expressions.all, available), ["sub a, b"]);
    let anticipated = &expressions.anticipated(case.f()).end[case.block("start")];
    assert_eq!(case.texts(&expressions.all, anticipated), ["add a, b"]);
}

#[test]
fn lazy_code_motion_inserts_only_on_the_way_that_lacks_the_value() {
    let case = Case::named(DIAMOND);
    let expressions = Expressions::new(case.f()).unwrap();
    let placement = Placement::new(case.f(), &expressions);
    let inserted = |from, to| case.texts(&expressions.all, &placement.insert(case.edge(from, to)));
    assert_eq!(inserted("right", "join"), ["add a, b"]);
    assert!(inserted("left", "join").is_empty() && inserted("start", "right").is_empty());
    assert_eq!(case.texts(&expressions.all, &placement.delete(case.block("join"))), ["add a, b"]);
}

#[test]
fn an_assignment_is_available_until_its_operand_or_its_result_changes() {
    let case = Case::named(
        "procedure main(a, b)
        start:
            add a, 1 => x
            add a, 2 => y
            add b, 3 => z
            read => y
            read => b
            br -> again
        again:
            add a, 1 => x
            add a, 2 => y
            add b, 3 => z
            halt",
    );
    let assignments = Assignments::new(case.f()).unwrap();
    let available = &assignments.solve(case.f()).start[case.block("again")];
    assert_eq!(case.texts(&assignments.all, available), ["add a, 1"]);
}

#[test]
fn a_lower_bound_survives_an_increment_only_under_an_upper_bound() {
    let survives = |upper_test: &str| {
        let case = Case::named(&format!(
            "procedure main(i, n)
            start:
                cbr_GE i, 0 -> natural, done
            natural:
                {upper_test} -> step, done
            step:
                add i, 1 => i
                br -> after
            after:
                cbr_GE i, 0 -> done, done
            done:
                halt"
        ));
        let inequalities = Inequalities::new(case.f()).unwrap();
        let known = &inequalities.solve(case.f(), None).start[case.block("after")];
        inequalities.proves(known, (Cond::GE, case.value("i"), 0.into()))
    };
    assert_eq!(["cbr_LT i, n", "cbr_NE i, n"].map(survives), [true, false]);
}
