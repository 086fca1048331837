//! `--validate` and `equiv` on random programs: no pass is wrong, and no wrong program is proved.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use ilocc::Program;

use crate::case::Case;
use crate::check::case_for;
use crate::common::{self, Scratch};
use crate::{loops, setting};

const WAYS: [&str; 5] = [
    "-O2 --emit iloc",
    "-O3 --emit ssa --target x86_64",
    "-O2 --emit ssa --march rv64gc_zba_zbb",
    "-O3 --emit iloc",
    "-Os --emit ssa --target riscv64 --checked",
];
/// Each operation may be changed to the other of its pair.
const CHANGES: [(&str, &str); 7] = [
    ("add ", "sub "),
    ("addI ", "subI "),
    ("mult ", "add "),
    ("cmp_LT ", "cmp_LE "),
    ("cmp_GT ", "cmp_GE "),
    ("cmp_EQ ", "cmp_NE "),
    ("lshiftI ", "rshiftI "),
];

/// The verdicts whose status is not 0.
const FAILING: [&str; 2] = ["different", "unknown"];

/// How often each word came.
type Verdicts = BTreeMap<String, u64>;

fn for_each_seed(
    seeds: std::ops::Range<u64>,
    check: impl Fn(u64) -> Result<Verdicts, String> + Sync,
) -> Verdicts {
    let (next, total, failures) =
        (AtomicU64::new(seeds.start), Mutex::new(Verdicts::new()), Mutex::new(Vec::new()));
    let work = || {
        while let seed = next.fetch_add(1, Ordering::Relaxed)
            && seed < seeds.end
        {
            match check(seed) {
                Ok(verdicts) => {
                    let mut total = total.lock().unwrap();
                    verdicts
                        .into_iter()
                        .for_each(|(word, count)| *total.entry(word).or_default() += count);
                    if (seed + 1) % 500 == 0 {
                        eprintln!("at seed {seed}: {total:?}");
                    }
                }
                Err(problem) => {
                    eprintln!("seed {seed}: {problem}");
                    failures.lock().unwrap().push(seed);
                }
            }
        }
    };
    std::thread::scope(|scope| {
        (0..std::thread::available_parallelism().map_or(1, usize::from))
            .for_each(|_| _ = scope.spawn(work))
    });
    let total = total.into_inner().unwrap();
    println!("{total:?}");
    assert_eq!(failures.into_inner().unwrap(), [0; 0]);
    total
}

fn memory_flag(case: &Case) -> String {
    case.memory.map_or(String::new(), |size| format!("--memory {size}"))
}

/// Keeps the programs for a second look.
fn failure(seed: u64, texts: &[&str], command: &str, said: &str) -> String {
    let path = |index| format!("{}/validate-{seed}-{index}.iloc", env!("CARGO_TARGET_TMPDIR"));
    texts.iter().enumerate().for_each(|(index, text)| std::fs::write(path(index), text).unwrap());
    format!("`{command}` on {}: {said}", path(0))
}

fn validate(seed: u64, seconds: f64) -> Result<Verdicts, String> {
    let (case, scratch) = (case_for(seed), Scratch::new());
    if Program::parse("p.iloc", case.text.as_bytes(), &Default::default()).is_err() {
        return Ok(Verdicts::new());
    }
    scratch.write("p.iloc", &case.text);
    let way = WAYS[(seed / 7) as usize % WAYS.len()];
    let command = format!("p.iloc {way} {} --validate={seconds} -o out", memory_flag(&case));
    let done = common::run(&mut scratch.ilocc(&command), b"");
    let said = common::text(&done.stderr);
    let total =
        said.lines().find_map(|line| line.strip_prefix("total")).filter(|_| done.status.success());
    let counts =
        total.ok_or_else(|| failure(seed, &[&case.text], &command, &said))?.split_whitespace();
    let words = ["proved", "bounded", "unknown"].map(str::to_owned);
    Ok(words
        .into_iter()
        .zip(counts.map(|count| count.parse().unwrap()))
        .chain([("programs".to_owned(), 1)])
        .collect())
}

/// The optimized program with one operation changed, if the case's own input shows that.
fn spoilt(case: &Case, seed: u64) -> Option<String> {
    let program = Program::parse("p.iloc", case.text.as_bytes(), &Default::default()).ok()?;
    let expected = case.reference(&program).filter(|outcome| outcome.fault.is_none())?;
    let mut options = common::at_level(common::LEVELS[seed as usize % 3]);
    options.memory = case.memory;
    let text = common::text(&program.optimize(&options).unwrap().output.to_text());
    let mut edits = Vec::new();
    for (old, new) in CHANGES.into_iter().flat_map(|(a, b)| [(a, b), (b, a)]) {
        edits.extend(text.match_indices(old).map(|(at, _)| (at, old, new)));
    }
    fastrand::Rng::with_seed(seed).shuffle(&mut edits);
    let mut options = ilocc::Options::default();
    options.dialect = Some(program.dialect());
    edits.into_iter().take(8).find_map(|(at, old, new)| {
        let edited = format!("{}{new}{}", &text[..at], &text[at + old.len()..]);
        let outcome =
            case.reference(&Program::parse("q.iloc", edited.as_bytes(), &options).ok()?)?;
        (outcome != expected).then_some(edited)
    })
}

