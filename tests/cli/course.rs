//! The course machines: counting, checking a lab's output, allocating and scheduling.

use crate::dialects::on_file;
use crate::*;

fn cycles(source: &str, flags: &str) -> u64 {
    let told = on_file(source, &format!("sim p.iloc --stats {flags}")).2;
    let count = told.strip_suffix(" cycles.\n").and_then(|rest| rest.rsplit(' ').next());
    count.unwrap_or_else(|| panic!("{told}")).parse().unwrap()
}

#[test]
fn each_machine_has_its_latencies() {
    let chain = "load r0 => r1 \n mult r1, r1 => r2 \n multI r2, 3 => r3 \n divI r3, 2 => r4 \n store r4 => r0";
    for (flags, expected) in [
        ("", 5 + 3 + 3 + 6 + 5),
        ("--machine rutgers", 5 + 3 + 1 + 1 + 5),
        ("--dialect rutgers", 5 + 3 + 1 + 1 + 5),
        ("--machine comp412-lab2", 3 + 1 + 1 + 1 + 3),
        ("--machine comp412-lab3", 6 + 3 + 1 + 1 + 6),
        ("--machine comp412-lab3-2023", 5 + 3 + 1 + 1 + 5),
        ("--latency load=7,mult=2", 7 + 2 + 3 + 6 + 7),
        ("--latency store=1 --latency load=7,divI=1", 7 + 3 + 3 + 1 + 1),
    ] {
        assert_eq!(cycles(chain, flags), expected, "{flags}");
    }
}

#[test]
fn waits_follow_bytes_bundles_and_overwrites() {
    assert_eq!(cycles("store r0 => r0 \n cloadAI r0, 3 => r1", ""), 10);
    assert_eq!(cycles("store r0 => r0 \n cloadAI r0, 4 => r1", ""), 6);
    assert_eq!(cycles("cstoreAI r0 => r0, 2 \n output 0", ""), 6);
    assert_eq!(cycles("[ loadI 1 => r1 ; loadI 2 => r2 ; nop ] \n nop", ""), 2);
    assert_eq!(cycles("load r0 => r1 \n [ nop ; add r1, r1 => r2 ]", "--machine comp412-lab3"), 7);
    let overwrite = "load r0 => r1 \n loadI 7 => r1";
    assert_eq!((cycles(overwrite, ""), cycles(overwrite, "--machine rutgers")), (6, 5));
}

#[test]
fn a_machine_settles_a_file_that_could_be_either_dialect() {
    let source = "loadI 2 => r1 \n loadI 6 => r2 \n and r1, r2 => r3 \n store r3 => r0 \n output 0";
    assert_eq!(on_file(source, "sim p.iloc --machine rutgers"), (0, "2\n".into(), String::new()));
    assert_eq!(on_file(source, "sim p.iloc --machine comp506"), (0, "1\n".into(), String::new()));
}

#[test]
fn without_interlocks_an_early_read_is_stale_and_is_explained() {
    let source =
        "loadI 8 => r1\nload r1 => r2\nnop\nstore r2 => r0\nstore r1 => r1\noutput 8\noutput 0";
    let run =
        |stalls| on_file(source, &format!("sim p.iloc -s {stalls} --machine comp412-lab3 -i 8 42"));
    let (status, output, told) = run(1);
    assert_eq!((status, &*output), (0, "42\n0\n"));
    for words in [
        "p.iloc:4:1: warning: this reads `r2` 4 cycles too early",
        "the `load` on line 2",
        "p.iloc:6:1: warning: this reads the word at 8, 5 cycles too early",
    ] {
        assert!(told.contains(words), "{told}");
    }
    let (_, output, told) = run(2);
    assert!(output == "8\n0\n" && told.contains("`r2`") && !told.contains("word"), "{told}");
    assert_eq!(run(3), (0, "8\n42\n".into(), String::new()));
    let told = on_file("load r0 => r1\nloadI 7 => r1", "sim p.iloc -s 1").2;
    assert!(told.contains("this writes `r1` 3 cycles too early"), "{told}");
}

#[test]
fn what_a_machine_cannot_run_is_an_error_with_its_line() {
    for (source, flags, words) in [
        ("nop\n[ load r0 => r1 ; store r0 => r0 ]", "--machine comp412-lab3", "one load or store"),
        ("nop\n[ output 0 ; output 4 ]", "--machine comp412-lab3", "one `output`"),
        ("nop\n[ nop ; nop ; nop ]", "--machine comp412-lab3", "two operations"),
        ("nop\n[ nop ; nop ]", "--machine comp412-lab2", "one operation"),
        ("loadI 0 => r2\nloadI 0 => r3", "-r 3", "no register `r3`"),
        ("nop\noutput 1024", "-m 1024", "outside memory"),
    ] {
        let (status, _, told) = on_file(source, &format!("sim p.iloc {flags}"));
        assert!(status == 1 && told.contains("p.iloc:2:") && told.contains(words), "{told}");
    }
    assert_eq!(on_file("[ nop ; nop ]", "perf p.iloc --machine comp412-lab2").0, 1);
    assert!(on_file("loadI 5 => r1", "sim p.iloc -t -r 2").2.contains("loadI 5 => r1"));
}

