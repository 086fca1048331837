//! The project's own programs, against their expected output, in every way that they can run.
//!
//! A case is `NAME.iloc` with `NAME[.CASE].out`, and perhaps `.in` (the input) and `.fault` (words
//! that the error line must hold).

mod common;

use std::path::Path;

use common::*;
use ilocc::{Backend, Format, Level, Options, Program, Target};

struct Run {
    name: String,
    input: Vec<u8>,
    output: String,
    fault: Option<String>,
}

impl Run {
    fn check(&self, way: &str, output: &[u8], error: Option<String>) {
        assert_eq!(text(output), self.output, "{} {way}: {error:?}", self.name);
        match (&self.fault, error) {
            (Some(words), Some(error)) => {
                assert!(error.contains(words), "{} {way}: {error}", self.name)
            }
            (fault, error) => assert_eq!(&error, fault, "{} {way}", self.name),
        }
    }
}

fn programs() -> Vec<(Program, Vec<Run>)> {
    let mut found = Vec::new();
    let cases = ["hazards", "notation", "faults", "regressions", "ufrgs", "twente"]
        .map(|name| format!("tests/cases/{name}"));
    for folder in
        cases.iter().map(String::as_str).chain(["bench/kernels", "bench/nests", "bench/unseen"])
    {
        for file in files(folder, "iloc") {
            let prefix = file.with_extension("").display().to_string() + ".";
            // The kernels' large inputs are for benchmarks.
            let suffix = if folder.starts_with("bench") { ".small.out" } else { ".out" };
            let is_case = |path: &&Path| {
                path.to_str()
                    .is_some_and(|path| path.starts_with(&prefix) && path.ends_with(suffix))
            };
            let runs: Vec<Run> = files(folder, "out")
                .iter()
                .map(|path| path.as_path())
                .filter(is_case)
                .map(load_run)
                .collect();
            assert!(!runs.is_empty(), "{file:?} has no expected output");
            let program =
                Program::parse(&prefix, &std::fs::read(&file).unwrap(), &Options::default());
            found.push((program.unwrap(), runs));
        }
    }
    found
}

fn load_run(path: &Path) -> Run {
    let read = |extension| std::fs::read(path.with_extension(extension)).ok();
    Run {
        name: path.display().to_string(),
        input: read("in").unwrap_or_default(),
        output: text(&read("out").unwrap()),
        fault: read("fault").map(|words| text(&words).trim().to_owned()),
    }
}

fn check_interpreted(program: &Program, runs: &[Run], options: &Options) {
    let emitted = parse(&text(&program.optimize(options).unwrap().output.to_text()));
    for (run, program) in runs.iter().flat_map(|run| [(run, program), (run, &emitted)]) {
        let mut output = Vec::new();
        let error = program.interpret(options, &mut &run.input[..], &mut output).err();
        let way = format!("{:?} {:?}", options.level, options.passes);
        run.check(&way, &output, error.map(|error| error.to_string()));
    }
}

fn check_compiled(options: &Options, format: Format) {
    for (program, runs) in programs() {
        let scratch = Scratch::new();
        let mut command = scratch.build(&program, options, format);
        for case in &runs {
            let output = run(&mut command, &case.input);
            let way = format!("{:?} {:?} {format:?}", options.level, options.target);
            assert_eq!(
                output.status.code(),
                Some(case.fault.is_some().into()),
                "{} {way}",
                case.name
            );
            case.check(
                &way,
                &output.stdout,
                (!output.stderr.is_empty()).then(|| text(&output.stderr)),
            );
        }
    }
}

#[test]
fn in_the_interpreter_at_every_level() {
    for (program, runs) in programs() {
        LEVELS.into_iter().for_each(|level| check_interpreted(&program, &runs, &at_level(level)));
    }
}

#[test]
fn in_the_interpreter_after_each_pass_alone() {
    for (program, runs) in programs() {
        ilocc::pass_names().for_each(|pass| check_interpreted(&program, &runs, &with_passes(pass)));
    }
}

#[test]
fn on_x86_64_at_every_level() {
    for level in LEVELS {
        check_compiled(&on(Target::X86_64, at_level(level)), Format::Executable);
    }
}

#[test]
fn on_riscv64_at_every_level() {
    for level in LEVELS {
        check_compiled(&on(Target::Riscv64, at_level(level)), Format::Executable);
    }
}

#[test]
fn on_riscv64_through_cranelift() {
    for (level, format) in [(Level::O0, Format::Object), (Level::O3, Format::Executable)] {
        let mut options = on(Target::Riscv64, at_level(level));
        options.backend = Some(Backend::Cranelift);
        check_compiled(&options, format);
    }
}

#[test]
fn with_every_extension() {
    for target in TARGETS {
        check_compiled(&with_march(marches(target)[0], at_level(Level::O3)), Format::Assembly);
    }
}

#[test]
fn checked_and_with_line_tables() {
    for target in TARGETS {
        let mut options = on(target, at_level(Level::O3));
        (options.checked, options.debug) = (true, true);
        check_compiled(&options, Format::Executable);
    }
}

#[test]
fn through_the_assembler_and_the_linker() {
    for target in TARGETS {
        check_compiled(&on(target, at_level(Level::O2)), Format::Assembly);
        check_compiled(&on(target, at_level(Level::O1)), Format::Object);
    }
}

#[test]
fn through_c_as_written() {
    check_compiled(&at_level(Level::O0), Format::C);
}

#[test]
fn through_c_optimized() {
    check_compiled(&on(Target::Riscv64, at_level(Level::O3)), Format::C);
}

#[test]
fn os_is_the_smallest_level_on_every_kernel() {
    for (file, target) in
        files("bench/kernels", "iloc").iter().flat_map(|file| TARGETS.map(|target| (file, target)))
    {
        let program = parse(&std::fs::read_to_string(file).unwrap());
        let size = |level| code_bytes(&program, &on(target, at_level(level)));
        let sizes = LEVELS.map(size);
        assert_eq!(
            sizes.into_iter().min(),
            Some(size(Level::Os)),
            "{file:?} {target:?}: {sizes:?}"
        );
    }
}
