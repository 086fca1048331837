//! Reading and writing files. An output appears whole or not at all.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::Path;

use same_file::Handle;

use crate::error::Error;

/// One byte more than the parser takes, so that an endless file is refused too.
const MAX_BYTES: u64 = (256 << 20) + 1;

pub fn is_standard(path: &Path) -> bool {
    path.as_os_str() == "-"
}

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
    let outcome = open(path)?.take(MAX_BYTES).read_to_end(&mut bytes);
    let outcome = outcome.and_then(|length| {
        if length as u64 == MAX_BYTES {
            Err(io::Error::other("it passes the limit of 256 MiB"))
        } else {
            Ok(())
        }
    });
    outcome
        .map(|()| bytes)
        .map_err(|error| Error::io(format!("read {}", display_name(path)), &error))
}

/// Refuses an output that is one of the inputs, under any name.
pub fn check_distinct<'a>(
    output: &Path,
    inputs: impl IntoIterator<Item = &'a Path>,
) -> Result<(), Error> {
    // Opening a pipe to compare it could wait for ever.
    let identity = |path: &Path| match path {
        _ if is_standard(path) => Handle::stdin().ok(),
        _ if path.is_file() => Handle::from_path(path).ok(),
        _ => None,
    };
    let written = identity(output).filter(|_| !is_standard(output));
    match inputs.into_iter().find(|&input| written.is_some() && identity(input) == written) {
        Some(input) => Err(Error::usage(format!(
            "the output would overwrite the input {}; choose another name",
            display_name(input)
        ))),
        None => Ok(()),
    }
}

pub fn print(bytes: &[u8]) -> Result<(), Error> {
    let mut stdout = io::stdout().lock();
    stdout
        .write_all(bytes)
        .and_then(|()| stdout.flush())
        .map_err(|error| Error::io("write to standard output", &error))
}

pub fn write(path: &Path, bytes: &[u8], is_executable: bool) -> Result<(), Error> {
    if is_standard(path) {
        return print(bytes);
    }
    replace(path, bytes, is_executable)
        .map_err(|error| Error::io(format!("write {}", display_name(path)), &error))
}

fn replace(path: &Path, bytes: &[u8], is_executable: bool) -> io::Result<()> {
    // A device or a pipe is written to, not replaced.
    if fs::metadata(path).is_ok_and(|found| !found.is_file()) {
        return fs::write(path, bytes);
    }
    let path = fs::canonicalize(path).unwrap_or(path.to_owned());
    let folder =
        path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    fs::metadata(folder)?;
    let mut draft = draft_builder(is_executable).prefix(".ilocc").tempfile_in(folder)?;
    draft.as_file_mut().write_all(bytes)?;
    draft.persist(&path).map(drop).map_err(|failure| failure.error)
}

#[cfg(unix)]
fn draft_builder(is_executable: bool) -> tempfile::Builder<'static, 'static> {
    use std::os::unix::fs::PermissionsExt;
    let mut builder = tempfile::Builder::new();
    builder.permissions(fs::Permissions::from_mode(if is_executable { 0o777 } else { 0o666 }));
    builder
}

#[cfg(not(unix))]
fn draft_builder(_is_executable: bool) -> tempfile::Builder<'static, 'static> {
    tempfile::Builder::new()
}

/// Whether standard input is a file or a pipe, as it is after `<` or `|`.
#[cfg(unix)]
pub fn is_redirected_input() -> bool {
    use std::os::unix::fs::FileTypeExt;
    fs::metadata("/dev/stdin").is_ok_and(|found| found.is_file() || found.file_type().is_fifo())
}

#[cfg(not(unix))]
pub fn is_redirected_input() -> bool {
    !io::IsTerminal::is_terminal(&io::stdin())
}
