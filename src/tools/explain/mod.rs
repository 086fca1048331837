//! `ilocc explain`: one web page that shows what each pass did.
//!
//! The page is a fixed script and a block of JSON. The script puts the program's text into the
//! page only as text nodes, so nothing in a program can become markup.

mod graph;
mod history;

use serde_json::json;

use crate::backend::Stage;
use crate::error::{Error, ErrorKind};
use crate::iloc::{Dialect, Lines};
use crate::interp::{Counts, Detail, Profile, Record};
use crate::ir::{self, Goal};
use crate::options::{Format, Options};
use crate::pipeline;
use crate::program::{Program, plan};
use history::{History, Step};

const PAGE: &str = include_str!("page.html");
const STYLE: &str = include_str!("page.css");
const SCRIPT: &str = concat!(include_str!("align.js"), include_str!("page.js"));
const MAX_OPERATIONS: usize = 20_000;
/// The program runs once for every pass that changes it, so a longer run gets no chart.
const MAX_RUN: u64 = 400_000_000;

/// Hears what is being worked on.
pub type Progress<'a> = &'a mut dyn FnMut(&str);

/// With `input`, the program is run, for the chart and the heat.
pub fn page(
    program: &Program,
    options: &Options,
    input: Option<&[u8]>,
    progress: Progress,
) -> Result<String, Error> {
    if program.listing.operations().count() > MAX_OPERATIONS {
        let message = format!(
            "a page can show at most {MAX_OPERATIONS} operations; try `--remarks` or `--print-after`"
        );
        return Err(Error::new(ErrorKind::Invalid, message));
    }
    let options = Options {
        remarks: true,
        operation_limit: Some(MAX_RUN),
        debug: false,
        is_stepwise: true,
        cycles: options.machine.is_some() || !options.latencies.is_empty(),
        ..options.clone()
    };
    let is_fragment = program.listing.fragment.is_some();
    let input = input.filter(|_| !is_fragment);
    let mut profile = Profile::default();
    let run = input.map(|input| {
        progress("running the program as written");
        let record = Record::Detail(Detail { profile: Some(&mut profile), ..Detail::default() });
        program.interpret_recording(&options, &mut &input[..], &mut std::io::sink(), record)
    });
    let note = match &run {
        None if is_fragment => "A fragment cannot be run, so it has no counts.".to_owned(),
        None => "Give the program's input with -d FILE to see operation counts and block heat."
            .to_owned(),
        Some(Err(error)) => format!("No counts, because the run stopped: {error}"),
        Some(Ok(_)) => String::new(),
    };
    let as_written = run.and_then(Result::ok).map(|counts| cost(counts, &options));

    let mut history = History::new(&profile.lines);
    history.add_source(program, program.lift(&options, Goal::View)?, as_written);
    let input = input.filter(|_| as_written.is_some());
    follow_passes(program, &options, input, &mut history, progress)?;

    let target = options.native_target().name();
    let mut machine_code = Vec::new();
    if !is_fragment {
        progress(&format!("compiling for {target}"));
        machine_code = back_end_stages(program, &options)?;
    }

    let passes = match options.passes {
        Some(_) => "--passes".to_owned(),
        None => format!("-O{}", options.level.name()),
    };
    let unit = match program.timing(&options)? {
        Some(timing) if options.cycles => format!("cycles on {}", timing.machine),
        _ => "operations".to_owned(),
    };
    let data = json!({
        "name": program.source.name,
        "settings": format!("{}, {passes}", program.dialect()),
        "hashStartsLabel": program.dialect() == Dialect::Twente,
        "target": target,
        "note": note,
        "unit": unit,
        "heat": profile.lines,
        "history": history.into_json(),
        "machine": machine_code,
    });
    // With no `<` left in it, the data cannot close its script element.
    let data = data.to_string().replace('<', "\\u003c");
    Ok(PAGE.replace("/*STYLE*/", STYLE).replace("/*SCRIPT*/", SCRIPT).replace("/*DATA*/", &data))
}

/// Adds the IR before any pass and after each, and then the ILOC that comes of it.
fn follow_passes(
    program: &Program,
    options: &Options,
    input: Option<&[u8]>,
    history: &mut History,
    progress: Progress,
) -> Result<(), Error> {
    let count = |now: &ir::Program| {
        let mut input = input?;
        let emitted = program.emit(now, options).ok()?;
        let counts = emitted.interpret(options, &mut input, &mut std::io::sink()).ok()?;
        Some(cost(counts, options))
    };
    let plan = plan(options)?;
    let mut upcoming = plan.passes.iter().zip(1..);
    let mut announce_next = || match upcoming.next() {
        Some((pass, number)) => {
            progress(&format!("pass {number} of {}, {}", plan.passes.len(), pass.name))
        }
        None => progress("writing the final ILOC"),
    };

    let mut lifted = program.lift(options, Goal::Iloc)?;
    let step = Step { name: "lifted", summary: "ilocc's own IR, before any pass", remarks: &[] };
    announce_next();
    history.add_ir(step, &lifted, count);
    pipeline::run(&mut lifted, &plan, &mut |report, now| {
        let pass = report.pass;
        let step = Step { name: pass.name, summary: pass.summary, remarks: &report.remarks };
        history.add_ir(step, now, count);
        announce_next();
    })?;

    match program.emit(&lifted, options) {
        Ok(emitted) => {
            // The profile is the source's, and would be refused for any other program.
            let graphs = emitted.lift(&Options { profile: None, ..options.clone() }, Goal::View);
            history.add_final(emitted.listing.to_lines(), graphs.ok());
        }
        Err(error) if error.kind() == ErrorKind::Invalid => {
            history.add_final(vec![(format!("// {error}"), 0)], None)
        }
        Err(error) => return Err(error),
    }
    Ok(())
}

/// The code after each stage of the back end, by name, and then the assembly.
fn back_end_stages(program: &Program, options: &Options) -> Result<Vec<(String, Lines)>, Error> {
    let options = Options { remarks: false, no_runtime: true, ..options.clone() };
    let shown = [Stage::Select, Stage::Allocate];
    let built = program.compile_showing(&options, Format::Assembly, &mut |_, _| {}, &shown)?;
    let mut stages = Vec::new();
    for (stage, lines) in built.stages {
        stages.push((format!("after {}", stage.name()), lines));
    }
    stages.push(("final".to_owned(), built.listing));
    Ok(stages)
}

/// What the chart shows: cycles if the user has described a machine, else operations.
fn cost(counts: Counts, options: &Options) -> u64 {
    counts.cycles.filter(|_| options.cycles).unwrap_or(counts.operations)
}