fn refute(seed: u64, seconds: f64) -> Result<Verdicts, String> {
    let case = case_for(seed);
    let Some(wrong) = spoilt(&case, seed) else { return Ok(Verdicts::new()) };
    judge(seed, &case, &wrong, seconds, &["different", "bounded", "unknown"])
}

/// A loop that goes wrong past the bound must not pass, if the case's own input shows that.
fn fail_late_change(seed: u64) -> Result<Verdicts, String> {
    let (case, wrong) = loops::pair(seed);
    let [ours, theirs] =
        [&case.text, &wrong].map(|text| case.reference(&common::parse(&loops::printing(text))));
    assert!(ours.as_ref().is_some_and(|outcome| outcome.fault.is_none()), "{}", case.text);
    if ours == theirs {
        return Ok(Verdicts::new());
    }
    judge(seed, &case, &wrong, 30.0, &FAILING)
}

/// The program with an endless loop before one line, if the case's own input gets there.
fn endless(case: &Case, seed: u64) -> Option<String> {
    let parse = |text: &str| Program::parse("p.iloc", text.as_bytes(), &Default::default()).ok();
    case.reference(&parse(&case.text)?).filter(|outcome| outcome.fault.is_none())?;
    let mut rng = fastrand::Rng::with_seed(seed);
    (0..8).find_map(|_| {
        let mut lines: Vec<&str> = case.text.lines().collect();
        lines.insert(rng.usize(1..=lines.len().max(1)).min(lines.len()), "Lspin: jumpI -> Lspin");
        let edited = lines.join("\n");
        case.reference(&parse(&edited)?).is_none().then_some(edited)
    })
}

fn fail_endless(seed: u64) -> Result<Verdicts, String> {
    let case = case_for(seed);
    let Some(wrong) = endless(&case, seed) else { return Ok(Verdicts::new()) };
    judge(seed, &case, &wrong, 30.0, &FAILING)
}

/// Runs `equiv` on the case and a wrong form of it.
fn judge(
    seed: u64,
    case: &Case,
    wrong: &str,
    seconds: f64,
    allowed: &[&str],
) -> Result<Verdicts, String> {
    let scratch = Scratch::new();
    scratch.write("p.iloc", &case.text);
    scratch.write("q.iloc", wrong);
    let command = format!("equiv p.iloc q.iloc {} --timeout {seconds}", memory_flag(case));
    let done = common::run(&mut scratch.ilocc(&command), b"");
    match common::text(&done.stdout).split_whitespace().next() {
        Some(word)
            if allowed.contains(&word) && done.status.success() != FAILING.contains(&word) =>
        {
            Ok(Verdicts::from([(word.to_owned(), 1)]))
        }
        said => Err(failure(
            seed,
            &[&case.text, wrong],
            &command,
            said.unwrap_or(&common::text(&done.stderr)),
        )),
    }
}

#[test]
fn no_pass_is_found_wrong() {
    let verdicts = for_each_seed(0..40, |seed| validate(seed, 0.05));
    let unproved = verdicts["bounded"] + verdicts["unknown"];
    assert!(verdicts["programs"] >= 30 && verdicts["proved"] > unproved, "{verdicts:?}");
}

#[test]
fn no_wrong_program_is_proved() {
    let verdicts = for_each_seed(0..150, |seed| refute(seed, 0.5));
    let total: u64 = verdicts.values().sum();
    assert!(total >= 40 && 4 * verdicts["different"] >= 3 * total, "{verdicts:?}");
}

/// `SPOILT` and `FIRST_SEED` lengthen this test and the next.
#[test]
fn no_loop_that_goes_wrong_past_the_bound_passes() {
    let first = setting("FIRST_SEED", 0);
    let verdicts = for_each_seed(first..first + setting("SPOILT", 16), fail_late_change);
    assert!(verdicts["different"] >= 10, "{verdicts:?}");
}

#[test]
fn no_endless_program_passes() {
    let first = setting("FIRST_SEED", 0);
    let verdicts = for_each_seed(first..first + setting("SPOILT", 16), fail_endless);
    assert!(verdicts["different"] >= 10, "{verdicts:?}");
}

#[test]
#[ignore = "takes over an hour; run it with ci/validate"]
fn long_validation() {
    let (first, seconds) =
        (setting("FIRST_SEED", 1_000_000), setting("MILLISECONDS", 20) as f64 / 1e3);
    let count = setting("PROGRAMS", 20_000);
    for_each_seed(first..first + count, |seed| validate(seed, seconds));
    for_each_seed(first..first + count / 10, |seed| refute(seed, 10.0 * seconds));
}
