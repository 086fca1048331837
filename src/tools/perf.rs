//! `ilocc perf`: what each level does for one program and its input.

use std::process::Output;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::count::{count, count_cycles};
use super::native::{Executable, is_runnable};
use super::plugin::Need;
use super::table::{heading, table};
use crate::backend::Product;
use crate::error::{Error, ErrorKind};
use crate::interp::Counts;
use crate::options::Options;
use crate::pipeline::Level;
use crate::program::{Program, Span};
use crate::target::Target;

/// A time is the least of this many runs, or of as many as fit in `PATIENCE`.
const TIMED_RUNS: usize = 7;
const PATIENCE: Duration = Duration::from_secs(2);
/// Any less is lost in the noise of starting a process.
const SHORT_RUN: Duration = Duration::from_millis(2);

/// What a native run cost.
struct Native {
    /// On RISC-V.
    instructions: Result<u64, Need>,
    /// On a model of a RISC-V core, if that was asked for.
    cycles: Option<Result<u64, Need>>,
    /// If this machine runs native code.
    time: Option<Duration>,
}

struct Row {
    level: Level,
    counts: Counts,
    native: Native,
    code_bytes: usize,
    compile_time: Duration,
}

pub struct Measurements {
    target: Target,
    start_up: Native,
    rows: Vec<Row>,
}

/// `progress` is told of each step as it starts.
pub fn measure(
    program: &Program,
    options: &Options,
    input: &[u8],
    models_cycles: bool,
    progress: &dyn Fn(&str),
) -> Result<Measurements, Error> {
    let options = Options { cycles: true, passes: None, ..options.clone() };
    let mut expected = Vec::new();
    progress("interpreting the program as written");
    let as_written = program.interpret(&options, &mut &input[..], &mut expected)?;
    let subject = Subject { program, input, expected, as_written, models_cycles, progress };
    let mut rows = Vec::new();
    for level in Level::ALL {
        if level != Level::Book || level == options.level {
            rows.push(subject.row(&Options { level, ..options.clone() })?);
        }
    }
    let idle = program.build_to_measure(&options, Product::Executable, Span::StartUp)?;
    let start_up = subject.run_natively(&idle.bytes, &options, Span::StartUp)?;
    Ok(Measurements { target: options.native_target(), start_up, rows })
}

struct Subject<'a> {
    program: &'a Program,
    input: &'a [u8],
    expected: Vec<u8>,
    as_written: Counts,
    models_cycles: bool,
    progress: &'a dyn Fn(&str),
}

impl Subject<'_> {
    fn row(&self, options: &Options) -> Result<Row, Error> {
        let level = options.level;
        let mut counts = self.as_written;
        if level != Level::O0 || options.registers.is_some() {
            self.starts("interpreting", options);
            let (optimized, mut output) = (self.program.optimize(options)?.output, Vec::new());
            counts = optimized.interpret(options, &mut &self.input[..], &mut output)?;
            if output != self.expected {
                return Err(differs(level, "in the interpreter"));
            }
        }
        self.starts("compiling", options);
        let (built, compile_time) =
            timed(|| self.program.build_to_measure(options, Product::Executable, Span::Whole))?;
        self.starts("running", options);
        let native = self.run_natively(&built.bytes, options, Span::Whole)?;
        Ok(Row { level, counts, native, code_bytes: built.code_size, compile_time })
    }

    fn starts(&self, step: &str, options: &Options) {
        (self.progress)(&format!("{step} at -O{}", options.level.name()));
    }

    fn run_natively(&self, bytes: &[u8], options: &Options, span: Span) -> Result<Native, Error> {
        let check = |output: &Output, way| {
            let is_right = matches!(span, Span::StartUp) || output.stdout == self.expected;
            let has_passed = output.status.success() && is_right;
            if has_passed { Ok(()) } else { Err(differs(options.level, way)) }
        };
        let mut time = None;
        if is_runnable(options) {
            let executable = Executable::new(bytes, options.native_target())?;
            let (output, least) =
                timed(|| executable.run_captured(&[], &options.preloads, self.input))?;
            check(&output, "of native code")?;
            time = Some(least);
        }
        let for_riscv = Options {
            target: Some(Target::Riscv64),
            march: options.march.filter(|march| march.target() == Target::Riscv64),
            ..options.clone()
        };
        let counted = count(self.program, &for_riscv, span, self.input)?;
        if let Ok(counted) = &counted {
            check(&counted.output, "under QEMU")?;
        }
        let mut cycles = None;
        if self.models_cycles {
            let modelled = count_cycles(self.program, &for_riscv, span, self.input)?;
            if let Ok((output, _)) = &modelled {
                check(output, "under QEMU")?;
            }
            cycles = Some(modelled.map(|(_, cycles)| cycles));
        }
        Ok(Native { instructions: counted.map(|counted| counted.total()), cycles, time })
    }
}

