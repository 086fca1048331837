//! `ilocc sim`.

use std::io::{BufWriter, IsTerminal, LineWriter, Write, stderr, stdout};
use std::path::Path;

use super::args::Simulation;
use super::narrate::{narrated, tell};
use super::overwrite::{self, Content};
use super::{files, inputs_of, load_job, warn_of_spill_area};
use crate::error::{Error, ErrorKind};
use crate::iloc::Diagnostic;
use crate::interp::{Detail, Interlocks, Profile, Record};
use crate::ir::Goal;
use crate::options::Options;
use crate::pipeline::Level;
use crate::program::{Program, invalid};
use crate::tools::header::{self, Recorder};
use crate::tools::lint;

/// One mistake in a schedule tends to cause many.
const MAX_HAZARDS: usize = 20;

pub fn simulate(simulation: &Simulation) -> Result<(), Error> {
    let (program, options) = load_job(&simulation.job, Level::O0)?;
    simulate_loaded(simulation, program, options)
}

pub fn simulate_loaded(
    simulation: &Simulation,
    program: Program,
    mut options: Options,
) -> Result<(), Error> {
    let Simulation { job, stats, trace, profile_out, .. } = simulation;
    options.memory = simulation.memory_size.or(options.memory);
    options.operation_limit = simulation.max_operations;
    options.is_watched = stdout().is_terminal();
    let program = prepare(simulation, program, &options)?;
    let interlocks = match simulation.stalls {
        Some(1) => Some(Interlocks::Neither),
        Some(2) => Some(Interlocks::OnMemory),
        _ => None,
    };
    let mut input = files::open(job.run.input.as_deref().unwrap_or(Path::new("-")))?;
    let (mut profile, mut hazards) = (Profile::default(), Vec::new());
    let mut trace_sink: Box<dyn Write> = if stderr().is_terminal() {
        Box::new(LineWriter::new(stderr()))
    } else {
        Box::new(BufWriter::new(stderr()))
    };
    let record = if *trace || profile_out.is_some() || interlocks.is_some() {
        Record::Detail(Detail {
            trace: trace.then_some(&mut trace_sink),
            profile: Some(&mut profile),
            hazards: interlocks.map(|interlocks| (interlocks, &mut hazards)),
        })
    } else if *stats {
        Record::Cycles
    } else {
        Record::Nothing
    };
    // Output that is longer than the whole source cannot be what one of its lines says.
    let room = if job.run.uses_header { 2 * program.source.text.len() } else { 0 };
    let mut output = Recorder { sink: stdout().lock(), kept: Vec::new(), room };
    let counts = program.interpret_recording(&options, &mut input, &mut output, record);
    let traced = trace_sink.flush().map_err(|error| Error::io("write the trace", &error));
    tell_hazards(&hazards, &program);
    let counts = counts.map_err(|error| explain_closed_pipe(simulation, error, traced.is_err()))?;
    if *stats {
        let cycles = counts.cycles.map_or(String::new(), |cycles| format!(" in {cycles} cycles"));
        tell(&format!("Executed {} operations{cycles}.\n", counts.operations));
    }
    if let Some(to) = profile_out {
        profile.program = program.source.name.clone();
        files::write(to, profile.to_text().as_bytes(), false)?;
    }
    if job.run.uses_header {
        header::check(&program.source, &output.kept)?;
    }
    traced
}

/// A closed pipe ends a run quietly, unless more is lost than what its reader did not want.
fn explain_closed_pipe(simulation: &Simulation, error: Error, is_trace_closed: bool) -> Error {
    let loss = if error.kind() != ErrorKind::ClosedPipe {
        return error;
    } else if simulation.profile_out.is_some() {
        "no profile was written"
    } else if simulation.job.run.uses_header {
        "its output was not checked"
    } else if is_trace_closed && files::is_output_kept_apart() {
        "its output is cut short"
    } else {
        return error;
    };
    Error::new(ErrorKind::Io, format!("a closed pipe stopped the run, so {loss}"))
}

/// The program as it is to run, once the machine has accepted it.
fn prepare(
    simulation: &Simulation,
    mut program: Program,
    options: &Options,
) -> Result<Program, Error> {
    let Simulation { job, profile_out, .. } = simulation;
    if let Some(output) = profile_out {
        overwrite::check(output, Content::OtherText, inputs_of(job))?;
    }
    if simulation.stalls.is_some() && program.timing(options)?.is_none() {
        return Err(program.has_no_machine("-s"));
    }
    if options.level != Level::O0 || options.passes.is_some() || options.registers.is_some() {
        if profile_out.is_some() {
            return Err(Error::usage(
                "a profile describes the program as written, so `--profile-out` takes no level or passes",
            ));
        }
        warn_of_spill_area(&program, options)?;
        program = narrated(&job.options, &program, options, |watch| {
            program.optimize_watched(options, watch)
        })?;
    } else if options.profile.is_some() {
        program.lift(options, Goal::Iloc)?;
    }
    program.check_bundles(options)?;
    let excess = simulation.register_limit.and_then(|k| lint::excess_register(&program.listing, k));
    match excess {
        Some(error) => Err(invalid(&program.source, &[error])),
        None => Ok(program),
    }
}

fn tell_hazards(hazards: &[Diagnostic], program: &Program) {
    for hazard in hazards.iter().take(MAX_HAZARDS) {
        tell(&hazard.render(&program.source));
    }
    if hazards.len() > MAX_HAZARDS {
        tell(&format!("and {} more like those\n", hazards.len() - MAX_HAZARDS));
    }
}
