//! `ilocc equiv`.

use std::path::PathBuf;
use std::time::Instant;

use super::args::Comparison;
use super::narrate::tell;
use super::overwrite::{self, Content};
use super::ticker::Ticker;
use super::{files, parse, reading_options};
use crate::equiv::{Question, Runnable, Solver, Subject, Verdict, decide};
use crate::error::{Error, ErrorKind};
use crate::options::Options;

/// Gives the status.
pub fn compare(comparison: &Comparison) -> Result<u8, Error> {
    let deadline = Instant::now() + comparison.timeout;
    let outputs = comparison.counterexample.as_ref().map(|prefix| {
        [".in", ".args"].map(|extension| {
            let mut name = prefix.clone().into_os_string();
            name.push(extension);
            PathBuf::from(name)
        })
    });
    for output in outputs.iter().flatten() {
        let inputs = [&*comparison.original, &*comparison.optimized];
        overwrite::check(output, Content::ProgramInput, inputs)?;
    }
    outputs.iter().try_for_each(overwrite::check_pair)?;
    let verdict = judge(comparison, deadline)?;
    if let (Some([input_file, arguments_file]), Some((input, arguments))) =
        (&outputs, verdict.counterexample())
    {
        files::write(input_file, input, false)?;
        files::write(arguments_file, format!("{arguments}\n").as_bytes(), false)?;
    }
    let text = if comparison.json { verdict.to_json() } else { verdict.to_text() };
    // A reader that has seen enough must not turn a difference into a success.
    match files::print(text.as_bytes()) {
        Err(error) if error.kind() != ErrorKind::ClosedPipe => Err(error),
        _ => Ok(verdict.status()),
    }
}

fn judge(comparison: &Comparison, deadline: Instant) -> Result<Verdict, Error> {
    if comparison.reading.registers.is_some() {
        return Err(Error::usage("`equiv` does not allocate; for spills, give `--spill-base`"));
    }
    let options = reading_options(&comparison.reading);
    let original = parse(&comparison.original, &options)?;
    original.require_whole("be compared")?;
    // What a tool writes need not show its dialect.
    let options = Options { dialect: Some(original.dialect()), ..options };
    let optimized = parse(&comparison.optimized, &options)?;
    for warning in original.listing.dialect_warnings() {
        tell(&warning.render(&original.source));
    }
    optimized.check_bundles(&options)?;
    let timing = optimized.timing(&options)?;
    for (flag, is_given) in [
        ("-s", comparison.has_interlocks.is_some()),
        ("--spill-base", options.spill_base.is_some()),
    ] {
        if is_given && timing.is_none() {
            return Err(optimized.has_no_machine(flag));
        }
    }
    let delays = timing.filter(|_| comparison.has_interlocks == Some(false));
    let runnables = [
        Runnable { listing: &original.listing, map: original.memory(&options)?, delays: None },
        Runnable { listing: &optimized.listing, map: optimized.memory(&options)?, delays },
    ];
    let ours = Subject::new(&original.source.name, &runnables[0]);
    let theirs = Subject::new(&optimized.source.name, &runnables[1]);
    let question = Question::new([&ours, &theirs], comparison.bound, deadline, options.spill_base);
    let ticker = Ticker::new();
    Ok(decide(&question, &mut Solver::new(&comparison.solver), &mut |tried| ticker.show(tried)))
}
