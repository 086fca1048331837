//! Writes a file whole or not at all: a draft beside it is filled, and then renamed.

use std::fs::{self, Metadata};
use std::io::{self, Write};
use std::path::Path;

use tempfile::NamedTempFile;

use super::signals;

const DRAFT_PREFIX: &str = ".ilocc";

/// The folder that holds a file, which is the current one for a bare name.
pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The path must not be a symbolic link, or the link itself is replaced.
pub fn replace(path: &Path, bytes: &[u8], is_executable: bool) -> io::Result<()> {
    let folder = folder_of(path);
    // If the folder is missing, this error says so without naming the draft.
    fs::metadata(folder)?;
    let old = fs::metadata(path).ok();
    signals::postponed(|| {
        let mut draft = create_draft(folder, old.as_ref(), is_executable)?;
        draft.as_file_mut().write_all(bytes)?;
        draft.persist(path).map(drop).map_err(|failure| failure.error)
    })
}

/// The draft has the owner and the mode of the `old` file, if there is one.
#[cfg(unix)]
fn create_draft(
    folder: &Path,
    old: Option<&Metadata>,
    is_executable: bool,
) -> io::Result<NamedTempFile> {
    use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};

    let mut mode = old.map_or(0o666, |old| old.mode() & 0o777);
    if is_executable && mode & 0o100 == 0 {
        // Whoever may read it may also run it.
        mode |= (mode & 0o444) >> 2;
    }
    let permissions = fs::Permissions::from_mode(mode);
    let draft = tempfile::Builder::new()
        .prefix(DRAFT_PREFIX)
        .permissions(permissions.clone())
        .tempfile_in(folder)?;
    if let Some(old) = old {
        // Only root may give a file away, and some file systems have no owners or modes.
        _ = fchown(&draft, None, Some(old.gid()));
        _ = fchown(&draft, Some(old.uid()), None);
        // This restores the bits that the umask took away.
        _ = draft.as_file().set_permissions(permissions);
    }
    Ok(draft)
}

#[cfg(not(unix))]
fn create_draft(
    folder: &Path,
    _old: Option<&Metadata>,
    _is_executable: bool,
) -> io::Result<NamedTempFile> {
    NamedTempFile::with_prefix_in(DRAFT_PREFIX, folder)
}
