//! What the library's callers choose.

use std::str::FromStr;

use target_lexicon::{Architecture, OperatingSystem, Riscv64Architecture, Triple};

use crate::error::{Error, ErrorKind};
use crate::iloc::{Dialect, Source};
use crate::interp::{self, Preload};
use crate::pipeline::Level;

/// A machine to compile for. Both run Linux.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Target {
    /// rv64gc.
    Riscv64,
    /// x86-64-v2.
    X86_64,
}

impl Target {
    pub(crate) fn name(self) -> &'static str {
        if self == Self::Riscv64 { "riscv64" } else { "x86_64" }
    }
}

/// The host, or x86-64 on a host that is neither.
impl Default for Target {
    fn default() -> Self {
        if cfg!(target_arch = "riscv64") { Self::Riscv64 } else { Self::X86_64 }
    }
}

/// Takes `riscv64`, `x86_64` or a triple.
impl FromStr for Target {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let triple = Triple::from_str(if name == "x86-64" { "x86_64" } else { name }).ok();
        let on_linux = triple.filter(|triple| {
            matches!(triple.operating_system, OperatingSystem::Linux | OperatingSystem::Unknown)
        });
        match on_linux.map(|triple| triple.architecture) {
            Some(Architecture::X86_64) => Ok(Self::X86_64),
            Some(Architecture::Riscv64(
                Riscv64Architecture::Riscv64 | Riscv64Architecture::Riscv64gc,
            )) => Ok(Self::Riscv64),
            _ => Err("the targets are `riscv64` and `x86_64`, on Linux".to_owned()),
        }
    }
}

/// What generates machine code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Backend {
    /// ilocc's own. It is for RISC-V, where it is the default.
    Own,
    /// The only one for x86-64, and a second opinion for RISC-V.
    Cranelift,
}

/// What to compile to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// A static ELF executable.
    Executable,
    /// A relocatable ELF object that includes the runtime.
    Object,
    /// GNU assembly, which includes the runtime unless [`Options::no_runtime`] is set.
    Assembly,
    /// ILOC that the source's course simulator runs.
    Iloc,
    /// Portable C.
    C,
    /// The IR in SSA form, to read.
    Ssa,
    /// Cranelift IR, to read.
    Clif,
    /// The control-flow graphs, for Graphviz.
    Dot,
}

/// Branch and call counts, as `ilocc sim --profile-out` stores them.
#[derive(Clone, Debug)]
pub struct Profile {
    pub(crate) name: String,
    pub(crate) counts: interp::Profile,
}

impl Profile {
    /// Reads a profile. `name` is for messages.
    pub fn parse(name: &str, bytes: &[u8]) -> Result<Self, Error> {
        let counts =
            interp::Profile::parse(&String::from_utf8_lossy(&Source::new(name, bytes).text));
        let refuse = |problem| {
            Error::new(ErrorKind::Invalid, format!("cannot use the profile {name}: {problem}"))
        };
        Ok(Self { name: name.to_owned(), counts: counts.map_err(refuse)? })
    }
}

/// Each field matches a flag of the command line. Start from [`Options::default`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// `--dialect`
    pub dialect: Option<Dialect>,
    /// `-D`
    pub constants: Vec<(String, i32)>,
    /// `-O`. With `passes`, it still sets how much the code may grow.
    pub level: Level,
    /// `--passes`
    pub passes: Option<Vec<String>>,
    /// `--bisect-limit`
    pub bisect_limit: Option<usize>,
    /// `--verify-each`
    pub verify_each: bool,
    /// `--remarks`
    pub remarks: bool,
    /// `--profile`
    pub profile: Option<Profile>,
    /// `--target`
    pub target: Option<Target>,
    /// `--backend`
    pub backend: Option<Backend>,
    /// `--no-runtime`
    pub no_runtime: bool,
    /// `--checked`
    pub checked: bool,
    /// `-g`
    pub debug: bool,
    /// `--memory`
    pub memory: Option<u32>,
    /// `--heap`
    pub heap: Option<u32>,
    /// `-i` and `-c`, for the interpreter.
    pub preloads: Vec<Preload>,
    /// Whether the interpreter counts cycles.
    pub cycles: bool,
    /// The interpreter stops soon after this many operations.
    pub operation_limit: Option<u64>,
    /// Whether a watcher looks at the IR or the clock between passes.
    pub(crate) is_stepwise: bool,
}
