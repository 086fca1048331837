//! What the test programs share: running ILOC in each of the ways that ilocc offers.

// Each test program uses a different part of this.
#![allow(dead_code)]

pub mod bundles;
pub mod qemu;
pub mod rutgers;
pub mod strict;

use std::io::Write;
use std::ops::Range;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use ilocc::{Counts, Format, Level, March, Options, Program, Target};

pub const ILOCC: &str = env!("CARGO_BIN_EXE_ilocc");
pub const ROOT: &str = env!("CARGO_MANIFEST_DIR");
pub const LEVELS: [Level; 6] = [Level::O0, Level::O1, Level::O2, Level::O3, Level::Os, Level::Book];
pub const TARGETS: [Target; 2] = [Target::X86_64, Target::Riscv64];

/// What `--march` can add to a target. The first has every extension.
pub fn marches(target: Target) -> &'static [&'static str] {
    match target {
        Target::Riscv64 => {
            &["rv64gc_zba_zbb_zbs", "rv64gc_zba_zbb", "rv64gc_zba", "rv64gc_zbb", "rv64gc_zbs"]
        }
        _ => &["x86-64-v3"],
    }
}

pub fn with_march(name: &str, mut options: Options) -> Options {
    let march: March = name.parse().unwrap();
    (options.march, options.target) = (Some(march), Some(march.target()));
    options
}

pub fn at_level(level: Level) -> Options {
    let mut options = Options::default();
    (options.level, options.verify_each, options.cycles) = (level, true, true);
    options
}

pub fn with_passes(list: &str) -> Options {
    let mut options = at_level(Level::O2);
    options.passes =
        Some(list.split(',').filter(|name| !name.is_empty()).map(str::to_owned).collect());
    options
}

pub fn on(target: Target, mut options: Options) -> Options {
    options.target = Some(target);
    options
}

pub fn parse(text: &str) -> Program {
    Program::parse("test.iloc", text.as_bytes(), &Options::default())
        .unwrap_or_else(|error| panic!("{error}"))
}

pub fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

/// The output and the counts of a run that must not fault.
pub fn interpret(program: &Program, input: &str) -> (String, Counts) {
    let mut output = Vec::new();
    let counts =
        program.interpret(&at_level(Level::O0), &mut input.as_bytes(), &mut output).unwrap();
    (text(&output), counts)
}

pub fn optimize(program: &Program, passes: &str) -> Program {
    parse(&text(&program.optimize(&with_passes(passes)).unwrap().output.to_text()))
}

/// A missing program fails the test, and says what to install.
pub fn run(command: &mut Command, input: &[u8]) -> Output {
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = loop {
        match command.spawn() {
            // Another thread's child can hold a new executable open for a moment.
            Err(error) if error.kind() == std::io::ErrorKind::ExecutableFileBusy => {
                std::thread::yield_now()
            }
            spawned => {
                break spawned.unwrap_or_else(|error| {
                    panic!("{command:?}: {error}; `ci/test` installs what the tests need")
                });
            }
        }
    };
    let mut stdin = child.stdin.take().unwrap();
    std::thread::scope(|scope| {
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output().unwrap()
    })
}

/// Runs a command that must succeed, and gives its standard output.
pub fn succeed(command: &mut Command) -> String {
    let output = run(command, b"");
    assert!(output.status.success(), "{command:?}: {}", text(&output.stderr));
    text(&output.stdout)
}

pub fn command_for(target: Target, executable: &Path) -> Command {
    let name = name_of(target);
    if name == std::env::consts::ARCH {
        return Command::new(executable);
    }
    let mut command = Command::new(format!("qemu-{name}"));
    command.arg(executable);
    command
}

/// A GNU tool for the target.
pub fn tool(target: Target, name: &str) -> Command {
    Command::new(format!("{}-linux-gnu-{name}", name_of(target)))
}

