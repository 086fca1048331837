//! Random programs, run as written and then after each level, each pass and random pass orders.
//! `ci/campaign` runs the same checks for much longer.

mod check;
#[path = "../common/mod.rs"]
mod common;
mod damage;
mod extremes;
mod generate;
mod shrink;

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use check::{Tally, Thoroughness};

/// Checks the programs from these seeds, each `native_every`th natively too.
fn campaign(seeds: std::ops::Range<u64>, native_every: u64, thoroughness: Thoroughness) -> Tally {
    const MAX_FAILURES: usize = 3;
    let (next, total) = (AtomicU64::new(seeds.start), Mutex::new(Tally::default()));
    let work = || {
        while let seed = next.fetch_add(1, Ordering::Relaxed)
            && seed < seeds.end
            && total.lock().unwrap().failures.len() < MAX_FAILURES
        {
            let tally = check::check(seed, seed % native_every == 0, thoroughness);
            let mut total = total.lock().unwrap();
            total.add(tally);
            if total.programs % 10_000 == 0 {
                eprintln!("{} programs so far", total.programs);
            }
        }
    };
    std::thread::scope(|scope| {
        (0..std::thread::available_parallelism().map_or(1, usize::from))
            .for_each(|_| _ = scope.spawn(work))
    });
    let tally = total.into_inner().unwrap();
    println!("{tally}");
    assert!(tally.failures.is_empty(), "{}", tally.failures.join("\n\n"));
    tally
}

#[test]
fn random_programs_keep_their_meaning_and_reach_every_pass() {
    let tally = campaign(0..900, 4, Thoroughness::EveryPass);
    for pass in ilocc::pass_names() {
        assert!(
            tally.fired.get(pass).is_some_and(|&programs| programs >= 9),
            "`{pass}` fires on under 1% of the programs"
        );
    }
}

#[test]
#[ignore = "takes many minutes; run it with ci/campaign"]
fn long_campaign() {
    let setting = |name, default: u64| {
        std::env::var(name).map_or(default, |value: String| value.parse().expect(name))
    };
    let (first, passes) = (setting("FIRST_SEED", 1_000_000), setting("SINGLE_PASSES", 0) as usize);
    let thoroughness =
        if passes == 0 { Thoroughness::EveryPass } else { Thoroughness::SomePasses(passes) };
    campaign(
        first..first + setting("PROGRAMS", 200_000),
        setting("NATIVE_EVERY", 40),
        thoroughness,
    );
}

/// Real counts give the passes what estimates never do: blocks and calls that did not run at all.
#[test]
fn a_profile_never_changes_the_meaning() {
    for seed in 0..200 {
        let (case, scratch) = (generate::case(seed), common::Scratch::new());
        scratch.write("p.iloc", &case.text);
        scratch.write("in", &case.input);
        let program = common::parse(&case.text);
        let expected = check::reference(&program, &case.input).unwrap();
        common::run(&mut scratch.ilocc("sim p.iloc -d in --profile-out counts"), b"");
        let (_, faults) = expected;
        assert_eq!(scratch.path("counts").exists(), !faults, "only a whole run leaves a profile");
        if faults {
            continue;
        }
        let mut options = common::at_level(ilocc::Level::O3);
        options.profile =
            Some(ilocc::Profile::parse("counts", scratch.read("counts").as_bytes()).unwrap());
        for target in common::TARGETS.map(Some).into_iter().chain([None]) {
            options.target = target;
            let problem = check::compare(&program, &case.input, &expected, &options).err();
            assert_eq!(problem, None, "seed {seed}, {target:?}");
        }
    }
}

#[test]
fn printing_then_parsing_gives_the_same_listing() {
    for seed in 0..500 {
        let case = generate::case(seed);
        let (program, printed) =
            (common::parse(&case.text), common::text(&common::parse(&case.text).to_text()));
        let again = common::parse(&printed);
        assert_eq!(
            (again.dialect(), common::text(&again.to_text())),
            (program.dialect(), printed),
            "seed {seed}"
        );
        assert_eq!(
            check::reference(&again, &case.input),
            check::reference(&program, &case.input),
            "seed {seed}"
        );
    }
}

#[test]
fn a_failure_shrinks_to_the_lines_that_matter() {
    let case = generate::case(3);
    let text = format!("{}{}", case.text, "// needle\n");
    let shrunk = shrink::shrink(&text, |text| text.contains("needle") && text.contains("loadI"));
    assert_eq!(shrunk.lines().count(), 2, "{shrunk}");
}
