//! What users bring from their course's tools, and the slips that they make.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use crate::*;

const BLOCK: &str = "//NAME: a sum\n//SIM INPUT: -i 1024 3 -5\r\n//OUTPUT: -2 3\n
    loadI 1024 => r1 \n loadI 1028 => r2 \n load r1 => r3 \n load r2 => r4
    add r3, r4 => r5 \n store r5 => r2 \n output 1028 \n output 1024";

/// Runs a command on a terminal until it shows some words, and then hangs up.
fn wait_on_terminal(scratch: &Scratch, command: &str, words: &str) {
    let script = format!("exec script -qec 'timeout --foreground 120 {command}' /dev/null");
    let mut terminal = shell(scratch, &script);
    let mut child = terminal.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut shown = BufReader::new(child.stdout.take().unwrap()).split(b'\r');
    let is_shown = shown.any(|line| text(&line.unwrap()).contains(words));
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(is_shown, "`{command}` never showed `{words}`");
}

#[test]
fn a_terminal_sees_each_line_before_the_run_ends() {
    let scratch = Scratch::new();
    // The optimizer keeps a loop that has no exit.
    scratch.write("book", "loadI 4321 => r1 \n write r1 \n top: br -> top");
    scratch.write("twente", "loadI 4321 => r1 \n out \"n = \", r1 \n top: jumpI -> top");
    let string = ".data \n .string s, \"4321\" \n .text \n .frame main, 0 \n loadI s => %vr4";
    scratch.write("framed", format!("{string} \n swrite %vr4 \n top: jumpI -> top"));
    for file in ["book", "twente", "framed"] {
        for way in ["sim", "run --target x86_64", "run --target riscv64"] {
            wait_on_terminal(&scratch, &format!("ilocc {way} {file}"), "4321");
        }
    }
}

#[test]
fn a_terminal_is_shown_the_progress_of_perf_and_tune() {
    let scratch = Scratch::new();
    scratch.write("endless", "top: br -> top");
    scratch.write("block", BLOCK);
    wait_on_terminal(&scratch, "ilocc perf endless", "s: interpreting");
    wait_on_terminal(&scratch, "ilocc tune block --budget 1000000000", "the best so far is");
}

#[test]
fn the_file_may_follow_the_words_or_come_on_standard_input() {
    let scratch = Scratch::new();
    scratch.write("b.i", BLOCK);
    for script in [
        "ilocc sim -i 1024 7 -9 b.i",
        "ilocc sim -i 1024 7 -9 b.i -O2",
        "ilocc sim -i 1024 7 b.i -i 1028 -9",
        "ilocc sim -i 1024 7 -9 -c 0 a b b.i",
        "ilocc run -i 1024 7 -9 b.i",
        "ilocc sim -i 1024 7 -9 < b.i",
        "cat b.i | ilocc sim -i 1024 7 -9",
    ] {
        assert_eq!(outcome(&mut shell(&scratch, script), ""), (0, "-2\n7\n".into(), String::new()));
    }
    refuses(&mut scratch.ilocc("sim b.i -i 1024 7 x"), 2, "`x` is not a decimal integer");
    refuses(&mut scratch.ilocc("run -i 1024 7 8"), 2, "FILE");
    refuses(&mut shell(&scratch, "ilocc sim < /dev/null"), 2, "FILE");
    let (status, shown, _) = outcome(&mut shell(&scratch, "script -qec 'ilocc sim' /dev/null"), "");
    assert!(status == 2 && shown.contains("FILE"), "{shown}");
}

#[test]
fn a_block_s_header_gives_the_input_and_checks_the_output() {
    let scratch = Scratch::new();
    scratch.write("b.i", BLOCK);
    for way in ["sim", "sim -O2", "run"] {
        let with_line = |line: &str| {
            scratch.write("other.i", BLOCK.replace("//OUTPUT: -2 3", line));
            scratch.ilocc(&format!("{way} other.i --header"))
        };
        let right = outcome(&mut scratch.ilocc(&format!("{way} b.i --header")), "");
        assert_eq!(right, (0, "-2\n3\n".into(), String::new()));
        refuses(&mut with_line("//OUTPUT: -2 4"), 1, "value 2 is 3, and should be 4");
        refuses(&mut with_line("//OUTPUT: -2 3 9"), 1, "value 3 is missing");
        refuses(&mut with_line("//OUTPUT: -2"), 1, "other.i:3: the output differs");
        let (status, output, hint) = outcome(&mut scratch.ilocc(&format!("{way} b.i")), "");
        assert!(status == 0 && output == "0\n0\n" && hint.contains("`--header`"), "{hint}");
    }
    scratch.write("bad.i", BLOCK.replace("-i 1024", "1024"));
    refuses(&mut scratch.ilocc("sim bad.i --header"), 1, "bad.i:2: expected `-i ADDRESS");
    scratch.write("none.i", "output 0");
    refuses(&mut scratch.ilocc("sim none.i --header"), 1, "has no `//SIM INPUT:`");
    scratch.write("empty.i", "//SIM INPUT:\n//OUTPUT: 0\noutput 0");
    for flags in ["", "--header"] {
        let (status, _, error) = outcome(&mut scratch.ilocc(&format!("sim empty.i {flags}")), "");
        assert_eq!((status, &*error), (0, ""));
    }
}

#[test]
fn near_misses_get_a_suggestion() {
    let scratch = Scratch::new();
    scratch.write("f.i", "output 0");
    refuses(&mut scratch.ilocc("simulate f.i"), 2, "no command `simulate`; did you mean `sim`?");
    refuses(&mut scratch.ilocc("analyse live f.i"), 2, "did you mean `analyze`?");
    refuses(&mut scratch.ilocc("compile f.i"), 2, "name just the file");
    refuses(&mut scratch.ilocc("f.i --passes=dce"), 2, "did you mean `dead`?");
    refuses(&mut scratch.ilocc("f.i --passes=LVN"), 2, "did you mean `lvn`?");
    let told = |arguments| outcome(&mut scratch.ilocc(arguments), "");
    let (status, _, warning) = told("f.i -o out.i");
    assert!(status == 0 && warning.contains("as an executable; for ILOC, add `--emit iloc`"));
    for quiet in ["f.i -o out", "f.i -o out.i --emit exe", "f.i -o out.i --emit iloc"] {
        assert_eq!(told(quiet), (0, String::new(), String::new()));
    }
}

#[test]
fn sim_stops_at_its_limit_and_keeps_what_was_printed() {
    let scratch = Scratch::new();
    scratch.write("p.i", "write r1 \n top: br -> top");
    let (status, output, error) = outcome(&mut scratch.ilocc("sim p.i --max-operations 1000"), "");
    assert!(
        status == 1 && output == "0\n" && error.contains("limit of 1000 operations"),
        "{error}"
    );
}
