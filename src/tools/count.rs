//! Counts the instructions of a native run exactly, or its cycles on a model.

use std::io::{self, Read, Seek, Write};
use std::process::{Command, Output};

use super::native::Executable;
use super::plugin::{self, ByAddress, Need};
use crate::backend::{CodeMap, Product, Tallies};
use crate::error::Error;
use crate::options::Options;
use crate::program::{Program, Span};

pub struct Counted {
    pub output: Output,
    pub by_address: ByAddress,
    pub map: CodeMap,
}

impl Counted {
    pub fn total(&self) -> u64 {
        self.by_address.iter().map(|&(_, count)| count).sum()
    }
}

const NO_LINUX: Need = "needs Linux";

pub fn count(
    program: &Program,
    options: &Options,
    span: Span,
    input: &[u8],
) -> Result<Result<Counted, Need>, Error> {
    if !cfg!(target_os = "linux") {
        return Ok(Err(NO_LINUX));
    }
    let built = program.build_to_measure(options, Product::Counting, span)?;
    let executable = Executable::new(&built.bytes, options.native_target())?;
    let has_emulator = || Command::new(executable.emulator()).arg("--version").output().is_ok();
    if !executable.is_for_host() && !has_emulator() {
        return Ok(Err(plugin::NO_QEMU));
    }
    let counts = match &built.tallies {
        Some(tallies) => Ok(read_counters(&executable, tallies, options, input)?),
        None => plugin::count(&executable, &options.preloads, input),
    };
    Ok(counts.map(|(output, by_address)| Counted { output, by_address, map: built.map }))
}

/// The options must name RISC-V. A counter would take cycles too, so the code has none.
pub fn count_cycles(
    program: &Program,
    options: &Options,
    span: Span,
    input: &[u8],
) -> Result<Result<(Output, u64), Need>, Error> {
    if !cfg!(target_os = "linux") {
        return Ok(Err(NO_LINUX));
    }
    let built = program.build_to_measure(options, Product::Executable, span)?;
    let executable = Executable::new(&built.bytes, options.native_target())?;
    Ok(plugin::model_cycles(&executable, &options.preloads, input))
}

/// The run's standard error is a file that starts with the counters. What it prints there follows.
fn read_counters(
    executable: &Executable,
    tallies: &Tallies,
    options: &Options,
    input: &[u8],
) -> Result<(Output, ByAddress), Error> {
    let failed = |error: io::Error| Error::io("keep the counters in a temporary file", &error);
    let mut file = tempfile::tempfile().map_err(failed)?;
    file.write_all(&vec![0; tallies.bytes()]).map_err(failed)?;
    let shared = file.try_clone().map_err(failed)?;
    let mut output = executable.run_with_errors_to(shared, &options.preloads, input)?;
    let mut counters = Vec::new();
    file.rewind().and_then(|()| file.read_to_end(&mut counters)).map_err(failed)?;
    output.stderr = counters.split_off(tallies.bytes());
    Ok((output, tallies.read(&counters)))
}
