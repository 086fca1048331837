//! The processors that code can be made for, and their names.

use std::env::consts::ARCH;
use std::fmt;
use std::str::FromStr;

use target_lexicon::{Architecture, OperatingSystem, Riscv64Architecture, Triple};

use crate::ir::Extensions;

/// A machine to compile for. Both run Linux.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Target {
    /// rv64gc, unless a [`March`] adds to it.
    Riscv64,
    /// x86-64-v2, unless a [`March`] adds to it.
    X86_64,
}

impl Target {
    pub(crate) fn name(self) -> &'static str {
        if self == Self::Riscv64 { "riscv64" } else { "x86_64" }
    }

    /// This machine, if it is one of the targets.
    pub(crate) fn host() -> Option<Self> {
        let is_host = |target: &Self| cfg!(target_os = "linux") && target.name() == ARCH;
        [Self::Riscv64, Self::X86_64].into_iter().find(is_host)
    }
}

/// The host, or x86-64 on a host that is neither.
impl Default for Target {
    fn default() -> Self {
        Self::host().unwrap_or(Self::X86_64)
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

/// A target, with the instructions that its code may use. It is read from a name as GCC spells it.
///
/// ```
/// let march: ilocc::March = "rv64gc_zba_zbb".parse()?;
/// assert_eq!(march.target(), ilocc::Target::Riscv64);
/// # Ok::<(), String>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct March {
    target: Target,
    pub(crate) extensions: Extensions,
}

impl March {
    /// The target whose instructions it adds to.
    pub fn target(self) -> Target {
        self.target
    }
}

impl FromStr for March {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        const KNOWN: &str = "the known names are `rv64gc`, which any of `_zba`, `_zbb` and `_zbs` may follow, `x86-64-v2` and `x86-64-v3`";
        let (mut parts, mut extensions) = (name.split('_'), Extensions::default());
        let target = match parts.next() {
            Some("rv64gc") => Target::Riscv64,
            Some("x86-64-v2") => Target::X86_64,
            Some("x86-64-v3") => {
                extensions.avx_and_bmi = true;
                Target::X86_64
            }
            _ => return Err(KNOWN.to_owned()),
        };
        for part in parts {
            match (target, part) {
                (Target::Riscv64, "zba") => extensions.zba = true,
                (Target::Riscv64, "zbb") => extensions.zbb = true,
                (Target::Riscv64, "zbs") => extensions.zbs = true,
                _ => return Err(KNOWN.to_owned()),
            }
        }
        Ok(Self { target, extensions })
    }
}

impl fmt::Display for March {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(match self.target {
            Target::Riscv64 => "rv64gc",
            Target::X86_64 if self.extensions.avx_and_bmi => "x86-64-v3",
            Target::X86_64 => "x86-64-v2",
        })?;
        self.extensions.of_riscv().try_for_each(|name| write!(out, "_{name}"))
    }
}
