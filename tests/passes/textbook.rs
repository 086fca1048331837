//! The worked results of *Engineering a Compiler*, chapter 10, and of the data-flow lecture.

use crate::common::*;

/// The operations that a run executes after these passes, which must keep its output.
fn operations(source: &str, passes: &str, input: &str) -> u64 {
    let program = parse(source);
    let (output, counts) = interpret(&optimize(&program, passes), input);
    assert_eq!(output, interpret(&program, input).0);
    counts.operations
}

fn listing(source: &str, passes: &str) -> String {
    text(&optimize(&parse(source), passes).to_text())
}

/// The cell in the row that starts with `row`, of the table that has `column`.
fn cell(tables: &str, row: &str, column: &str) -> String {
    let cells = |line: &str| -> Vec<String> {
        line.split("  ").map(str::trim).filter(|cell| !cell.is_empty()).map(str::to_owned).collect()
    };
    let found = tables.split("\n\n").find_map(|table| {
        let at = cells(table.lines().next()?).iter().position(|name| name == column)?;
        table.lines().map(cells).find(|cells| cells[0] == row).map(|cells| cells[at].clone())
    });
    found.unwrap_or_else(|| panic!("no {column} for {row} in\n{tables}"))
}

fn analyze(name: &str, source: &str) -> String {
    let scratch = Scratch::new();
    scratch.write("p.iloc", source);
    succeed(&mut scratch.ilocc(&format!("analyze {name} p.iloc")))
}

#[test]
fn strength_reduction_takes_the_array_sum_from_8_operations_a_trip_to_5() {
    let sum_of = |length: u64| {
        format!(
            "       loadI 0 => r_total
                    loadI 1 => r_index
                    loadI {length} => r_last
            again:  subI r_index, 1 => r_below
                    multI r_below, 4 => r_bytes
                    addI r_bytes, 2048 => r_cell
                    load r_cell => r_item
                    add r_total, r_item => r_total
                    addI r_index, 1 => r_index
                    cmp_LE r_index, r_last => r_more
                    cbr r_more -> again, done
            done:   write r_total
            dis 2048 3 1 4 1 5 9 2 6"
        )
    };
    let a_trip =
        |passes| operations(&sum_of(101), passes, "") - operations(&sum_of(100), passes, "");
    assert_eq!((a_trip(""), a_trip("sccp,osr,lftr,dead,clean")), (8, 5));
}

/// The shape and the register numbers of §10.3.2, so that the sets can be read against it.
const CHAINED_INVARIANTS: &str = "
            read => r17
            read => r18
            read => r19
            read => r0
            store r18 => r0
    B1:     loadI 1 => r1
            i2i r1 => r2
            load r0 => r3
            i2i r3 => r4
            cmp_LT r2, r4 => r5
            cbr r5 -> B2, B3
    B2:     mult r17, r18 => r20
            add r19, r20 => r21
            i2i r21 => r8
            addI r2, 1 => r6
            i2i r6 => r2
            cmp_GT r2, r4 => r7
            cbr r7 -> B3, B2
    B3:     write r8";

fn cost_of_a_trip(passes: &str) -> u64 {
    let run = |trips: u32| operations(CHAINED_INVARIANTS, passes, &format!("3 {trips} 5 1024"));
    run(11) - run(10)
}

#[test]
fn lazy_code_motion_has_the_sets_of_the_text() {
    let tables = analyze("lcm", CHAINED_INVARIANTS);
    for (row, column, expected) in [
        ("B1", "DEExpr", "{r1, r3, r5}"),
        ("B2", "DEExpr", "{r20, r21, r7}"),
        ("B1", "UEExpr", "{r1, r3}"),
        ("B2", "UEExpr", "{r20, r21, r6}"),
        ("B1", "ExprKill", "{r5, r6, r7}"),
        ("B2", "ExprKill", "{r5, r6, r7}"),
        ("B1", "AvailIn", "{}"),
        ("B2", "AvailIn", "{r1, r3}"),
        ("B3", "AvailIn", "{r1, r3}"),
        ("B1", "AvailOut", "{r1, r3, r5}"),
        ("B2", "AvailOut", "{r1, r3, r20, r21, r7}"),
        ("B1", "AntIn", "{r1, r3}"),
        // The text leaves out r6, though AntIn includes UEExpr by its own equation.
        ("B2", "AntIn", "{r20, r21, r6}"),
        ("B1", "AntOut", "{}"),
        ("B2", "AntOut", "{}"),
        ("B1 -> B2", "Insert", "{r20, r21}"),
        ("B2 -> B2", "Insert", "{}"),
        ("B1 -> B3", "Insert", "{}"),
        ("B1", "Delete", "{}"),
        ("B2", "Delete", "{r20, r21}"),
    ] {
        assert_eq!(cell(&tables, row, column), expected, "{column}({row})\n{tables}");
    }
}

