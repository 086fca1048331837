//! `ilocc perf`: what each level does for one program and its input.

use std::process::Output;
use std::time::{Duration, Instant};

use serde_json::json;

use super::native::Executable;
use super::qemu;
use super::table::{heading, table};
use crate::error::{Error, ErrorKind};
use crate::interp::Counts;
use crate::options::{Format, Options};
use crate::pipeline::Level;
use crate::program::Program;
use crate::target::Target;

/// A time is the least of this many runs, or of as many as fit in `PATIENCE`.
const TIMED_RUNS: usize = 7;
const PATIENCE: Duration = Duration::from_secs(2);
const SHORT_RUN: Duration = Duration::from_millis(5);

struct Row {
    level: Level,
    counts: Counts,
    /// Or what is missing to count them.
    instructions: Result<u64, &'static str>,
    run_time: Duration,
    code_bytes: usize,
    compile_time: Duration,
}

pub struct Measurements {
    target: Target,
    rows: Vec<Row>,
}

pub fn measure(program: &Program, options: &Options, input: &[u8]) -> Result<Measurements, Error> {
    let options = Options { cycles: true, passes: None, ..options.clone() };
    let mut expected = Vec::new();
    let as_written = program.interpret(&options, &mut &input[..], &mut expected)?;
    let subject = Subject { program, input, expected, as_written };
    let rows =
        Level::ALL.into_iter().map(|level| subject.row(&Options { level, ..options.clone() }));
    Ok(Measurements { target: options.native_target(), rows: rows.collect::<Result<_, _>>()? })
}

struct Subject<'a> {
    program: &'a Program,
    input: &'a [u8],
    expected: Vec<u8>,
    as_written: Counts,
}

impl Subject<'_> {
    fn row(&self, options: &Options) -> Result<Row, Error> {
        let (level, preloads) = (options.level, &options.preloads);
        let differs = |way: &str| {
            Error::new(
                ErrorKind::Invalid,
                format!(
                    "at -O{}, the output {way} differs from that of the program as written",
                    level.name()
                ),
            )
        };
        let check = |output: &Output, way| {
            (output.status.success() && output.stdout == self.expected)
                .then_some(())
                .ok_or_else(|| differs(way))
        };

        let mut counts = self.as_written;
        if level != Level::O0 || options.registers.is_some() {
            let mut output = Vec::new();
            counts = self.program.optimize(options)?.output.interpret(
                options,
                &mut &self.input[..],
                &mut output,
            )?;
            (output == self.expected).then_some(()).ok_or_else(|| differs("in the interpreter"))?;
        }
        let (built, compile_time) = timed(|| {
            self.program.compile_showing(options, Format::Executable, &mut |_, _| {}, &[])
        })?;
        let executable = Executable::new(&built.bytes, options.native_target())?;
        let (output, run_time) = timed(|| executable.run_captured(&[], preloads, self.input))?;
        check(&output, "of native code")?;

        let for_riscv = self.program.compile(
            &Options {
                target: Some(Target::Riscv64),
                march: options.march.filter(|march| march.target() == Target::Riscv64),
                ..options.clone()
            },
            Format::Executable,
        )?;
        let counted = qemu::count(
            &Executable::new(&for_riscv.output, Target::Riscv64)?,
            preloads,
            self.input,
            qemu::Detail::Total,
        );
        counted.iter().try_for_each(|(output, _)| check(output, "under QEMU"))?;
        Ok(Row {
            level,
            counts,
            instructions: counted.map(|(_, count)| count),
            run_time,
            code_bytes: built.code_size,
            compile_time,
        })
    }
}

fn timed<T>(mut work: impl FnMut() -> Result<T, Error>) -> Result<(T, Duration), Error> {
    let (began, mut least) = (Instant::now(), Duration::MAX);
    for run in 1.. {
        let start = Instant::now();
        let result = work()?;
        least = least.min(start.elapsed());
        if run == TIMED_RUNS || began.elapsed() > PATIENCE {
            return Ok((result, least));
        }
    }
    unreachable!("the runs are bounded")
}

fn milliseconds(time: Duration) -> f64 {
    (time.as_secs_f64() * 1e5).round() / 100.0
}

impl Measurements {
    /// What the speedup compares. The time of a short run is mostly that of starting a process.
    fn basis(&self) -> &'static str {
        match &self.rows[0] {
            row if row.run_time >= SHORT_RUN => "time",
            row if row.instructions.is_ok() => "instructions",
            _ => "operations",
        }
    }

    fn speedup(&self, row: &Row) -> f64 {
        let cost = |row: &Row| match self.basis() {
            "time" => row.run_time.as_secs_f64(),
            "instructions" => row.instructions.unwrap_or(0).max(1) as f64,
            _ => row.counts.operations.max(1) as f64,
        };
        (100.0 * cost(&self.rows[0]) / cost(row)).round() / 100.0
    }

    pub fn to_table(&self) -> String {
        let time = format!("{} ms", self.target.name());
        let mut rows = heading(&[
            "level",
            "operations",
            "cycles",
            "riscv64 instructions",
            &time,
            "code bytes",
            "compile ms",
            &format!("speedup in {}", self.basis()),
        ]);
        rows.extend(self.rows.iter().map(|row| {
            vec![
                format!("-O{}", row.level.name()),
                row.counts.operations.to_string(),
                row.counts.cycles.map_or("-".to_owned(), |cycles| cycles.to_string()),
                row.instructions.map_or_else(str::to_owned, |count| count.to_string()),
                format!("{:.2}", milliseconds(row.run_time)),
                row.code_bytes.to_string(),
                format!("{:.2}", milliseconds(row.compile_time)),
                format!("{:.2}x", self.speedup(row)),
            ]
        }));
        table(&rows, true)
    }

    pub fn to_json(&self) -> String {
        let levels = self.rows.iter().map(|row| {
            json!({
                "level": format!("-O{}", row.level.name()),
                "operations": row.counts.operations,
                "cycles": row.counts.cycles,
                "riscv64_instructions": row.instructions.ok(),
                "riscv64_instructions_need": row.instructions.err(),
                "native_ms": milliseconds(row.run_time),
                "code_bytes": row.code_bytes,
                "compile_ms": milliseconds(row.compile_time),
                "speedup": self.speedup(row),
            })
        });
        format!(
            "{:#}\n",
            json!({ "version": 1, "target": self.target.name(), "speedup_in": self.basis(), "levels": levels.collect::<Vec<_>>() })
        )
    }
}
