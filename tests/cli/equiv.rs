//! `ilocc equiv` and `--validate`. Where a verdict is expected, the timeout is only a backstop.

use serde_json::Value;

use crate::tools::has_fields_of;
use crate::*;

const SUM: &str = "read => r1; loadI 0 => r2; loadI 0 => r3
    top: cmp_LT r2, r1 => r4; cbr r4 -> body, done
    body: multI r2, 4 => r5; loadAI r5, 1024 => r6; add r3, r6 => r3; addI r2, 1 => r2; br -> top
    done: write r3";
const FACTORIAL: &str = ".text
    .frame main, 4; subI %vr0, 4 => %vr4; iread %vr4; load %vr4 => %vr5
    icall f, %vr5 => %vr6; iwrite %vr6; ret
    .frame f, 0, %vr4; loadI 1 => %vr5; cmp_GT %vr4, %vr5 => %vr6; cbr %vr6 -> .L; iret %vr5
    .L: subI %vr4, 1 => %vr7; icall f, %vr7 => %vr8; mult %vr8, %vr4 => %vr9; iret %vr9";

/// Adds 1 to `r2` if it is 123456, which is not among the constants that random inputs are made of.
const RARELY_CHANGES: &str =
    "multI r2, 7919 => r7; loadI 977648064 => r8; cmp_EQ r7, r8 => r7; add r2, r7 => r2";

/// Holds two programs, in which `; ` ends a line.
fn with_programs(a: &str, b: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("a", a.replace("; ", "\n"));
    scratch.write("b", b.replace("; ", "\n"));
    scratch
}

fn judge(scratch: &Scratch, flags: &str) -> String {
    let (status, said, error) =
        outcome(&mut scratch.ilocc(&format!("equiv a b --timeout 600 {flags}")), "");
    let statuses = [("proved", 0), ("bounded", 0), ("different", 1), ("unknown", 3)];
    assert!(
        statuses.contains(&(said.split(' ').next().unwrap(), status)),
        "{status}: {said}{error}"
    );
    said
}

#[track_caller]
fn proves(a: &str, b: &str, flags: &str) {
    let said = judge(&with_programs(a, b), flags);
    assert!(said.starts_with("proved"), "{said}");
}

/// Gives the input and the arguments, once it has seen that the two differ on those.
#[track_caller]
fn refutes(a: &str, b: &str) -> (String, String) {
    let scratch = with_programs(a, b);
    let said = judge(&scratch, "--counterexample found");
    assert!(said.starts_with("different"), "{said}");
    let (input, arguments) = (scratch.read("found.in"), scratch.read("found.args"));
    let [ours, theirs] = ["a", "b"].map(|file| {
        let (status, output, _) =
            outcome(&mut scratch.ilocc(&format!("sim {file} {arguments}")), &input);
        (status, output)
    });
    assert_ne!(ours, theirs);
    (input, arguments.trim().to_owned())
}

#[test]
fn it_finds_the_one_word_on_which_they_differ() {
    let hashed = "read => r1; multI r1, 1103515245 => r2; rshiftI r2, 7 => r3; xor r2, r3 => r4";
    let a = format!("{hashed}; loadI 123456789 => r5; cmp_EQ r4, r5 => r6; write r6");
    let (input, _) = refutes(&a, &format!("{hashed}; write r0"));
    let product = input.trim().parse::<i32>().unwrap().wrapping_mul(1_103_515_245);
    assert_eq!(product ^ product >> 7, 123_456_789);
}

#[test]
fn it_makes_two_addresses_collide() {
    let stores = "read => r1; read => r2; loadI 1 => r3; loadI 2 => r4
        storeAI r3 => r1, 70000; multI r2, 3 => r2; storeAI r4 => r2, 123456";
    let (input, _) = refutes(
        &format!("{stores}; loadAI r1, 70000 => r5; write r5"),
        &format!("{stores}; write r3"),
    );
    let numbers: Vec<i32> = input.lines().map(|line| line.parse().unwrap()).collect();
    assert_eq!(numbers[0].wrapping_add(70_000), numbers[1].wrapping_mul(3).wrapping_add(123_456));
}

#[test]
fn it_finds_a_difference_that_needs_a_third_trip_and_shrinks_it() {
    let skips = SUM.replace(
        "addI r2, 1 => r2",
        "loadI 1 => r7; cmp_EQ r2, r7 => r7; add r2, r7 => r2; addI r2, 1 => r2",
    );
    assert_eq!(refutes(SUM, &skips), ("3\n".to_owned(), "-i 1032 1".to_owned()));
}

