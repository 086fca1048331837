//! Profiles, `analyze`, `perf` and `tune`.

use std::mem::discriminant;

use serde_json::Value;

use crate::*;

#[test]
fn the_first_profile_format_is_still_read() {
    let scratch = Scratch::new();
    scratch.write("p.iloc", include_str!("../stored/v1.iloc"));
    scratch.write("p.profile", include_str!("../stored/v1.profile"));
    let listing = |flags: &str| {
        succeed(&mut scratch.ilocc(&format!("p.iloc --emit iloc --passes=cold {flags}")))
    };
    let puts_usual_first = |listing: String| listing.find("call show") < listing.find("cwrite");
    assert!(puts_usual_first(listing("--profile p.profile")));
    assert!(!puts_usual_first(listing("")));
}

#[test]
fn stored_files_of_the_spare_dialects_keep_their_meaning() {
    let squares = interpret(&parse(include_str!("../stored/v1.ufrgs.iloc")), "").0;
    assert_eq!(squares, "00000000 14\n00001024 5\n00001028 3\n00001032 9\n");
    let reversed = interpret(&parse(include_str!("../stored/v1.twente.iloc")), "drawer\n").0;
    assert_eq!(reversed, "Text? Backward: reward\n");
}

#[test]
fn a_profile_fits_only_its_own_program() {
    let scratch = with_examples();
    succeed(&mut scratch.ilocc("sim collatz.iloc --profile-out p"));
    scratch.write("commented.iloc", scratch.read("collatz.iloc") + "// Comments do not count.\n");
    assert_eq!(succeed(&mut scratch.ilocc("run commented.iloc -O3 --profile p")), "6171\n261\n");
    refuses(&mut scratch.ilocc("primes.iloc --profile p"), 1, "different program, collatz.iloc");
    scratch.write("cut", scratch.read("p").replace("end\n", ""));
    refuses(&mut scratch.ilocc("collatz.iloc --profile cut"), 1, "cut");
    scratch.write("later", scratch.read("p").replace("profile 1", "profile 99"));
    refuses(&mut scratch.ilocc("collatz.iloc --profile later"), 1, "newer than version 1");
}

#[test]
fn analyses_print_their_tables() {
    let scratch = with_examples();
    for name in ["dom", "live", "avail", "busy", "lcm", "jumps", "inequalities", "loops"] {
        insta::assert_snapshot!(
            name,
            succeed(&mut scratch.ilocc(&format!("analyze {name} primes.iloc")))
        );
    }
}

#[test]
fn dependences_have_their_distances() {
    let table = succeed(&mut with_examples().ilocc("analyze dependences wavefront.iloc"));
    insta::assert_snapshot!("dependences", table);
}

/// Whether `report` has every field of `sample`, so that a script that read one can read the other.
pub fn has_fields_of(report: &Value, sample: &Value) -> bool {
    match sample {
        Value::Object(fields) => fields
            .iter()
            .all(|(name, field)| report.get(name).is_some_and(|found| has_fields_of(found, field))),
        Value::Array(items) => has_fields_of(&report[0], &items[0]),
        _ => discriminant(report) == discriminant(sample),
    }
}

#[test]
fn perf_measures_every_level() {
    let scratch = with_examples();
    scratch.write("in", "1000");
    let mut command = scratch.ilocc("perf primes.iloc -d in --json");
    command.env("CC", "no-such-compiler");
    let report: Value = serde_json::from_str(&succeed(&mut command)).unwrap();
    let sample: Value = serde_json::from_str(include_str!("../stored/v1.perf.json")).unwrap();
    assert!(report["version"] == 1 && has_fields_of(&report, &sample), "{report}");
    let figure = |level: usize, name: &str| report["levels"][level][name].as_u64().unwrap();
    assert_eq!(report["levels"][4]["level"], "-Os");
    assert!(figure(3, "operations") < figure(0, "operations"));
    assert!(figure(3, "riscv64_instructions") < figure(0, "riscv64_instructions"));
    assert!(figure(4, "code_bytes") < figure(0, "code_bytes"));
}

#[test]
fn perf_leaves_start_up_out_of_the_speedup() {
    let scratch = Scratch::new();
    let sum = "top: addI r2, 3 => r2 \n addI r1, 1 => r1 \n loadI 90 => r3 \n cmp_LT r1, r3 => r4";
    scratch.write("p.iloc", format!("{sum} \n cbr r4 -> top, end \n end: write r2"));
    let report = succeed(&mut scratch.ilocc("perf p.iloc --json -Obook --target riscv64"));
    let report: Value = serde_json::from_str(&report).unwrap();
    assert!(report["speedup_in"] == "instructions" && report["levels"][5]["level"] == "-Obook");
    let count = |of: &Value| of["riscv64_instructions"].as_f64().unwrap();
    let [start_up, slow, fast] = [&report["start_up"], &report["levels"][0], &report["levels"][3]];
    let speedup = fast["speedup"].as_f64().unwrap();
    let after_start_up = (count(slow) - count(start_up)) / (count(fast) - count(start_up));
    assert!((speedup - after_start_up).abs() < 0.01, "{report}");
    assert!(speedup > 2.0 && count(slow) / count(fast) < 1.2, "{report}");
}

