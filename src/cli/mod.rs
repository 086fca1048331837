//! The command line: arguments, files and exit codes.

mod args;
mod compare;
mod destination;
mod files;
mod narrate;
mod overwrite;
mod run;
mod run_args;
mod simulate;
mod suggest;
mod ticker;

use std::ffi::OsString;
use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use crate::error::{Error, ErrorKind, attempt};
use crate::options::{Format, Options, Profile};
use crate::pipeline::{Level, PASSES, Pass};
use crate::program::{Program, check_allocation, plan};
use crate::target::Target;
use crate::tools::{analyze, explain, header, hot, lint, native, perf, tabulate, tune};
use args::{Cli, Command, Flags, Job, Reading};
use narrate::{compile_narrated, narrated, note, tell, warn};
use overwrite::Content;
use ticker::Ticker;

/// A status of its own, so that a script can tell our bug from its own.
const INTERNAL_FAILURE: u8 = 70;

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    let arguments: Vec<OsString> = std::env::args_os().map(with_two_dashes).collect();
    let cli = match Cli::try_parse_from(&arguments) {
        Ok(cli) => cli,
        Err(refusal) => match arguments.get(1).and_then(|first| suggest::unknown_command(first)) {
            Some(error) if refusal.use_stderr() => return report(&error).into(),
            _ => refusal.exit(),
        },
    };
    if std::env::var_os("RUST_BACKTRACE").is_none() {
        // A panic comes back as an error that names the pass.
        std::panic::set_hook(Box::new(|_| {}));
    }
    let outcome = attempt("the driver", "", || Ok(dispatch(cli))).flatten();
    outcome.unwrap_or_else(|error| report(&error)).into()
}

/// GCC writes `-march=NAME`.
fn with_two_dashes(argument: OsString) -> OsString {
    match argument.to_str() {
        Some(flag) if flag.starts_with("-march=") => format!("-{flag}").into(),
        _ => argument,
    }
}

fn report(error: &Error) -> u8 {
    let status = match error.kind() {
        ErrorKind::ClosedPipe => return 0,
        ErrorKind::Usage => 2,
        ErrorKind::Internal => INTERNAL_FAILURE,
        _ => 1,
    };
    tell(&format!("{}\n", error.styled));
    status
}

fn dispatch(cli: Cli) -> Result<u8, Error> {
    let text = match cli.command {
        None => return compile(&cli).map(|()| 0),
        Some(Command::Run(job)) => return run::run(job),
        Some(Command::Sim(simulation)) => return simulate::simulate(&simulation).map(|()| 0),
        Some(Command::Check { files, reading }) => {
            return Ok(files.iter().map(|file| check(file, &reading)).max().unwrap_or(0));
        }
        Some(Command::Explain { job, output }) => return write_page(&job, output).map(|()| 0),
        Some(Command::Equiv(comparison)) => return compare::compare(&comparison),
        Some(Command::Passes) => list_passes(),
        Some(Command::Analyze { name, file, options }) => tabulate(name, &file, &options)?,
        Some(Command::Perf { job, json, hot: true, .. }) => find_hot_spots(&job, json)?,
        Some(Command::Perf { job, json, hot: false, cycles }) => {
            return measure(&job, json, cycles).map(|()| 0);
        }
        Some(Command::Tune { job, objective, budget, seed }) => {
            search(&job, objective, budget, seed)?
        }
        Some(Command::Completions { shell }) => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "ilocc", &mut script);
            String::from_utf8_lossy(&script).into_owned()
        }
    };
    files::print(text.as_bytes()).map(|()| 0)
}

fn tabulate(analysis: analyze::Analysis, file: &Path, flags: &Flags) -> Result<String, Error> {
    let (program, options) = load(file, flags, Level::O0)?;
    narrated(flags, &program, &options, |watch| {
        tabulate::tables(analysis, program.clone(), &options, watch)
    })
}

fn find_hot_spots(job: &Job, as_json: bool) -> Result<String, Error> {
    let (program, options) = load_job(job, Level::O2)?;
    let input = whole_input(job, &program)?;
    let ticker = Ticker::new();
    ticker.show("counting instructions");
    let spots = hot::measure(&program, &options, &input)?;
    Ok(if as_json { spots.to_json() } else { spots.to_table() })
}

fn measure(job: &Job, as_json: bool, models_cycles: bool) -> Result<(), Error> {
    let (program, options) = load_timed_job(job)?;
    let input = whole_input(job, &program)?;
    let ticker = Ticker::new();
    let measured =
        perf::measure(&program, &options, &input, models_cycles, &|step| ticker.show(step))?;
    drop(ticker);
    if as_json {
        return files::print(measured.to_json().as_bytes());
    }
    files::print(measured.to_table().as_bytes())?;
    tell(&measured.footnote());
    Ok(())
}

