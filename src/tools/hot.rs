//! `ilocc perf --hot`: where a native run spends its instructions.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use itertools::Itertools;
use serde_json::json;

use super::count::count;
use super::table::{heading, table};
use crate::error::{Error, ErrorKind};
use crate::options::Options;
use crate::program::{Program, Span};
use crate::target::Target;

/// How many procedures, and how many lines, a table lists.
const SHOWN: usize = 15;

pub struct HotSpots<'a> {
    program: &'a Program,
    target: Target,
    total: u64,
    /// The hottest first. A procedure includes what was inlined into it.
    procedures: Vec<(String, u64)>,
    lines: Vec<(u32, u64)>,
}

pub fn measure<'a>(
    program: &'a Program,
    options: &Options,
    input: &[u8],
) -> Result<HotSpots<'a>, Error> {
    let target = options.native_target();
    let counted = count(program, options, Span::Whole, input)?
        .map_err(|need| Error::new(ErrorKind::Io, format!("cannot count instructions: {need}")))?;
    if !counted.output.status.success() {
        let errors = String::from_utf8_lossy(&counted.output.stderr);
        let fault = errors.lines().next().unwrap_or_default();
        return Err(Error::new(ErrorKind::Fault, format!("the run failed: {fault}")));
    }
    let (mut procedures, mut lines) = (BTreeMap::new(), BTreeMap::new());
    for &(address, count) in &counted.by_address {
        if let Some(name) = counted.map.routine(address) {
            *procedures.entry(name.to_owned()).or_default() += count;
        }
        if let Some(line) = counted.map.line(address) {
            *lines.entry(line).or_default() += count;
        }
    }
    let (procedures, lines) = (hottest_first(procedures), hottest_first(lines));
    Ok(HotSpots { program, target, total: counted.total(), procedures, lines })
}

fn hottest_first<T>(counts: BTreeMap<T, u64>) -> Vec<(T, u64)> {
    let mut sorted: Vec<(T, u64)> = counts.into_iter().filter(|&(_, count)| count > 0).collect();
    sorted.sort_by_key(|&(_, count)| Reverse(count));
    sorted
}

impl HotSpots<'_> {
    fn figures(&self, count: u64) -> String {
        let share = 100.0 * count as f64 / self.total as f64;
        format!("{share:5.1}%  {count:>width$}", width = self.total.to_string().len())
    }

    fn source_text(&self, line: u32) -> String {
        let text = String::from_utf8_lossy(self.program.source.line(line));
        text.replace(char::is_control, " ").split_whitespace().join(" ")
    }

    pub fn to_table(&self) -> String {
        let mut procedures = heading(&["instructions", "procedure"]);
        for (name, count) in self.procedures.iter().take(SHOWN) {
            procedures.push(vec![self.figures(*count), name.clone()]);
        }
        let mut lines = heading(&["instructions", "line", "source"]);
        for &(line, count) in self.lines.iter().take(SHOWN) {
            lines.push(vec![self.figures(count), line.to_string(), self.source_text(line)]);
        }
        let (procedures, lines) = (table(&procedures, false), table(&lines, false));
        format!("{} {} instructions\n\n{procedures}\n{lines}", self.total, self.target.name())
    }

    pub fn to_json(&self) -> String {
        let procedure =
            |(name, count): &(String, u64)| json!({ "name": name, "instructions": count });
        let line = |(line, count): &(u32, u64)| json!({ "line": line, "instructions": count });
        let report = json!({
            "version": 1,
            "target": self.target.name(),
            "instructions": self.total,
            "procedures": self.procedures.iter().map(procedure).collect::<Vec<_>>(),
            "lines": self.lines.iter().map(line).collect::<Vec<_>>(),
        });
        format!("{report:#}\n")
    }
}
