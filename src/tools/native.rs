//! Runs a compiled program: directly, or under QEMU if it is for another machine.

use std::cell::OnceCell;
use std::env::consts::{ARCH, OS};
use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::path::Path;
use std::process::{Command, Output};

use crate::error::{Error, ErrorKind};
use crate::interp::Preload;
use crate::options::Options;
use crate::system::anonymous::AnonymousFile;
use crate::system::group::ProcessGroup;
use crate::target::Target;

/// Whether native code is how to run a program here. On a Linux machine that is neither target, it
/// is only if the user names one, and so asks for QEMU.
pub fn is_runnable(options: &Options) -> bool {
    Target::host().is_some() || cfg!(target_os = "linux") && options.chosen_target().is_some()
}

/// The start of a sentence for a user who is on no target.
pub fn foreign_host() -> String {
    format!("native code is for Linux on x86_64 or riscv64, and this is {OS} on {ARCH}")
}

pub struct Executable {
    file: AnonymousFile,
    target: Target,
    /// All captured runs share one, so that `perf` does not time the making of it.
    group: OnceCell<ProcessGroup>,
}

impl Executable {
    pub fn new(bytes: &[u8], target: Target) -> Result<Self, Error> {
        if !cfg!(target_os = "linux") {
            return Err(Error::new(ErrorKind::Io, foreign_host()));
        }
        let file = AnonymousFile::new(bytes)
            .map_err(|error| Error::io("write a temporary executable", &error))?;
        Ok(Self { file, target, group: OnceCell::new() })
    }

    pub fn emulator(&self) -> String {
        format!("qemu-{}", self.target.name())
    }

    pub fn is_for_host(&self) -> bool {
        Target::host() == Some(self.target)
    }

    /// With `qemu_options`, it runs under QEMU even if it need not.
    fn command(&self, qemu_options: &[&OsStr], preloads: &[Preload]) -> Command {
        let mut command = Command::new(self.file.path());
        if !self.is_for_host() || !qemu_options.is_empty() {
            command = Command::new(self.emulator());
            command.args(qemu_options).arg(self.file.path());
        }
        for preload in preloads {
            match preload {
                Preload::Words(address, words) => {
                    command.arg("-i").args([address].into_iter().chain(words).map(i32::to_string))
                }
                Preload::Bytes(address, bytes) => command
                    .args(["-c", &address.to_string()])
                    .args(bytes.iter().map(|&byte| host::byte_as_argument(byte))),
            };
        }
        command
    }

    fn cannot_start(&self, command: &Command, error: &io::Error) -> Error {
        if error.kind() == io::ErrorKind::NotFound && command.get_program() != self.file.path() {
            let (target, emulator) = (self.target.name(), self.emulator());
            let message =
                format!("running {target} code here needs `{emulator}`; install qemu-user");
            return Error::new(ErrorKind::Io, message);
        }
        Error::io("run the compiled program", error)
    }

    /// Turns this process into the program, which so gets ilocc's streams and signals, and gives
    /// the status. It returns only if the program cannot start.
    pub fn exec(self, preloads: &[Preload], input: Option<&Path>) -> Error {
        let mut command = self.command(&[], preloads);
        command.args(input.into_iter().flat_map(|path| ["-d".into(), Path::new(".").join(path)]));
        let error = host::exec(&mut command);
        self.cannot_start(&command, &error)
    }

    pub fn run_captured(
        &self,
        qemu_options: &[&OsStr],
        preloads: &[Preload],
        input: &[u8],
    ) -> Result<Output, Error> {
        self.capture(self.command(qemu_options, preloads), input)
    }

    /// Like `run_captured`, but its standard error is this file.
    pub fn run_with_errors_to(
        &self,
        errors: File,
        preloads: &[Preload],
        input: &[u8],
    ) -> Result<Output, Error> {
        let mut command = self.command(&[], preloads);
        command.stderr(errors);
        self.capture(command, input)
    }

    fn capture(&self, mut command: Command, input: &[u8]) -> Result<Output, Error> {
        let saved = AnonymousFile::new(input).and_then(|file| File::open(file.path()));
        command.stdin(saved.map_err(|error| Error::io("save the program's input", &error))?);
        self.group().map_err(|error| Error::io("start a shell", &error))?.add(&mut command);
        command.output().map_err(|error| self.cannot_start(&command, &error))
    }

    fn group(&self) -> io::Result<&ProcessGroup> {
        if let Some(group) = self.group.get() {
            return Ok(group);
        }
        let group = ProcessGroup::new()?;
        Ok(self.group.get_or_init(|| group))
    }
}

#[cfg(unix)]
mod host {
    use std::ffi::OsString;
    use std::os::unix::ffi::OsStringExt;
    use std::os::unix::process::CommandExt;
    use std::process::Command;

    pub fn byte_as_argument(byte: u8) -> OsString {
        OsString::from_vec(vec![byte])
    }

    /// The name is for a list of processes, where the file's own would mean nothing.
    pub fn exec(command: &mut Command) -> std::io::Error {
        command.arg0("ilocc-program").exec()
    }
}

/// No executable is run there, but the code that would run one must still build.
#[cfg(not(unix))]
mod host {
    pub fn byte_as_argument(byte: u8) -> String {
        char::from(byte).to_string()
    }

    pub fn exec(_command: &mut std::process::Command) -> std::io::Error {
        std::io::ErrorKind::Unsupported.into()
    }
}
