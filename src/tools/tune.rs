//! `ilocc tune`: searches for the best list of passes for one program (§10.4.3).
//!
//! It starts from the levels' lists and climbs: each step edits the best list at random, and is
//! kept if the output is right and the cost no higher. A shorter list wins a tie.

use fastrand::Rng;

use super::native::{Executable, is_runnable};
use crate::backend::Product;
use crate::error::{Error, ErrorKind};
use crate::options::Options;
use crate::pipeline::{Level, PASSES};
use crate::program::{Program, Span};

const MAX_LENGTH: usize = 120;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Objective {
    /// ILOC operations executed
    #[value(alias = "ops")]
    Operations,
    /// Cycles on the course machine
    Cycles,
    /// Bytes of machine code
    Size,
}

pub struct Search<'a> {
    pub program: &'a Program,
    pub options: &'a Options,
    pub input: &'a [u8],
    pub objective: Objective,
    pub budget: u32,
    pub seed: u64,
}

pub struct Found {
    pub summary: String,
    /// What to pass to get the best again.
    pub flags: String,
}

impl Search<'_> {
    /// `progress` is told how many lists have been tried, and the least cost so far.
    pub fn run(&self, mut progress: impl FnMut(u32, u64)) -> Result<Found, Error> {
        if self.objective == Objective::Cycles && !self.program.listing.rules().has_cycles {
            let dialect = self.program.dialect();
            return Err(Error::usage(format!(
                "the `{dialect}` dialect has no cycles; tune for operations or size"
            )));
        }
        let mut expected = Vec::new();
        let as_written =
            self.program.interpret(self.options, &mut &self.input[..], &mut expected)?;
        // Spills and waits can make even the best list far longer than the source.
        let is_padded = self.options.registers.is_some() || self.options.machine.is_some();
        let limit = if is_padded { 40 } else { 4 } * as_written.operations + 10_000;
        let cost = |passes: &[String]| self.cost(passes, &expected, limit);
        let names = |level: Level| {
            level.passes().iter().map(|pass| pass.name.to_owned()).collect::<Vec<_>>()
        };
        let levels = [self.options.level, Level::O3, Level::Os, Level::O1].map(names);
        let mut starts = self.options.passes.clone().into_iter().chain(levels);

        let mut rng = Rng::with_seed(self.seed);
        let (unoptimized, mut first) = (cost(&[])?, None);
        let mut best = (unoptimized, Vec::new());
        for tried in 1..=self.budget {
            let passes = starts.next().unwrap_or_else(|| mutated(&best.1, &mut rng));
            let found = cost(&passes)?;
            first.get_or_insert(found);
            if (found, passes.len()) <= (best.0, best.1.len()) {
                best = (found, passes);
            }
            progress(tried, best.0);
        }
        let unit = ["operations", "cycles", "bytes"][self.objective as usize];
        let level = self.options.level.name();
        Ok(Found {
            summary: format!(
                "best: {} {unit}, against {} at the start and {unoptimized} with no passes\n",
                best.0,
                first.unwrap_or(unoptimized)
            ),
            flags: format!("-O{level} --passes={}\n", best.1.join(",")),
        })
    }

    /// A list that changes the output is a bug in ilocc, and ends the search.
    fn cost(&self, passes: &[String], expected: &[u8], limit: u64) -> Result<u64, Error> {
        let cycles = self.objective == Objective::Cycles;
        let options = Options {
            passes: Some(passes.to_vec()),
            has_no_level: false,
            cycles,
            operation_limit: Some(limit),
            ..self.options.clone()
        };
        let mut code_size = None;
        if self.objective == Objective::Size {
            let built =
                self.program.build_to_measure(&options, Product::Executable, Span::Whole)?;
            if is_runnable(&options) {
                let executable = Executable::new(&built.bytes, options.native_target())?;
                let run = executable.run_captured(&[], &options.preloads, self.input)?;
                let is_right = run.status.success() && run.stdout == expected;
                return if is_right { Ok(built.code_size as u64) } else { Err(changed(passes)) };
            }
            code_size = Some(built.code_size as u64);
        }
        let (optimized, mut output) = (self.program.optimize(&options)?.output, Vec::new());
        match optimized.interpret(&options, &mut &self.input[..], &mut output) {
            Err(error) if error.kind() == ErrorKind::Limit => Ok(u64::MAX),
            Ok(counts) if output == expected => {
                Ok(code_size.or(counts.cycles).unwrap_or(counts.operations))
            }
            _ => Err(changed(passes)),
        }
    }
}

fn changed(passes: &[String]) -> Error {
    Error::internal(&format!("--passes={}", passes.join(",")), "", "the program's output changed")
}

fn mutated(passes: &[String], rng: &mut Rng) -> Vec<String> {
    let mut passes = passes.to_vec();
    for _ in 0..rng.usize(1..=3) {
        let (at, other) = (rng.usize(..=passes.len()), rng.usize(..=passes.len()));
        let (low, high) = (at.min(other), at.max(other));
        match rng.u8(..6) {
            0 | 1 if at < passes.len() => {
                _ = passes.drain(at..passes.len().min(at + rng.usize(1..=3)))
            }
            2 if high < passes.len() => passes.swap(low, high),
            3 => {
                _ = passes
                    .splice(high..high, passes[low.max(high.saturating_sub(10))..high].to_vec())
            }
            _ => passes.insert(at, PASSES[rng.usize(..PASSES.len())].name.to_owned()),
        }
    }
    passes.truncate(MAX_LENGTH);
    passes
}
