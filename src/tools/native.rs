//! Runs a compiled program: directly, or under QEMU if it is for another machine.

use std::env::consts::{ARCH, OS};
use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use tempfile::TempDir;

use crate::error::{Error, ErrorKind};
use crate::interp::Preload;
use crate::options::Options;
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
    folder: TempDir,
    target: Target,
}

impl Executable {
    pub fn new(bytes: &[u8], target: Target) -> Result<Self, Error> {
        if !cfg!(target_os = "linux") {
            return Err(Error::new(ErrorKind::Io, foreign_host()));
        }
        let save = || {
            let executable =
                Self { folder: tempfile::Builder::new().prefix("ilocc").tempdir()?, target };
            system::create_executable(&executable.path())?.write_all(bytes)?;
            Ok(executable)
        };
        save().map_err(|error: io::Error| Error::io("write a temporary executable", &error))
    }

    fn path(&self) -> PathBuf {
        self.folder.path().join("program")
    }

    pub fn emulator(&self) -> String {
        format!("qemu-{}", self.target.name())
    }

    pub fn is_for_host(&self) -> bool {
        Target::host() == Some(self.target)
    }

    /// With `qemu_options`, it runs under QEMU even if it need not.
    fn command(&self, qemu_options: &[&OsStr], preloads: &[Preload]) -> Command {
        let mut command = Command::new(self.path());
        if !self.is_for_host() || !qemu_options.is_empty() {
            command = Command::new(self.emulator());
            command.args(qemu_options).arg(self.path());
        }
        for preload in preloads {
            match preload {
                Preload::Words(address, words) => {
                    command.arg("-i").args([address].into_iter().chain(words).map(i32::to_string))
                }
                Preload::Bytes(address, bytes) => command
                    .args(["-c", &address.to_string()])
                    .args(bytes.iter().map(|&byte| system::byte_as_argument(byte))),
            };
        }
        command
    }

    fn cannot_start(&self, command: &Command, error: &io::Error) -> Error {
        if error.kind() == io::ErrorKind::NotFound && command.get_program() != self.path() {
            return Error::new(
                ErrorKind::Io,
                format!(
                    "running {} code here needs `{}`; install qemu-user",
                    self.target.name(),
                    self.emulator()
                ),
            );
        }
        Error::io("run the compiled program", error)
    }

    /// Runs it on our own standard streams, and gives its status.
    pub fn run_attached(self, preloads: &[Preload], input: Option<&Path>) -> Result<u8, Error> {
        let mut command = self.command(&[], preloads);
        command.args(input.into_iter().flat_map(|path| ["-d".into(), Path::new(".").join(path)]));
        let mut child = command.spawn().map_err(|error| self.cannot_start(&command, &error))?;
        // A running program needs its file no longer, and an interrupt would leave the file behind.
        let _kept = (!self.is_for_host()).then_some(self);
        let status = child.wait().map_err(|error| Error::io("wait for the program", &error))?;
        Ok(system::shell_status(status))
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
        let input_path = self.folder.path().join("input");
        let saved = fs::write(&input_path, input).and_then(|()| File::open(&input_path));
        command.stdin(saved.map_err(|error| Error::io("save the program's input", &error))?);
        command.output().map_err(|error| self.cannot_start(&command, &error))
    }
}

#[cfg(unix)]
mod system {
    use std::ffi::OsString;
    use std::fs::File;
    use std::os::unix::ffi::OsStringExt;
    use std::os::unix::fs::OpenOptionsExt;
    use std::os::unix::process::ExitStatusExt;
    use std::path::Path;
    use std::process::ExitStatus;

    pub fn create_executable(path: &Path) -> std::io::Result<File> {
        File::options().write(true).create_new(true).mode(0o700).open(path)
    }

    pub fn byte_as_argument(byte: u8) -> OsString {
        OsString::from_vec(vec![byte])
    }

    pub fn shell_status(status: ExitStatus) -> u8 {
        status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1) as u8
    }
}

/// No executable is run there, but the code that would run one must still build.
#[cfg(not(unix))]
mod system {
    pub fn create_executable(path: &std::path::Path) -> std::io::Result<std::fs::File> {
        std::fs::File::create_new(path)
    }

    pub fn byte_as_argument(byte: u8) -> String {
        char::from(byte).to_string()
    }

    pub fn shell_status(status: std::process::ExitStatus) -> u8 {
        status.code().unwrap_or(1) as u8
    }
}