#[test]
fn it_reports_both_outputs_and_the_lines_where_they_part() {
    let scratch = with_programs(
        "read => r1; write r1; divI r1, 2 => r2; write r2",
        "read => r1; rshiftI r1, 1 => r2; write r1; nop; write r2",
    );
    let expected = "different on this input\nstandard input:\n    -1\na prints:\n    -1\n    0\n\
                    b prints:\n    -1\n    -1\nthey part at a:4 and b:5\n";
    assert_eq!(judge(&scratch, ""), expected);
    let (_, json, _) = outcome(&mut scratch.ilocc("equiv a b --json"), "");
    let report: Value = serde_json::from_str(&json).unwrap();
    assert!(report["input"] == "-1\n" && report["b"]["line"] == 5, "{report}");
}

#[test]
fn its_json_keeps_the_stored_fields() {
    let a = "loadI 8 => r1; load r1 => r1; cbr r1 -> L, M; L: output 8; M: nop";
    let scratch = with_programs(a, &a.replace("output 8", "output -8"));
    let (_, json, _) = outcome(&mut scratch.ilocc("equiv a b --json"), "");
    let report: Value = serde_json::from_str(&json).unwrap();
    let sample: Value = serde_json::from_str(include_str!("../stored/v1.equiv.json")).unwrap();
    assert!(report["version"] == 1 && has_fields_of(&report, &sample), "{report}");
}

#[test]
fn a_fault_may_go_or_come_later_but_not_sooner() {
    let late = "read => r1; write r1; div r1, r1 => r2; write r2";
    let early = "read => r1; div r1, r1 => r2; write r1; write r2";
    proves(early, late, "");
    proves(late, "read => r1; write r1; loadI 1 => r2; write r2", "");
    assert_eq!(refutes(late, early).0, "0\n");
    assert_eq!(refutes("read => r1; write r1", "read => r1; read => r2; write r1").0, "0\n");
    refutes("read => r1; write r1", "read => r1; load r1 => r2; write r1");
}

#[test]
fn floats_are_not_regrouped() {
    let start = ".text; .frame main, 4; subI %vr0, 4 => %vr4; fread %vr4; fload %vr4 => %vr5";
    let program = |rest: &str| format!("{start}; {rest}; fwrite %vr6; ret");
    proves(&program("fadd %vr5, %vr9 => %vr6"), &program("fadd %vr9, %vr5 => %vr6"), "");
    assert_eq!(
        refutes(&program("fadd %vr5, %vr9 => %vr6"), &program("f2f %vr5 => %vr6")).0,
        "-0.0\n"
    );
}

#[test]
fn loops_and_recursion_are_proved_for_any_number_of_trips() {
    let walks = "read => r1; loadI 0 => r2; loadI 1024 => r5; cmp_LT r2, r1 => r4; cbr r4 -> L, done
        L: load r5 => r6; add r6, r3 => r3; addI r5, 4 => r5; addI r2, 1 => r2; cmp_GT r1, r2 => r4; cbr r4 -> L, done
        done: write r3";
    proves(SUM, walks, "--solver none");
    proves(
        FACTORIAL,
        &FACTORIAL.replace("subI %vr4, 1", "addI %vr4, -1").replace("%vr8, %vr4", "%vr4, %vr8"),
        "--solver none",
    );
    for flags in ["--passes=rotate,osr,dead", "--passes=rotate,unroll", "-O2"] {
        let scratch = with_programs(SUM, "");
        succeed(&mut scratch.ilocc(&format!("a --emit iloc -o b {flags}")));
        assert!(judge(&scratch, "").starts_with("proved"), "{flags}");
    }
}

#[test]
fn a_return_through_the_stack_is_proved_against_its_emitted_form() {
    let source = "top: in \"n? \" => n; loadI 0 => sum; loadI #done => to; push to
        down: cbr n -> more, up; more: subI n, 1 => n; loadI #up => to; push to; jumpI -> down
        up: addI sum, 2 => sum; pop => to; jump -> to; done: out \"sum \", sum";
    let scratch = with_programs(source, "");
    succeed(&mut scratch.ilocc("a -O1 --emit iloc -o b"));
    assert!(judge(&scratch, "").starts_with("proved"));
}

