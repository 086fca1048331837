//! What the flags ask to be told while the passes run, on standard error.

use std::io::Write;
use std::time::{Duration, Instant};

use anstyle::{AnsiColor, Style};

use super::args::Flags;
use super::ticker::{self, Ticker};
use crate::backend::{Built, Stage};
use crate::equiv::{Runnable, Solver, Validator};
use crate::error::Error;
use crate::ir;
use crate::options::{Format, Options};
use crate::pipeline::{self, Report};
use crate::program::{Program, Watch};

/// Compiles, and also prints the stages of the back end that `--print-after` names.
pub fn compile_narrated(
    flags: &Flags,
    program: &Program,
    options: &Options,
    format: Format,
) -> Result<Built, Error> {
    let printed = names(&flags.print_after, &Stage::ALL)?;
    let shown: Vec<Stage> =
        Stage::ALL.into_iter().filter(|stage| printed.contains(&stage.name())).collect();
    let built = narrated(flags, program, options, |watch| {
        program.compile_showing(options, format, watch, &shown)
    })?;
    for (stage, lines) in &built.stages {
        let text: String = lines.iter().map(|(text, _)| format!("{text}\n")).collect();
        tell(&format!("// after {} (back end)\n{text}\n", stage.name()));
    }
    Ok(built)
}

/// Runs `work` with a watcher that does all that the flags ask between passes.
pub fn narrated<T>(
    flags: &Flags,
    program: &Program,
    options: &Options,
    work: impl FnOnce(Watch) -> Result<T, Error>,
) -> Result<T, Error> {
    let file = &program.source.name;
    let Some(time) = flags.validate else { return with_commentary(flags, file, work) };
    program.require_whole("be validated")?;
    let source =
        Runnable { listing: &program.listing, map: program.memory(options)?, delays: None };
    let mut validator = Validator::new(&source, Solver::new(&flags.solver), time);
    let (ticker, mut outcome) = (Ticker::new(), Ok(()));
    let mut check = |report: &Report, after: &ir::Program| {
        validator.begin_with(|| program.lift(options, after.machine.goal))?;
        let name = report.pass.name;
        validator.check(name, report.changed, after, &mut |tried| {
            ticker.show(format_args!("{name}: {tried}"))
        })
    };
    let result = with_commentary(flags, file, |watch| {
        work(&mut |report, after| {
            outcome = outcome.clone().and_then(|()| check(&report, after));
            watch(report, after);
        })
    });
    drop(ticker);
    let result = outcome.and(result)?;
    tell(&validator.summary());
    Ok(result)
}

/// Prints remarks, IR and times.
fn with_commentary<T>(
    flags: &Flags,
    file: &str,
    work: impl FnOnce(Watch) -> Result<T, Error>,
) -> Result<T, Error> {
    let (remarked, printed) =
        (names(&flags.remarks, &[])?, names(&flags.print_after, &Stage::ALL)?);
    let mut times: Vec<(&str, usize, Duration)> = Vec::new();
    let (start, mut runs) = (Instant::now(), 0);
    let result = work(&mut |Report { pass, changed, elapsed, remarks }, program| {
        let wants = |names: &[&str]| names.iter().any(|&name| name == "all" || name == pass.name);
        let mut text = String::new();
        runs += 1;
        if flags.bisect_limit == Some(runs) {
            text += &format!("bisect: stopped after pass {runs}, `{}`\n", pass.name);
        }
        text.extend(
            remarks.iter().filter(|_| wants(&remarked)).map(|remark| format!("{file}:{remark}\n")),
        );
        if wants(&printed) {
            let note = if changed { "" } else { ", no change" };
            text += &format!("// after {} (pass {runs}{note})\n{}\n", pass.name, program.to_text());
        }
        tell(&text);
        match times.iter_mut().find(|entry| entry.0 == pass.name) {
            Some(entry) => *entry = (pass.name, entry.1 + 1, entry.2 + elapsed),
            None => times.push((pass.name, 1, elapsed)),
        }
    })?;
    if flags.time_passes {
        let (total, in_passes) =
            (start.elapsed(), times.iter().map(|entry| entry.2).sum::<Duration>());
        times.sort_by_key(|entry| std::cmp::Reverse(entry.2));
        tell(&format!("{:<16}{:>5}{:>12}\n", "pass", "runs", "ms"));
        for (name, runs, time) in times
            .into_iter()
            .chain([("(the rest)", 1, total.saturating_sub(in_passes)), ("total", runs, total)])
        {
            tell(&format!("{name:<16}{runs:>5}{:>12.3}\n", time.as_secs_f64() * 1e3));
        }
    }
    Ok(result)
}

/// Each must be `all`, a pass, or one of the `stages`.
fn names<'a>(lists: &'a [String], stages: &[Stage]) -> Result<Vec<&'a str>, Error> {
    let names: Vec<&str> = lists.iter().flat_map(|list| list.split(',')).collect();
    for &name in &names {
        if name != "all" && stages.iter().all(|stage| stage.name() != name) {
            pipeline::find(name)?;
        }
    }
    Ok(names)
}

pub fn warn(message: &str) {
    let yellow = AnsiColor::Yellow.on_default().bold();
    tell(&format!("{yellow}warning:{yellow:#} {message}\n"));
}

pub fn note(message: &str) {
    let bold = Style::new().bold();
    tell(&format!("{bold}note:{bold:#} {message}\n"));
}

/// Writes to standard error, in colour only on a terminal. If that fails, there is no one to tell.
pub fn tell(text: &str) {
    if !text.is_empty() {
        ticker::make_way(|| _ = anstream::stderr().write_all(text.as_bytes()));
    }
}
