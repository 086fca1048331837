//! Counts the instructions of Cranelift's RISC-V code, which cannot hold counters, with a QEMU
//! plugin that is built on demand and cached.

use std::hash::BuildHasher;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use rustc_hash::FxBuildHasher;

use super::native::Executable;
use crate::interp::Preload;
use crate::system::anonymous::AnonymousFile;
use crate::system::replace::replace;

const PLUGIN: &str = include_str!("count_instructions.c");
/// QEMU 7 serves version 1 of the plugin interface, and 10 serves 2 to 5.
const INTERFACES: std::ops::RangeInclusive<u32> = 1..=12;

/// How often the instruction at each address ran. An address may come more than once.
pub type ByAddress = Vec<(u64, u64)>;

pub const NO_QEMU: &str = "install qemu-user";

fn by_address(output: &Output) -> ByAddress {
    let parse = |line: &str| {
        let (address, count) = line.strip_prefix("at ")?.split_once(": ")?;
        Some((address.parse().ok()?, count.parse().ok()?))
    };
    String::from_utf8_lossy(&output.stderr).lines().filter_map(parse).collect()
}

/// The run's output and its counts by address, or what to install to get them.
pub fn count(
    executable: &Executable,
    preloads: &[Preload],
    input: &[u8],
) -> Result<(Output, ByAddress), &'static str> {
    let version =
        Command::new(executable.emulator()).arg("--version").output().map_err(|_| NO_QEMU)?;
    let name = format!("count-{:016x}.so", FxBuildHasher.hash_one((PLUGIN, version.stdout)));
    let kept = cache_folder().map(|folder| folder.join(name));
    let run = |plugin: &Path| {
        let mut option = plugin.as_os_str().to_owned();
        option.push(",addresses=on");
        let output =
            executable.run_captured(&["-plugin".as_ref(), &option], preloads, input).ok()?;
        let counts = by_address(&output);
        (!counts.is_empty()).then_some((output, counts))
    };
    if let Some(counted) = kept.as_deref().filter(|kept| kept.exists()).and_then(run) {
        return Ok(counted);
    }
    for interface in INTERFACES {
        let plugin = build(interface)?;
        if let Some(counted) = run(plugin.path()) {
            // Without a cache to write to, it is built again the next time.
            if let (Some(kept), Ok(bytes)) = (kept, std::fs::read(plugin.path())) {
                _ = replace(&kept, &bytes, true);
            }
            return Ok(counted);
        }
    }
    Err("install a qemu-user with plugins")
}

/// The C compiler joins no `ProcessGroup`. It soon ends by itself, and if it were killed, it would
/// leave its own temporary files behind.
fn build(interface: u32) -> Result<AnonymousFile, &'static str> {
    let create = |bytes| AnonymousFile::new(bytes).map_err(|_| "no room for the plugin");
    let (source, plugin) = (create(PLUGIN.as_bytes())?, create(b"")?);
    let mut compiler = Command::new(std::env::var_os("CC").unwrap_or("cc".into()));
    compiler.args(["-O2", "-shared", "-fPIC", &format!("-DINTERFACE={interface}")]);
    compiler.arg("-xc").arg(source.path()).arg("-o").arg(plugin.path());
    let is_built = compiler.output().is_ok_and(|output| output.status.success());
    if is_built { Ok(plugin) } else { Err("install a C compiler") }
}

fn cache_folder() -> Option<PathBuf> {
    let from = |name| std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let folder =
        from("XDG_CACHE_HOME").or_else(|| Some(from("HOME")?.join(".cache")))?.join("ilocc");
    std::fs::create_dir_all(&folder).ok().map(|()| folder)
}