/// Where QEMU takes no plugin, the tests count by its log.
#[test]
fn qemu_s_log_gives_the_counts_that_perf_does() {
    let scratch = with_examples();
    for target in TARGETS {
        let flags = format!("hanoi.iloc --target {}", name_of(target));
        scratch.write("in", "3");
        succeed(&mut scratch.ilocc(&format!("{flags} -o hanoi")));
        let logged: i64 = qemu::by_log(&scratch.path("hanoi"), target, "3").values().sum();
        let table = succeed(&mut scratch.ilocc(&format!("perf --hot -d in {flags}")));
        assert!(table.starts_with(&format!("{logged} ")), "{logged}\n{table}");
    }
}

#[test]
fn perf_lists_the_hottest_procedures_and_lines() {
    let scratch = with_examples();
    scratch.write("in", "20000");
    let hot = |flags: &str| outcome(&mut scratch.ilocc(&format!("perf --hot {flags}")), "");
    for target in ["riscv64", "x86_64"] {
        let (_, json, _) = hot(&format!("primes.iloc -d in -O1 --target {target} --json"));
        let report: Value = serde_json::from_str(&json).unwrap();
        let sample: Value = serde_json::from_str(include_str!("../stored/v1.hot.json")).unwrap();
        assert!(report["version"] == 1 && has_fields_of(&report, &sample), "{report}");
        let counts = report["procedures"].as_array().unwrap().iter();
        let total: u64 = counts.map(|each| each["instructions"].as_u64().unwrap()).sum();
        assert_eq!(report["instructions"], total);
        assert_eq!(report["procedures"][0]["name"], "main");
        let hottest = report["lines"][0]["line"].as_u64().unwrap();
        assert!((18..=25).contains(&hottest), "not in the inner loop: {json}");
    }
    assert!(hot("primes.iloc -d in -O1").1.contains("store r8 => r7"));
    scratch.write("in", "x");
    let (status, _, error) = hot("primes.iloc -d in");
    assert!(status == 1 && error.contains("input"), "{error}");
}

#[test]
fn guesses_are_scored_against_a_profile() {
    let scratch = with_examples();
    scratch.write("in", "2000");
    succeed(&mut scratch.ilocc("sim primes.iloc -d in --profile-out counts"));
    let row = |flags: &str| {
        let table = succeed(&mut scratch.ilocc(&format!("analyze guesses primes.iloc {flags}")));
        let row = table.lines().find_map(|line| line.strip_prefix("leaves its loop")).unwrap();
        row.split_whitespace().collect::<Vec<_>>().join(" ")
    };
    assert_eq!(row(""), "1 4% 0 -");
    assert_eq!(row("--profile counts"), "1 4% 1 7%");
}

#[test]
fn perf_says_what_to_install() {
    let scratch = with_examples();
    let table = |flags: &str, name, value| {
        let mut perf = scratch.ilocc(&format!("perf collatz.iloc {flags}"));
        succeed(perf.env("XDG_CACHE_HOME", scratch.path("cache")).env(name, value))
    };
    assert!(table("", "PATH", "").contains("install qemu-user"));
    let by_plugin = table("--backend cranelift", "CC", "no-such-compiler");
    assert!(by_plugin.contains("install a C compiler"));
}

/// Only its routines need the plugin, and so a QEMU that takes one.
#[test]
fn cranelift_s_risc_v_code_is_counted_by_a_plugin_that_is_kept() {
    let scratch = with_examples();
    let mut perf = scratch.ilocc("perf --hot collatz.iloc --target riscv64 --backend cranelift");
    let (status, table, error) = outcome(perf.env("XDG_CACHE_HOME", scratch.path("cache")), "");
    if succeed(Command::new("qemu-riscv64").arg("-h")).contains("-plugin") {
        assert!(status == 0 && table.contains("main"), "{error}");
        assert_eq!(std::fs::read_dir(scratch.path("cache/ilocc")).unwrap().count(), 1);
    } else {
        assert!(status == 1 && error.contains("install a qemu-user with plugins"), "{error}");
    }
}

#[test]
fn tune_is_seeded_and_its_answer_reproduces() {
    let scratch = with_examples();
    scratch.write("in", "500");
    for objective in ["operations", "cycles"] {
        let tune = || {
            outcome(
                &mut scratch.ilocc(&format!(
                    "tune primes.iloc -d in --budget 80 --seed 7 --objective {objective}"
                )),
                "",
            )
        };
        let (status, flags, summary) = tune();
        assert_eq!((status, &flags), (0, &tune().1), "{summary}");
        let best = summary.split_whitespace().nth(1).unwrap();
        let stats =
            outcome(&mut scratch.ilocc(&format!("sim primes.iloc -d in --stats {flags}")), "").2;
        assert!(stats.contains(&format!(" {best} {objective}")), "{summary}{stats}");
    }
    assert!(
        succeed(&mut scratch.ilocc("tune primes.iloc -d in --budget 20 --objective size"))
            .contains("--passes=")
    );
}