#[test]
fn lazy_code_motion_puts_both_invariants_on_the_split_edge() {
    let after = listing(CHAINED_INVARIANTS, "rename,lcm");
    let at = |needle| after.find(needle).unwrap();
    assert!([at("cbr"), at("mult"), at("add "), at("B2:")].is_sorted(), "{after}");
    assert_eq!((after.matches("mult").count(), after.matches("add ").count()), (1, 1));
    let skipping = |passes| operations(CHAINED_INVARIANTS, passes, "3 0 5 1024");
    assert!(skipping("rename,lcm") <= skipping(""));
    insta::assert_snapshot!(after);
}

#[test]
fn peeling_lets_gcse_remove_both_invariants() {
    assert_eq!(cost_of_a_trip("peel") - cost_of_a_trip("peel,gcse,gcse"), 2);
    assert_eq!(cost_of_a_trip("gcse,gcse"), cost_of_a_trip(""));
}

#[test]
fn an_empty_loop_needs_both_dead_and_clean() {
    let source = "
                read => r1
        spin:   addI r2, 1 => r2
                cmp_LT r2, r1 => r3
                cbr r3 -> spin, done
        done:   write r1";
    let blocks = |passes| {
        let scratch = Scratch::new();
        scratch.write("p.iloc", source);
        let graph = succeed(&mut scratch.ilocc(&format!("p.iloc --emit dot --passes={passes}")));
        graph.lines().filter(|line| line.contains("[label=\"")).count()
    };
    assert_eq!((blocks("clean"), blocks("dead"), blocks("dead,clean")), (3, 3, 1));
    assert_eq!(operations(source, "dead,clean", "50"), 2);
}

#[test]
fn sscp_is_optimistic_about_a_loop() {
    let source = "
                loadI 17 => r_x
                loadI 0 => r_step
        again:  add r_x, r_step => r_x
                read => r_more
                cbr r_more -> again, done
        done:   write r_x";
    assert!(!listing(source, "sscp").contains("add"));
    assert!(listing(&source.replace("loadI 0", "loadI 2"), "sscp").contains("add"));
}

#[test]
fn sccp_finds_what_no_order_of_sscp_and_unreachable_does() {
    let source = "
                loadI 0 => r_flag
        again:  cbr r_flag -> never, next
        never:  addI r_flag, 41 => r_flag
        next:   read => r_more
                cbr r_more -> again, done
        done:   write r_flag";
    assert!(!listing(source, "sccp").contains("41"));
    for order in 0..32 {
        let passes = (0..5).map(|bit| ["sscp", "unreachable"][order >> bit & 1]);
        assert!(listing(source, &passes.collect::<Vec<_>>().join(",")).contains("41"));
    }
}

#[test]
fn each_wider_value_numbering_finds_more() {
    let source = "
                read => r1
                mult r1, r1 => r2
                mult r1, r1 => r3
                write r3
                cbr r2 -> arm, join
        arm:    mult r1, r1 => r4
                write r4
        join:   mult r1, r1 => r5
                write r5";
    let products = |passes| listing(source, passes).matches("mult").count();
    assert_eq!(["", "lvn", "svn", "dvn"].map(products), [4, 3, 2, 1]);
}

/// Each statement of the lecture's loop is on the line with its number.
#[test]
fn available_assignments_come_out_as_the_lecture_prints_them() {
    let source = "loadI 0 => %vr10
        multI %vr11, 3 => %vr12
        cbr_GE %vr10, %vr12 -> finish
        double:
        multI %vr10, 4 => %vr13
        add %vr14, %vr13 => %vr15
        load %vr15 => %vr16
        multI %vr16, 2 => %vr17
        multI %vr10, 4 => %vr18
        add %vr14, %vr18 => %vr19
        store %vr17 => %vr19
        addI %vr10, 1 => %vr10
        multI %vr11, 3 => %vr12
        cbr_LT %vr10, %vr12 -> double
        finish:
        ret";
    let tables = analyze("avail", source);
    let available = [
        "",
        "1",
        "1, 2",
        "2",
        "2",
        "2, 5",
        "2, 5, 6",
        "2, 5, 6, 7",
        "2, 5, 6, 7, 8",
        "2, 5, 6, 7, 8, 9",
        "2, 5, 6, 7, 8, 9, 10",
        "2, 5, 6, 8, 9, 10",
        "2, 6, 8, 10",
        "2, 6, 8, 10",
        "2",
    ];
    for (line, expected) in (1..).zip(available) {
        assert_eq!(cell(&tables, &line.to_string(), "in"), format!("{{{expected}}}"), "{line}");
    }
    insta::assert_snapshot!(tables);
}

#[test]
fn both_index_checks_of_the_lecture_go() {
    let source = "
                loadI 9 => r_last
                loadI 10 => r_top
                loadI 0 => r_i
        test:   cmp_LE r_i, r_last => r1
                cbr r1 -> low, done
        low:    cmp_LT r_i, r_zero => r2
                cbr r2 -> error, high
        high:   cmp_GT r_i, r_top => r3
                cbr r3 -> error, clear
        clear:  multI r_i, 4 => r4
                storeAI r_zero => r4, 1024
                addI r_i, 1 => r_i
                br -> test
        error:  write r_i
        done:   output 1024";
    let after = listing(source, "checks");
    assert_eq!((after.matches("cbr").count(), after.contains("write")), (1, false), "{after}");
    insta::assert_snapshot!(analyze("inequalities", source));
}
