//! A file that is in no folder, so that it goes when the last process that uses it does.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

pub struct AnonymousFile {
    /// The programs that ilocc starts inherit this descriptor.
    file: File,
    path: PathBuf,
}

impl AnonymousFile {
    pub fn new(bytes: &[u8]) -> io::Result<Self> {
        let mut created = Self::create()?;
        created.file.write_all(bytes)?;
        Ok(created)
    }

    /// It can be read, written or executed, by ilocc and by the programs that ilocc starts.
    pub fn path(&self) -> &Path {
        &self.path
    }

    #[cfg(target_os = "linux")]
    fn create() -> io::Result<Self> {
        use std::os::fd::AsRawFd;

        use nix::sys::memfd::{MemFdCreateFlag, memfd_create};

        let file = File::from(memfd_create(c"ilocc", MemFdCreateFlag::empty())?);
        let path = format!("/proc/self/fd/{}", file.as_raw_fd()).into();
        Ok(Self { file, path })
    }

    /// Only native runs need one, and they are only for Linux.
    #[cfg(not(target_os = "linux"))]
    fn create() -> io::Result<Self> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
