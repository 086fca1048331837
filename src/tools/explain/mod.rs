//! `ilocc explain`: one web page that shows what each pass did.
//!
//! The page is a fixed script and a block of JSON. The script puts the program's text into the
//! page only as text nodes, so nothing in a program can become markup.

mod graph;

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use serde_json::{Value as Json, json};
use similar::{Algorithm, ChangeTag, capture_diff_slices};

use crate::backend::{Lines, Stage};
use crate::error::{Error, ErrorKind};
use crate::interp::{Counts, Detail, Profile, Record};
use crate::ir::{self, FuncId, Goal, Printer};
use crate::options::{Format, Options};
use crate::pipeline::{self, Remark};
use crate::program::{Program, plan};

const PAGE: &str = include_str!("page.html");
const STYLE: &str = include_str!("page.css");
const SCRIPT: &str = include_str!("page.js");
const MAX_OPERATIONS: usize = 20_000;
/// The program runs once for every pass that changes it, so a longer run gets no chart.
const MAX_RUN: u64 = 400_000_000;

/// With `input`, the program is run, for the chart and the heat.
pub fn page(program: &Program, options: &Options, input: Option<&[u8]>) -> Result<String, Error> {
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
    let mut profile = Profile::default();
    let run = input.map(|input| {
        program.interpret_recording(
            &options,
            &mut &input[..],
            &mut std::io::sink(),
            Record::Detail(Detail { profile: Some(&mut profile), ..Detail::default() }),
        )
    });
    let note = match &run {
        None => "Give the program's input with -d FILE to see operation counts and block heat."
            .to_owned(),
        Some(Err(error)) => format!("No counts, because the run stopped: {error}"),
        Some(Ok(_)) => String::new(),
    };
    let as_written = run.and_then(Result::ok).map(|counts| cost(counts, &options));
    let mut recorder = Recorder {
        program,
        options: &options,
        input: input.filter(|_| as_written.is_some()),
        heat: &profile.lines,
        operations: as_written,
        latest: FxHashMap::default(),
        graphs: Vec::new(),
        graph_ids: FxHashMap::default(),
        stages: Vec::new(),
    };
    let mut lifted = program.lift(&options, Goal::Iloc)?;
    recorder.record("source", "the program as written", &[], &lifted);
    pipeline::run(&mut lifted, &plan(&options)?, &mut |report, now| {
        recorder.record(report.pass.name, report.pass.summary, &report.remarks, now)
    })?;

    let for_text = Options { remarks: false, no_runtime: true, ..options.clone() };
    let built =
        program.compile_showing(&for_text, Format::Assembly, &mut |_, _| {}, &Stage::ALL)?;
    let source = &program.source;
    let data = json!({
        "name": source.name,
        "settings": format!("{}, {}", program.dialect(), options.passes.as_ref().map_or(format!("-O{}", options.level.name()), |_| "--passes".to_owned())),
        "target": options.native_target().name(),
        "note": note,
        "unit": program.timing(&options)?.filter(|_| options.cycles).map_or("operations".to_owned(), |it| format!("cycles on {}", it.machine)),
        "source": (1..=source.line_count()).map(|line| String::from_utf8_lossy(source.line(line)).chars().take(400).collect::<String>()).collect::<Vec<_>>(),
        "heat": profile.lines,
        "stages": recorder.stages,
        "graphs": recorder.graphs,
        "assembly": assembly(&built.bytes),
        "machine": built.stages.iter().map(|(stage, lines)| json!([stage.name(), lines])).collect::<Vec<_>>(),
    });
    // With no `<` left in it, the data cannot close its script element.
    let data = data.to_string().replace('<', "\\u003c");
    Ok(PAGE.replace("/*STYLE*/", STYLE).replace("/*SCRIPT*/", SCRIPT).replace("/*DATA*/", &data))
}

/// What the chart shows: cycles if the user has described a machine, else operations.
fn cost(counts: Counts, options: &Options) -> u64 {
    counts.cycles.filter(|_| options.cycles).unwrap_or(counts.operations)
}

/// The program's own code, with the source line of each instruction.
fn assembly(bytes: &[u8]) -> Lines {
    let text = String::from_utf8_lossy(bytes);
    let (mut lines, mut current) = (Vec::new(), 0);
    for line in text.lines().take_while(|&line| line != "ilocc.data:") {
        match line.strip_prefix("\t# line ").and_then(|rest| rest.split_once(':')) {
            Some((number, _)) => current = number.parse().unwrap_or(0),
            None if line.is_empty() || line.starts_with("\t.") => {}
            None => lines.push((
                line.replace('\t', "    "),
                if line.starts_with('\t') { current } else { 0 },
            )),
        }
    }
    lines
}

struct Recorder<'a> {
    program: &'a Program,
    options: &'a Options,
    input: Option<&'a [u8]>,
    heat: &'a BTreeMap<u32, u64>,
    operations: Option<u64>,
    latest: FxHashMap<FuncId, (String, Lines)>,
    graphs: Vec<Option<String>>,
    graph_ids: FxHashMap<graph::Shape, usize>,
    stages: Vec<Json>,
}

impl Recorder<'_> {
    fn record(&mut self, pass: &str, summary: &str, remarks: &[Remark], now: &ir::Program) {
        let mut before = std::mem::take(&mut self.latest);
        let mut procedures = Vec::new();
        for (id, f) in now.live_functions() {
            let (old, lines) =
                (before.remove(&id).unwrap_or_default().1, Printer { program: now, f }.lines());
            if old != lines {
                let shape = graph::Shape::of(f, self.heat);
                let graph = *self.graph_ids.entry(shape).or_insert_with_key(|shape| {
                    self.graphs.push(shape.to_svg());
                    self.graphs.len() - 1
                });
                procedures
                    .push(json!({ "name": f.name, "diff": diff(&old, &lines), "graph": graph }));
            }
            self.latest.insert(id, (f.name.clone(), lines));
        }
        let removed = BTreeMap::from_iter(before).into_values();
        procedures.extend(
            removed.map(|(name, old)| json!({ "name": name, "diff": diff(&old, &Vec::new()) })),
        );
        if let Some(input) =
            self.input.filter(|_| !procedures.is_empty() && !self.stages.is_empty())
        {
            let counts = self.program.emit(now, self.options).and_then(|emitted| {
                emitted.interpret(self.options, &mut &input[..], &mut std::io::sink())
            });
            self.operations = counts.ok().map(|counts| cost(counts, self.options));
        }
        let remarks: Vec<Json> = remarks
            .iter()
            .map(|remark| json!([remark.line, remark.applied, remark.message]))
            .collect();
        self.stages.push(json!({ "pass": pass, "summary": summary, "operations": self.operations, "remarks": remarks, "procedures": procedures }));
    }
}

/// Each row is a sign, the text and the source line.
fn diff(old: &Lines, new: &Lines) -> Vec<Json> {
    let edits = capture_diff_slices(Algorithm::Patience, old, new);
    let row = |change: similar::Change<(String, u32)>| {
        let sign = match change.tag() {
            ChangeTag::Equal => " ",
            ChangeTag::Delete => "-",
            ChangeTag::Insert => "+",
        };
        json!([sign, change.value_ref().0, change.value_ref().1])
    };
    edits.iter().flat_map(|edit| edit.iter_changes(old, new)).map(row).collect()
}