#[test]
fn a_difference_past_the_bound_is_never_proved_away() {
    let counts =
        "read => r1; L: addI r2, 1 => r2; TRAP; cmp_LT r2, r1 => r3; cbr r3 -> L, M; M: write r4";
    let trap = "multI r2, 1103515245 => r5; loadI 77 => r6; cmp_EQ r5, r6 => r5; add r4, r5 => r4";
    let said = judge(
        &with_programs(&counts.replace("TRAP", "nop"), &counts.replace("TRAP", trap)),
        "--bound 3 --timeout 20",
    );
    assert!(said.starts_with("bounded at 3 trips"), "{said}");
}

#[test]
fn no_wrong_pair_passes() {
    let originals: Vec<_> = files("tests/cli/pairs", "iloc")
        .into_iter()
        .filter(|file| file.to_str().unwrap().ends_with(".a.iloc"))
        .collect();
    assert_eq!(originals.len(), 5);
    for original in originals {
        let other = original.to_str().unwrap().replace(".a.iloc", ".b.iloc");
        let (status, said, error) = outcome(
            Command::new(ILOCC).arg("equiv").arg(&original).args([&other, "--timeout", "600"]),
            "",
        );
        let is_refused = said.is_empty() && error.contains("names the dialect");
        assert!(
            status == 1 && (said.starts_with("different") || is_refused),
            "{other}: {said}{error}"
        );
    }
}

#[test]
fn what_is_printed_before_the_bound_is_compared() {
    let counts = "L: addI r5, 1 => r5; cmp_LT r5, r1 => r6; cbr r6 -> L, E; E: write r5";
    let spoilt = format!("read => r1; i2i r1 => r2; {RARELY_CHANGES}; write r2; {counts}");
    assert_eq!(refutes(&format!("read => r1; write r1; {counts}"), &spoilt).0, "123456\n");
}

#[test]
fn the_bound_rises_until_whole_runs_are_covered() {
    // Induction cannot show that this count never comes to a value that is changed.
    let counts = |start: &str, last: &str| {
        format!(
            "{start}; L: addI r2, 1 => r2; cmp_LT r2, r1 => r3; cbr r3 -> L, E; E: {last}; write r2; Z: nop"
        )
    };
    let at_least_12 =
        "read => r1; loadI 12 => r4; cmp_LT r1, r4 => r4; cbr r4 -> K, L; K: div r4, r0 => r4";
    let or_none = at_least_12.replace("div r4, r0 => r4", "br -> Z");
    for start in [at_least_12, &or_none] {
        let scratch = with_programs(&counts(start, "nop"), &counts(start, RARELY_CHANGES));
        let said = judge(&scratch, "--timeout 20");
        assert!(said.starts_with("bounded at 12 trips"), "{said}");
    }
}

#[test]
fn a_bound_that_covers_no_whole_run_is_unknown() {
    // Every whole run takes 40 trips, and there are too many paths to follow.
    let counts = |start: &str, last: &str| {
        let body = "read => r3; cbr r3 -> Y, N; Y: addI r2, 1 => r2; N: subI r1, 1 => r1";
        format!(
            "{start}; S: loadI 40 => r1; L: {body}; cbr r1 -> L, E; E: {last}; write r2; Z: nop"
        )
    };
    for start in ["nop", "read => r1; cbr r1 -> S, Z"] {
        let scratch = with_programs(&counts(start, "nop"), &counts(start, RARELY_CHANGES));
        let said = judge(&scratch, "--timeout 2");
        assert!(said.starts_with("unknown"), "{said}");
    }
}

#[test]
fn a_rare_value_is_found_on_a_path_far_past_the_bound() {
    let greatest = "loadI 100 => r1; L: read => r3; cmp_GT r3, r2 => r4; cbr r4 -> Y, N
        Y: i2i r3 => r2; N: subI r1, 1 => r1; cbr r1 -> L, E; E: nop";
    let (input, _) = refutes(
        &format!("{greatest}; write r2"),
        &format!("{greatest}; {RARELY_CHANGES}; write r2"),
    );
    assert!(input.lines().any(|line| line == "123456"), "{input}");
}

fn report(scratch: &Scratch, flags: &str) -> Value {
    let (_, json, _) =
        outcome(&mut scratch.ilocc(&format!("equiv a b --json --timeout 600 {flags}")), "");
    serde_json::from_str(&json).unwrap()
}

