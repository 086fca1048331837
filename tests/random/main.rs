//! Random programs, run as written and then after each level, each pass and random pass orders.
//! `ci/campaign` runs the same checks for much longer.

mod case;
mod check;
#[path = "../common/mod.rs"]
mod common;
mod compare;
mod counting;
mod course;
mod damage;
mod edges;
mod extremes;
mod fragments;
mod generate;
mod loops;
mod mutate;
mod shrink;
mod validate;

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use check::{Natively, Tally, Thoroughness};
use compare::Subject;
use ilocc::{Format, Level, Target};

/// Checks the programs from these seeds, one in `every.0` on both targets too, and one in `every.1`
/// at least on RISC-V.
fn campaign(seeds: std::ops::Range<u64>, every: (u64, u64), thoroughness: Thoroughness) -> Tally {
    const MAX_FAILURES: usize = 3;
    let (next, total) = (AtomicU64::new(seeds.start), Mutex::new(Tally::default()));
    let work = || {
        while let seed = next.fetch_add(1, Ordering::Relaxed)
            && seed < seeds.end
            && total.lock().unwrap().failures.len() < MAX_FAILURES
        {
            let natively = match (seed % every.0, seed % every.1) {
                (0, _) => Natively::Everywhere,
                (_, 0) => Natively::OnRiscv,
                _ => Natively::Nowhere,
            };
            let tally = check::check(seed, natively, thoroughness);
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
    let tally = campaign(0..1100, (4, 4), Thoroughness::EveryPass);
    for pass in ilocc::pass_names() {
        assert!(
            tally.fired.get(pass).is_some_and(|&programs| programs >= 11),
            "`{pass}` fires on under 1% of the programs"
        );
    }
    assert!(tally.strictly >= 40, "only {} programs suit a strict simulator", tally.strictly);
    for name in common::TARGETS.into_iter().flat_map(common::marches) {
        assert!(tally.marches.contains_key(*name), "nothing ran with `--march {name}`");
    }
}

/// Many more programs, each in fewer ways, and more of them natively.
#[test]
fn more_random_programs_keep_their_meaning() {
    campaign(1100..2300, (3, 3), Thoroughness::SomePasses(2));
}

/// From the environment.
fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().expect(name))
}

#[test]
#[ignore = "takes many minutes; run it with ci/campaign"]
fn long_campaign() {
    let (first, passes) = (setting("FIRST_SEED", 1_000_000), setting("SINGLE_PASSES", 0) as usize);
    let thoroughness =
        if passes == 0 { Thoroughness::EveryPass } else { Thoroughness::SomePasses(passes) };
    campaign(
        first..first + setting("PROGRAMS", 200_000),
        (setting("NATIVE_EVERY", 40), setting("RISCV_EVERY", 10)),
        thoroughness,
    );
}

#[test]
fn every_peephole_rule_fires_and_keeps_the_meaning() {
    let fires = |rule: &str, seed: u64| {
        let case = generate::for_rule(seed, rule);
        let target = common::TARGETS[seed as usize % 2];
        let mut options = common::on(target, common::with_passes("peephole"));
        options.remarks = true;
        let remarks = Subject::new(&case).unwrap().compare(&options);
        let remarks = remarks.unwrap_or_else(|problem| panic!("{problem}\n{}", case.text));
        remarks.iter().any(|remark| remark.message.ends_with(&format!(": {rule}")))
    };
    let mut idle = generate::all_rules();
    idle.retain(|rule| (0..40).filter(|&seed| fires(rule, seed)).nth(1).is_none());
    assert_eq!(idle, [""; 0]);
}

/// The tests above run these same programs, at the same level.
#[test]
fn random_programs_reach_every_change_to_x86_64_code() {
    const CHANGES: [&str; 8] = [
        "dropped a needless move",
        "folded a load",
        "gave rbp to a slot",
        "narrowed to 32 bits",
        "packed the frame",
        "read the original of a copy",
        "recoloured to save bytes",
        "recoloured to save moves",
    ];
    let (scratch, mut fired) = (common::Scratch::new(), CHANGES.map(|change| (change, 0)));
    for seed in (0..900).step_by(4) {
        scratch.write("p.iloc", check::case_for(seed).text);
        let mut compiling = scratch.ilocc("p.iloc -O3 --target x86_64 --print-after tidy");
        let printed = common::text(&common::run(&mut compiling, b"").stderr);
        for (change, programs) in &mut fired {
            *programs += usize::from(printed.contains(&format!("; {change}:")));
        }
    }
    println!("{fired:?}");
    assert!(fired.iter().all(|&(_, programs)| programs > 0), "{fired:?}");
}