/// A temporary folder.
pub struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
        _ = std::fs::remove_file(self.path(name));
        std::fs::write(self.path(name), bytes).unwrap();
        self.path(name)
    }

    pub fn read(&self, name: &str) -> String {
        text(&std::fs::read(self.path(name)).unwrap())
    }

    /// `ilocc` with these space-separated arguments, in this folder.
    pub fn ilocc(&self, arguments: &str) -> Command {
        let mut command = Command::new(ILOCC);
        command
            .args(arguments.split_whitespace())
            .current_dir(self.0.path())
            .env_remove("RUST_BACKTRACE");
        command
    }

    pub fn executable(&self, bytes: &[u8]) -> PathBuf {
        let path = self.write("program", bytes);
        std::fs::set_permissions(&path, std::fs::Permissions::from_mode(0o755)).unwrap();
        path
    }

    /// Compiles to `format`, and takes that on to an executable.
    pub fn build(&self, program: &Program, options: &Options, format: Format) -> Command {
        let (target, bytes) =
            (options.target.unwrap_or_default(), program.compile(options, format).unwrap().output);
        let (name, flags): (&str, &[&str]) = match format {
            Format::Executable => return command_for(target, &self.executable(&bytes)),
            Format::Assembly => ("program.s", &["-nostdlib"]),
            Format::Object => ("program.o", &["-nostdlib"]),
            _ => ("program.c", &["-O1", "-std=c99"]),
        };
        succeed(
            tool(target, "gcc")
                .args(flags)
                .arg("-static")
                .arg(self.write(name, bytes))
                .arg("-o")
                .arg(self.path("program")),
        );
        command_for(target, &self.path("program"))
    }
}

pub fn run_native(program: &Program, options: &Options, input: &str) -> Output {
    let scratch = Scratch::new();
    run(&mut scratch.build(program, options, Format::Executable), input.as_bytes())
}

/// The files with this extension in a folder of the project, in order.
pub fn files(folder: &str, extension: &str) -> Vec<PathBuf> {
    let entries =
        std::fs::read_dir(Path::new(ROOT).join(folder)).unwrap().map(|entry| entry.unwrap().path());
    let mut found: Vec<PathBuf> =
        entries.filter(|path| path.extension().is_some_and(|found| found == extension)).collect();
    found.sort();
    assert!(!found.is_empty(), "no .{extension} files in {folder}");
    found
}

/// The instructions that a run executes under QEMU.
pub struct Executed {
    pub total: i64,
    /// Without the runtime's, which vary with the padding that its place in the file calls for.
    pub own: i64,
}

pub fn count_instructions(program: &Program, options: &Options, input: &str) -> Executed {
    count_with(qemu::count_by_address, program, options, input)
}

pub fn count_with(
    count: fn(&Path, Target, &str) -> qemu::Counts,
    program: &Program,
    options: &Options,
    input: &str,
) -> Executed {
    let (scratch, target) = (Scratch::new(), options.target.unwrap_or_default());
    let executable =
        scratch.executable(&program.compile(options, Format::Executable).unwrap().output);
    let procedures = own_procedures(&executable, target);
    let mut executed = Executed { total: 0, own: 0 };
    for (address, runs) in count(&executable, target, input) {
        executed.total += runs;
        if procedures.iter().any(|procedure| procedure.contains(&address)) {
            executed.own += runs;
        }
    }
    assert!(executed.own > 0);
    executed
}

/// The size of the program's own procedures.
pub fn code_bytes(program: &Program, options: &Options) -> u64 {
    let scratch = Scratch::new();
    let executable =
        scratch.executable(&program.compile(options, Format::Executable).unwrap().output);
    let procedures = own_procedures(&executable, options.target.unwrap_or_default());
    procedures.iter().map(|procedure| procedure.end - procedure.start).sum()
}

/// Where the program's own procedures lie, by the executable's symbols.
fn own_procedures(executable: &Path, target: Target) -> Vec<Range<u64>> {
    let place = |line: &str| match line.split_whitespace().collect::<Vec<_>>()[..] {
        [start, size, "t" | "T", name] if !name.starts_with("ilocc.") && name != "_start" => {
            let (start, size): (u64, u64) = (start.parse().unwrap(), size.parse().unwrap());
            Some(start..start + size)
        }
        _ => None,
    };
    let mut nm = tool(target, "nm");
    let symbols = succeed(nm.args(["--print-size", "--radix=d"]).arg(executable));
    symbols.lines().filter_map(place).collect()
}

/// What `objdump` makes of the executable.
pub fn disassemble(program: &Program, options: &Options) -> String {
    let scratch = Scratch::new();
    let executable =
        scratch.executable(&program.compile(options, Format::Executable).unwrap().output);
    succeed(tool(options.target.unwrap_or_default(), "objdump").arg("-d").arg(executable))
}

pub fn name_of(target: Target) -> &'static str {
    if target == Target::Riscv64 { "riscv64" } else { "x86_64" }
}