fn search(job: &Job, objective: tune::Objective, budget: u32, seed: u64) -> Result<String, Error> {
    let (program, options) = load_timed_job(job)?;
    let input = &whole_input(job, &program)?;
    let search =
        tune::Search { program: &program, options: &options, input, objective, budget, seed };
    let ticker = Ticker::new();
    ticker.show("interpreting the program as written");
    let found = search.run(|tried, best| {
        ticker.show(format_args!("tried {tried} of {budget}; the best so far is {best}"));
    })?;
    tell(&found.summary);
    Ok(found.flags)
}

fn reading_options(reading: &Reading) -> Options {
    Options {
        dialect: reading.dialect,
        constants: reading.constants.clone(),
        fragment: reading.fragment,
        live_out: reading.live_out.as_deref().map(names),
        memory: reading.memory,
        heap: reading.heap,
        data: reading.data,
        stack: reading.stack,
        strict: reading.strict,
        machine: reading.machine,
        latencies: reading.latencies.clone(),
        registers: reading.registers,
        spill_base: reading.spill_base,
        ..Options::default()
    }
}

fn names(list: &str) -> Vec<String> {
    list.split(',').map(str::trim).filter(|name| !name.is_empty()).map(str::to_owned).collect()
}

fn parse(file: &Path, options: &Options) -> Result<Program, Error> {
    check_allocation(options)?;
    let program = Program::parse(&files::display_name(file), &files::read(file)?, options)?;
    program.timing(options)?;
    program.memory(options)?;
    Ok(program)
}

fn warn_of_spill_area(program: &Program, options: &Options) -> Result<(), Error> {
    if options.registers.is_some()
        && let Some(warning) = lint::spill_area(program, options)?
    {
        tell(&warning.render(&program.source));
    }
    Ok(())
}

fn refuse_registers(flags: &Flags) -> Result<(), Error> {
    match flags.reading.registers {
        Some(_) => {
            Err(Error::usage("`--registers` is for ILOC; use it with `--emit iloc` or `sim`"))
        }
        None => Ok(()),
    }
}

/// `default` is the level for when neither a level nor passes are given.
fn load(file: &Path, flags: &Flags, default: Level) -> Result<(Program, Options), Error> {
    let read_profile =
        |path: &PathBuf| Profile::parse(&files::display_name(path), &files::read(path)?);
    let options = Options {
        level: flags.level.unwrap_or(if flags.passes.is_some() { Level::O2 } else { default }),
        passes: flags.passes.as_deref().map(names),
        has_no_level: flags.level.is_none(),
        bisect_limit: flags.bisect_limit,
        verify_each: flags.verify_each,
        shrink_thresholds: flags.shrink_thresholds,
        remarks: !flags.remarks.is_empty(),
        profile: flags.profile.as_ref().map(read_profile).transpose()?,
        target: flags.target,
        march: flags.march,
        no_strict_align: flags.no_strict_align,
        backend: flags.backend,
        checked: flags.checked,
        debug: flags.debug,
        is_stepwise: flags.time_passes || flags.validate.is_some() || !flags.print_after.is_empty(),
        ..reading_options(&flags.reading)
    };
    plan(&options)?;
    let program = parse(file, &options)?;
    for warning in program.listing.dialect_warnings() {
        tell(&warning.render(&program.source));
    }
    Ok((program, options))
}

fn load_job(job: &Job, default: Level) -> Result<(Program, Options), Error> {
    let (program, mut options) = load(&job.run.file, &job.options, default)?;
    if job.run.uses_header {
        options.preloads = header::preloads(&program.source)?;
    } else if job.run.preloads.is_empty()
        && let Some(hint) = header::hint(&program.source)
    {
        note(&hint);
    }
    options.preloads.extend(job.run.preloads.iter().cloned());
    Ok((program, options))
}

/// For a tool that also counts the program as written.
fn load_timed_job(job: &Job) -> Result<(Program, Options), Error> {
    let (program, options) = load_job(job, Level::O2)?;
    program.check_bundles(&options)?;
    warn_of_spill_area(&program, &options)?;
    Ok((program, options))
}

fn inputs_of(job: &Job) -> impl Iterator<Item = &Path> {
    let files = [Some(&job.run.file), job.run.input.as_ref(), job.options.profile.as_ref()];
    files.into_iter().flatten().map(PathBuf::as_path)
}

/// The input for a tool that runs the program many times.
fn whole_input(job: &Job, program: &Program) -> Result<Vec<u8>, Error> {
    match &job.run.input {
        Some(path) => files::read(path),
        None if !program.listing.reads_input() => Ok(Vec::new()),
        None if std::io::stdin().is_terminal() => {
            Err(Error::usage("this program reads input; give it with `-d FILE`, or through a pipe"))
        }
        None => files::read(Path::new("-")),
    }
}

