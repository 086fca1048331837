//! What the library's callers choose.

use crate::error::{Error, ErrorKind};
use crate::iloc::{CourseMachine, Dialect, Source};
use crate::interp::{self, Preload};
use crate::ir::{Goal, Misalignment};
use crate::pipeline::Level;
use crate::target::{March, Target};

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
    /// `--fragment`
    pub fragment: bool,
    /// `--live-out`
    pub live_out: Option<Vec<String>>,
    /// `-O`. With `passes`, it still sets how much the code may grow, and `O0` keeps emitted ILOC
    /// as the source has it wherever they change nothing.
    pub level: Level,
    /// `--passes`
    pub passes: Option<Vec<String>>,
    /// `--bisect-limit`
    pub bisect_limit: Option<usize>,
    /// `--verify-each`
    pub verify_each: bool,
    /// `--shrink-thresholds`
    pub shrink_thresholds: Option<u64>,
    /// `--remarks`
    pub remarks: bool,
    /// `--profile`
    pub profile: Option<Profile>,
    /// `--target`
    pub target: Option<Target>,
    /// `--march`. It implies its target.
    pub march: Option<March>,
    /// `--no-strict-align`
    pub no_strict_align: bool,
    /// `--backend`
    pub backend: Option<Backend>,
    /// `--machine`
    pub machine: Option<CourseMachine>,
    /// `--latency`: operations by name, with their cycles.
    pub latencies: Vec<(String, u32)>,
    /// `--registers`
    pub registers: Option<u32>,
    /// `--spill-base`
    pub spill_base: Option<u32>,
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
    /// `--data`
    pub data: Option<i32>,
    /// `--stack`
    pub stack: Option<i32>,
    /// `-x`
    pub strict: bool,
    /// `-i` and `-c`, for the interpreter.
    pub preloads: Vec<Preload>,
    /// Whether the interpreter counts cycles.
    pub cycles: bool,
    /// The interpreter stops soon after this many operations.
    pub operation_limit: Option<u64>,
    /// Whether `level` is only the default.
    pub(crate) has_no_level: bool,
    /// Whether a watcher looks at the IR or the clock between passes.
    pub(crate) is_stepwise: bool,
    /// Whether the interpreter passes on its output at once, for a person who is watching.
    pub(crate) is_watched: bool,
}

impl Options {
    /// The target that was named or implied, if any was.
    pub(crate) fn chosen_target(&self) -> Option<Target> {
        self.target.or(self.march.map(March::target))
    }

    /// Whether emitted ILOC differs from the source only by what the named passes do. Allocating
    /// and bundling change every line anyway.
    pub(crate) fn keeps_source(&self) -> bool {
        let is_untidied = match self.passes {
            Some(_) => self.has_no_level || self.level == Level::O0,
            None => self.fragment && self.level == Level::O0,
        };
        is_untidied && self.registers.is_none() && self.machine.is_none_or(|it| it.width == 1)
    }

    /// Whether they say how the UFRGS simulator is run.
    pub(crate) fn has_ufrgs_setting(&self) -> bool {
        self.data.is_some() || self.stack.is_some() || self.strict
    }

    pub(crate) fn misalignment(&self, goal: Goal) -> Misalignment {
        if goal != Goal::Riscv64 || self.no_strict_align {
            Misalignment::Allowed
        } else if self.backend == Some(Backend::Cranelift) {
            Misalignment::Avoided
        } else {
            Misalignment::HalvesAreSplit
        }
    }

    pub(crate) fn native_target(&self) -> Target {
        self.chosen_target().unwrap_or_default()
    }
}
