//! Runs RISC-V code under a QEMU plugin, which is built on demand and cached.

use std::hash::BuildHasher;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use rustc_hash::FxBuildHasher;

use super::native::Executable;
use crate::interp::Preload;
use crate::system::anonymous::AnonymousFile;
use crate::system::replace::replace;

/// Cranelift's code cannot hold counters of its own.
const COUNTER: Plugin = Plugin {
    name: "count",
    source: include_str!("count_instructions.c"),
    options: ",addresses=on",
};
const CYCLE_MODEL: Plugin =
    Plugin { name: "cycles", source: include_str!("../../bench/cycle_model.c"), options: "" };
/// QEMU 7 serves version 1 of the plugin interface, and 10 serves 2 to 5.
const INTERFACES: std::ops::RangeInclusive<u32> = 1..=12;

/// How often the instruction at each address ran. An address may come more than once.
pub type ByAddress = Vec<(u64, u64)>;

/// What to install, if a figure cannot be had without it.
pub type Need = &'static str;

pub const NO_QEMU: Need = "install qemu-user";

/// The run's output and its counts by address.
pub fn count(
    executable: &Executable,
    preloads: &[Preload],
    input: &[u8],
) -> Result<(Output, ByAddress), Need> {
    let parse = |line: &str| {
        let (address, count) = line.strip_prefix("at ")?.split_once(": ")?;
        Some((address.parse().ok()?, count.parse().ok()?))
    };
    COUNTER.run(executable, preloads, input, |report| {
        Some(report.lines().filter_map(parse).collect::<ByAddress>()).filter(|it| !it.is_empty())
    })
}

/// The run's output, and its cycles on a model of the SiFive U74.
pub fn model_cycles(
    executable: &Executable,
    preloads: &[Preload],
    input: &[u8],
) -> Result<(Output, u64), Need> {
    CYCLE_MODEL.run(executable, preloads, input, |report| {
        report.lines().rev().find_map(|line| line.strip_prefix("cycles: ")?.parse().ok())
    })
}

struct Plugin {
    name: &'static str,
    source: &'static str,
    /// What follows its path on QEMU's command line.
    options: &'static str,
}

impl Plugin {
    /// `read` finds the plugin's report in the standard error, unless QEMU has refused it.
    fn run<Report>(
        &self,
        executable: &Executable,
        preloads: &[Preload],
        input: &[u8],
        read: impl Fn(&str) -> Option<Report>,
    ) -> Result<(Output, Report), Need> {
        let version =
            Command::new(executable.emulator()).arg("--version").output().map_err(|_| NO_QEMU)?;
        let hash = FxBuildHasher.hash_one((self.source, version.stdout));
        let kept =
            cache_folder().map(|folder| folder.join(format!("{}-{hash:016x}.so", self.name)));
        let run = |plugin: &Path| {
            let mut option = plugin.as_os_str().to_owned();
            option.push(self.options);
            let output =
                executable.run_captured(&["-plugin".as_ref(), &option], preloads, input).ok()?;
            read(&String::from_utf8_lossy(&output.stderr)).map(|report| (output, report))
        };
        if let Some(done) = kept.as_deref().filter(|kept| kept.exists()).and_then(run) {
            return Ok(done);
        }
        for interface in INTERFACES {
            let plugin = self.build(interface)?;
            if let Some(done) = run(plugin.path()) {
                // Without a cache to write to, it is built again the next time.
                if let (Some(kept), Ok(bytes)) = (kept, std::fs::read(plugin.path())) {
                    _ = replace(&kept, &bytes, true);
                }
                return Ok(done);
            }
        }
        Err("install a qemu-user with plugins")
    }

    /// The C compiler joins no `ProcessGroup`. It soon ends by itself, and if it were killed, it
    /// would leave its own temporary files behind.
    fn build(&self, interface: u32) -> Result<AnonymousFile, Need> {
        let create = |bytes| AnonymousFile::new(bytes).map_err(|_| "no room for the plugin");
        let (source, plugin) = (create(self.source.as_bytes())?, create(b"")?);
        let mut compiler = Command::new(std::env::var_os("CC").unwrap_or("cc".into()));
        compiler.args(["-O2", "-shared", "-fPIC", &format!("-DINTERFACE={interface}")]);
        compiler.arg("-xc").arg(source.path()).arg("-o").arg(plugin.path());
        let is_built = compiler.output().is_ok_and(|output| output.status.success());
        if is_built { Ok(plugin) } else { Err("install a C compiler") }
    }
}

fn cache_folder() -> Option<PathBuf> {
    let from = |name| std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let folder =
        from("XDG_CACHE_HOME").or_else(|| Some(from("HOME")?.join(".cache")))?.join("ilocc");
    std::fs::create_dir_all(&folder).ok().map(|()| folder)
}
