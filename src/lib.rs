//! An optimizing compiler for ILOC, the intermediate language of *Engineering a Compiler*.
//!
//! [`Program::parse`] reads a file in any of five dialects. The result can be
//! [optimized](Program::optimize) into ILOC again, [interpreted](Program::interpret), or
//! [compiled](Program::compile) for RISC-V or x86-64.
//!
//! ```
//! use ilocc::{Level, Options, Program};
//!
//! let text = b"loadI 20 => r1 \n addI r1, 22 => r2 \n write r2";
//! let mut options = Options::default();
//! options.level = Level::O3;
//! let program = Program::parse("answer.iloc", text, &options)?.optimize(&options)?.output;
//!
//! let mut output = Vec::new();
//! let counts = program.interpret(&options, &mut std::io::empty(), &mut output)?;
//! assert_eq!((&output[..], counts.operations), (&b"42\n"[..], 2));
//! # Ok::<(), ilocc::Error>(())
//! ```

#![warn(missing_docs)]
// The playground does without much that only the command line uses.
#![cfg_attr(target_family = "wasm", allow(dead_code, unused_imports))]

mod analysis;
mod backend;
#[cfg(not(target_family = "wasm"))]
mod cli;
mod course;
#[cfg(not(target_family = "wasm"))]
mod equiv;
mod error;
mod iloc;
mod interp;
mod ir;
mod opt;
mod options;
mod parallel;
mod pipeline;
#[cfg(any(test, target_family = "wasm"))]
mod playground;
mod program;
#[cfg(test)]
mod proofs;
mod scheduling;
mod support;
mod system;
mod target;
mod threshold;
mod tools;
mod translate;

pub use error::{Error, ErrorKind};
pub use iloc::{CourseMachine, Dialect};
pub use interp::{Counts, Preload};
pub use options::{Backend, Format, Options, Profile};
pub use pipeline::{Level, Remark};
pub use program::{Optimized, Program};
pub use target::{March, Target};

/// The command line, for the `ilocc` binary only.
#[cfg(not(target_family = "wasm"))]
#[doc(hidden)]
pub use cli::main as run_command_line;

/// For `web/wasm` only.
#[cfg(target_family = "wasm")]
#[doc(hidden)]
pub use playground::answer as answer_playground;

/// The names that [`Options::passes`] accepts.
pub fn pass_names() -> impl Iterator<Item = &'static str> {
    pipeline::PASSES.iter().map(|pass| pass.name)
}