/// The passes on nests need a rarer shape than the others, and have many more ways to go wrong.
#[test]
fn nests_keep_their_meaning() {
    let setting = |name, default| std::env::var(name).map_or(default, |it| it.parse().expect(name));
    let (first, count): (u64, u64) = (setting("FIRST_SEED", 0), setting("NESTS", 300));
    let mut fired = BTreeMap::from(
        ["vectorize", "unroll-and-jam", "interchange", "tile", "fuse", "block-ops"]
            .map(|pass| (pass, 0)),
    );
    for seed in first..first + count {
        let case = generate::nest(seed);
        let Some(subject) = Subject::new(&case) else { continue };
        for mut options in check::ways_for_nests(seed) {
            options.remarks = true;
            let remarks = subject.compare(&options).unwrap_or_else(|problem| {
                panic!("seed {seed}: {problem}\n{}", check::save_shrunk(seed, &case, options))
            });
            for (pass, changes) in &mut fired {
                *changes +=
                    remarks.iter().filter(|it| it.applied && it.pass == *pass).count() as u64;
            }
        }
    }
    println!("{fired:?}");
    assert!(fired.values().all(|&changes| changes >= count / 20), "{fired:?}");
}

/// Real counts give the passes what estimates never do: blocks and calls that did not run at all.
#[test]
fn a_profile_never_changes_the_meaning() {
    for seed in 0..200 {
        let (case, scratch) = (generate::case(seed), common::Scratch::new());
        scratch.write("p.iloc", &case.text);
        scratch.write("in", &case.input);
        let subject = Subject::new(&case).unwrap();
        let mut profiling = scratch.ilocc("sim p.iloc -d in --profile-out counts");
        common::run(profiling.args(case.arguments()), b"");
        let faults = subject.expected.fault.is_some();
        assert_eq!(scratch.path("counts").exists(), !faults, "only a whole run leaves a profile");
        if faults {
            continue;
        }
        let mut options = common::at_level(Level::O3);
        options.profile =
            Some(ilocc::Profile::parse("counts", scratch.read("counts").as_bytes()).unwrap());
        for target in common::TARGETS.map(Some).into_iter().chain([None]) {
            options.target = target;
            let problem = subject.compare(&options).err();
            assert_eq!(problem, None, "seed {seed}, {target:?}");
        }
    }
}

/// Past 4 KB a RISC-V branch no longer reaches, and past 1 MB a jump does not.
#[test]
fn jumps_reach_across_any_amount_of_code() {
    for (seed, bytes) in (0..).zip([30_000, 1_500_000]) {
        let case = generate::far_jumps(seed, bytes);
        let subject = Subject::new(&case).unwrap();
        // On x86-64 all but the shortest reach anywhere.
        for target in common::TARGETS.into_iter().filter(|&t| t == Target::Riscv64 || seed == 0) {
            let options = common::on(target, common::with_passes("sccp,switch,place-blocks"));
            let object = subject.program.compile(&options, Format::Object).unwrap().output;
            assert!(
                object.len() > 2 * bytes * 9 / 10,
                "only {} bytes for {target:?}",
                object.len()
            );
            for format in [Format::Executable, Format::Assembly] {
                let scratch = common::Scratch::new();
                let command = scratch.build(&subject.program, &options, format);
                assert_eq!(
                    subject.run(&command, &scratch, true),
                    Ok(()),
                    "{bytes} {target:?} {format:?}"
                );
            }
        }
    }
}

#[test]
fn random_programs_keep_their_meaning_as_c() {
    for seed in (0..40).chain(900..920) {
        let (case, scratch) = (generate::case(seed), common::Scratch::new());
        let subject = Subject::new(&case).unwrap();
        let command = scratch.build(
            &subject.program,
            &subject.with_its_memory(&common::at_level(Level::O2)),
            Format::C,
        );
        assert_eq!(subject.run(&command, &scratch, false), Ok(()), "seed {seed}");
    }
}

#[test]
fn printing_then_parsing_gives_the_same_listing() {
    for seed in (0..500).chain(900..1000) {
        let case = generate::case(seed);
        let (program, printed) =
            (common::parse(&case.text), common::text(&common::parse(&case.text).to_text()));
        let again = common::parse(&printed);
        assert_eq!(
            (again.dialect(), common::text(&again.to_text())),
            (program.dialect(), printed),
            "seed {seed}"
        );
        assert_eq!(case.reference(&again), case.reference(&program), "seed {seed}");
    }
}

#[test]
fn a_failure_shrinks_to_the_lines_that_matter() {
    let case = generate::case(3);
    let text = format!("{}{}", case.text, "// needle\n");
    let shrunk = shrink::shrink(&text, |text| text.contains("needle") && text.contains("loadI"));
    assert_eq!(shrunk.lines().count(), 2, "{shrunk}");
}
