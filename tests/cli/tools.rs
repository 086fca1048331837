//! Profiles, `analyze`, `perf` and `tune`.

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
fn perf_measures_every_level() {
    let scratch = with_examples();
    scratch.write("in", "1000");
    let mut command = scratch.ilocc("perf primes.iloc -d in --json");
    command.env("XDG_CACHE_HOME", scratch.path("cache"));
    let report: serde_json::Value = serde_json::from_str(&succeed(&mut command)).unwrap();
    let figure = |level: usize, name: &str| report["levels"][level][name].as_u64().unwrap();
    assert_eq!(report["levels"][4]["level"], "-Os");
    assert!(figure(3, "operations") < figure(0, "operations"));
    assert!(figure(3, "riscv64_instructions") < figure(0, "riscv64_instructions"));
    assert!(figure(4, "code_bytes") < figure(0, "code_bytes"));
    assert_eq!(std::fs::read_dir(scratch.path("cache/ilocc")).unwrap().count(), 1);
}

#[test]
fn perf_says_what_to_install() {
    let scratch = with_examples();
    let table = |name, value| {
        succeed(
            scratch
                .ilocc("perf collatz.iloc")
                .env("XDG_CACHE_HOME", scratch.path("cache"))
                .env(name, value),
        )
    };
    assert!(table("PATH", "").contains("install qemu-user"));
    assert!(table("CC", "no-such-compiler").contains("install a C compiler"));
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
