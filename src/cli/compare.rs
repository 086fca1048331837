//! `ilocc equiv`.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::args::Comparison;
use super::narrate::{tell, warn};
use super::overwrite::{self, Content};
use super::ticker::Ticker;
use super::{files, parse, reading_options};
use crate::equiv::{Question, Runnable, Solver, Subject, Verdict, decide};
use crate::error::{Error, ErrorKind};
use crate::iloc::{Dialect, Source, Timing};
use crate::options::Options;
use crate::program::{Program, invalid};
use crate::tools::lint;

/// For each other way to read the two programs. It is only a search for a difference.
const TIME_FOR_OTHER_READING: Duration = Duration::from_secs(1);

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
    let optimized = parse_like(&comparison.optimized, &original, &options)?;
    optimized.check_bundles(&options)?;
    let timing = optimized.timing(&options)?;
    for program in [&original, &optimized] {
        for warning in lint::guesses_and_hazards(&program.listing, timing.as_ref()) {
            tell(&warning.render(&program.source));
        }
    }
    for (flag, is_given) in [
        ("-s", comparison.has_interlocks.is_some()),
        ("--spill-base", options.spill_base.is_some()),
    ] {
        if is_given && timing.is_none() {
            return Err(optimized.has_no_machine(flag));
        }
    }
    let delays = timing.filter(|_| comparison.has_interlocks == Some(false));
    let programs = [&original, &optimized];
    let verdict = ask(comparison, programs, &options, delays, deadline)?;
    if verdict.status() != 0 {
        return Ok(verdict);
    }
    for (flags, options) in other_readings(programs, &options, &verdict) {
        let [Ok(first), Ok(second)] =
            programs.map(|it| Program::parse(&it.source.name, &it.source.text, &options))
        else {
            continue;
        };
        let deadline = Instant::now() + TIME_FOR_OTHER_READING;
        let other = ask(comparison, [&first, &second], &options, None, deadline);
        if other.is_ok_and(|other| other.is_different()) {
            let reason = format!("the two differ with `{flags}`; give the flags that are meant");
            return Ok(verdict.withheld(reason));
        }
    }
    Ok(verdict)
}

/// `delays` are those of the second program's machine, if it has no interlocks.
fn ask(
    comparison: &Comparison,
    [original, optimized]: [&Program; 2],
    options: &Options,
    delays: Option<Timing>,
    deadline: Instant,
) -> Result<Verdict, Error> {
    let runnables = [
        Runnable { listing: &original.listing, map: original.memory(options)?, delays: None },
        Runnable { listing: &optimized.listing, map: optimized.memory(options)?, delays },
    ];
    let ours = Subject::new(&original.source.name, &runnables[0], &original.listing);
    let theirs = Subject::new(&optimized.source.name, &runnables[1], &original.listing);
    let question = Question::new([&ours, &theirs], comparison.bound, deadline, options.spill_base);
    let ticker = Ticker::new();
    Ok(decide(&question, &mut Solver::new(&comparison.solver), &mut |tried| ticker.show(tried)))
}

/// What else the user may have meant, where a default or a guess stood in for a flag. Each comes
/// with the flags that ask for it.
fn other_readings(
    programs: [&Program; 2],
    options: &Options,
    verdict: &Verdict,
) -> Vec<(String, Options)> {
    let listing = &programs[0].listing;
    if listing.dialect == Dialect::Ufrgs && !options.has_ufrgs_setting() {
        let (dialect, data, stack) = (Some(Dialect::Ufrgs), Some(500), Some(1024));
        let as_in_the_course = Options { dialect, data, stack, strict: true, ..options.clone() };
        return vec![("-x --data 500 --stack 1024".to_owned(), as_in_the_course)];
    }
    // Only the simulators of `book` and `rutgers` run code that has been allocated.
    let mut dialects =
        if options.spill_base.is_none() { listing.could_also_be.clone() } else { Vec::new() };
    let has_logic = programs.iter().any(|program| program.listing.has_and_or());
    if listing.could_be_rutgers && (has_logic || verdict.has_only_faulted) {
        dialects.push(Dialect::Rutgers);
    }
    let reading = |dialect| {
        (format!("--dialect {dialect}"), Options { dialect: Some(dialect), ..options.clone() })
    };
    dialects.into_iter().map(reading).collect()
}

/// Reads the second program in the first one's dialect, since what a tool writes need not show its
/// own. One that does show another is refused, as a verdict would be about some other program.
fn parse_like(file: &Path, original: &Program, options: &Options) -> Result<Program, Error> {
    let (name, text) = (files::display_name(file), files::read(file)?);
    let (first, dialect) = (&original.source.name, original.dialect());
    let refuse = |problem: String, advice: &str| {
        let message = format!("{problem}, but {first} is read as `{dialect}`; {advice}");
        Err(Error::new(ErrorKind::Invalid, message))
    };
    let source = Source::new(&name, &text);
    let declared = source.declared_dialect().map_err(|error| invalid(&source, &[error]))?;
    // `--dialect` may override a comment that both files have.
    if let Some(other) = declared.filter(|&it| it != dialect)
        && original.source.declared_dialect().ok() != Some(declared)
    {
        let problem = format!("{name} names the dialect `{other}`");
        return refuse(problem, "the two must be in one dialect");
    }
    match Program::parse(&name, &text, options) {
        Ok(alone) if alone.dialect() == dialect => return Ok(alone),
        Ok(alone) if may_mean_another_thing(&alone, dialect) => {
            let problem = format!("on its own, {name} is read as `{}`", alone.dialect());
            // A file is taken for `book` when it shows no sign of any dialect.
            if alone.dialect() != Dialect::Book {
                return refuse(problem, "say which both are with `--dialect`");
            }
            warn(&format!("{problem}, but here it is read as `{dialect}`, like {first}"));
        }
        _ => {}
    }
    Program::parse(&name, &text, &Options { dialect: Some(dialect), ..options.clone() })
}

/// Whether a run that has no fault might go differently, if the program were in another dialect.
fn may_mean_another_thing(program: &Program, other: Dialect) -> bool {
    let is_book_or_rutgers = |dialect| matches!(dialect, Dialect::Book | Dialect::Rutgers);
    !is_book_or_rutgers(program.dialect())
        || !is_book_or_rutgers(other)
        || program.listing.has_and_or()
}
