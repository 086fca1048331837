//! Child processes that cannot outlive ilocc.
//!
//! They join a process group whose leader is a shell that waits on a pipe from ilocc. The pipe
//! closes when ilocc drops the group or dies, even by `SIGKILL`. The shell then kills the whole
//! group, which includes whatever the children have started, such as the solver behind a script.

use std::io;
use std::process::Command;
#[cfg(unix)]
use std::{
    os::unix::process::CommandExt,
    process::{Child, Stdio},
};

/// Windows has no such groups, so there this does nothing.
pub struct ProcessGroup {
    #[cfg(unix)]
    leader: Child,
}

#[cfg(unix)]
impl ProcessGroup {
    pub fn new() -> io::Result<Self> {
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", "read line; kill -s KILL 0"]).process_group(0);
        shell.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
        Ok(Self { leader: shell.spawn()? })
    }

    /// The command will start in this group. It must not read from the terminal.
    pub fn add(&self, command: &mut Command) {
        command.process_group(self.leader.id() as i32);
    }
}

#[cfg(unix)]
impl Drop for ProcessGroup {
    fn drop(&mut self) {
        drop(self.leader.stdin.take());
        _ = self.leader.wait();
    }
}

#[cfg(not(unix))]
impl ProcessGroup {
    pub fn new() -> io::Result<Self> {
        Ok(Self {})
    }

    pub fn add(&self, _command: &mut Command) {}
}