#[test]
fn a_program_whose_state_repeats_is_different() {
    let spins = with_programs("read => r1; write r1", "read => r1; L: cbr r1 -> L, M; M: write r1");
    let expected = "different on this input\nstandard input:\n    1\na prints:\n    1\nb prints: nothing\n  \
                    and never ends: it comes back to the same state\nthey part at a:2 and b:2\n";
    assert_eq!(judge(&spins, ""), expected);
    assert_eq!(report(&spins, "")["b"]["endless"], true);

    let flips = "write r1; L: load r0 => r2; not r2 => r2; store r2 => r0; loadI 0 => r2; br -> L";
    let calls =
        FACTORIAL.replace("iwrite %vr6", "iwrite %vr6; .M: icall f, %vr9 => %vr6; jumpI -> .M");
    for (a, b, flags) in [
        ("write r1", flips, ""),
        ("write r1", "write r1; L: load r0 => r2; br -> L", "--machine comp506 -s 1"),
        ("write r1; div r1, r1 => r2", "L: br -> L", ""),
        ("store r1 => rfp", "store r1 => rfp; L0: jumpI -> L0", ""),
        (FACTORIAL, &calls, ""),
    ] {
        let said = judge(&with_programs(a, b), flags);
        assert!(said.starts_with("different") && said.contains("never ends"), "{b}: {said}");
    }
}

#[test]
fn a_program_that_may_never_end_is_unknown_with_the_input() {
    // Only the twentieth trip goes astray, and then its state changes for longer than is followed.
    let astray = "loadI 20 => r7; cmp_EQ r2, r7 => r7; cbr r7 -> H, G; H: addI r3, 1 => r3; br -> H; G: br -> top";
    let scratch = with_programs(SUM, &SUM.replace("br -> top", astray));
    let said = judge(&scratch, "--counterexample found");
    assert!(said.starts_with("unknown") && said.contains("b runs far longer than a"), "{said}");
    let input = scratch.read("found.in");
    assert!(input.trim().parse::<i32>().unwrap() >= 20, "{input}");
    assert!(said.contains(&format!("standard input:\n    {input}")), "{said}");
}

#[test]
fn a_program_that_prints_nothing_is_judged_by_its_memory() {
    let framed =
        |body: &str| format!(".text; .frame main, 0; loadI 8 => %vr4; loadI 5 => %vr5; {body}");
    let plain = |dialect: &str, body: &str| {
        format!("// dialect: {dialect}; loadI 8 => r4; loadI 5 => r5; {body}")
    };
    for a in [
        plain("book", "store r5 => r4"),
        plain("rutgers", "store r5 => r4"),
        plain("twente", "store r5 => r4"),
        framed("store %vr5 => %vr4; ret"),
        framed("store %vr5 => %vr4; exit"),
    ] {
        let scratch = with_programs(&a, &a.replace("loadI 5", "loadI 6"));
        let said = judge(&scratch, "");
        assert!(
            said.starts_with("different") && said.contains("leaves 6 in the word at address 8"),
            "{said}"
        );
        assert_eq!(
            report(&scratch, "")["memory"],
            serde_json::json!({ "address": 8, "a": 5, "b": 6 })
        );
        proves(&a, &a.replace("loadI 5", "nop; loadI 5"), "");
    }
    // Only what memory holds counts, and the arguments may have put anything there.
    proves("load r1 => r2; store r2 => r1", "nop", "--dialect book");
    proves(&framed("store %vr9 => %vr4; ret"), &framed("ret"), "");
    assert_eq!(report(&with_programs("store r1 => r1", "nop"), "")["arguments"][2], "1");
    // Once a program prints, its memory is its own affair.
    proves("loadI 5 => r1; store r1 => r0; write r1", "loadI 5 => r1; write r1", "");
}

#[test]
fn a_loop_that_leaves_its_result_in_memory_is_proved_or_refuted() {
    let in_register = SUM.replace("write r3", "storeAI r3 => r0, 512");
    let walks = in_register.replace(
        "multI r2, 4 => r5; loadAI r5, 1024 => r6",
        "loadAI r5, 1024 => r6; addI r5, 4 => r5",
    );
    proves(&in_register, &walks, "");
    let rarely = walks
        .replace("done: storeAI r3", &format!("done: i2i r3 => r2; {RARELY_CHANGES}; storeAI r2"));
    let found = report(&with_programs(&in_register, &rarely), "");
    assert_eq!(found["memory"], serde_json::json!({ "address": 512, "a": 123_456, "b": 123_457 }));
}