fn differs(level: Level, way: &str) -> Error {
    let level = level.name();
    let message =
        format!("at -O{level}, the output {way} differs from that of the program as written");
    Error::new(ErrorKind::Invalid, message)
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

/// What the speedup compares.
#[derive(Clone, Copy)]
enum Basis {
    Cycles,
    Time,
    Instructions,
    Operations,
}

impl Basis {
    fn name(self) -> &'static str {
        ["modelled cycles", "time", "instructions", "operations"][self as usize]
    }
}

impl Measurements {
    /// A row's time after start-up, if that is long enough to stand out from it.
    fn own_time(&self, row: &Row) -> Option<Duration> {
        let start_up = self.start_up.time?;
        row.native.time?.checked_sub(start_up).filter(|&own| own >= SHORT_RUN.max(start_up))
    }

    fn own_instructions(&self, row: &Row) -> Option<u64> {
        Some(row.native.instructions.ok()?.saturating_sub(self.start_up.instructions.ok()?))
    }

    fn own_cycles(&self, row: &Row) -> Option<u64> {
        Some(row.native.cycles?.ok()?.saturating_sub(self.start_up.cycles?.ok()?))
    }

    fn basis(&self) -> Basis {
        if self.rows.iter().all(|row| self.own_cycles(row).is_some()) {
            Basis::Cycles
        } else if self.rows.iter().all(|row| self.own_time(row).is_some()) {
            Basis::Time
        } else if self.rows.iter().all(|row| self.own_instructions(row).is_some()) {
            Basis::Instructions
        } else {
            Basis::Operations
        }
    }

    fn speedup(&self, row: &Row) -> f64 {
        let cost = |row: &Row| match self.basis() {
            Basis::Cycles => self.own_cycles(row).unwrap_or(0).max(1) as f64,
            Basis::Time => self.own_time(row).unwrap_or_default().as_secs_f64(),
            Basis::Instructions => self.own_instructions(row).unwrap_or(0).max(1) as f64,
            Basis::Operations => row.counts.operations.max(1) as f64,
        };
        (100.0 * cost(&self.rows[0]) / cost(row)).round() / 100.0
    }

    /// Why the speedups are not the ratios of a column of the table.
    pub fn footnote(&self) -> String {
        let cost = match (self.basis(), &self.start_up) {
            (Basis::Cycles, Native { cycles: Some(Ok(cycles)), .. }) => format!("{cycles} cycles"),
            (Basis::Time, &Native { time: Some(time), .. }) => {
                format!("{:.2} ms", milliseconds(time))
            }
            (Basis::Instructions, Native { instructions: Ok(count), .. }) => {
                format!("{count} instructions")
            }
            _ => return String::new(),
        };
        format!("The speedups leave out start-up, which takes {cost}.\n")
    }

    pub fn to_table(&self) -> String {
        let time = format!("{} ms", self.target.name());
        let speedup = format!("speedup in {}", self.basis().name());
        let mut names = vec!["level", "operations", "cycles", "riscv64 instructions"];
        names.extend(self.start_up.cycles.map(|_| "modelled riscv64 cycles"));
        names.extend([&time, "code bytes", "compile ms", &speedup]);
        let figure =
            |count: Result<u64, Need>| count.map_or_else(str::to_owned, |it| it.to_string());
        let mut rows = heading(&names);
        for row in &self.rows {
            let mut cells = vec![
                format!("-O{}", row.level.name()),
                row.counts.operations.to_string(),
                row.counts.cycles.map_or("-".to_owned(), |cycles| cycles.to_string()),
                figure(row.native.instructions),
            ];
            cells.extend(row.native.cycles.map(figure));
            cells.extend([
                row.native.time.map_or("-".to_owned(), |time| format!("{:.2}", milliseconds(time))),
                row.code_bytes.to_string(),
                format!("{:.2}", milliseconds(row.compile_time)),
                format!("{:.2}x", self.speedup(row)),
            ]);
            rows.push(cells);
        }
        table(&rows, true)
    }

    pub fn to_json(&self) -> String {
        let with_cycles = |mut object: Value, native: &Native| {
            if let Some(cycles) = native.cycles {
                object["riscv64_cycles"] = json!(cycles.ok());
                object["riscv64_cycles_need"] = json!(cycles.err());
            }
            object
        };
        let levels = self.rows.iter().map(|row| {
            let level = json!({
                "level": format!("-O{}", row.level.name()),
                "operations": row.counts.operations,
                "cycles": row.counts.cycles,
                "riscv64_instructions": row.native.instructions.ok(),
                "riscv64_instructions_need": row.native.instructions.err(),
                "native_ms": row.native.time.map(milliseconds),
                "code_bytes": row.code_bytes,
                "compile_ms": milliseconds(row.compile_time),
                "speedup": self.speedup(row),
            });
            with_cycles(level, &row.native)
        });
        let start_up = json!({
            "riscv64_instructions": self.start_up.instructions.ok(),
            "native_ms": self.start_up.time.map(milliseconds),
        });
        let report = json!({
            "version": 1,
            "target": self.target.name(),
            "speedup_in": self.basis().name(),
            "start_up": with_cycles(start_up, &self.start_up),
            "levels": levels.collect::<Vec<_>>(),
        });
        format!("{report:#}\n")
    }
}
