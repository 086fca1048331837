//! Runs that end in a fault, go very deep, or rest on how their simulator is set up.

use fastrand::Rng;
use ilocc::{Format, Level, Options, Program, Target};

use crate::case::Case;
use crate::common::{self, Scratch, TARGETS};
use crate::compare::Subject;
use crate::{check, generate, setting};

fn compare(seed: u64, case: &Case, subject: &Subject, options: Options) {
    if let Err(problem) = subject.compare(&options) {
        panic!("seed {seed}: {problem}\n{}", check::save_shrunk(seed, case, options));
    }
}

#[test]
fn a_fault_that_must_stay_does() {
    /// These move accesses, drop stack checks, or settle results.
    const PASSES: [&str; 23] = [
        "inline",
        "inline",
        "params",
        "tailcall",
        "base-cases",
        "fast-paths",
        "specialize",
        "sccp",
        "peephole",
        "bits",
        "checks",
        "forward",
        "promote",
        "slots",
        "dead-stores",
        "licm",
        "rotate",
        "lcm",
        "hoist",
        "schedule",
        "dead",
        "clean",
        "vectorize",
    ];
    let first = setting("FIRST_SEED", 0);
    for seed in first..first + setting("FAULTS", 150) {
        let (case, mut rng) = (generate::certain_fault(seed), Rng::with_seed(seed));
        let subject = Subject::new(&case).unwrap();
        assert!(subject.expected.fault.is_some(), "seed {seed} has no fault:\n{}", case.text);
        for target in [None, Some(TARGETS[seed as usize / 5 % 2])] {
            let order: Vec<&str> = (0..12).map(|_| PASSES[rng.usize(..PASSES.len())]).collect();
            let mut ordered = common::with_passes(&order.join(","));
            (ordered.level, ordered.checked) = (Level::O3, rng.bool());
            let other = [Level::O0, Level::O2, Level::O2, Level::Os][rng.usize(..4)];
            for mut options in [common::at_level(other), common::at_level(Level::O3), ordered] {
                options.target = target;
                compare(seed, &case, &subject, options);
            }
        }
        if seed.is_multiple_of(7) {
            let (scratch, mut options) = (Scratch::new(), common::at_level(Level::O2));
            (options.memory, options.checked) = (case.memory, seed.is_multiple_of(2));
            let command = scratch.build(&subject.program, &options, Format::C);
            assert_eq!(subject.run(&command, &scratch, true), Ok(()), "seed {seed}, as C");
        }
    }
}

#[test]
fn a_spill_of_an_unset_register_is_not_taken_for_a_save() {
    for seed in 0..600 {
        let case = generate::late_use_of_early_load(seed);
        let mut options = common::at_level(Level::O1);
        (options.target, options.shrink_thresholds) = (Some(Target::X86_64), Some(seed));
        compare(seed, &case, &Subject::new(&case).unwrap(), options);
    }
}

#[test]
fn no_level_makes_a_deep_recursion_overflow() {
    for seed in 0..6 {
        let case = generate::deep_recursion(seed);
        let subject = Subject::new(&case).unwrap();
        assert_eq!(subject.expected.fault, None);
        for target in TARGETS.map(Some).into_iter().chain([None]) {
            for level in [Level::O2, Level::O3] {
                let mut options = common::at_level(level);
                (options.target, options.verify_each) = (target, false);
                assert_eq!(subject.compare(&options).err(), None, "{seed} {level:?} {target:?}");
            }
        }
    }
}

fn final_memory(program: &Program, options: &Options) -> String {
    let mut output = Vec::new();
    program.interpret(options, &mut &b""[..], &mut output).unwrap();
    common::text(&output)
}

#[test]
fn emitted_ufrgs_code_suits_every_setting_or_the_one_given() {
    let settings = [(None, None, false), (Some(500), Some(1024), true), (Some(8), Some(4), false)];
    for seed in 0..120 {
        let case = generate::with_special_registers(seed);
        let (program, level) = (case.parse(), common::LEVELS[seed as usize % 6]);
        let emit = |options: &Options| {
            common::parse(&common::text(&program.optimize(options).unwrap().output.to_text()))
        };
        let mut named = common::with_passes("lvn,dead");
        named.level = Level::O0;
        let for_any = [emit(&common::at_level(level)), emit(&named)];
        for (data, stack, strict) in settings {
            let mut options = common::at_level(level);
            (options.data, options.stack, options.strict) = (data, stack, strict);
            let expected = final_memory(&program, &options);
            for emitted in for_any.iter().chain([&emit(&options)]) {
                assert_eq!(final_memory(emitted, &options), expected, "seed {seed}, {data:?}");
            }
            if seed.is_multiple_of(5) {
                let native = common::run_native(&program, &common::on(Target::X86_64, options), "");
                assert_eq!(common::text(&native.stdout), expected, "seed {seed}, {data:?}");
            }
        }
    }
}

/// The rules of input are written three times: in the interpreter, and in each runtime.
#[test]
fn every_runtime_reads_any_input_as_the_interpreter_does() {
    const PIECES: [&[u8]; 26] = [
        b"1",
        b"25",
        b"0",
        b"007",
        b"4294967295",
        b"2147483649",
        b" ",
        b" ",
        b"\n",
        b"\n",
        b"\r\n",
        b"\r",
        b"\t",
        b"-",
        b"+",
        b".",
        b",",
        b"e",
        b"E-4",
        b"inf",
        b"NaN",
        b"0x",
        b"a",
        b"\0",
        b"\x1a",
        b"\xc2\xa0",
    ];
    let framed = |body: &str| format!(".frame main, 4 \n top: {body} \n jumpI -> top");
    let echo = |name: &str| format!("{name} %vr1 \n load %vr1 => %vr4 \n iwrite %vr4");
    let sources = [
        "top: read => r1 \n write r1 \n br -> top".to_owned(),
        "top: read => r1 \n write r1 \n cread => r1 \n write r1 \n br -> top".to_owned(),
        "top: in \"\" => x \n out \"\", x \n cin \"\" \n cout \"\" \n jumpI -> top".to_owned(),
        framed(&echo("iread")),
        framed("fread %vr1 \n load %vr1 => %vr4 \n fwrite %vr4"),
        framed(&format!("{} \n {}", echo("iread"), echo("cread"))),
    ];
    let mut rng = Rng::with_seed(setting("FIRST_SEED", 0));
    for source in sources {
        let (program, options) = (common::parse(&source), common::at_level(Level::O1));
        let builds = [Format::Executable, Format::C].map(|format| {
            let scratch = Scratch::new();
            (scratch.build(&program, &options, format), scratch)
        });
        for _ in 0..setting("INPUTS", 100) {
            let mut input = Vec::new();
            for _ in 0..rng.usize(1..8) {
                // Half are parts of good numbers, so that a run gets past its first read.
                input.extend(PIECES[if rng.bool() { rng.usize(..10) } else { rng.usize(..26) }]);
            }
            let case = Case::new(source.clone(), input);
            let subject = Subject::new(&case).unwrap();
            for (command, scratch) in &builds {
                let shown = case.input.escape_ascii();
                assert_eq!(subject.run(command, scratch, true), Ok(()), "{source}\non \"{shown}\"");
            }
        }
    }
}