#[test]
fn final_memory_has_the_late_stores_and_not_the_spills() {
    let stores = "loadI 8 => r1; store r1 => r1";
    let spills = format!("loadI 32768 => r2; store r2 => r2; {stores}");
    proves(stores, &spills, "--spill-base 32768");
    assert_eq!(report(&with_programs(stores, &spills), "")["memory"]["address"], 32768);
    let machine = "--machine comp412-lab3 -s 1";
    proves(stores, stores, machine);
    let late = with_programs(stores, "loadI 8 => r1; loadI 9 => r2; store r2 => r1");
    assert_eq!(report(&late, machine)["memory"]["b"], 9);
}

#[test]
fn near_words_share_one_argument() {
    let both_set = |far: i32| {
        let a =
            format!("loadAI r0, 1024 => r1; loadAI r0, {far} => r2; and r1, r2 => r3; write r3");
        refutes(&a, "write r0").1
    };
    assert_eq!(both_set(1036), "-i 1024 1 0 0 1");
    assert_eq!(both_set(5024), format!("-i 1024 1 {}1", "0 ".repeat(999)));
    assert_eq!(both_set(3_000_000), "-i 1024 1 -i 3000000 1");
}

#[test]
fn a_second_program_in_another_dialect_is_refused() {
    let logic = "loadI 2 => r1; loadI 4 => r2; and r1, r2 => r3; store r3 => r1; nop; output 2";
    let named = |dialect: &str| format!("// dialect: {dialect}; {logic}");
    for flags in ["", "--dialect book"] {
        let scratch = with_programs(logic, &named("rutgers"));
        refuses(
            &mut scratch.ilocc(&format!("equiv a b {flags}")),
            1,
            "b names the dialect `rutgers`",
        );
    }
    refuses(&mut with_programs(logic, &named("yale")).ilocc("equiv a b"), 1, "unknown dialect");
    let shows_rutgers = logic.replace("output 2", "outputAI r1, 0");
    refuses(
        &mut with_programs(logic, &shows_rutgers).ilocc("equiv a b"),
        1,
        "b is read as `rutgers`",
    );
    proves(logic, &named("rutgers"), "--dialect rutgers");
    proves(&named("rutgers"), &named("rutgers"), "--dialect book");
    proves("output 0", "outputAI r0, 0", "");
    let (status, _, error) =
        outcome(&mut with_programs(&named("rutgers"), logic).ilocc("equiv a b"), "");
    assert!(status == 0 && error.contains("on its own, b is read as `book`"), "{error}");
}

#[test]
fn both_programs_get_the_warnings_about_guesses_and_hazards() {
    let guessed = "load r0 => r1; or r1, r1 => r2; store r2 => r0; output 0";
    let overwrites = "loadAI r0, 0 => r2; loadI 7 => r2; outputAI r0, 0";
    for (text, words) in
        [(guessed, "bitwise in `rutgers`"), (overwrites, "may land after this write")]
    {
        let (status, _, error) = outcome(&mut with_programs(text, text).ilocc("equiv a b"), "");
        assert!(status == 0 && error.matches(words).count() == 2, "{error}");
        assert!(error.contains("a:2") && error.contains("b:2"), "{error}");
    }
}

#[test]
fn a_lab_s_output_is_judged_as_its_machine_runs_it() {
    let scratch = with_examples();
    scratch.write("a", scratch.read("block.iloc"));
    let machine = "--machine comp412-lab3 -s 1 --solver none";
    succeed(&mut scratch.ilocc("a -O0 --emit iloc --registers 3 --machine comp412-lab3 -o b"));
    assert!(judge(&scratch, &format!("{machine} --spill-base 32768")).starts_with("proved"));
    scratch.write("b", scratch.read("a"));
    assert!(judge(&scratch, machine).starts_with("different"));

    let reads = "loadI 0 => r1; load r1 => r2; load r2 => r3; store r3 => r1; output 0";
    let spills = format!("loadI 32768 => r1; store r1 => r1; {reads}");
    proves(reads, &spills, "--spill-base 32768");
    assert_eq!(refutes(reads, &spills).1, "-i 0 32768");
}