#[test]
fn bad_flags_are_bad_usage() {
    let scratch = with_examples();
    for (flags, words) in [
        ("--emit iloc --registers 2", "at least 3"),
        ("--registers 4", "--emit iloc"),
        ("--emit iloc --registers 4 --spill-base 6", "multiple of 4"),
        ("--machine z80", "comp412-lab3-2023"),
        ("--latency load=0", "from 1 to"),
        ("--latency lode=3", "`lode` is not an operation"),
        ("--latency load", "OPERATION=CYCLES"),
    ] {
        refuses(&mut scratch.ilocc(&format!("block.iloc {flags}")), 2, words);
    }
    let no_room = "block.iloc -O0 --emit iloc --registers 3 --memory 32768";
    refuses(&mut scratch.ilocc(no_room), 1, "the spills do not fit");
}

#[test]
fn the_spill_area_moves_and_its_use_gets_a_warning() {
    let scratch = with_examples();
    let moved =
        succeed(&mut scratch.ilocc("block.iloc -O0 --emit iloc --registers 3 --spill-base 4096"));
    assert!(moved.contains("loadI 4096") && !moved.contains("32768"), "{moved}");
    let source = |address| format!("loadI {address} => r1\nstore r1 => r1\noutput 0");
    for (address, command, warns) in [
        (32_768, "check p.iloc", true),
        (32_764, "check p.iloc --registers 3", false),
        (90_000, "check p.iloc", false),
        (90_000, "check p.iloc --registers 3", true),
        (90_000, "p.iloc --emit iloc --registers 3", true),
        (32_768, "check p.iloc --spill-base 65536", false),
    ] {
        let told = on_file(&source(address), command).2;
        assert_eq!(
            told.contains("p.iloc:2:1: warning: this uses the spill area"),
            warns,
            "{address} {command}"
        );
    }
}

#[test]
fn an_array_that_starts_in_the_spill_area_gets_a_warning() {
    let indexed = "read => r1 \n storeAI r1 => r1, 40000 \n output 0";
    let walked = "read => r1 \n loadI 32768 => r2 \n top: store r1 => r2 \n addI r2, 4 => r2
        subI r1, 1 => r1 \n cbr r1 -> top, end \n end: output 0";
    for source in [indexed, walked] {
        let told = on_file(source, "check p.iloc --registers 3 --spill-base 32768").2;
        assert!(told.contains("spill area"), "{source}");
        assert_eq!(on_file(source, "check p.iloc --spill-base 90000").2, "");
    }
}

#[test]
fn constants_and_clean_values_are_never_stored() {
    let source = "loadI 0 => r0 \n loadI 4 => r1 \n loadI 8 => r2 \n loadI 12 => r3
        load r0 => r4 \n load r1 => r5 \n load r2 => r6 \n load r3 => r7
        add r4, r5 => r8 \n add r8, r6 => r8 \n add r8, r7 => r8 \n add r8, r4 => r8
        add r8, r1 => r8 \n store r8 => r0 \n output 0";
    let emitted = on_file(source, "p.iloc -O0 --emit iloc --registers 3").1;
    assert_eq!(emitted.matches("store").count(), 1, "{emitted}");
    assert_eq!(on_file(&emitted, "sim p.iloc -r 3 -i 0 1 2 3 4").1, "15\n");
}

#[test]
fn emitted_iloc_can_say_where_it_came_from() {
    let scratch = with_examples();
    let mut all = String::new();
    for flags in [
        "block.iloc -O0 --registers 3 --machine comp412-lab2",
        "block.iloc -O0 --machine comp412-lab3",
        "hanoi.iloc -O1",
    ] {
        let emitted = succeed(&mut scratch.ilocc(&format!("{flags} --emit iloc -g")));
        let plain = succeed(&mut scratch.ilocc(&format!("{flags} --emit iloc")));
        assert_eq!(parse(&emitted).to_text(), parse(&plain).to_text());
        let is_code =
            |line: &&str| !line.trim().starts_with(['/', '#']) && !line.starts_with("        .");
        assert!(emitted.lines().filter(is_code).all(|line| line.contains(" line ")), "{emitted}");
        all += &emitted;
    }
    insta::assert_snapshot!(all);
}

#[test]
fn the_tools_count_on_the_machine_that_is_named() {
    let scratch = with_examples();
    let flags = "block.iloc --machine comp412-lab2";
    let as_written = cycles(&scratch.read("block.iloc"), "--machine comp412-lab2");
    let measured = succeed(&mut scratch.ilocc(&format!("perf {flags} --json")));
    assert!(measured.contains(&format!("\"cycles\": {as_written},")), "{measured}");
    let page = succeed(&mut scratch.ilocc(&format!("explain {flags} -o -")));
    assert!(
        page.contains("cycles on comp412-lab2")
            && page.contains(&format!("\"operations\":{as_written},"))
    );
    let tuned =
        outcome(&mut scratch.ilocc(&format!("tune {flags} --objective cycles --budget 3")), "");
    assert!(tuned.2.contains(&format!("{as_written} with no passes")), "{tuned:?}");
    insta::assert_snapshot!(succeed(
        &mut scratch.ilocc("analyze schedule block.iloc --machine comp412-lab3")
    ));
}
