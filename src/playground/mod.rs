//! What the playground in `web/` asks of the compiler: JSON in, and JSON out.
//!
//! `web/src/protocol.ts` gives the shape of both. Each action does what one command does, and
//! `web/tests/native.test.ts` holds the two to the same bytes.

mod request;
#[cfg(test)]
mod tests;

use std::hash::Hasher;
use std::io::{self, Write};

use clap::ValueEnum;
use fnv::FnvHasher;
use serde_json::{Value as Json, json};

use crate::error::{Error, Mark};
use crate::iloc::{CourseMachine, Dialect, Source};
use crate::options::{Format, Options};
use crate::pipeline::{Level, PASSES};
use crate::program::Program;
use crate::tools::analyze::Analysis;
use crate::tools::explain::{self, Progress};
use crate::tools::{header, lint, tabulate};
use request::Request;

/// What messages call the program.
const FILE: &str = "program.iloc";
/// More would only slow the editor down.
const MAX_WARNINGS: usize = 200;

/// A run writes to `output` as it goes, and long work says what it is doing to `progress`.
pub fn answer(request: &[u8], output: &mut dyn Write, progress: Progress) -> String {
    let reply = match Request::parse(request).and_then(|it| dispatch(&it, output, progress)) {
        Ok(result) => json!({ "result": result }),
        Err(error) => json!({ "error": error.to_string(), "problems": problems(&error.marks) }),
    };
    reply.to_string()
}

fn dispatch(request: &Request, output: &mut dyn Write, progress: Progress) -> Result<Json, Error> {
    let action = request.text("action");
    if action == "catalog" {
        return Ok(catalog());
    } else if action == "decode" {
        return Ok(String::from_utf8_lossy(&Source::decode(&request.bytes("bytes"))).into());
    }
    let mut options = request.options()?;
    let program = Program::parse(FILE, request.text("source").as_bytes(), &options)?;
    program.timing(&options)?;
    // Memory that the request does not set is set as the file says, as with `--header`.
    let runs = ["run", "explain"].contains(&action);
    if runs && options.preloads.is_empty() && header::hint(&program.source).is_some() {
        options.preloads = header::preloads(&program.source)?;
    }
    let input = request.text("input").as_bytes();
    match action {
        "check" => check(&program, &options),
        "iloc" => iloc(&program, options),
        "assembly" => {
            let target = request.text("target").parse().map_err(Error::usage)?;
            assembly(&program, Options { target: Some(target), ..options })
        }
        "run" if request.flag("optimized") => {
            run(&program.optimize(&options)?.output, options, input, output)
        }
        "run" => run(&program, options, input, output),
        "analyze" => {
            let name = request.text("analysis");
            let analysis = Analysis::from_str(name, false).map_err(Error::usage)?;
            let options = match request.flag("optimized") {
                true => options,
                false => Options { level: Level::O0, passes: None, has_no_level: true, ..options },
            };
            tabulate::tables(analysis, program, &options, &mut |_, _| {}).map(Json::from)
        }
        "explain" => {
            let target = request.text("target").parse().map_err(Error::usage)?;
            let options = Options { target: Some(target), ..options };
            explain::page(&program, &options, Some(input), progress).map(Json::from)
        }
        _ => Err(Error::usage(format!("there is no action `{action}`"))),
    }
}

/// Everything that can be chosen.
fn catalog() -> Json {
    let (mut levels, mut passes, mut analyses) = (Vec::new(), Vec::new(), Vec::new());
    for level in Level::ALL {
        let names: Vec<&str> = level.passes().iter().map(|pass| pass.name).collect();
        levels.push(json!({ "name": level.name(), "passes": names }));
    }
    for pass in PASSES {
        passes.push(json!({ "name": pass.name, "family": pass.family, "summary": pass.summary }));
    }
    for value in Analysis::value_variants().iter().filter_map(Analysis::to_possible_value) {
        let summary = value.get_help().map(ToString::to_string);
        analyses.push(json!({ "name": value.get_name(), "summary": summary }));
    }
    json!({
        "levels": levels,
        "defaultLevel": Level::default().name(),
        "passes": passes,
        "machines": CourseMachine::ALL.map(|machine| machine.name),
        "dialects": Dialect::ALL.map(Dialect::name),
        "analyses": analyses,
    })
}

fn check(program: &Program, options: &Options) -> Result<Json, Error> {
    let warnings = lint::check(program, options)?;
    let marks: Vec<Mark> =
        warnings.iter().take(MAX_WARNINGS).map(|it| it.mark(&program.source)).collect();
    Ok(json!({
        "dialect": program.dialect().name(),
        "setsMemory": header::hint(&program.source).is_some(),
        "problems": problems(&marks),
    }))
}

fn problems(marks: &[Mark]) -> Vec<Json> {
    let mut problems = Vec::new();
    for Mark { line, column, is_warning, message, help } in marks {
        let severity = if *is_warning { "warning" } else { "error" };
        let mut problem = json!({ "line": line, "severity": severity, "message": message });
        if let Some(column) = column {
            problem["column"] = json!(column);
        }
        if let Some(help) = help {
            problem["help"] = json!(help);
        }
        problems.push(problem);
    }
    problems
}

fn iloc(program: &Program, options: Options) -> Result<Json, Error> {
    let optimized = program.optimize(&Options { remarks: true, ..options })?;
    let mut remarks = Vec::new();
    for remark in &optimized.remarks {
        remarks.push(json!([format!("{}: {}", remark.pass, remark.message), remark.line]));
    }
    Ok(json!({
        "text": String::from_utf8_lossy(&optimized.output.to_text()),
        "rows": optimized.output.listing.to_lines(),
        "remarks": remarks,
    }))
}

fn assembly(program: &Program, options: Options) -> Result<Json, Error> {
    // The limit on registers is for the ILOC beside it.
    let options = Options { no_runtime: true, registers: None, ..options };
    let built = program.compile_showing(&options, Format::Assembly, &mut |_, _| {}, &[])?;
    Ok(json!({ "text": String::from_utf8_lossy(&built.bytes), "rows": built.listing }))
}

fn run(
    program: &Program,
    options: Options,
    mut input: &[u8],
    output: &mut dyn Write,
) -> Result<Json, Error> {
    program.check_bundles(&options)?;
    let options = Options { cycles: true, ..options };
    let mut output = Digesting { sink: output, digest: FnvHasher::default() };
    let counts = program.interpret(&options, &mut input, &mut output)?;
    Ok(json!({
        "operations": counts.operations,
        "cycles": counts.cycles,
        "digest": format!("{:016x}", output.digest.finish()),
    }))
}

/// Takes the FNV-1a hash of what goes by, so that two outputs can be compared without being kept.
struct Digesting<'a> {
    sink: &'a mut dyn Write,
    digest: FnvHasher,
}

impl Write for Digesting<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.digest.write(bytes);
        self.sink.write_all(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.sink.flush()
    }
}
