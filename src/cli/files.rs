//! Reading and writing files. An output appears whole or not at all.

use std::fs::File;
use std::io::{self, IsTerminal, Read, Write};
use std::path::Path;

use same_file::Handle;

pub use super::destination::is_standard;
use super::destination::{Destination, append};
use crate::error::Error;
use crate::system::replace::replace;

/// One byte more than the parser takes, so that an endless file is refused too.
const MAX_BYTES: u64 = (256 << 20) + 1;

pub fn display_name(path: &Path) -> String {
    if is_standard(path) {
        "<stdin>".to_owned()
    } else {
        path.to_string_lossy().replace(char::is_control, "?")
    }
}

pub fn open(path: &Path) -> Result<Box<dyn Read>, Error> {
    if is_standard(path) {
        return Ok(Box::new(io::stdin()));
    }
    let file =
        if path.is_dir() { Err(io::ErrorKind::IsADirectory.into()) } else { File::open(path) };
    Ok(Box::new(file.map_err(|error| Error::io(format!("read {}", display_name(path)), &error))?))
}

pub fn read(path: &Path) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    let failed = |error| Error::io(format!("read {}", display_name(path)), &error);
    if open(path)?.take(MAX_BYTES).read_to_end(&mut bytes).map_err(failed)? as u64 == MAX_BYTES {
        return Err(failed(io::Error::other("it passes the limit of 256 MiB")));
    }
    Ok(bytes)
}

pub fn print(bytes: &[u8]) -> Result<(), Error> {
    let mut stdout = io::stdout().lock();
    let written = stdout.write_all(bytes).and_then(|()| stdout.flush());
    written.map_err(|error| Error::io("write to standard output", &error))
}

pub fn write(path: &Path, bytes: &[u8], is_executable: bool) -> Result<(), Error> {
    let written = match Destination::find(path) {
        Ok(Destination::StandardOutput) => return print(bytes),
        Ok(Destination::StandardError) => io::stderr().write_all(bytes),
        Ok(Destination::Stream(stream)) => append(&stream, bytes),
        Ok(Destination::File(file)) => replace(&file, bytes, is_executable),
        Err(error) => Err(error),
    };
    written.map_err(|error| cannot_write(path, &error))
}

pub fn cannot_write(path: &Path, error: &io::Error) -> Error {
    Error::io(format!("write {}", display_name(path)), error)
}

/// Whether standard input is a file or a pipe, as it is after `<` or `|`.
pub fn is_redirected_input() -> bool {
    is_file_or_pipe("/dev/stdin", io::stdin())
}

/// Whether standard output goes to a file or a pipe that standard error does not share.
pub fn is_output_kept_apart() -> bool {
    is_file_or_pipe("/dev/stdout", io::stdout()) && Handle::stdout().ok() != Handle::stderr().ok()
}

#[cfg(unix)]
fn is_file_or_pipe(name: &str, _stream: impl IsTerminal) -> bool {
    use std::os::unix::fs::FileTypeExt;
    std::fs::metadata(name).is_ok_and(|found| found.is_file() || found.file_type().is_fifo())
}

#[cfg(not(unix))]
fn is_file_or_pipe(_name: &str, stream: impl IsTerminal) -> bool {
    !stream.is_terminal()
}