/// A file in the current folder, named after the source.
fn named_after(file: &Path, extension: &str) -> PathBuf {
    let mut name =
        file.file_stem().filter(|_| !files::is_standard(file)).unwrap_or("a".as_ref()).to_owned();
    name.push(extension);
    name.into()
}

fn compile(cli: &Cli) -> Result<(), Error> {
    let file = cli.file.as_deref().expect("clap requires it");
    let shorthand = if cli.assembly {
        Format::Assembly
    } else if cli.object {
        Format::Object
    } else if cli.options.reading.fragment {
        Format::Iloc
    } else {
        Format::Executable
    };
    let format = cli.emit.unwrap_or(shorthand);
    let output = cli.output.clone().unwrap_or_else(|| match format {
        Format::Executable => "a.out".into(),
        Format::Assembly if !files::is_standard(file) => named_after(file, ".s"),
        Format::Object => named_after(file, ".o"),
        _ => "-".into(),
    });
    let inputs = cli.options.profile.as_deref().into_iter().chain([file]);
    overwrite::check(&output, format.into(), inputs)?;
    if cli.output.is_none() && format == Format::Assembly {
        overwrite::check_default_name(&output)?;
    }
    if matches!(format, Format::Executable | Format::Object)
        && files::is_standard(&output)
        && std::io::stdout().is_terminal()
    {
        return Err(Error::usage(
            "this output is binary, so it is not for a terminal; name a file with `-o`",
        ));
    }
    if format != Format::Iloc {
        refuse_registers(&cli.options)?;
    }
    let (program, options) = load(file, &cli.options, Level::O2)?;
    warn_of_spill_area(&program, &options)?;
    let options = Options { no_runtime: cli.no_runtime, ..options };
    let built = compile_narrated(&cli.options, &program, &options, format)?;
    files::write(&output, &built.bytes, format == Format::Executable)?;
    warn_of_output(cli, &options, &output, format);
    Ok(())
}

/// For a user who may expect something other than what was written.
fn warn_of_output(cli: &Cli, options: &Options, output: &Path, format: Format) {
    if format == Format::Executable
        && cli.emit.is_none()
        && let Some(warning) = suggest::misnamed_executable(output)
    {
        warn(&warning);
    }
    let is_native = matches!(format, Format::Executable | Format::Object | Format::Assembly);
    if is_native && Target::host().or(options.chosen_target()).is_none() {
        warn(&format!(
            "{}, so this output is for x86_64 Linux; name a `--target`, or use `ilocc run` or `--emit c` to run the program here",
            native::foreign_host()
        ));
    }
}

fn check(file: &Path, reading: &Reading) -> u8 {
    let options = reading_options(reading);
    let lint = |program: Program| {
        let warnings = lint::check(&program, &options)?;
        tell(&warnings.iter().map(|warning| warning.render(&program.source)).collect::<String>());
        Ok(0)
    };
    parse(file, &options).and_then(lint).unwrap_or_else(|error| report(&error))
}

fn write_page(job: &Job, output: Option<PathBuf>) -> Result<(), Error> {
    let is_named = output.is_some();
    let output = output.unwrap_or_else(|| named_after(&job.run.file, ".html"));
    overwrite::check(&output, Content::OtherText, inputs_of(job))?;
    if !is_named {
        overwrite::check_default_name(&output)?;
    }
    let (program, options) = load_timed_job(job)?;
    let mut input = job.run.input.as_deref().map(files::read).transpose()?;
    if input.is_none() && (!program.listing.reads_input() || files::is_redirected_input()) {
        input = Some(whole_input(job, &program)?)
            .filter(|bytes| !bytes.is_empty() || !program.listing.reads_input());
    }
    let ticker = Ticker::new();
    let page = explain::page(&program, &options, input.as_deref(), &mut |step| ticker.show(step))?;
    drop(ticker);
    files::write(&output, page.as_bytes(), false)
}

fn list_passes() -> String {
    let mut text = String::new();
    for family in PASSES.chunk_by(|a, b| a.family == b.family) {
        text += &format!("{}\n", family[0].family);
        text.extend(family.iter().map(|pass| format!("  {:<15}{}\n", pass.name, pass.summary)));
    }
    let listed = |passes: Vec<&Pass>| Vec::from_iter(passes.iter().map(|it| it.name)).join(",");
    for level in Level::ALL {
        text += format!("\n-O{}: {}", level.name(), listed(level.passes())).trim_end();
        text += "\n";
        for (phase, passes) in level.phases() {
            text += &format!("    {}: {}\n        {}\n", phase.name, phase.purpose, listed(passes));
        }
    }
    text
}
