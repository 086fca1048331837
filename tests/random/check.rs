//! Checks one random program in every way, and keeps the score.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::process::Command;

use fastrand::Rng;
use ilocc::{ErrorKind, Format, Level, Options, Program, Remark};

use crate::common::{self, LEVELS, Scratch, TARGETS};
use crate::{generate, shrink};

const MAX_OPERATIONS: u64 = 60_000;

#[derive(Clone, Copy)]
pub enum Thoroughness {
    EveryPass,
    /// Each program meets only this many single passes, chosen at random.
    SomePasses(usize),
}

#[derive(Default)]
pub struct Tally {
    pub programs: u64,
    native: u64,
    faulting: u64,
    runs: u64,
    /// On how many programs each pass changed something.
    pub fired: BTreeMap<&'static str, u64>,
    pub failures: Vec<String>,
}

impl Tally {
    pub fn add(&mut self, other: Self) {
        self.programs += other.programs;
        self.native += other.native;
        self.faulting += other.faulting;
        self.runs += other.runs;
        other
            .fired
            .into_iter()
            .for_each(|(pass, count)| *self.fired.entry(pass).or_default() += count);
        self.failures.extend(other.failures);
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self { programs, native, faulting, runs, .. } = self;
        writeln!(
            out,
            "{programs} programs ({native} also native on both targets, {faulting} ending in a fault), {runs} optimized runs, {} failures",
            self.failures.len()
        )?;
        let counts: Vec<String> = ilocc::pass_names()
            .map(|pass| format!("{pass} {}", self.fired.get(pass).unwrap_or(&0)))
            .collect();
        write!(out, "programs that each pass changed: {}", counts.join(", "))
    }
}

/// The output of the program as written, and whether it faulted. `None` if it runs too long.
pub fn reference(program: &Program, input: &str) -> Option<(Vec<u8>, bool)> {
    let (mut options, mut output) = (Options::default(), Vec::new());
    options.operation_limit = Some(MAX_OPERATIONS);
    match program.interpret(&options, &mut input.as_bytes(), &mut output) {
        Err(error) if error.kind() != ErrorKind::Fault => None,
        ended => Some((output, ended.is_err())),
    }
}

pub fn check(seed: u64, native: bool, thoroughness: Thoroughness) -> Tally {
    let case = generate::case(seed);
    let program = common::parse(&case.text);
    let expected = reference(&program, &case.input).expect("the generator makes programs that end");
    // A faulting run may go on for ever once the fault is optimized away, which only the interpreter can stop.
    let native = native && !expected.1;
    let mut tally = Tally {
        programs: 1,
        native: native.into(),
        faulting: expected.1.into(),
        ..Tally::default()
    };
    let mut fired = BTreeSet::new();
    for options in ways(&mut Rng::with_seed(seed), native, thoroughness) {
        tally.runs += 1;
        match compare(&program, &case.input, &expected, &options) {
            Ok(remarks) => fired
                .extend(remarks.iter().filter(|remark| remark.applied).map(|remark| remark.pass)),
            Err(problem) => {
                tally
                    .failures
                    .push(format!("seed {seed}: {problem}\n{}", save_shrunk(seed, &case, options)));
                break;
            }
        }
    }
    tally.fired = fired.into_iter().map(|pass| (pass, 1)).collect();
    tally
}

fn ways(rng: &mut Rng, native: bool, thoroughness: Thoroughness) -> Vec<Options> {
    let mut names: Vec<&str> = ilocc::pass_names().collect();
    rng.shuffle(&mut names);
    let order = |rng: &mut Rng| {
        let picks: Vec<&str> =
            (0..rng.usize(2..24)).map(|_| names[rng.usize(..names.len())]).collect();
        let mut options = common::with_passes(&picks.join(","));
        options.level = if rng.bool() { Level::O3 } else { Level::O2 };
        options
    };
    let singles =
        if let Thoroughness::SomePasses(count) = thoroughness { count } else { names.len() };
    let mut ways: Vec<Options> = LEVELS.map(common::at_level).into();
    ways.extend(
        names[..singles]
            .iter()
            .map(|name| common::with_passes(name))
            .chain([order(rng), order(rng)]),
    );
    for target in TARGETS.into_iter().filter(|_| native) {
        let other = common::at_level(LEVELS[rng.usize(..LEVELS.len())]);
        for mut options in [common::at_level(Level::O3), other, order(rng)] {
            options.checked = rng.u8(..5) == 0;
            ways.push(common::on(target, options));
        }
    }
    ways.iter_mut().for_each(|options| (options.remarks, options.cycles) = (true, false));
    ways
}

