//! Where an output's name leads, and so how it must be written.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use same_file::Handle;

use crate::system::replace::folder_of;

/// Linux follows no more links than this.
const MAX_LINKS: usize = 40;

/// Each path is at the end of any symbolic links.
pub enum Destination {
    StandardOutput,
    StandardError,
    /// A device, a pipe, or a descriptor that the shell has opened. It is appended to.
    Stream(PathBuf),
    /// An ordinary file, which need not exist yet. It is replaced.
    File(PathBuf),
}

impl Destination {
    /// Fails if the place may not be written.
    pub fn find(path: &Path) -> io::Result<Self> {
        if is_standard(path) {
            return Ok(Self::StandardOutput);
        }
        // Replacing the file behind one of these would lose whatever else is written there.
        if let Some(file) = identity(path) {
            if Handle::stdout().is_ok_and(|stream| stream == file) {
                return Ok(Self::StandardOutput);
            } else if Handle::stderr().is_ok_and(|stream| stream == file) {
                return Ok(Self::StandardError);
            }
        }
        let end = follow_links(path)?;
        if is_descriptor(&end) {
            // The mode of a descriptor's own entry shows how it was opened.
            if fs::symlink_metadata(&end)?.permissions().readonly() {
                return Err(read_only());
            }
            return Ok(Self::Stream(end));
        }
        match fs::metadata(&end) {
            Ok(found) if !found.is_file() => Ok(Self::Stream(end)),
            // The mode is tested as well, since root may open anything.
            Ok(found) if found.permissions().readonly() || is_forbidden(&end) => Err(read_only()),
            _ => Ok(Self::File(end)),
        }
    }
}

pub fn append(stream: &Path, bytes: &[u8]) -> io::Result<()> {
    File::options().append(true).open(stream)?.write_all(bytes)?;
    // Linux has opened the file anew. The shell's descriptor must move past these bytes too, or
    // its next write would land on them. A pipe has no position, and refuses.
    #[cfg(target_os = "linux")]
    if let Some(descriptor) = own_descriptor(stream) {
        _ = nix::unistd::lseek(descriptor, 0, nix::unistd::Whence::SeekEnd);
    }
    Ok(())
}

#[cfg(target_os = "linux")]
fn own_descriptor(path: &Path) -> Option<i32> {
    let folder = fs::canonicalize(folder_of(path)).ok()?;
    let number = path.file_name()?.to_str()?.parse().ok()?;
    folder.starts_with(fs::canonicalize("/proc/self").ok()?).then_some(number)
}

pub fn is_standard(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Two names of one ordinary file have equal identities. Nothing else has one, since opening a
/// pipe to compare it could wait for ever.
pub fn identity(path: &Path) -> Option<Handle> {
    if path.is_file() { Handle::from_path(path).ok() } else { None }
}

/// It stops at a descriptor, which Linux shows as a link to the file that is open.
fn follow_links(path: &Path) -> io::Result<PathBuf> {
    let mut path = path.to_owned();
    for _ in 0..=MAX_LINKS {
        if !path.is_symlink() || is_descriptor(&path) {
            return Ok(path);
        }
        path = folder_of(&path).join(fs::read_link(&path)?);
    }
    Err(io::Error::other("it leads through too many symbolic links"))
}

/// Whether the path is `/dev/fd/N` or `/proc/PROCESS/fd/N`, however its folder is spelt.
fn is_descriptor(path: &Path) -> bool {
    let Ok(folder) = fs::canonicalize(folder_of(path)) else { return false };
    folder == Path::new("/dev/fd") || folder.starts_with("/proc") && folder.ends_with("fd")
}

/// Other failures do not count: a program that is running cannot be opened, but can be replaced.
fn is_forbidden(file: &Path) -> bool {
    let opened = File::options().append(true).open(file);
    opened.is_err_and(|error| error.kind() == io::ErrorKind::PermissionDenied)
}

fn read_only() -> io::Error {
    io::Error::new(io::ErrorKind::PermissionDenied, "it is read-only")
}