#[test]
fn a_long_block_needs_no_solver() {
    let mut text = "loadI 0 => r0\nload r0 => r1\nloadI 4 => r2\nload r2 => r2\n".to_owned();
    for at in 3..20_000 {
        let operation = ["add", "mult", "sub", "rshift"][at % 4];
        text += &format!("{operation} r{}, r{} => r{at}\n", at - 1, at - 1 - at * 7 % at.min(12));
    }
    let scratch = with_programs(&(text + "store r19999 => r0\noutput 0\n"), "");
    succeed(&mut scratch.ilocc("a -O0 --emit iloc --registers 4 --machine comp412-lab3 -o b"));
    let said = judge(&scratch, "--machine comp412-lab3 -s 1 --spill-base 32768 --solver none");
    assert!(said.starts_with("proved") && said.ends_with("solver: 0\n"), "{said}");
}

#[test]
fn every_dialect_s_optimized_form_is_proved() {
    for name in ["squares", "reverse", "hanoi", "primes"] {
        let scratch = with_examples();
        scratch.write("a", scratch.read(&format!("{name}.iloc")));
        succeed(&mut scratch.ilocc("a --passes=lvn,dead --emit iloc -o b"));
        let said = judge(&scratch, "--bound 3");
        assert!(
            said.starts_with(if name == "reverse" { "bounded" } else { "proved" }),
            "{name}: {said}"
        );
    }
}

#[test]
fn without_a_solver_it_says_what_to_install() {
    let scratch = with_programs(
        "// dialect: rutgers; read => r1; read => r2; xor r1, r2 => r3; write r3",
        "read => r1; read => r2; or r1, r2 => r3; and r1, r2 => r4; sub r3, r4 => r3; write r3",
    );
    assert!(judge(&scratch, "").starts_with("proved"));
    let said = judge(&scratch, "--solver no-such-solver");
    assert!(said.starts_with("unknown") && said.contains("install z3"), "{said}");
    // One that never answers is stopped, and so are one that ends and one that talks nonsense.
    for solver in ["sleep 100000", "true", "yes"] {
        let (status, said, _) =
            outcome(scratch.ilocc("equiv a b --timeout 0.3").args(["--solver", solver]), "");
        assert!(status == 3 && said.starts_with("unknown"), "{solver}: {said}");
    }
    let said = judge(&scratch, "--solver true");
    assert!(said.starts_with("unknown because the solver died"), "{said}");
    // One that dies only once is started again.
    scratch.write("dies-once", "test -e died && exec z3 -in; touch died");
    let (status, said, _) =
        outcome(scratch.ilocc("equiv a b --timeout 600").args(["--solver", "sh dies-once"]), "");
    assert!(status == 0 && said.contains("note: the solver died"), "{said}");
}

#[test]
fn it_refuses_what_it_cannot_judge() {
    let scratch = with_programs(FACTORIAL, FACTORIAL);
    refuses(&mut scratch.ilocc("equiv a missing"), 1, "missing");
    refuses(&mut scratch.ilocc("equiv a b --timeout 0"), 2, "seconds");
    refuses(&mut scratch.ilocc("equiv a b -s 1"), 2, "-s");
    scratch.write("x.in", FACTORIAL);
    refuses(&mut scratch.ilocc("equiv x.in b --counterexample x"), 2, "x.in");
}

/// The proved, bounded and unknown runs of a pass.
fn validated(text: &str, flags: &str, pass: &str) -> Vec<u32> {
    let scratch = with_programs(text, "");
    let (status, _, said) =
        outcome(&mut scratch.ilocc(&format!("a -o out --validate=600 {flags}")), "");
    assert_eq!(status, 0, "{said}");
    let row = said.lines().find_map(|line| line.strip_prefix(&format!("{pass} "))).expect(&said);
    row.split_whitespace().map(|count| count.parse().unwrap()).collect()
}