/// With a target it runs natively, and without one as emitted ILOC.
pub fn compare(
    program: &Program,
    input: &str,
    (expected, faults): &(Vec<u8>, bool),
    options: &Options,
) -> Result<Vec<Remark>, String> {
    let (mut output, remarks, ending);
    if let Some(target) = options.target {
        let (compiled, scratch) = (
            program.compile(options, Format::Executable).map_err(|error| error.to_string())?,
            Scratch::new(),
        );
        let direct = common::command_for(target, &scratch.executable(&compiled.output));
        let ran = loop {
            let ran = common::run(
                Command::new("timeout").arg("10").arg(direct.get_program()).args(direct.get_args()),
                input.as_bytes(),
            );
            if !common::text(&ran.stderr).contains("Text file busy") {
                break ran;
            }
        };
        (output, remarks) = (ran.stdout, compiled.remarks);
        ending = ran.status.success().then_some(()).ok_or(format!(
            "{}: {}",
            ran.status,
            common::text(&ran.stderr)
        ));
    } else {
        let optimized = program.optimize(options).map_err(|error| error.to_string())?;
        let mut limited = Options::default();
        limited.operation_limit = Some(8 * MAX_OPERATIONS);
        (output, remarks) = (Vec::new(), optimized.remarks);
        // A level's output goes through its text, as it would on the way to a simulator.
        let reread = options
            .passes
            .is_none()
            .then(|| Program::parse("out.iloc", &optimized.output.to_text(), &limited));
        let emitted =
            reread.transpose().map_err(|error| error.to_string())?.unwrap_or(optimized.output);
        ending = emitted
            .interpret(&limited, &mut input.as_bytes(), &mut output)
            .map(drop)
            .map_err(|error| error.to_string());
    }
    // An optimizer may drop a fault, but never lose the output that came before it.
    match faults {
        true => output.truncate(expected.len()),
        false => ending?,
    }
    if output == *expected { Ok(remarks) } else { Err("the output differs".to_owned()) }
}

/// Shrinks the program, saves it, finds the pass at fault, and says how to see the failure.
fn save_shrunk(seed: u64, case: &generate::Case, mut options: Options) -> String {
    let faulted = reference(&common::parse(&case.text), &case.input).map(|found| found.1);
    let fails = |text: &str, options: &Options| {
        let Ok(program) = Program::parse("shrunk.iloc", text.as_bytes(), options) else {
            return false;
        };
        let expected = reference(&program, &case.input).filter(|found| Some(found.1) == faulted);
        expected.is_some_and(|expected| compare(&program, &case.input, &expected, options).is_err())
    };
    let text = shrink::shrink(&case.text, |text| fails(text, &options));
    for limit in (0..200).map(Some).chain([None]) {
        options.bisect_limit = limit;
        if fails(&text, &options) {
            break;
        }
    }
    let path = format!("{}/failure-{seed}", env!("CARGO_TARGET_TMPDIR"));
    std::fs::write(format!("{path}.iloc"), &text)
        .and_then(|()| std::fs::write(format!("{path}.in"), &case.input))
        .unwrap();
    let mut flags = vec![format!("-{:?}", options.level)];
    flags.extend(options.passes.map(|passes| format!("--passes={}", passes.join(","))));
    flags.extend(options.bisect_limit.map(|limit| format!("--bisect-limit {limit}")));
    flags.extend(options.target.map(|target| format!("--target {target:?}").to_lowercase()));
    flags.extend(options.checked.then(|| "--checked".to_owned()));
    let command = if options.target.is_some() { "run" } else { "sim" };
    format!("ilocc {command} {path}.iloc -d {path}.in --verify-each {}", flags.join(" "))
}