#[test]
fn validation_proves_the_native_passes_too() {
    let total = validated(SUM, "--emit iloc -O1", "total");
    assert!(total[0] > 0 && total[1..] == [0, 0], "{total:?}");
    let fixed = SUM.replace("read => r1", "loadI 203 => r1");
    for flags in ["--passes=rotate,vectorize", "--passes=rotate,vectorize --dialect rutgers"] {
        assert_eq!(validated(&fixed, &format!("--target x86_64 {flags}"), "vectorize"), [1, 0, 0]);
    }
    let fills = "read => r1; L: storeAI r1 => r2, 400; addI r2, 4 => r2; loadI 800 => r3
        cmp_LT r2, r3 => r4; cbr r4 -> L, M; M: output 1196; output 1200";
    assert_eq!(
        validated(fills, "--target riscv64 --passes=sccp,block-ops", "block-ops"),
        [1, 0, 0]
    );
    let sums_some = SUM.replace("add r3, r6 => r3", "cbr r6 -> L, M; L: xor r3, r2 => r3; M: nop");
    let flags = "--target x86_64 --passes=peephole,select --solver none";
    assert_eq!(validated(&sums_some, flags, "select"), [1, 0, 0]);
    let unaligned =
        "read => r1; L: cloadAI r2, 401 => r3; add r3, r1 => r3; cstoreAI r3 => r2, 1002
        addI r2, 1 => r2; loadI 35 => r4; cmp_LT r2, r4 => r5; cbr r5 -> L, M; M: coutput 1010";
    let flags = "--target x86_64 --passes=sccp,mirror,peephole,reassociate,vectorize --validate=1";
    assert_eq!(validated(unaligned, flags, "vectorize").iter().sum::<u32>(), 1);
    let bytes = "read => r1; read => r2; cstoreAI r2 => r1, 1; load r1 => r3; write r3";
    assert_eq!(validated(bytes, "--target riscv64 --passes=mirror", "mirror"), [1, 0, 0]);
}

#[test]
fn a_nan_has_the_bits_that_the_interpreter_gives_it() {
    let signs = ".text; .frame main, 4; subI %vr0, 4 => %vr4; fread %vr4; fload %vr4 => %vr5; loadI 0 => %vr9
        fsub %vr5, %vr5 => %vr6; fstore %vr6 => %vr4; load %vr4 => %vr7; cmp_LT %vr7, %vr9 => %vr8; iwrite %vr8; ret";
    refutes(signs, &signs.replace("iwrite %vr8", "iwrite %vr9"));
    let folded = ".text; .frame main, 0; fdiv %vr5, %vr5 => %vr6; fstore %vr6 => %vr4; load %vr4 => %vr7; iwrite %vr7; ret";
    let scratch = with_programs(folded, "");
    succeed(&mut scratch.ilocc("a --emit iloc -o b"));
    assert!(judge(&scratch, "").starts_with("proved"));
}

#[test]
fn each_line_that_is_read_has_the_whole_bound() {
    let lines = |last: &str| {
        format!(
            "// dialect: twente; {}cin \"\"; pop => r1; {last}; out \"\", r1",
            "cin \"\"; ".repeat(3)
        )
    };
    // Only a last line of one character shows it.
    let changed = lines("loadI 1 => r2; cmp_EQ r1, r2 => r2; add r1, r2 => r1");
    let said = judge(&with_programs(&lines("nop"), &changed), "--bound 2");
    assert!(said.starts_with("different"), "{said}");
}

#[test]
fn a_long_start_hides_nothing() {
    let start = "loadI 300000 => r9; I: subI r9, 1 => r9; cbr r9 -> I, J; J: nop";
    let counts = format!(
        "{start}; read => r1; L: addI r2, 1 => r2; cmp_LT r2, r1 => r3; cbr r3 -> L, M; M: nop"
    );
    let spoilt =
        format!("{counts}; loadI 20 => r4; cmp_GT r2, r4 => r4; add r2, r4 => r2; write r2");
    assert_eq!(refutes(&format!("{counts}; write r2"), &spoilt).0, "21\n");
    proves("write r9", &format!("{start}; write r9"), "");
}

#[test]
fn it_says_when_a_proof_means_little() {
    let faults = "read => r1; div r1, r2 => r3; write r3";
    for (other, verdict) in [("div r1, r1 => r1", "proved"), ("write r1", "unknown")] {
        let said = judge(&with_programs(faults, other), "");
        assert!(
            said.starts_with(verdict) && said.contains("note: a faults on every input"),
            "{said}"
        );
    }
    let said = judge(&with_programs("read => r1; div r1, r1 => r3", "nop"), "");
    assert!(said.starts_with("proved") && !said.contains("note"), "{said}");
}

#[test]
fn a_terminal_is_shown_progress_while_the_solver_is_silent() {
    let scratch = with_programs(
        "read => r1; divI r1, 15 => r1; write r1",
        "read => r1; divI r1, 3 => r1; divI r1, 5 => r1; write r1",
    );
    let command = "ilocc equiv a b --timeout 3 --solver 'sleep 1000'";
    let (_, seen, _) =
        outcome(&mut shell(&scratch, &format!("script -qec \"{command}\" /dev/null")), "");
    assert!(seen.contains("s: random inputs: ") && seen.contains("\x1b[2Kunknown"), "{seen:?}");
    assert_eq!(outcome(&mut shell(&scratch, &command.replace('3', "1")), "").2, "");
}

#[test]
fn it_finds_real_miscompilations_with_no_input_given() {
    let wrong = files("tests/cli/miscompiled", "iloc");
    assert_eq!(wrong.len(), 2);
    for file in wrong {
        let source =
            std::path::Path::new("tests/cases/regressions").join(file.file_name().unwrap());
        let [a, b] = [source, file].map(|path| std::fs::read_to_string(path).unwrap());
        refutes(&a, &b);
    }
}

#[test]
fn an_endless_program_is_found_behind_a_long_run_or_a_rare_input() {
    let spins_at = |trip| format!("loadI {trip} => r5; H: cmp_EQ r2, r5 => r6; cbr r6 -> H, L");
    let counts = "read => r1; L: cmp_LT r2, r1 => r4; cbr r4 -> B, E; B: addI r2, 1 => r2";
    let heavy = "loadI 30000 => r5; I: subI r5, 1 => r5; cbr r5 -> I, N; N: nop";
    let rare = "read => r9; multI r9, 7 => r9; loadI 864199 => r8; cmp_EQ r9, r8 => r7";
    for (start, trip) in [
        (format!("{counts}; {heavy}"), 20),
        (format!("{rare}; cbr r7 -> S, X; S: {counts}"), 10),
        ("L: read => r1; cbr r1 -> B, E; B: addI r2, 1 => r2".to_owned(), 200),
    ] {
        let [a, b] =
            ["br -> L", &spins_at(trip)].map(|it| format!("{start}; {it}; E: write r2; X: nop"));
        let said = judge(&with_programs(&a, &b), "--timeout 60");
        assert!(said.starts_with("different") && said.contains("never ends"), "{b}: {said}");
    }
}

#[test]
fn a_run_that_skips_a_loop_does_not_stand_for_it() {
    let sums = "read => r1; lshiftI r1, 28 => r1; L: cmp_LT r2, r1 => r4; cbr r4 -> B, E
        B: addI r2, 1 => r2; add r3, r2 => r3; br -> L; E: write r3";
    let said = judge(&with_programs(sums, &sums.replace("add r3", "sub r3")), "--timeout 3");
    assert!(said.starts_with("unknown"), "{said}");
}

#[test]
fn no_pass_rests_on_a_guess_or_a_default() {
    let stores = |code: &str, address| format!("{code}; loadI {address} => r2; store r1 => r2");
    let baked = format!("// dialect: ufrgs; {}", stores("loadI 5 => r1", 0));
    for (a, b, words, flags) in [
        ("loadI 5 => r1; store r1 => rbss", &baked, "--data 500", "--data 0"),
        (&stores("loadI 5 => r1", 1), &stores("loadI 6 => r1", 1), "ufrgs", "--dialect book"),
        (
            &stores("loadI -7 => r1; divI r1, 2 => r1", 0),
            &stores("loadI -3 => r1", 0),
            "ufrgs",
            "--dialect book",
        ),
    ] {
        let said = judge(&with_programs(a, b), "");
        assert!(said.starts_with("unknown") && said.contains(words), "{said}");
        proves(a, b, flags);
    }
    let echo = "read => r1; write r1";
    let said = judge(&with_programs(&format!("{echo}; halt; cread => r2"), echo), "");
    assert!(said.starts_with("unknown") && said.contains("`1,2`"), "{said}");
}

#[test]
fn a_label_that_has_moved_is_no_difference() {
    let keeps = "loadI L => r1; store r1 => r0; load r0 => r3; jump -> r3; L: nop";
    let said = judge(&with_programs(keeps, &format!("nop; K: {keeps}")), "--dialect book");
    assert!(said.starts_with("unknown"), "{said}");
}

#[test]
fn a_block_that_always_uses_the_spill_area_is_still_judged() {
    let high = "loadI 300000 => r1; loadI 6 => r2; store r2 => r1; output 300000";
    let said = judge(&with_programs(high, &format!("nop; {high}")), "--spill-base 32768");
    assert!(said.starts_with("proved for all inputs\n"), "{said}");
    let said =
        judge(&with_programs(high, &high.replace("loadI 6", "loadI 7")), "--spill-base 32768");
    assert!(said.starts_with("unknown"), "{said}");
}
